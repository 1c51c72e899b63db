//! Measuring what a polynomial misses, and correcting it by the part of that which is quadratic.
//!
//! Under a normal distribution, most of a quartic's variance lies in its projection on the quadratics. The more
//! unknowns there are, the more so. A pilot's gradients give that projection, and adding it to the polynomial
//! leaves a half to a quarter of the error.

use super::frame::WHAT;
use super::knots::Knots;
use super::map::Polynomial;
use super::misses::sd;
use crate::error::Result;
use crate::inference::hmc::posterior::{BatchPosterior, LogPosterior};
use crate::linalg::batch::{lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::{view_mut, Cholesky, Matrix, Series, Vector};
use crate::model::factor::Pass;
use crate::normal::{fill_normal, uniform};
use crate::work::{self, Seed};

/// The fewest draws in a pilot. It has at least two for each narrow unknown.
const PILOT_DRAWS: usize = 24;

/// What a polynomial misses at a batch of positions.
pub struct Miss {
    /// The model's unknowns there.
    pub point: Vec<Lanes>,
    /// The log posterior less its expansion, and the gradient of that in z.
    pub value: Lanes,
    slope: Vec<Lanes>,
}

/// A posterior, and the part of it that a polynomial does not stand for.
#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub whole: &'a LogPosterior<'a>,
    pub kept: &'a LogPosterior<'a>,
}

impl Comparison<'_> {
    /// What a `polynomial` misses at each batch of `positions`. The `pass` says whether its gradient is needed.
    pub fn misses(
        self,
        pass: Pass,
        polynomial: &Polynomial,
        positions: Vec<Vec<Lanes>>,
    ) -> Result<Vec<Miss>> {
        work::try_map(positions, |mut point| {
            let mut state = polynomial.state();
            state.place_values(&mut point);
            let evaluate = |posterior| {
                let mut batch =
                    BatchPosterior { values: point.clone(), ..BatchPosterior::new(posterior) };
                batch.evaluate(pass).map(|value| (value, batch.gradient.entries))
            };
            let ((whole, by_whole), (kept, by_kept)) =
                (evaluate(self.whole)?, evaluate(self.kept)?);
            let excess =
                by_kept.iter().zip(&by_whole).map(|(kept, whole)| lanes!(l => kept[l] - whole[l]));
            let (expanded, by_z) = state.value_with(&excess.collect::<Vec<_>>());
            let slope = by_z.iter().map(|excess| excess.map(|x| -x)).collect();
            Ok(Miss { point, value: lanes!(l => whole[l] - kept[l] - expanded[l]), slope })
        })
    }

    /// Corrects a `polynomial` by draws from the normal distributions of its `knots`, and returns the sd of what
    /// it then misses there. The vague entries are `spread` evenly over this share of a step about each knot.
    pub fn pilot(
        self,
        polynomial: &mut Polynomial,
        knots: &Knots,
        spread: f64,
        seed: Seed,
    ) -> Result<f64> {
        let (inner, free, stream) =
            (knots.inner(), knots.list[0].frame.free.len(), &mut seed.stream());
        let count = PILOT_DRAWS.max(2 * free).next_multiple_of(LANES);
        let z = standard_draws(count, free, seed.child(0))?;
        let mut positions = vec![vec![ZERO; free + knots.vague.len()]; count / LANES];
        for (draw, z) in z.row_iter().enumerate() {
            let (share, mut passed) = ((draw as f64 + uniform(stream)) / count as f64, 0.0);
            let is_reached = |knot: &&(&Vector, f64)| {
                passed += knot.1;
                passed >= share
            };
            let place = inner
                .iter()
                .find(is_reached)
                .unwrap_or(&inner[0])
                .0
                .map(|x| x + spread * (uniform(stream) - 0.5));
            let position: Vec<f64> = z.iter().chain(&knots.values(&place)).copied().collect();
            set_lane(&mut positions[draw / LANES], draw % LANES, &position);
        }
        let misses = self.misses(Pass::Value, polynomial, positions)?;
        let slopes =
            misses.iter().flat_map(|miss| (0..LANES).flat_map(|l| lane_of(&miss.slope, l)));
        let slopes = Matrix::from_iterator(free, count, slopes);
        // The draws have no mean and the identity as their covariance, so least squares is a product.
        let hessian = (&slopes * &z).symmetric_part() / count as f64;
        let correction =
            Series { value: 0.0, gradient: slopes.column_mean(), hessian, third: Vec::new() };
        let left = |(z, miss): (Vector, f64)| miss - correction.about(&z).value;
        let values = misses.iter().flat_map(|miss| miss.value);
        let error =
            sd(&z.row_iter().map(|z| z.transpose()).zip(values).map(left).collect::<Vec<_>>());
        polynomial.correct(&correction);
        Ok(error)
    }
}

/// Normal draws in rows, adjusted so that their mean is zero and their covariance is the identity.
fn standard_draws(count: usize, dim: usize, seed: Seed) -> Result<Matrix> {
    let mut z = Matrix::zeros(count, dim);
    fill_normal(&mut seed.stream(), z.as_mut_slice());
    z.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
    Cholesky::new(z.tr_mul(&z) / count as f64, WHAT)?.forward_rows(view_mut(&mut z));
    Ok(z)
}
