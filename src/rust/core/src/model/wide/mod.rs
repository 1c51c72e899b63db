//! A regression with more columns than rows, in observation space. Nothing is p × p unless the
//! caller asks for the covariance, and the cost is n²p once.

mod whitening;

use super::basis::{centred_column, congruence, Basis};
use super::observation::{Dual, KernelRoot, Observed, Prior, PriorSampler};
use super::{
    Design, Detail, Gaussian, Layout, Marginals, ModelSpec, Moments, Noise, Profile,
    RegressionPrior, Scale, Space, Spread, Summary, UnitSpec, Units,
};
use crate::error::Result;
use crate::limits::{Limits, FLOP, KERNEL, STREAM};
use crate::linalg::{
    self, column, column_mut, view, view_mut, view_mut_of, Cholesky, Matrix, View, ViewMut,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work;
use std::borrow::Cow;
use std::sync::OnceLock;

/// Each column's sum of squares in units of its prior sd, or `None` if the prior does not fit.
fn column_sizes(design: &Design, prior: &RegressionPrior) -> Option<Vec<f64>> {
    let cols = design.cols();
    let fits = [prior.sd.len(), prior.centring.len()] == [cols; 2]
        && prior.centring.iter().flatten().all(|&(anchor, _)| anchor < cols)
        && prior.cov.as_ref().is_none_or(|cov| cov.shape() == (cols, cols));
    let size = |j: usize| {
        let values = centred_column(design, j, &prior.centring[j]);
        dot(&values, &values) * prior.cov.as_ref().map_or(prior.sd[j].powi(2), |cov| cov[(j, j)])
    };
    fits.then(|| (0..cols).map(size).collect())
}

/// Whether a regression belongs in observation space.
///
/// A wide one does, unless a few columns so dwarf the rest that XΩXᵀ would round those away. A large,
/// nearly square one is quicker here too. Its XΩXᵀ is singular, so the errors must be known to be large
/// enough to show beside it.
pub fn suits(spec: &ModelSpec, prior: &RegressionPrior) -> bool {
    let (units, rows, cols) = (&spec.units, spec.units.design.rows(), spec.units.design.cols());
    let is_known = spec.errors.parameters().unknowns() == 0 && !prior.scale.is_unknown();
    if rows == 0
        || (cols <= rows
            && !(is_known && cols >= 128 && 3 * cols >= 2 * rows && units.layout.is_scalar()))
    {
        return false;
    }
    let Some(mut sizes) = column_sizes(&units.design, prior) else { return false };
    if cols <= rows {
        let errors = spec.errors.covariance.typical();
        let variances: Vec<f64> =
            units.patterns.iter().map(|pattern| pattern.covariance(&errors).trace()).collect();
        let least = (0..rows)
            .map(|unit| {
                variances[units.pattern_of(unit)] * units.scale_of(unit).powi(2)
                    / units.weight_of(unit)
            })
            .fold(f64::INFINITY, f64::min);
        return sizes.iter().sum::<f64>() * (2.0 * prior.scale.typical()).exp() < 1e6 * least;
    }
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    let rest: f64 =
        sizes.select_nth_unstable_by(cols - rows / 2 - 1, f64::total_cmp).0.iter().sum();
    largest <= 1e8 * rest
}

/// The design in terms of the prior's standard coefficients, and its outer square.
pub struct Wide {
    basis: Basis,
    scale: Scale,
    design: Matrix,
    kernel: Matrix,
    root: OnceLock<Matrix>,
    reduction: OnceLock<whitening::Reduction>,
    factor_rows: usize,
    limits: Limits,
}

impl Wide {
    /// Transforms the design, and moves the prior mean into the bounds.
    pub fn new(
        given: &Design,
        prior: &RegressionPrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<Wide> {
        let (rows, cols) = (units.rows(), given.cols());
        limits.reserve(
            rows as f64 * (2.0 * cols as f64 + 8.0 * rows as f64),
            "This design",
            "Use fewer rows or predictors.",
        )?;
        let basis = Basis::new(prior, cols)?;
        let (design, offset) =
            basis.transform(given, rows, |out, values| units.gather(out, |row| values[row]))?;
        units.subtract(&offset);
        let kernel = linalg::wide_outer_square(view(&design));
        Ok(Wide {
            basis,
            scale: prior.scale,
            design,
            kernel,
            root: OnceLock::new(),
            reduction: OnceLock::new(),
            factor_rows: units.factors.layout.rows(),
            limits: *limits,
        })
    }
}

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
            Box::new(Scaled { space: self, spread, kernel }),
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

/// The prior at one value of its scale.
struct Scaled<'a> {
    space: &'a Wide,
    spread: f64,
    kernel: Cow<'a, Matrix>,
}

impl Scaled<'_> {
    fn variances(&self, dual: &Dual) -> Result<Vec<f64>> {
        let ((mapped, stretch), prior) =
            (self.space.basis.map_rows(&self.space.design), self.space.basis.variances());
        let panels = work::try_map(work::pieces(0..prior.len(), 192), |at| {
            let cross = linalg::owned(view(&mapped).subcols(at.start, at.len()).transpose());
            let changes =
                dual.marginals(cross, &Layout::new(at.len(), []), vec![0.0; at.len()]).cov;
            Ok(at
                .zip(changes)
                .map(|(j, change)| {
                    self.spread.powi(2)
                        * (prior[j] + change * (self.spread * stretch[j]).powi(2)).max(0.0)
                })
                .collect::<Vec<_>>())
        })?;
        Ok(panels.concat())
    }
}

