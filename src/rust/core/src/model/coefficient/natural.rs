//! The Gaussian over δ at one θ, held by its precision and shift.

use super::definition::{Coefficients, Quadratic, WHAT};
use super::grams::{add_block_gram, gram, scalar_sums};
use crate::error::Result;
use crate::linalg::{
    self, times, transpose_times, view, view_mut, view_mut_of, Cholesky, Matrix, View, ViewMut,
};
use crate::model::{
    Absorbed, Compact, Detail, Gaussian, LowRank, Marginals, Noise, Part, Sampler, Solution,
    Spread, Step, Summarise, Summary, UnitSpec,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};
use std::sync::OnceLock;

/// The prior times the rows seen exactly, in natural parameters.
pub(super) struct Natural<'a> {
    pub(super) space: &'a Coefficients,
    pub(super) factors: &'a Part,
    pub(super) precision: Matrix,
    pub(super) shift: Vec<f64>,
    /// The log constant, without the 2π terms that the integral over δ cancels.
    pub(super) constant: f64,
}

impl Natural<'_> {
    pub(super) fn factor(&self, mut gram: Matrix) -> Result<Box<dyn Absorbed + '_>> {
        add_scaled(gram.as_mut_slice(), 1.0, self.precision.as_slice());
        Ok(Box::new(FactoredPrecision {
            base: self,
            factor: Cholesky::new(gram, WHAT)?,
            inverse: OnceLock::new(),
        }))
    }
}

impl Gaussian for Natural<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        self.factor(gram(self.space.factor_rows(), self.factors, precision))
    }

    fn absorb_noise(&self, noise: &Noise, factors: &Part) -> Result<Box<dyn Absorbed + '_>> {
        let (design, cols) = (self.space.factor_rows(), self.shift.len());
        let mut gram = Matrix::zeros(cols, cols);
        for sums in work::cached(&self.space.factor_sums, || Ok(scalar_sums(design, factors)))? {
            add_scaled(gram.as_mut_slice(), noise.precision[sums.pattern][0], sums.gram.as_slice());
        }
        if !factors.layout.is_scalar() {
            add_block_gram(
                &mut gram,
                design,
                factors,
                &factors.weigh(&noise.precisions(factors), 1),
            );
        }
        self.factor(gram)
    }

    fn quadratic(&self) -> Option<Quadratic<'_>> {
        let constant = self.constant - self.shift.len() as f64 * crate::normal::LOG_ROOT_TWO_PI;
        Some(Quadratic {
            design: self.space.factor_rows(),
            precision: &self.precision,
            shift: &self.shift,
            constant,
        })
    }
}

/// The Gaussian with sites absorbed, whose precision is LLᵀ.
pub(super) struct FactoredPrecision<'a> {
    pub(super) base: &'a Natural<'a>,
    pub(super) factor: Cholesky,
    pub(super) inverse: OnceLock<Matrix>,
}

impl FactoredPrecision<'_> {
    pub(super) fn design(&self) -> View<'_> {
        self.base.space.factor_rows()
    }

    /// L⁻¹.
    pub(super) fn inverse(&self) -> Result<&Matrix> {
        work::cached(&self.inverse, || self.factor.inverse_factor())
    }

    /// Lᵀ times the mean of δ.
    pub(super) fn whitened(&self, shift: &[f64]) -> Vec<f64> {
        let mut total = transpose_times(self.design(), &self.base.factors.weigh_rows(shift));
        add_scaled(&mut total, 1.0, &self.base.shift);
        self.factor.forward(&mut total);
        total
    }

    pub(super) fn log_mass_of(&self, whitened: &[f64]) -> f64 {
        self.base.constant + 0.5 * dot(whitened, whitened) - self.factor.log_det()
    }

    pub(super) fn mean(&self, shift: &[f64]) -> Vec<f64> {
        let mut mean = self.whitened(shift);
        self.factor.backward(&mut mean);
        mean
    }

    pub(super) fn root_of(&self, rows: usize) -> Matrix {
        let mut root = linalg::owned(self.design().subrows(0, rows));
        self.factor.forward_rows(view_mut(&mut root));
        root
    }
}

