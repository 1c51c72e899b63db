//! A truncated normal regression in its natural parameters.
//!
//! Far into a tail, the data fix β/σ² and say little of σ. The coefficients then lie on a curved ridge whose
//! width grows as σ². But the likelihood is log-concave in β/σ² and 1/σ², so given σ the first is nearly
//! normal, with a fixed spread and a mean that is linear in the second. That is β = c + (σ/σ₀)²(b − c), where
//! b and σ are nearly independent. The posterior of 1/σ² may reach zero, which gives ln σ a long tail that
//! paths seldom enter, so ln σ also jumps to independent draws from a Cauchy distribution.

use super::target::{Density, Draw, Target};
use crate::error::Result;
use crate::linalg::batch::{copy_lanes, lane_dots, lanes, Lanes, ZERO};
use crate::linalg::tables::table;
use crate::linalg::ViewMut;
use crate::model::factor::{Likelihood, LikelihoodState, Pass};
use crate::normal::uniform;
use crate::simd::dot;
use crate::work::Stream;
use std::f64::consts::PI;

/// The jumps of σ in an iteration.
const JUMPS: usize = 3;
/// They stay within this log of (σ/σ₀)², beyond which rounding would decide them.
const MOST_GROWTH: f64 = 12.0;

/// The posterior of b and θ. With a scale formula, σ is the geometric mean of the rows' scales.
pub struct Stretched<T> {
    pub inner: T,
    /// c.
    pub pivot: Vec<f64>,
    /// θ at σ₀, and the gradient of ln σ in it.
    pub centre: Vec<f64>,
    pub scale_gradient: Vec<f64>,
    /// θ's covariance times that gradient.
    pub direction: Vec<f64>,
}

impl<T: Target> Target for Stretched<T> {
    fn likelihood(&self) -> &Likelihood<'_> {
        self.inner.likelihood()
    }

    fn gradient_seconds(&self) -> f64 {
        self.inner.gradient_seconds()
    }

    fn revision_seconds(&self) -> f64 {
        (JUMPS + 2) as f64 * self.gradient_seconds()
    }

    fn density(&self, active: usize) -> Box<dyn Density + '_> {
        Box::new(StretchedBatch {
            inner: self.inner.density(active),
            pivot: &self.pivot,
            centre: &self.centre,
            scale_gradient: &self.scale_gradient,
            direction: &self.direction,
        })
    }

    fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut) {
        self.inner.complete(thetas, stream, draws);
    }
}

struct StretchedBatch<'a> {
    inner: Box<dyn Density + 'a>,
    pivot: &'a [f64],
    centre: &'a [f64],
    scale_gradient: &'a [f64],
    direction: &'a [f64],
}

impl StretchedBatch<'_> {
    /// ln (σ/σ₀)².
    fn log_growth(&self, position: &[Lanes]) -> Lanes {
        let entries = position[self.pivot.len()..].iter().zip(self.centre).zip(self.scale_gradient);
        entries.fold(
            ZERO,
            |sum, ((at, centre), slope)| lanes!(l => sum[l] + 2.0 * slope * (at[l] - centre)),
        )
    }

    /// β and θ.
    fn stretch(&self, position: &[Lanes]) -> Vec<Lanes> {
        let (growth, mut inner) = (self.log_growth(position).map(f64::exp), position.to_vec());
        for (entry, pivot) in inner.iter_mut().zip(self.pivot) {
            *entry = lanes!(l => pivot + growth[l] * (entry[l] - pivot));
        }
        inner
    }
}

impl Density for StretchedBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let (cols, inner) = (self.pivot.len(), self.stretch(position));
        let log = self.inner.evaluate(pass, &inner, held, gradient)?;
        let along = lane_dots(&gradient[..cols], &table(cols, |j, l| inner[j][l] - self.pivot[j]));
        for (sum, slope) in gradient[cols..].iter_mut().zip(self.scale_gradient) {
            *sum = lanes!(l => sum[l] + 2.0 * slope * (along[l] + cols as f64));
        }
        let log_growth = self.log_growth(position);
        let growth = log_growth.map(f64::exp);
        gradient[..cols].iter_mut().for_each(|slope| *slope = lanes!(l => slope[l] * growth[l]));
        Ok(lanes!(l => log[l] + cols as f64 * log_growth[l]))
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        self.inner.shifts()
    }

    fn revise(&mut self, position: &mut [Lanes], stream: &mut Stream) -> Result<bool> {
        let (cols, variance) = (self.pivot.len(), dot(self.direction, self.scale_gradient));
        let (width, mut unused) = (4.0 * variance.sqrt(), position.to_vec());
        // The log of the posterior over the proposal, which is in the log of the growth.
        let mut log_weight = |own: &mut Self, at: &[Lanes]| -> Result<Lanes> {
            let (log, growth) =
                (own.evaluate(Pass::Value, at, &[], &mut unused)?, own.log_growth(at));
            Ok(lanes!(l => log[l] + (growth[l] / width).powi(2).ln_1p()))
        };
        let mut here = [log_weight(self, position)?];
        for _ in 0..JUMPS {
            let (from, mut moved) = (self.log_growth(position), position.to_vec());
            let to = from.map(|_| width * (PI * (uniform(stream) - 0.5)).tan());
            let step = lanes!(l => if to[l].abs() < MOST_GROWTH { to[l] - from[l] } else { 0.0 });
            for (entry, along) in moved[cols..].iter_mut().zip(self.direction) {
                *entry = lanes!(l => entry[l] + 0.5 * step[l] * along / variance);
            }
            let there = log_weight(self, &moved)?;
            let accepted = std::array::from_fn(|l| {
                from[l].abs() < MOST_GROWTH && uniform(stream).ln() < there[l] - here[0][l]
            });
            copy_lanes(position, &moved, accepted);
            copy_lanes(&mut here, &[there], accepted);
        }
        Ok(true)
    }

    fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        self.inner.draw(&self.stretch(position), lane)
    }
}
