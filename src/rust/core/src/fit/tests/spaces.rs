//! Processes and states against the regression on all their values, and fits on several threads.

use super::{assert_same, in_place, samplers, APPROXIMATIONS};
use crate::fit::{Method, Settings};
use crate::inference::iid::Algorithm;
use crate::model::{Covariance, Scale};
use crate::testing::{on_threads, processes, seeded, settings, states, Checks, Problem, Random};
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn approximations_equal_those_of_the_stacked_regression(seed: u64, units in 1..10usize, size in 1..5usize) {
        let mut random = Random::new(seed);
        for mut pair in [processes(&mut random, units, size), states(&mut random, units, size)] {
            pair.iter_mut().for_each(|problem| problem.count[0] = 3.0);
            assert_same(&pair[0], &pair[1], &in_place(pair[1].design.ncols(), 1.0), 0.0);
        }
    }
}

#[test]
fn draws_follow_those_of_the_stacked_regression() {
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    for size in [1, 2] {
        for (name, mut pair) in
            [("process", processes(&mut random, 5, size)), ("states", states(&mut random, 5, size))]
        {
            pair.iter_mut().for_each(|problem| problem.count[0] = 3.0);
            for method in samplers().into_iter().chain(APPROXIMATIONS.map(settings)) {
                let exact = if matches!(method.method, Method::Gibbs | Method::Hmc) {
                    samplers()[0]
                } else {
                    method
                };
                let (fit, got) = pair[0].fit(&method, 10_000).unwrap();
                let want = pair[1]
                    .fit(&Settings { seed: method.seed.child(1), ..exact }, 10_000)
                    .unwrap()
                    .1;
                checks.case = format!("{name}, size {size}, {}", fit.report.algorithm);
                for j in 0..got.ncols() {
                    let [x, y] = [&got, &want]
                        .map(|draws| draws.column(j).component_mul(&draws.column(j / 2)));
                    checks.average(
                        format_args!("mean {j}"),
                        (got.column(j) - want.column(j)).as_slice(),
                        0.0,
                    );
                    checks.average(format_args!("product {j}"), (x - y).as_slice(), 0.0);
                }
            }
        }
    }
}

fn check_threads(checks: &mut Checks, name: &str, problem: &Problem, methods: &[Settings]) {
    for mut method in methods.iter().copied() {
        (method.warmup, method.covariance, method.stopping.tolerance) = (Some(5), false, 1e-4);
        let run = |threads: usize, method: Settings| {
            let (fit, draws) = on_threads(threads, || problem.fit(&method, 300).unwrap());
            (
                draws,
                fit.moments.mean,
                fit.moments.variance,
                fit.report.log_evidence,
                fit.hyper.map(|hyper| hyper.draws),
            )
        };
        checks.case = format!("{name}, {:?}", method.method);
        let one = run(1, method);
        checks.holds("the threads changed the fit", one == run(3, method));
        if name == "blocks" {
            checks.holds(
                "the seed is ignored",
                one.0 != run(1, Settings { seed: method.seed.child(0), ..method }).0,
            );
        }
    }
}

#[test]
fn one_seed_gives_one_result_on_any_number_of_threads() {
    let (mut checks, random) = (Checks::default(), &mut Random::new(2));
    let mut all = samplers();
    all.extend(APPROXIMATIONS.map(settings));
    let mut unknown = Problem::simulate(random, [60, 1, 3], "c");
    unknown.errors = Covariance::new(vec![Scale::Exponential(1.0)], |_, _| 2.0).into();
    let mut several = Problem::simulate(random, [20, 2, 2], "c");
    several.errors = Covariance::new(vec![Scale::Exponential(1.0); 2], |_, _| 2.0).into();
    for (name, problem) in [
        ("wide", Problem::simulate(random, [90, 1, 1500], "c")),
        ("blocks", Problem::simulate(random, [8, 4, 5], "scip")),
        ("an unknown scale", unknown),
        ("an unknown covariance", several),
        ("process", processes(random, 70, 1)[0].clone()),
        ("states", states(random, 70, 1)[0].clone()),
    ] {
        check_threads(&mut checks, name, &problem, &all);
    }
    all[0].sampler = Some(Algorithm::Envelope);
    check_threads(&mut checks, "tall", &Problem::simulate(random, [20_000, 1, 14], "sssc"), &all);
    check_threads(
        &mut checks,
        "many blocks",
        &Problem::simulate(random, [1500, 2, 3], "s"),
        &all[1..],
    );
}
