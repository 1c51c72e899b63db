//! The Gaussian in coefficient space, for designs with at least as many rows as columns.
//!
//! Absorbing sites costs np² and nothing is n × n. The raw coefficients δ are the prior's standard γ,
//! measured from a rough fit so that large responses do not cancel, and rotated if the design is so
//! collinear that its cross-product would lose half its digits.

use super::basis::{congruence, Basis};
use super::{
    scale, Absorbed, Design, Gaussian, Marginals, Moments, Noise, Part, RegressionPrior, Sampler,
    Scale, Solution, Space, Spread, Summary, UnitSpec, Units,
};
use crate::error::Result;
use crate::limits::{Limits, FLOP};
use crate::linalg::{
    self, column, column_mut, times, transpose_times, view, view_mut, view_mut_of, weighted_gram,
    Cholesky, Matrix, View, ViewMut,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};
use std::sync::OnceLock;

const WHAT: &str = "the posterior's precision";

/// The Gaussian as exp(`constant` + `shift`ᵀδ − ½ δᵀ·`precision`·δ), where f = `design` · δ.
pub struct Quadratic<'a> {
    /// A.
    pub design: View<'a>,
    /// The precision.
    pub precision: &'a Matrix,
    /// The shift.
    pub shift: &'a [f64],
    /// The constant.
    pub constant: f64,
}

/// Sums over the scalars of one pattern that do not depend on θ: XᵀX, Xᵀy and yᵀy, with counts.
struct Sums {
    pattern: usize,
    gram: Matrix,
    cross: Vec<f64>,
    squares: f64,
}

fn scalar_sums(design: View, part: &Part) -> Vec<Sums> {
    let scalars = part.layout.scalars;
    let (design, values) = (design.subrows(0, scalars), part.values());
    let mut patterns = part.pattern[..scalars].to_vec();
    patterns.dedup();
    patterns.sort_unstable();
    patterns.dedup();
    let sums = |pattern: u32| {
        let mut weights: Vec<f64> = (0..scalars)
            .map(|i| if part.pattern[i] == pattern { part.count[i] } else { 0.0 })
            .collect();
        let gram = weighted_gram(design, &weights);
        weights.iter_mut().zip(&values).for_each(|(weight, value)| *weight *= value);
        Sums {
            pattern: pattern as usize,
            gram,
            cross: transpose_times(design, &weights),
            squares: dot(&weights, &values),
        }
    };
    patterns.into_iter().map(sums).collect()
}

/// Adds Σ X_cᵀ T_c X_c over a part's blocks, given all of its packed T with counts applied.
fn add_block_gram(gram: &mut Matrix, design: View, part: &Part, precision: &[f64]) {
    let (layout, cols) = (&part.layout, design.ncols());
    let blocks = layout.units() - layout.scalars;
    let terms = work::map(
        work::pieces(layout.scalars..layout.units(), blocks.div_ceil(8).max(256)),
        |units| {
            let mut sum = linalg::zeros(cols, cols);
            for units in work::pieces(units, 128) {
                let span = layout.span(&units);
                let local = super::Layout::new(0, units.map(|unit| layout.rows_of(unit).len()));
                let rows = design.subrows(span.rows.start, span.rows.len());
                let mut weighted = linalg::zeros(span.rows.len(), cols);
                for (j, out) in
                    weighted.as_mut_slice().chunks_exact_mut(span.rows.len()).enumerate()
                {
                    local.multiply_into(&precision[span.packed.clone()], column(rows, j), out);
                }
                linalg::add_lower_product(
                    view_mut(&mut sum),
                    1.0,
                    rows.transpose(),
                    view(&weighted),
                );
            }
            linalg::mirror(&mut sum);
            sum
        },
    );
    terms.iter().for_each(|term| *gram += term);
}

/// Σ count · X_cᵀ T_c X_c over a part.
fn gram(design: View, part: &Part, precision: &[f64]) -> Matrix {
    let (precision, scalars) = (part.weigh(precision, 1), part.layout.scalars);
    let mut gram = weighted_gram(design.subrows(0, scalars), &precision[..scalars]);
    add_block_gram(&mut gram, design, part, &precision);
    gram
}

/// A regression in coefficient space.
pub struct Coefficients {
    basis: Basis,
    scale: Scale,
    unknown: Vec<Scale>,
    /// The points' rows and then the factors', in terms of δ.
    design: Matrix,
    points: usize,
    /// γ = origin + L⁻ᵀδ.
    origin: Vec<f64>,
    rotation: Option<Cholesky>,
    /// The precision of δ when γ is standard.
    prior: Matrix,
    point_sums: Vec<Sums>,
    factor_sums: OnceLock<Vec<Sums>>,
}

/// The factor of I + XᵀWX with its diagonal raised a little, so that rounding cannot make it fail.
fn ridge(mut gram: Matrix, prior: &Matrix) -> Result<(Cholesky, bool)> {
    gram += prior;
    let diagonal = gram.diagonal();
    gram.set_diagonal(&(&diagonal * (1.0 + 1e-12)));
    let factor = Cholesky::new(gram, WHAT)?;
    let collinear =
        (0..diagonal.len()).any(|j| factor.lower()[(j, j)].powi(2) < 1e-6 * diagonal[j]);
    Ok((factor, collinear))
}

