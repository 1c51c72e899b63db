//! Richtmyer's quasi-random points: multiples of the square roots of the primes, modulo one.

use crate::simd::kernel;

/// An endless sequence of evenly spread points in the unit cube.
pub struct Lattice {
    steps: Vec<f64>,
}

kernel! {
    fn folded<F>(first: f64, step: f64, out: &mut [f64]) {
        for (i, u) in (0..out.len() as u32).zip(out) {
            let position = first + f64::from(i) * step;
            *u = (2.0 * (position - position.floor()) - 1.0).abs().clamp(f64::EPSILON, 1.0 - f64::EPSILON);
        }
    }
}

impl Lattice {
    /// The sequence in `dim` dimensions.
    pub fn new(dim: usize) -> Lattice {
        let primes = (2u64..).filter(|n| (2..).take_while(|k| k * k <= *n).all(|k| n % k != 0));
        Lattice { steps: primes.take(dim).map(|prime| (prime as f64).sqrt().fract()).collect() }
    }

    /// One coordinate of the points from `first` on, moved by `shift` and then folded by the tent
    /// map, which makes a smooth integrand periodic. The values are strictly inside (0, 1).
    pub fn fill(&self, coordinate: usize, first: usize, shift: f64, out: &mut [f64]) {
        let step = self.steps[coordinate];
        folded((first as f64 * step + shift).fract(), step, out);
    }
}
