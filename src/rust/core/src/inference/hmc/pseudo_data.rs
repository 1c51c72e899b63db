//! Pseudo-observations: each row summed up as one plausible value with a variance. They only shape starts
//! and proposals, so they need not be accurate.

use crate::error::{lost, Result};
use crate::linalg::Vector;
use crate::model::{FamilyAt, Model, Noise, Part, Sites};

/// A row that is bounded on one side says less than one that is seen exactly. Its variance is this multiple
/// of its squared scale.
const HALF_LINE: f64 = 2.5;

/// What one row says of its linear predictor.
#[derive(Clone, Copy)]
pub struct PseudoObservation {
    pub value: f64,
    pub variance: f64,
    /// Whether any greater value would do as well.
    pub is_open: bool,
}

impl PseudoObservation {
    /// How far the row is from being met by this predictor.
    pub fn miss(&self, predictor: f64) -> f64 {
        let apart = self.value - predictor;
        if self.is_open {
            apart.max(0.0)
        } else {
            apart
        }
    }
}

/// The sd of the error in each scalar row's nearest normal box.
fn spreads(part: &Part, noise: &Noise) -> Result<Vec<f64>> {
    Ok(FamilyAt::new(part, noise, false).ok_or_else(|| lost("the response's family"))?.spreads())
}

/// The pseudo-observations of a `part`'s scalar rows, which follow a law, at `theta`.
pub fn pseudo_observations(
    model: &Model,
    part: &Part,
    theta: &[f64],
) -> Result<Vec<PseudoObservation>> {
    let noise = model.noise(theta)?;
    let part = part.at(&noise.cutpoints);
    let each = part.bounds.iter().zip(spreads(&part, &noise)?).map(|(bound, scale)| {
        let is_open = bound.width.is_infinite();
        let (inside, variance) = if is_open {
            (scale, HALF_LINE * scale * scale)
        } else {
            (0.5 * bound.width, scale * scale + bound.width.powi(2) / 12.0)
        };
        PseudoObservation { value: bound.lower + inside, variance, is_open }
    });
    Ok(each.collect())
}

/// Sites that put each row of a `part` a little inside its bounds, with the precision of the errors. That is
/// multiplied by `censored_share` in a unit none of whose rows is seen exactly.
pub fn plausible_sites(part: &Part, noise: &Noise, censored_share: f64) -> Sites {
    let (mut values, mut precision) =
        (Vec::with_capacity(part.layout.rows()), noise.precisions(part));
    for block in part.layout.all() {
        let (cov, bounds) =
            (&noise.cov[part.pattern[block.unit] as usize], &part.bounds[block.rows]);
        values.extend(bounds.iter().enumerate().map(|(k, bound)| {
            let inside = (0.8 * cov[(k, k)].sqrt()).min(0.5 * bound.width);
            let (least, most) =
                (bound.lower + inside, bound.lower + (bound.width - inside).max(inside));
            bound.sign * f64::clamp(0.0, least, most)
        }));
        if !bounds.iter().any(|bound| bound.is_point()) {
            precision[block.packed].iter_mut().for_each(|entry| *entry *= censored_share);
        }
    }
    Sites { shift: part.layout.multiply(&precision, &values), precision }
}

/// Sites with the given value and precision for each scalar row of a `part`, and none for its blocks.
pub fn sites_of(part: &Part, scalars: impl Iterator<Item = (f64, f64)>) -> Sites {
    let (mut shift, mut precision): (Vec<f64>, Vec<f64>) =
        scalars.map(|(value, precision)| (value * precision, precision)).unzip();
    shift.resize(part.layout.rows(), 0.0);
    precision.resize(part.layout.packed(), 0.0);
    Sites { precision, shift }
}

/// Sites that hold the rows near these `predictors`. A row's precision falls with its squared distance,
/// as in reweighted least squares for a t.
pub fn sites_near(part: &Part, rows: &[PseudoObservation], predictors: &[f64]) -> Sites {
    let site = |(row, &f): (&PseudoObservation, &f64)| {
        (f + row.miss(f), 1.0 / (row.variance + 0.25 * (row.value - f).powi(2)))
    };
    sites_of(part, rows.iter().zip(predictors).map(site))
}

/// The gradient in θ of the rows' mean log scale, which is linear in it. It is zero if the scale is known.
pub fn scale_gradient(model: &Model) -> Result<Vector> {
    let part = &model.units.factors;
    let at = |theta: &[f64]| -> Result<f64> {
        let all = spreads(part, &model.noise(theta)?)?;
        let logs = all.iter().step_by(part.stride()).map(|spread| spread.ln());
        Ok(logs.sum::<f64>() / (all.len() / part.stride()) as f64)
    };
    let (base, mut gradient) = (at(&model.typical())?, Vector::zeros(model.unknowns()));
    for j in model.parameters.places(&["sigma", "log_sigma"]) {
        let mut theta = model.typical();
        theta[j] += 1.0;
        gradient[j] = at(&theta)? - base;
    }
    Ok(gradient)
}
