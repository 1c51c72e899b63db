//! A map that puts a truncated normal regression in its natural parameters.
//!
//! Far into a tail, the data fix β/σ² and say little of σ. The coefficients then lie on a curved ridge whose
//! width grows as σ². But the likelihood is log-concave in β/σ² and 1/σ², so given σ the first is nearly
//! normal, with a fixed spread and a mean that is linear in the second. That is β = c + (σ/σ₀)²(b − c), where
//! the position's b and σ are nearly independent. With a scale formula, σ is the geometric mean of the rows'
//! scales.
//!
//! The posterior of 1/σ² may reach zero, which gives ln σ a long tail that paths seldom enter. So ln σ also
//! jumps to independent draws from a Cauchy distribution, with b held.

use crate::error::Result;
use crate::inference::hmc::job::Job;
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::inference::hmc::pseudo_data::scale_gradient;
use crate::inference::hmc::theta_peak::{gaussian_at, ThetaPeak};
use crate::linalg::batch::{copy_lanes, lane_dots, lanes, Lanes, ZERO};
use crate::linalg::tables::table;
use crate::linalg::{Matrix, Vector};
use crate::model::factor::Pass;
use crate::model::Reduced;
use crate::normal::uniform;
use crate::work::Stream;
use std::f64::consts::PI;

/// The map is used if one sd of σ moves the coefficients by this many of their own sds.
const LEAST_STRETCH: f64 = 1.0;
/// The jumps of σ in an iteration.
const JUMPS: usize = 3;
/// Jumps stay within this log of (σ/σ₀)², beyond which rounding would decide them.
const MOST_GROWTH: f64 = 12.0;

/// The map that stretches the coefficients about a pivot in proportion to σ².
pub struct Stretch {
    /// The point c from which the coefficients are stretched.
    pivot: Vec<f64>,
    /// θ at σ₀, and the gradient of ln σ in θ.
    centre: Vec<f64>,
    scale_gradient: Vector,
    /// θ's covariance times that gradient, which is the direction of a jump.
    direction: Vector,
}

impl Stretch {
    /// The map about a `peak`, or `None` if σ hardly moves the coefficients. `mean` and `root` describe the
    /// coefficients at the peak.
    pub fn about(
        job: &Job,
        reduced: &Reduced,
        peak: &ThetaPeak,
        (mean, root): (&[f64], &Matrix),
    ) -> Result<Option<Stretch>> {
        let scale_gradient = scale_gradient(job.model)?;
        let direction = &peak.cov * &scale_gradient;
        let variance = direction.dot(&scale_gradient);
        if variance < 1e-12 {
            return Ok(None);
        }
        // The step is to a smaller σ, where the prior holds the coefficients least.
        let step = variance.sqrt().min(0.3);
        let theta = Vector::from_column_slice(&peak.theta) - &direction * (step / variance);
        let moved = gaussian_at(job, reduced, theta.as_slice(), Some(&peak.ep))?.0;
        let apart = Vector::from_fn(mean.len(), |j, _| moved[j] - mean[j]);
        let is_far =
            root.solve_upper_triangular(&apart).is_some_and(|sds| sds.norm() > LEAST_STRETCH);
        let entry = |(mean, apart): (&f64, &f64)| mean - apart / (-2.0 * step).exp_m1();
        let pivot = mean.iter().zip(&apart).map(entry).collect();
        Ok(is_far.then(|| Stretch { pivot, centre: peak.theta.clone(), scale_gradient, direction }))
    }

    /// ln (σ/σ₀)² at a position, or at the values that it maps to.
    fn log_growth(&self, values: &[Lanes]) -> Lanes {
        let entries = values[self.pivot.len()..].iter().zip(&self.centre).zip(&self.scale_gradient);
        entries.fold(
            ZERO,
            |sum, ((at, centre), slope)| lanes!(l => sum[l] + 2.0 * slope * (at[l] - centre)),
        )
    }
}

impl Map for Stretch {
    fn batch(&self, _active: usize) -> Box<dyn BatchMap + '_> {
        Box::new(self)
    }

    fn seconds(&self) -> f64 {
        0.0
    }

    fn jump_evaluations(&self) -> usize {
        JUMPS + 2
    }
}

impl BatchMap for &Stretch {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let growth = self.log_growth(&at.values).map(f64::exp);
        for (entry, pivot) in at.values.iter_mut().zip(&self.pivot) {
            *entry = lanes!(l => pivot + growth[l] * (entry[l] - pivot));
        }
        Ok(())
    }

    fn pull_back(&mut self, _pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (cols, log_growth) = (self.pivot.len(), self.log_growth(&at.values));
        let (by_coefficients, by_theta) = at.gradient.entries.split_at_mut(cols);
        let along =
            lane_dots(by_coefficients, &table(cols, |j, l| at.values[j][l] - self.pivot[j]));
        for (sum, slope) in by_theta.iter_mut().zip(&self.scale_gradient) {
            *sum = lanes!(l => sum[l] + 2.0 * slope * (along[l] + cols as f64));
        }
        let growth = log_growth.map(f64::exp);
        by_coefficients.iter_mut().for_each(|slope| *slope = lanes!(l => slope[l] * growth[l]));
        log_growth.map(|log| cols as f64 * log)
    }

    fn jump(
        &mut self,
        at: &mut BatchPosterior,
        position: &mut [Lanes],
        stream: &mut Stream,
    ) -> Result<bool> {
        let (mut map, variance) = (*self, self.direction.dot(&self.scale_gradient));
        let width = 4.0 * variance.sqrt();
        // The log of the density over that of the proposal, which is Cauchy in the log of the growth.
        let mut log_weight = |position: &[Lanes]| -> Result<Lanes> {
            let (log, growth) =
                (map.log_density(Pass::Value, at, position)?, map.log_growth(position));
            Ok(lanes!(l => log[l] + (growth[l] / width).powi(2).ln_1p()))
        };
        let mut here = [log_weight(position)?];
        for _ in 0..JUMPS {
            let (from, mut moved) = (self.log_growth(position), position.to_vec());
            let to = from.map(|_| width * (PI * (uniform(stream) - 0.5)).tan());
            let step = lanes!(l => if to[l].abs() < MOST_GROWTH { to[l] - from[l] } else { 0.0 });
            for (entry, along) in moved[self.pivot.len()..].iter_mut().zip(&self.direction) {
                *entry = lanes!(l => entry[l] + 0.5 * step[l] * along / variance);
            }
            let there = log_weight(&moved)?;
            let accepted = std::array::from_fn(|l| {
                from[l].abs() < MOST_GROWTH && uniform(stream).ln() < there[l] - here[0][l]
            });
            copy_lanes(position, &moved, accepted);
            copy_lanes(&mut here, &[there], accepted);
        }
        Ok(true)
    }
}
