//! What the tests share: comparisons, random problems, and answers by brute force.

mod checks;
mod grid;
mod grouped;
mod ordered;
mod problem;
pub mod quadrature;
mod random;
mod spaces;

pub use checks::Checks;
pub use grid::Reference;
pub use problem::{settings, Problem};
pub use random::Random;
pub use spaces::{processes, states};

use crate::work;

/// Runs `job` on a pool of this many threads.
pub fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    work::run(threads, || Ok(job()), |_| true).expect("the pool starts")
}

/// The same `cases` on every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for others.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        failure_persistence: None,
        max_shrink_iters: 0,
        rng_seed: proptest::test_runner::RngSeed::Fixed(2023),
        ..Default::default()
    }
}
