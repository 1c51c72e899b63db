//! A wide regression as a [`Space`].

use super::definition::Wide;
use super::prior::ScaledPrior;
use crate::error::Result;
use crate::limits::{FLOP, KERNEL, STREAM};
use crate::linalg::{self, column, view, view_mut, view_mut_of, View, ViewMut};
use crate::model::basis::congruence;
use crate::model::observation::Observed;
use crate::model::{Detail, Gaussian, Moments, Noise, Profile, Space, Spread, Summary, Units};
use crate::simd::dot;
use crate::work;
use std::borrow::Cow;

impl Space for Wide {
    fn coefficients(&self) -> usize {
        self.design.ncols()
    }

    fn profile(&self) -> Profile {
        let (rows, cols) = (self.design.nrows() as f64, self.design.ncols() as f64);
        Profile {
            absorb_seconds: FLOP * (2.0 * (self.factor_rows as f64).powi(3) + 0.5 * rows.powi(3)),
            draw_seconds: FLOP * (cols * (4.0 * rows + 100.0) + 3.0 * rows * rows),
            rank: self.design.nrows().min(self.design.ncols()),
            root_seconds: STREAM * 3.0 * rows * rows + 4.0 * KERNEL * rows,
            whiten_seconds: FLOP * rows.powi(3) + STREAM * 8.0 * rows * rows + 1500.0 * KERNEL,
            whiten_doubles: rows * rows,
            expand_seconds: cols * (4.0 * FLOP * rows + 2.0 * KERNEL),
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
        let spread = self.scale.value(&mut theta.iter());
        let kernel = if spread == 1.0 {
            Cow::Borrowed(&self.kernel)
        } else {
            Cow::Owned(&self.kernel * spread.powi(2))
        };
        Ok(Box::new(Observed::new(
            Box::new(ScaledPrior { space: self, spread, kernel }),
            units,
            noise,
            constant,
        )?))
    }

    fn standard_design(&self) -> Option<View<'_>> {
        Some(view(&self.design))
    }

    fn finish_draws(&self, draws: ViewMut) {
        self.basis.apply(draws, true);
    }

    /// The summary holds a and N, for γ of mean Xᵀa and covariance `prior_share`·I + XᵀNX.
    fn finish(&self, summary: Summary, detail: Detail) -> Result<Moments> {
        let Summary { mean, spread, prior_share } = summary;
        let (design, cols) = (view(&self.design), self.design.ncols());
        let mut mean = linalg::transpose_times(design, &mean);
        self.basis.apply(view_mut_of(&mut mean, 1, cols), true);
        let Spread::Dense(mut middle) = spread else {
            return Ok(Moments { mean, variance: spread.variances(), cov: None });
        };
        if detail == Detail::Covariance {
            self.limits.reserve(
                3.0 * (cols as f64).powi(2),
                "The covariance of all the coefficients",
                "Use the draws of the ones that you need.",
            )?;
            let mut cov =
                linalg::product(design.transpose(), view(&linalg::product(view(&middle), design)));
            (0..cols).for_each(|j| cov[(j, j)] += prior_share);
            let cov = congruence(cov, |rows| self.basis.apply(rows, false));
            return Ok(Moments { mean, variance: cov.diagonal().data.into(), cov: Some(cov) });
        }
        // xᵀNx is twice xᵀ(lower triangle of N, with half its diagonal)x, at half the cost.
        middle.set_diagonal(&(0.5 * middle.diagonal()));
        let (mapped, stretch) = self.basis.map_rows(&self.design);
        let changes = work::try_map(work::pieces(0..cols, 128), |at| {
            let part = view(&mapped).subcols(at.start, at.len());
            let mut turned = linalg::zeros(part.nrows(), at.len());
            linalg::assign_times_lower_transpose(
                view_mut(&mut turned).transpose_mut(),
                part.transpose(),
                view(&middle),
            );
            Ok((0..at.len())
                .map(|j| 2.0 * dot(column(part, j), column(view(&turned), j)))
                .collect::<Vec<_>>())
        })?;
        let variance = self
            .basis
            .variances()
            .iter()
            .zip(changes.concat())
            .zip(stretch)
            .map(|((prior, change), stretch)| {
                (prior_share * prior + change * stretch * stretch).max(0.0)
            })
            .collect();
        Ok(Moments { mean, variance, cov: None })
    }
}
