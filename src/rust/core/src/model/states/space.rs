//! The states as a [`Space`].

use super::definition::States;
use super::smoother::Chain;
use crate::error::Result;
use crate::limits::KERNEL;
use crate::linalg::{self, ViewMut};
use crate::model::{Detail, Extension, Gaussian, Moments, Noise, Profile, Space, Summary, Units};
use crate::simd::add_scaled;

impl Space for States {
    fn coefficients(&self) -> usize {
        self.prior.times * self.prior.dim()
    }

    fn profile(&self) -> Profile {
        let (per_time, dim) = (self.prior.times as f64 * KERNEL, self.prior.dim() as f64);
        Profile {
            absorb_seconds: per_time * (60.0 + 3.0 * dim.powi(3)),
            draw_seconds: per_time * (15.0 + 2.0 * dim.powi(2)),
            root_seconds: per_time * (15.0 + 2.0 * dim.powi(2)),
            whiten_seconds: per_time * (60.0 + 3.0 * dim.powi(3)),
            whiten_doubles: self.prior.times as f64 * (4.0 * dim * dim + dim),
            expand_seconds: per_time * (8.0 + dim.powi(2)),
            covariance_enlarges_summaries: true,
            ..Profile::default()
        }
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        Ok(Box::new(Chain::new(self, units, noise, theta, constant)))
    }

    fn finish_draws(&self, draws: ViewMut) {
        linalg::add_to_rows(draws, &self.prior.mean_path()[self.prior.dim()..]);
    }

    fn finish(&self, summary: Summary, _detail: Detail) -> Result<Moments> {
        let mut mean = summary.mean;
        add_scaled(&mut mean, 1.0, &self.prior.mean_path()[self.prior.dim()..]);
        Ok(Moments::new(mean, summary.spread))
    }

    fn extension(&self) -> Option<&dyn Extension> {
        Some(self)
    }
}