impl Absorbed for FactoredPrecision<'_> {
    fn solve(&self, shift: &[f64]) -> Solution {
        let mut mean = self.whitened(shift);
        let log_mass = self.log_mass_of(&mean);
        self.factor.backward(&mut mean);
        Solution { mean: times(self.design(), &mean), log_mass }
    }

    fn log_mass(&self, shift: &[f64]) -> f64 {
        self.log_mass_of(&self.whitened(shift))
    }

    fn variances(&self) -> Result<Vec<f64>> {
        let (layout, inverse) = (&self.base.factors.layout, view(self.inverse()?));
        let mut packed = linalg::row_norms_after(self.design().subrows(0, layout.scalars), inverse);
        let blocks = work::map(work::pieces(layout.scalars..layout.units(), 128), |units| {
            let rows = layout.span(&units).rows;
            let mut root = linalg::zeros(rows.len(), inverse.ncols());
            linalg::assign_times_lower_transpose(
                view_mut(&mut root),
                self.design().subrows(rows.start, rows.len()),
                inverse,
            );
            crate::model::Layout::new(0, units.map(|unit| layout.rows_of(unit).len()))
                .block_products(view(&root), view(&root))
        });
        packed.extend(blocks.into_iter().flatten());
        Ok(packed)
    }

    fn covariance(&self, rows: usize) -> Result<Matrix> {
        Ok(linalg::outer_square(view(&self.root_of(rows))))
    }

    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>> {
        let (centre, inverse) = (self.whitened(shift), self.inverse()?);
        Ok(Box::new(move |shifts, stream, mut draws, f| {
            let mut white = linalg::zeros(draws.nrows(), centre.len());
            fill_normal(stream, white.as_mut_slice());
            white
                .column_iter_mut()
                .zip(&centre)
                .for_each(|(mut column, &centre)| column.add_scalar_mut(centre));
            if let Some(shifts) = shifts {
                let pulled =
                    linalg::product(view(&self.base.factors.weigh_columns(shifts)), self.design());
                linalg::add_product(
                    view_mut(&mut white),
                    1.0,
                    view(&pulled),
                    view(inverse).transpose(),
                );
            }
            linalg::assign_product(linalg::reborrow(&mut draws), view(&white), view(inverse));
            f.into_iter()
                .for_each(|f| linalg::assign_product(f, draws.as_ref(), self.design().transpose()));
        }))
    }

    fn low_rank(&self) -> Option<&dyn LowRank> {
        Some(self)
    }
}

impl Summarise for FactoredPrecision<'_> {
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>, _detail: Detail) -> Result<Summary> {
        let mut cov = linalg::outer_square(view(self.inverse()?).transpose());
        if let Some(scatter) = scatter {
            let half =
                linalg::product(view(&cov), view(&gram(self.design(), self.base.factors, scatter)));
            cov += linalg::product(view(&half), view(&cov));
        }
        Ok(Summary { mean: self.mean(shift), spread: Spread::Dense(cov), prior_share: 0.0 })
    }

    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        let Compact { mean, root } = self.compact(shift)?;
        Ok(Marginals::of(
            view(&query.design.rows_of(0..query.design.rows())),
            &query.layout,
            &mean,
            view(&root),
        ))
    }
}

impl Step for FactoredPrecision<'_> {
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        Ok(Some(self.overrelaxed_step(&[], 0.0, shift, stream, f)))
    }

    fn point_values(&self, raw: &[f64]) -> Option<Vec<f64>> {
        let space = self.base.space;
        Some(times(view(&space.design).subrows(0, space.points), raw))
    }
}

impl LowRank for FactoredPrecision<'_> {
    fn thin_root(&self) -> Matrix {
        self.root_of(self.design().nrows())
    }

    fn add_response(&self, pulls: View, draws: ViewMut) -> Result<()> {
        let inverse = view(self.inverse()?);
        linalg::add_product(
            draws,
            1.0,
            view(&linalg::product(pulls, inverse.transpose())),
            inverse,
        );
        Ok(())
    }

    fn compact(&self, shift: &[f64]) -> Result<Compact> {
        let (mut mean, mut root) = (self.mean(shift), self.inverse()?.clone());
        self.base.space.apply(view_mut_of(&mut mean, 1, root.ncols()), true);
        self.base.space.apply(view_mut(&mut root), false);
        Ok(Compact { mean, root })
    }

    fn overrelaxed_step(
        &self,
        previous: &[f64],
        correlation: f64,
        shift: &[f64],
        stream: &mut Stream,
        f: &mut [f64],
    ) -> Vec<f64> {
        let mut draw = vec![0.0; self.base.shift.len()];
        fill_normal(stream, &mut draw);
        let fresh = (1.0 - correlation * correlation).sqrt();
        draw.iter_mut()
            .zip(self.whitened(shift))
            .for_each(|(draw, mean)| *draw = fresh * *draw + (1.0 - correlation) * mean);
        self.factor.backward(&mut draw);
        add_scaled(&mut draw, correlation, previous);
        linalg::times_into(f, self.design(), &draw);
        draw
    }
}