impl Coefficients {
    /// Transforms the design, and moves the known part of the linear predictor into the bounds.
    pub fn new(
        given: &Design,
        prior: &RegressionPrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<Coefficients> {
        let (rows, cols) = (units.rows(), given.cols());
        limits.reserve(
            rows as f64 * (cols as f64 + 12.0) + 12.0 * (cols as f64).powi(2),
            "This design",
            "Use fewer rows or predictors.",
        )?;
        let basis = Basis::new(prior, cols)?;
        let (mut design, offset) =
            basis.transform(given, rows, |out, values| units.gather(out, |row| values[row]))?;
        units.subtract(&offset);
        drop(offset);

        let parts = || [&units.points, &units.factors].into_iter();
        let counts: Vec<f64> = parts().flat_map(|part| part.count.iter().copied()).collect();
        let mut precision = Matrix::identity(cols, cols);
        let (mut factor, collinear) = ridge(weighted_gram(view(&design), &counts), &precision)?;
        let rotation = collinear.then(|| factor.clone());
        if let Some(rotation) = &rotation {
            rotation.forward_rows(view_mut(&mut design));
            precision = linalg::outer_square(view(&rotation.inverse_factor()?));
        }

        // A rough fit to the rows that pin the linear predictor down. It matters only if they are
        // so far from zero that their squares would swamp the residuals'.
        let bounds = || parts().flat_map(|part| &part.bounds);
        let mut origin = vec![0.0; cols];
        if bounds().any(|bound| bound.lower.abs() > 300.0 * (1.0 + bound.width)) {
            let mut weights: Vec<f64> = bounds()
                .zip(&counts)
                .map(|(bound, count)| count / (1.0 + bound.width * bound.width))
                .collect();
            factor = ridge(weighted_gram(view(&design), &weights), &precision)?.0;
            weights
                .iter_mut()
                .zip(bounds())
                .for_each(|(weight, bound)| *weight *= bound.sign * bound.lower);
            origin = transpose_times(view(&design), &weights);
            factor.solve(&mut origin);
            units.subtract(&times(view(&design), &origin));
            rotation.iter().for_each(|rotation| rotation.backward(&mut origin));
        }
        let points = units.points.layout.rows();
        let point_sums = scalar_sums(view(&design), &units.points);
        Ok(Coefficients {
            basis,
            scale: prior.scale,
            unknown: scale::unknown([&prior.scale]),
            design,
            points,
            origin,
            rotation,
            prior: precision,
            point_sums,
            factor_sums: OnceLock::new(),
        })
    }

    fn factor_rows(&self) -> View<'_> {
        view(&self.design).subrows(self.points, self.design.nrows() - self.points)
    }

    /// Maps each row from δ to β. Without `origin`, maps a difference of δs.
    fn apply(&self, mut rows: ViewMut, origin: bool) {
        if let Some(rotation) = &self.rotation {
            rotation.backward_rows(linalg::reborrow(&mut rows));
        }
        for (j, &start) in
            self.origin.iter().enumerate().filter(|&(_, &start)| origin && start != 0.0)
        {
            column_mut(&mut rows, j).iter_mut().for_each(|entry| *entry += start);
        }
        self.basis.apply(rows, origin);
    }
}

impl Space for Coefficients {
    fn coefficients(&self) -> usize {
        self.design.ncols()
    }

    fn scales(&self) -> &[Scale] {
        &self.unknown
    }

    fn absorb_seconds(&self) -> f64 {
        let (rows, cols) = (self.factor_rows().nrows() as f64, self.design.ncols() as f64);
        FLOP * cols * (3.0 * rows * (cols + 10.0) + cols * cols)
    }

    fn draw_seconds(&self) -> f64 {
        let (rows, cols) = (self.factor_rows().nrows() as f64, self.design.ncols() as f64);
        FLOP * cols * (2.0 * rows + 2.0 * cols + 100.0)
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        let (spread, cols) = (self.scale.value(&mut theta.iter()), self.design.ncols());
        let weight = spread.powi(-2);
        let mut precision = &self.prior * weight;
        let mut shift: Vec<f64> = self.origin.iter().map(|origin| -weight * origin).collect();
        let mut constant =
            constant - 0.5 * weight * dot(&self.origin, &self.origin) - cols as f64 * spread.ln()
                + noise.log_heights(&units.points);
        if let Some(rotation) = &self.rotation {
            rotation.forward(&mut shift);
            constant -= rotation.log_det();
        }
        for sums in &self.point_sums {
            let weight = noise.precision[sums.pattern][0];
            add_scaled(precision.as_mut_slice(), weight, sums.gram.as_slice());
            add_scaled(&mut shift, weight, &sums.cross);
            constant -= 0.5 * weight * sums.squares;
        }
        let points = &units.points;
        if !points.layout.is_scalar() {
            let (design, values) = (view(&self.design).subrows(0, self.points), points.values());
            let mut weights = points.weigh(&noise.precisions(points), 1).into_owned();
            weights[..points.layout.scalars].fill(0.0);
            add_block_gram(&mut precision, design, points, &weights);
            let weighted = points.layout.multiply(&weights, &values);
            add_scaled(&mut shift, 1.0, &transpose_times(design, &weighted));
            constant -= 0.5 * dot(&weighted, &values);
        }
        Ok(Box::new(Natural { space: self, factors: &units.factors, precision, shift, constant }))
    }