impl Prior for Scaled<'_> {
    fn kernel(&self) -> &Matrix {
        &self.kernel
    }

    fn kernel_root(&self) -> Result<KernelRoot<'_>> {
        Ok(KernelRoot {
            multiple: self.spread,
            matrix: work::cached(&self.space.root, || {
                Cholesky::root(self.space.kernel.clone(), 1e-13)
            })?,
        })
    }

    fn sampler(&self) -> Result<PriorSampler<'_>> {
        Ok(Box::new(|stream, mut raw, rows| {
            for j in 0..raw.ncols() {
                let values = column_mut(&mut raw, j);
                fill_normal(stream, values);
                values.iter_mut().for_each(|x| *x *= self.spread);
            }
            linalg::assign_product(rows, raw.as_ref(), view(&self.space.design).transpose());
        }))
    }

    fn add_weighted(&self, weights: View, raw: ViewMut) {
        linalg::add_product(raw, self.spread.powi(2), weights, view(&self.space.design));
    }

    fn summary(&self, dual: &Dual, detail: Detail) -> Result<Summary> {
        let (rows, variance) = (dual.weights.len(), self.spread.powi(2));
        let mean = dual.weights.iter().map(|weight| variance * weight).collect();
        if detail == Detail::Variances {
            return Ok(Summary {
                mean,
                spread: Spread::Diagonal(self.variances(dual)?),
                prior_share: 0.0,
            });
        }
        let mut middle =
            dual.change(Matrix::from_diagonal_element(rows, rows, variance), |a, b, sign| {
                let mut term = linalg::zeros(rows, rows);
                linalg::add_lower_product(view_mut(&mut term), sign, a, b.transpose());
                term
            });
        linalg::mirror(&mut middle);
        Ok(Summary { mean, spread: Spread::Dense(middle), prior_share: variance })
    }

    fn project(&self, dual: &Dual, query: &UnitSpec) -> Result<Marginals> {
        let (mut design, offset) = self.space.basis.transform(
            &query.design,
            query.design.rows(),
            <[f64]>::copy_from_slice,
        )?;
        design *= self.spread;
        let cross =
            linalg::product(view(&design), view(&self.space.design).transpose()) * self.spread;
        let mut marginals = dual.marginals(
            cross,
            &query.layout,
            query.layout.block_products(view(&design), view(&design)),
        );
        add_scaled(&mut marginals.mean, 1.0, &offset);
        Ok(marginals)
    }
}
