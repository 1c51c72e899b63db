//! A regression's design in terms of δ, and its prior times the rows seen exactly.

use super::grams::{add_block_gram, scalar_sums, Sums};
use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{
    self, column_mut, times, transpose_times, view, view_mut, weighted_gram, Cholesky, Matrix,
    View, ViewMut,
};
use crate::model::basis::Basis;
use crate::model::{Design, Noise, RegressionPrior, Scale, Units};
use crate::simd::{add_scaled, dot};
use std::sync::OnceLock;

pub(super) const WHAT: &str = "the posterior's precision";

/// The Gaussian as exp(`constant` + `shift`ᵀδ − ½ δᵀ·`precision`·δ), where f = `design` · δ.
pub struct Quadratic<'a> {
    /// The factors' rows of the design.
    pub design: View<'a>,
    /// The precision.
    pub precision: &'a Matrix,
    /// The shift.
    pub shift: &'a [f64],
    /// The constant.
    pub constant: f64,
}

/// exp(`constant` + `shift`ᵀδ − ½ δᵀ·`precision`·δ), without the 2π terms that its integral cancels.
pub struct NaturalForm {
    /// The precision.
    pub precision: Matrix,
    /// The shift.
    pub shift: Vec<f64>,
    /// The constant.
    pub constant: f64,
}

/// A regression in coefficient space.
pub struct Coefficients {
    pub(super) basis: Basis,
    pub(super) scale: Scale,
    /// The points' rows and then the factors', in terms of δ.
    pub(super) design: Matrix,
    /// The number of the points' rows.
    pub(super) points: usize,
    /// The γ at which δ is zero: γ = origin + L⁻ᵀδ.
    pub(super) origin: Vec<f64>,
    pub(super) rotation: Option<Cholesky>,
    /// The precision of δ when γ is standard.
    pub(super) prior: Matrix,
    pub(super) point_sums: Vec<Sums>,
    pub(super) factor_sums: OnceLock<Vec<Sums>>,
}

/// A factored precision, and whether rounding has spoilt it.
struct RidgedFactor {
    /// The Cholesky factor of the precision.
    factor: Cholesky,
    /// Whether the columns are so collinear that it has lost half its digits.
    collinear: bool,
}

/// The factor of I + XᵀWX with its diagonal raised a little, so that rounding cannot make it fail.
fn ridge(mut gram: Matrix, prior: &Matrix) -> Result<RidgedFactor> {
    gram += prior;
    let diagonal = gram.diagonal();
    gram.set_diagonal(&(&diagonal * (1.0 + 1e-12)));
    let factor = Cholesky::new(gram, WHAT)?;
    let collinear =
        (0..diagonal.len()).any(|j| factor.lower()[(j, j)].powi(2) < 1e-6 * diagonal[j]);
    Ok(RidgedFactor { factor, collinear })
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
        let points = units.points.layout.rows();
        let powers: Vec<f64> = parts().flat_map(|part| part.weight.iter().copied()).collect();
        // The scalar points' share of the cross-product is already in their sums.
        let (mut point_sums, summed) =
            (scalar_sums(view(&design), &units.points), units.points.layout.scalars);
        let others = weighted_gram(view(&design).subrows(summed, rows - summed), &powers[summed..]);
        let mut precision = Matrix::identity(cols, cols);
        let RidgedFactor { mut factor, collinear } =
            ridge(point_sums.iter().fold(others, |sum, sums| sum + &sums.gram), &precision)?;
        // A horseshoe acts on each coefficient of γ itself.
        let may_move = prior.horseshoe.is_none();
        let rotation = (collinear && may_move).then(|| factor.clone());
        if let Some(rotation) = &rotation {
            rotation.forward_rows(view_mut(&mut design));
            precision = linalg::outer_square(view(&rotation.inverse_factor()?));
        }

        // A rough fit to the rows that pin the linear predictor down. It matters only if they are
        // so far from zero that their squares would swamp the residuals'.
        let bounds = || parts().flat_map(|part| &part.bounds);
        let mut origin = vec![0.0; cols];
        if may_move && bounds().any(|bound| bound.lower.abs() > 300.0 * (1.0 + bound.width)) {
            let mut weights: Vec<f64> = bounds()
                .zip(&powers)
                .map(|(bound, power)| power / (1.0 + bound.width * bound.width))
                .collect();
            factor = ridge(weighted_gram(view(&design), &weights), &precision)?.factor;
            weights
                .iter_mut()
                .zip(bounds())
                .for_each(|(weight, bound)| *weight *= bound.sign * bound.lower);
            origin = transpose_times(view(&design), &weights);
            factor.solve(&mut origin);
            units.subtract(&times(view(&design), &origin));
            rotation.iter().for_each(|rotation| rotation.backward(&mut origin));
        }
        if rotation.is_some() || origin.iter().any(|&start| start != 0.0) {
            point_sums = scalar_sums(view(&design), &units.points);
        }
        Ok(Coefficients {
            basis,
            scale: prior.scale,
            design,
            points,
            origin,
            rotation,
            prior: precision,
            point_sums,
            factor_sums: OnceLock::new(),
        })
    }

    /// A regression on `design` whose coefficients are independent, with sd `scale`.
    pub fn standard(design: Matrix, scale: Scale, units: &Units) -> Result<Coefficients> {
        let cols = design.ncols();
        Ok(Coefficients {
            basis: Basis::new(&RegressionPrior::independent(vec![1.0; cols]), cols)?,
            scale,
            point_sums: scalar_sums(view(&design), &units.points),
            design,
            points: units.points.layout.rows(),
            origin: vec![0.0; cols],
            rotation: None,
            prior: Matrix::identity(cols, cols),
            factor_sums: OnceLock::new(),
        })
    }

    /// The prior of δ, with its scale's log at `theta`, times exp(`constant`).
    pub(super) fn prior_form(&self, theta: &[f64], constant: f64) -> NaturalForm {
        let (spread, cols) = (self.scale.value(&mut theta.iter()), self.design.ncols());
        let weight = spread.powi(-2);
        let precision = &self.prior * weight;
        let mut shift: Vec<f64> = self.origin.iter().map(|origin| -weight * origin).collect();
        let mut constant =
            constant - 0.5 * weight * dot(&self.origin, &self.origin) - cols as f64 * spread.ln();
        if let Some(rotation) = &self.rotation {
            rotation.forward(&mut shift);
            constant -= rotation.log_det();
        }
        NaturalForm { precision, shift, constant }
    }

    /// [`Self::prior_form`] times the rows that are seen exactly.
    pub(super) fn form(
        &self,
        units: &Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> NaturalForm {
        let NaturalForm { mut precision, mut shift, mut constant } =
            self.prior_form(theta, constant + noise.log_heights(&units.points));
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
        NaturalForm { precision, shift, constant }
    }

    pub(in crate::model) fn point_rows(&self) -> View<'_> {
        view(&self.design).subrows(0, self.points)
    }

    pub(in crate::model) fn factor_rows(&self) -> View<'_> {
        view(&self.design).subrows(self.points, self.design.nrows() - self.points)
    }

    /// Maps each row from δ to β. Without `origin`, maps a difference of δs.
    pub(in crate::model) fn apply(&self, mut rows: ViewMut, origin: bool) {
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
