//! A shear that straightens the curved ridges of a posterior.
//!
//! For each ridge, it adds to the position a displacement that depends on that ridge's entry of θ, and that
//! moves no ridge's entry. So its Jacobian is one, and a displacement that is wrong costs only speed.

use crate::error::Result;
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::inference::hmc::ridge::Ridge;
use crate::inference::hmc::theta_peak::ThetaPeak;
use crate::limits::FLOP;
use crate::linalg::batch::{in_every_lane, lane_dots, Lanes, ZERO};
use crate::linalg::BatchMatrix;
use crate::model::factor::Pass;
use crate::simd::add_scaled;
use crate::work;

/// How a position moves along one ridge.
pub struct Displacement<'a> {
    ridge: &'a Ridge,
    /// The displacement at each knot, in columns.
    at_knots: BatchMatrix,
}

impl<'a> Displacement<'a> {
    /// One for each of a peak's ridges, which is zero at the peak. `centre(θ)` gives the mean of the
    /// coefficients' coordinates at a knot.
    pub fn along(
        peak: &'a ThetaPeak,
        centre: impl Fn(&[f64]) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<Displacement<'a>>> {
        let position = |theta: &Vec<f64>| {
            let mut followers = theta.clone();
            peak.ridges.iter().for_each(|ridge| followers[ridge.entry] = 0.0);
            Ok([centre(theta)?, followers].concat())
        };
        let displacement = |ridge: &'a Ridge| {
            let columns = work::try_map(&ridge.knots, position)?;
            let [weights, _] = ridge.weights(&in_every_lane(&peak.theta));
            let mut origin = vec![0.0; columns[0].len()];
            columns
                .iter()
                .zip(weights)
                .for_each(|(at, weight)| add_scaled(&mut origin, weight[0], at));
            let at_knots =
                BatchMatrix::new(origin.len(), columns.len(), |i, k| columns[k][i] - origin[i]);
            Ok(Displacement { ridge, at_knots })
        };
        peak.ridges.iter().map(displacement).collect()
    }
}

/// The shear, followed by an `inner` map.
pub struct Shear<'a> {
    pub displacements: Vec<Displacement<'a>>,
    pub inner: Box<dyn Map + 'a>,
}

impl Map for Shear<'_> {
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_> {
        Box::new(BatchShear { displacements: &self.displacements, inner: self.inner.batch(active) })
    }

    fn seconds(&self) -> f64 {
        let flops: f64 = self.displacements.iter().map(|each| each.at_knots.flops()).sum();
        self.inner.seconds() + 2.0 * FLOP * flops
    }
}

struct BatchShear<'a> {
    displacements: &'a [Displacement<'a>],
    inner: Box<dyn BatchMap + 'a>,
}

impl BatchShear<'_> {
    /// Adds the displacements to the values, times this `sign`.
    fn displace(&self, sign: f64, at: &mut BatchPosterior) {
        for Displacement { ridge, at_knots } in self.displacements {
            let [weights, _] = ridge.weights(&at.values[at.of.coefficients..]);
            let mut step = vec![ZERO; at.values.len()];
            at_knots.times(&weights, &mut step);
            add_scaled(at.values.as_flattened_mut(), sign, step.as_flattened());
        }
    }
}

impl BatchMap for BatchShear<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        self.displace(1.0, at);
        self.inner.place(at)
    }

    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let log_jacobian = self.inner.pull_back(pass, at);
        at.finish_gradient();
        let (first, gradient) = (at.of.coefficients, &mut at.gradient.entries);
        for Displacement { ridge, at_knots } in self.displacements {
            let [_, slopes] = ridge.weights(&at.values[first..]);
            let mut by_weights = vec![ZERO; slopes.len()];
            at_knots.add_transposed(gradient, &mut by_weights);
            add_scaled(&mut gradient[first + ridge.entry], 1.0, &lane_dots(&by_weights, &slopes));
        }
        log_jacobian
    }

    fn unplace(&mut self, at: &mut BatchPosterior) -> Result<()> {
        self.inner.unplace(at)?;
        self.displace(-1.0, at);
        Ok(())
    }
}
