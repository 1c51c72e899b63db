//! Rows under a law, each summed up as one plausible value with a precision. They only shape starts and
//! proposals.

use crate::error::{lost, Result};
use crate::linalg::Vector;
use crate::model::{FamilyAt, Model, Noise, Part, Sites};

/// A half-line says less than a point. Its variance is this multiple of the squared scale.
const HALF_LINE: f64 = 2.5;

/// One row.
#[derive(Clone, Copy)]
pub struct Anchor {
    pub value: f64,
    pub variance: f64,
    /// Whether any greater value would do as well.
    pub is_open: bool,
}

impl Anchor {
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

/// The anchors of a `part`'s scalar rows at `theta`.
pub fn anchors(model: &Model, part: &Part, theta: &[f64]) -> Result<Vec<Anchor>> {
    let noise = model.noise(theta)?;
    let part = part.at(&noise.cutpoints);
    let each = part.bounds.iter().zip(spreads(&part, &noise)?).map(|(bound, scale)| {
        let is_open = bound.width.is_infinite();
        let (inside, variance) = if is_open {
            (scale, HALF_LINE * scale * scale)
        } else {
            (0.5 * bound.width, scale * scale + bound.width.powi(2) / 12.0)
        };
        Anchor { value: bound.lower + inside, variance, is_open }
    });
    Ok(each.collect())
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
pub fn sites_near(part: &Part, anchors: &[Anchor], predictors: &[f64]) -> Sites {
    let site = |(anchor, &f): (&Anchor, &f64)| {
        (f + anchor.miss(f), 1.0 / (anchor.variance + 0.25 * (anchor.value - f).powi(2)))
    };
    sites_of(part, anchors.iter().zip(predictors).map(site))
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
