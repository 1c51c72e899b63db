//! The probability of a box: exact in three dimensions or fewer, and otherwise the mean tilted
//! weight over randomly shifted quasi-random points.

use super::rejection::Proposer;
use super::{Lattice, Tilting};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::normal::{box_mass, fill_uniform, log_sum_exp, Bound};
use crate::work::{self, Seed};

const SHIFTS: usize = 16;
const BATCH: usize = 256;
/// The most nominal seconds spent on reaching the tolerance.
const EFFORT: f64 = 8.0;
/// What the quadrature rules for two and three dimensions are tested to.
const QUADRATURE_ERROR: f64 = 1e-9;

/// An estimate of a probability.
#[derive(Clone, Copy, Debug)]
pub struct Probability {
    /// Its logarithm.
    pub log: f64,
    /// Its standard error, relative to itself.
    pub relative_error: f64,
}

/// P(N(0, `cov`) meets `bounds`), refined until its relative standard error is under `tolerance` or
/// the effort is spent.
pub fn probability(
    cov: &Matrix,
    bounds: &[Bound],
    tolerance: f64,
    seed: Seed,
) -> Result<Probability> {
    if bounds.iter().any(|bound| bound.is_point()) {
        return Ok(Probability { log: f64::NEG_INFINITY, relative_error: 0.0 });
    }
    let active: Vec<usize> = (0..bounds.len()).filter(|&i| !bounds[i].is_free()).collect();
    let (dim, bounds): (usize, Vec<Bound>) =
        (active.len(), active.iter().map(|&i| bounds[i]).collect());
    let cov = Matrix::from_fn(dim, dim, |i, j| cov[(active[i], active[j])]);
    if dim <= 3 {
        let log = box_mass(&[0.0; 3][..dim], &cov, &bounds, None)?.log_mass.min(0.0);
        return Ok(Probability {
            log,
            relative_error: if dim < 2 { 0.0 } else { QUADRATURE_ERROR },
        });
    }

    let (tilting, lattice) = (Tilting::new(cov, &bounds)?, Lattice::new(dim));
    let mut shifts = vec![0.0; SHIFTS * dim];
    fill_uniform(&mut seed.stream(), &mut shifts);
    let most = ((EFFORT / (tilting.seconds(0..dim) * SHIFTS as f64)) as usize).max(64);
    let mut log_sums = [f64::NEG_INFINITY; SHIFTS];
    let mut points = 0..64;
    loop {
        let tasks = (0..SHIFTS)
            .flat_map(|shift| work::pieces(points.clone(), BATCH).map(move |piece| (shift, piece)));
        let sums = work::try_map(tasks, |(shift, piece)| {
            let uniforms = |k: usize, out: &mut [f64]| {
                lattice.fill(k, piece.start, shifts[shift * dim + k], out)
            };
            let lanes = tilting.run(vec![f64::INFINITY; piece.len()], uniforms, |_, _| {});
            Ok((shift, log_sum_exp(&lanes.gap.iter().map(|gap| -gap).collect::<Vec<_>>())))
        })?;
        sums.into_iter()
            .for_each(|(shift, sum)| log_sums[shift] = log_sum_exp(&[log_sums[shift], sum]));

        let log_mean = log_sum_exp(&log_sums) - (SHIFTS as f64).ln();
        let squares: f64 = log_sums.iter().map(|sum| (sum - log_mean).exp_m1().powi(2)).sum();
        // A sliver that no point has hit adds nothing to the spread, and may hold one point's share.
        let unseen = f64::from(tilting.is_steep()) / (SHIFTS * points.end) as f64;
        let relative_error = (squares / (SHIFTS * (SHIFTS - 1)) as f64).sqrt().max(unseen);
        if relative_error <= tolerance || points.end >= most {
            return Ok(Probability {
                log: (tilting.log_bound() + log_mean - (points.end as f64).ln()).min(0.0),
                relative_error,
            });
        }
        let growth = (relative_error / tolerance).powf(1.5).clamp(1.25, 8.0);
        points = points.end..((points.end as f64 * growth) as usize).min(most).next_multiple_of(32);
        work::report(points.start as f64 / (points.end as f64 * growth).min(most as f64));
    }
}
