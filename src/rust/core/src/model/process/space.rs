//! The processes as a [`Space`].

use super::at::PriorAt;
use super::definition::Process;
use crate::error::Result;
use crate::limits::{FLOP, KERNEL, STREAM};
use crate::linalg::{view_mut_of, ViewMut};
use crate::model::observation::Observed;
use crate::model::{Detail, Extension, Gaussian, Moments, Noise, Profile, Space, Summary, Units};
use crate::simd::add_scaled;

impl Space for Process {
    fn coefficients(&self) -> usize {
        self.columns(self.rows.loadings.ncols()).0
    }

    fn profile(&self) -> Profile {
        let (rows, units) = (self.rows.unit.len() as f64, self.inputs.nrows() as f64);
        let rank = self.coefficients() as f64;
        Profile {
            effects: 0,
            process_values: self.coefficients() - self.rows.mean.ncols(),
            absorb_seconds: FLOP * ((self.factor_rows as f64).powi(3) + 0.3 * rows.powi(3)),
            draw_seconds: FLOP
                * (4.0 * (self.coefficients() * self.inputs.nrows()) as f64 + 3.0 * rows.powi(2)),
            rank: self.coefficients(),
            is_regression: false,
            root_seconds: STREAM * rank * (2.0 * rows + rank) + 4.0 * KERNEL * rows,
            whiten_seconds: FLOP * (units.powi(3) + rank * rank * (rows + rank / 3.0))
                + KERNEL * (2.0 * units * units + 3000.0),
            whiten_doubles: rank * (rows + 3.0 * rank),
            expand_seconds: FLOP * 2.0 * rank * units,
            has_rigid_factors: !self.anchors.bounds.is_empty(),
            covariance_enlarges_summaries: true,
        }
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        let matrices = self.matrices(theta)?;
        let conditions = self.log_conditions(&matrices.units)?;
        Ok(Box::new(Observed::new(
            Box::new(PriorAt { space: self, theta: theta.to_vec(), matrices }),
            units,
            noise,
            constant - conditions,
        )?))
    }

    fn finish_draws(&self, draws: ViewMut) {
        self.basis.apply(draws.subcols_mut(0, self.rows.mean.ncols()), true);
    }

    /// The summary already holds the mean's coefficients as the caller's, less their prior mean.
    fn finish(&self, summary: Summary, _detail: Detail) -> Result<Moments> {
        let (mut mean, mut origin) = (summary.mean, vec![0.0; self.rows.mean.ncols()]);
        self.basis.apply(view_mut_of(&mut origin, 1, self.rows.mean.ncols()), true);
        add_scaled(&mut mean, 1.0, &origin);
        Ok(Moments::new(mean, summary.spread))
    }

    fn extension(&self) -> Option<&dyn Extension> {
        Some(self)
    }
}
