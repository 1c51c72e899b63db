//! A regression in coefficient space as a [`Space`].

use super::definition::{Coefficients, NaturalForm};
use super::natural::Natural;
use crate::error::Result;
use crate::limits::{FLOP, KERNEL, STREAM};
use crate::linalg::{view, view_mut_of, View, ViewMut};
use crate::model::basis::congruence;
use crate::model::{Detail, Gaussian, Moments, Noise, Profile, Space, Spread, Summary, Units};

impl Space for Coefficients {
    fn coefficients(&self) -> usize {
        self.design.ncols()
    }

    fn profile(&self) -> Profile {
        let (rows, cols) = (self.factor_rows().nrows() as f64, self.design.ncols() as f64);
        Profile {
            absorb_seconds: FLOP * cols * (3.0 * rows * (cols + 10.0) + cols * cols),
            draw_seconds: FLOP * cols * (2.0 * rows + 2.0 * cols + 100.0),
            rank: self.design.ncols(),
            is_regression: true,
            root_seconds: STREAM * cols * (2.0 * rows + cols) + 4.0 * KERNEL * rows,
            whiten_seconds: FLOP * cols.powi(3) + STREAM * 8.0 * cols * cols + 1500.0 * KERNEL,
            whiten_doubles: cols * cols,
            expand_seconds: FLOP * cols * cols,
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
        let NaturalForm { precision, shift, constant } = self.form(units, noise, theta, constant);
        Ok(Box::new(Natural { space: self, factors: &units.factors, precision, shift, constant }))
    }

    fn standard_design(&self) -> Option<View<'_>> {
        Some(view(&self.design))
    }

    fn finish_draws(&self, draws: ViewMut) {
        self.apply(draws, true);
    }

    fn finish(&self, summary: Summary, _detail: Detail) -> Result<Moments> {
        let Summary { mut mean, spread: Spread::Dense(cov), .. } = summary else {
            unreachable!("this space keeps dense spreads")
        };
        self.apply(view_mut_of(&mut mean, 1, cov.nrows()), true);
        let cov = congruence(cov, |rows| self.apply(rows, false));
        Ok(Moments { mean, variance: cov.diagonal().data.into(), cov: Some(cov) })
    }
}
