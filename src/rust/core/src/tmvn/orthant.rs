//! A large orthant's probability and its derivatives, from tilted quasi-random points.
//!
//! Derivatives in the location are densities on the orthant's faces. Each point gives face i the
//! hazard of xᵢ given its other coordinates, so a face that is out of reach adds no noise.

use super::rejection::Proposer;
use super::{Lattice, Tilting};
use crate::error::{lost, Result};
use crate::linalg::{column, column_mut, product, view, view_mut, Matrix, Vector};
use crate::normal::{exp_in_place, interval_moments, uniform, Bound, BoxMass};
use crate::simd::{dot, sum_about};
use crate::work::{self, Seed};

const BATCH: usize = 512;
const WHAT: &str = "the probability of an orthant";

/// The mass of N(0, `rho`) above `a`, from about this many `points`.
pub fn sampled_orthant(rho: &Matrix, a: &[f64], points: usize, seed: Seed) -> Result<BoxMass> {
    let dim = a.len();
    let bounds: Vec<Bound> = a.iter().map(|&a| Bound::new(a, f64::INFINITY)).collect();
    let precision = rho.clone().cholesky().ok_or_else(|| lost(WHAT))?.inverse();
    let (tilting, lattice) = (Tilting::new(rho.clone(), &bounds)?, Lattice::new(dim));
    let mut stream = seed.stream();
    let shifts: Vec<f64> = (0..dim).map(|_| uniform(&mut stream)).collect();

    // Weighted sums: of one, of each hazard hᵢ, and of hᵢ times the score u = Qx on face i.
    let (mut total, mut slope, mut second) = (0.0, Vector::zeros(dim), Matrix::zeros(dim, dim));
    let (batches, every): (usize, Vec<usize>) = (points.div_ceil(BATCH), (0..BATCH).collect());
    for batch in 0..batches {
        work::check()?;
        let uniforms = |k: usize, out: &mut [f64]| lattice.fill(k, batch * BATCH, shifts[k], out);
        let lanes = tilting.run(vec![f64::INFINITY; BATCH], uniforms, |_, _| {});
        if lanes.gap.len() < BATCH {
            return Err(lost(WHAT));
        }
        let mut weights: Vec<f64> = lanes.gap.iter().map(|gap| -gap).collect();
        exp_in_place(&mut weights);
        total += sum_about(&weights, 0.0, 1);
        let x = tilting.values(&lanes, &every);
        let (scores, mut hazards) = (product(view(&x), view(&precision)), x.clone());
        for i in 0..dim {
            let (x, rate) = (column(view(&x), i), precision[(i, i)].sqrt());
            let edges: Vec<f64> = x
                .iter()
                .zip(column(view(&scores), i))
                .map(|(x, score)| (a[i] - x) * rate + score / rate)
                .collect();
            let beyond = interval_moments(&edges, |_| f64::INFINITY).mean;
            let mut hazards = view_mut(&mut hazards);
            let own = column_mut(&mut hazards, i);
            own.iter_mut().zip(&beyond).zip(&weights).for_each(|((h, z), w)| *h = w * z * rate);
            let sum = sum_about(own, 0.0, 1);
            slope[i] += sum;
            second.column_mut(i).axpy(a[i] * sum - dot(own, x), &precision.column(i), 1.0);
        }
        second += product(view(&scores).transpose(), view(&hazards));
    }
    let count = (batches * BATCH) as f64;
    if total.is_nan() || total < 0.05 * count {
        return Err(lost(WHAT));
    }
    slope /= total;
    let curvature = &slope * slope.transpose() - second.symmetric_part() / total;
    Ok(BoxMass { log_mass: tilting.log_bound() + (total / count).ln(), slope, curvature })
}