    fn finish_draws(&self, draws: ViewMut) {
        self.apply(draws, true);
    }

    fn finish(&self, summary: Summary, _dense: bool) -> Result<Moments> {
        let Summary { mut mean, spread: Spread::Dense(cov), .. } = summary else {
            unreachable!("this space keeps dense spreads")
        };
        self.apply(view_mut_of(&mut mean, 1, cov.nrows()), true);
        let cov = congruence(cov, |rows| self.apply(rows, false));
        Ok(Moments { mean, variance: cov.diagonal().data.into(), cov: Some(cov) })
    }

    fn point_values(&self, raw: &[f64]) -> Option<Vec<f64>> {
        Some(times(view(&self.design).subrows(0, self.points), raw))
    }
}

struct Natural<'a> {
    space: &'a Coefficients,
    factors: &'a Part,
    precision: Matrix,
    shift: Vec<f64>,
    /// Without the 2π terms that the integral over δ cancels.
    constant: f64,
}

impl Natural<'_> {
    fn factor(&self, gram: Matrix) -> Result<Box<dyn Absorbed + '_>> {
        Ok(Box::new(Factored {
            base: self,
            factor: Cholesky::new(gram + &self.precision, WHAT)?,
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

struct Factored<'a> {
    base: &'a Natural<'a>,
    factor: Cholesky,
    inverse: OnceLock<Matrix>,
}

impl Factored<'_> {
    fn design(&self) -> View<'_> {
        self.base.space.factor_rows()
    }

    /// L⁻¹.
    fn inverse(&self) -> Result<&Matrix> {
        work::cached(&self.inverse, || self.factor.inverse_factor())
    }

    /// Lᵀ times the mean of δ.
    fn whitened(&self, shift: &[f64]) -> Vec<f64> {
        let mut total = transpose_times(self.design(), &self.base.factors.weigh_rows(shift));
        add_scaled(&mut total, 1.0, &self.base.shift);
        self.factor.forward(&mut total);
        total
    }

    fn log_mass_of(&self, whitened: &[f64]) -> f64 {
        self.base.constant + 0.5 * dot(whitened, whitened) - self.factor.log_det()
    }

    fn mean(&self, shift: &[f64]) -> Vec<f64> {
        let mut mean = self.whitened(shift);
        self.factor.backward(&mut mean);
        mean
    }

    fn root_of(&self, rows: usize) -> Matrix {
        let mut root = linalg::owned(self.design().subrows(0, rows));
        self.factor.forward_rows(view_mut(&mut root));
        root
    }
}

impl Absorbed for Factored<'_> {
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
            super::Layout::new(0, units.map(|unit| layout.rows_of(unit).len()))
                .block_products(view(&root), view(&root))
        });
        packed.extend(blocks.into_iter().flatten());
        Ok(packed)
    }

    fn covariance(&self, rows: usize) -> Result<Matrix> {
        Ok(linalg::outer_square(view(&self.root_of(rows))))
    }

    fn thin_root(&self) -> Option<Matrix> {
        Some(self.root_of(self.design().nrows()))
    }

    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>) -> Result<Summary> {
        let mut cov = linalg::outer_square(view(self.inverse()?).transpose());
        if let Some(scatter) = scatter {
            let half =
                linalg::product(view(&cov), view(&gram(self.design(), self.base.factors, scatter)));
            cov += linalg::product(view(&half), view(&cov));
        }
        Ok(Summary { mean: self.mean(shift), spread: Spread::Dense(cov), prior_share: 0.0 })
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

    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        let mut draw = vec![0.0; self.base.shift.len()];
        fill_normal(stream, &mut draw);
        add_scaled(&mut draw, 1.0, &self.whitened(shift));
        self.factor.backward(&mut draw);
        linalg::times_into(f, self.design(), &draw);
        Ok(Some(draw))
    }

    fn compact(&self, shift: &[f64]) -> Result<Option<(Vec<f64>, Matrix)>> {
        let (mut mean, mut root) = (self.mean(shift), self.inverse()?.clone());
        self.base.space.apply(view_mut_of(&mut mean, 1, root.ncols()), true);
        self.base.space.apply(view_mut(&mut root), false);
        Ok(Some((mean, root)))
    }

    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        let (mean, root) = self.compact(shift)?.expect("this space is compact");
        Ok(Marginals::of(
            view(&query.design.rows_of(0..query.design.rows())),
            &query.layout,
            &mean,
            view(&root),
        ))
    }
}
