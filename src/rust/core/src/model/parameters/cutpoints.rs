//! The cutpoints of an ordered response. Their free values are the logs of their gaps.
//!
//! Their location is an ordinary coefficient, so that it stays in the Gaussian. The rest, d, is centred
//! on the mean that makes it independent of that location under a normal prior. The cutpoints that
//! users see are d less that coefficient.

use super::block::{log_gamma_draw, Column, ParameterBlock, Support};
use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{view_mut_of, Matrix};
use crate::normal::{fill_normal, Bound};
use crate::work::{Seed, Stream};
use rand::Rng;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::PI;

/// The logs of the gaps that double precision can tell from zero, and whose tails it can hold.
const LOG_GAPS: std::ops::RangeInclusive<f64> = -25.0..=7.0;

/// One response's cutpoints. Their prior is that of independent normal values, restricted to rise.
#[derive(Clone, Debug)]
pub struct Cutpoints {
    /// The normals' means.
    pub mean: Vec<f64>,
    /// The normals' sds.
    pub sd: Vec<f64>,
    /// If finite, they share a random scale, which makes d a t with these degrees of freedom.
    pub df: f64,
    /// A rising guess at the cutpoints.
    pub start: Vec<f64>,
    /// The coefficient that is minus their location, if one is.
    pub intercept: Option<usize>,
}

impl Cutpoints {
    /// The number of gaps.
    pub fn gaps(&self) -> usize {
        self.mean.len() - 1
    }

    /// Whether its numbers are in range.
    pub fn is_valid(&self) -> bool {
        let count = self.mean.len();
        count > 1
            && [self.sd.len(), self.start.len()] == [count; 2]
            && self.mean.iter().chain(&self.start).all(|x| x.is_finite())
            && self.sd.iter().all(|&sd| sd > 0.0 && sd.is_finite())
            && self.start.windows(2).all(|pair| pair[0] < pair[1])
            && self.df > 0.0
    }

    fn precisions(&self) -> impl Iterator<Item = f64> + '_ {
        self.sd.iter().map(|sd| sd.powi(-2))
    }

    fn centred(&self, mut values: Vec<f64>) -> Vec<f64> {
        let sum: f64 = values.iter().zip(self.precisions()).map(|(x, weight)| x * weight).sum();
        let centre = sum / self.precisions().sum::<f64>();
        values.iter_mut().for_each(|x| *x -= centre);
        values
    }

    /// The centred cutpoints d.
    pub fn at(&self, log_gaps: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0];
        log_gaps.iter().enumerate().for_each(|(j, log)| values.push(values[j] + log.exp()));
        self.centred(values)
    }

    /// Adds a gradient in d to one in the logs of the gaps.
    pub fn add_gradient(&self, log_gaps: &[f64], by_values: &[f64], gradient: &mut [f64]) {
        let by_centre = by_values.iter().sum::<f64>() / self.precisions().sum::<f64>();
        let mut above = 0.0;
        for j in (0..self.gaps()).rev() {
            above += by_values[j + 1] - by_centre / self.sd[j + 1].powi(2);
            gradient[j] += above * log_gaps[j].exp();
        }
    }
}

impl ParameterBlock for Cutpoints {
    fn typical_values(&self) -> Vec<f64> {
        self.start.windows(2).map(|pair| (pair[1] - pair[0]).ln()).collect()
    }

    fn log_density(&self, log_gaps: &[f64], gradient: &mut [f64]) -> f64 {
        let (gaps, df) = (self.gaps() as f64, self.df);
        let mut apart = self.at(log_gaps);
        crate::simd::add_scaled(&mut apart, -1.0, &self.centred(self.mean.clone()));
        let squares: f64 =
            apart.iter().zip(self.precisions()).map(|(x, weight)| x * x * weight).sum();
        let (kernel, pull) = if df.is_finite() {
            let power = 0.5 * (df + gaps);
            let constant = ln_gamma(power) - ln_gamma(0.5 * df) - 0.5 * gaps * (df * PI).ln();
            (constant - power * (squares / df).ln_1p(), 2.0 * power / (df + squares))
        } else {
            (-0.5 * (squares + gaps * (2.0 * PI).ln()), 1.0)
        };
        apart.iter_mut().zip(self.precisions()).for_each(|(x, weight)| *x *= -pull * weight);
        self.add_gradient(log_gaps, &apart, gradient);
        gradient.iter_mut().for_each(|slope| *slope += 1.0);
        let log_volume = self.sd.iter().map(|sd| sd.ln()).sum::<f64>()
            + 0.5 * self.precisions().sum::<f64>().ln();
        // Exchangeable values rise in one of their orders.
        kernel - log_volume + ln_gamma(gaps + 2.0) + log_gaps.iter().sum::<f64>()
    }

    fn columns(&self) -> Vec<Column> {
        let column = |j| Column {
            minus_coefficient: self.intercept,
            ..Column::new("cutpoint", &[j], Support::Real)
        };
        (0..self.mean.len()).map(column).collect()
    }

    fn values(&self, log_gaps: &[f64], out: &mut Vec<f64>) {
        out.extend(self.at(log_gaps));
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        let log_gap = |pair: &[f64]| (pair[1] - pair[0]).max(0.0).ln().max(*LOG_GAPS.start());
        out.extend(values.windows(2).map(log_gap));
    }

    fn entry_kinds(&self) -> Vec<&'static str> {
        vec!["cutpoint"; self.gaps()]
    }

    fn is_representable(&self, log_gaps: &[f64]) -> bool {
        log_gaps.iter().all(|log| LOG_GAPS.contains(log))
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let (gaps, mut values) = (self.gaps(), vec![0.0; self.mean.len()]);
        let is_level = self.mean.iter().all(|&mean| mean == self.mean[0]);
        require(is_level || self.df.is_infinite(), "Cutpoints with a t prior need equal means.")?;
        let half = 0.5 * self.df;
        let log_scale =
            if half.is_finite() { 0.5 * (half.ln() - log_gamma_draw(half, stream)) } else { 0.0 };
        if is_level && self.sd.iter().all(|&sd| sd == self.sd[0]) {
            fill_normal(stream, &mut values);
            values.sort_by(f64::total_cmp);
            return Ok(values
                .windows(2)
                .map(|pair| (self.sd[0] * (pair[1] - pair[0])).ln() + log_scale)
                .collect());
        }
        let steps = Matrix::from_fn(gaps, gaps + 1, |i, j| {
            self.sd[j] * (f64::from(j == i + 1) - f64::from(j == i))
        });
        let bounds: Vec<Bound> =
            self.mean.windows(2).map(|pair| Bound::new(pair[0] - pair[1], f64::INFINITY)).collect();
        let (seed, out) = (Seed(stream.next_u64()), view_mut_of(&mut values, 1, gaps));
        crate::tmvn::sample(&steps * steps.transpose(), &bounds, seed, &Limits::default(), out)?;
        Ok(values
            .iter()
            .zip(&bounds)
            .map(|(value, bound)| (value - bound.lower).ln() + log_scale)
            .collect())
    }
}
