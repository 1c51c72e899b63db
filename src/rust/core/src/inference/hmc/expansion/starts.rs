//! Where the climbs of a regression start. An expansion sees one mode only, so every other must be found first.

use super::frame::{Frame, WHAT};
use crate::error::{lost, Result};
use crate::inference::hmc::job::Job;
use crate::inference::hmc::{joint_peak, modes};
use crate::linalg::{view_mut, Matrix, Vector};
use crate::model::{Model, ModelSpec, Reduced, UnitSpec};
use crate::simd::dot;

/// The search for the modes of heavy tails takes this many rows for each coefficient, and at least this many.
const ROWS_EACH: f64 = 50.0;
const LEAST_ROWS: f64 = 500.0;
/// If some row has this many times the mean leverage, that search takes every row. A few such rows make a narrow
/// mode, and a sample's noise could merge it with the one that the other rows make.
const OUTLYING: f64 = 50.0;
/// The entry of θ at which an unknown skew starts, with either sign. The likelihood is level at zero.
const SKEWED: f64 = 0.7;

/// The weights of the caller's units in a sample that stands for all the rows, drawn in proportion to their
/// `leverages`.
fn thinned_weights(model: &Model, leverages: &[f64]) -> Vec<f64> {
    let part = &model.units.factors;
    let wanted = (ROWS_EACH * model.space.profile().rank as f64).max(LEAST_ROWS);
    let (rate, mut due) = (wanted / dot(leverages, &part.weight), 0.5);
    let mut weights = vec![0.0; model.units.given.units()];
    for ((unit, leverage), weight) in part.row_origins().zip(leverages).zip(&part.weight) {
        // The golden ratio's multiples are spread evenly, and keep step with no pattern in the rows' order.
        due = (due + 0.618_033_988_749_895_f64).fract();
        let chance = (rate * leverage * weight).min(1.0);
        weights[unit] = if due < chance { weight / chance } else { 0.0 };
    }
    weights
}

/// The caller's coefficients at zero raw ones, and what each raw one adds to them, in columns.
fn finishing(model: &Model) -> (Vector, Matrix) {
    let cols = model.space.coefficients();
    let mut rows = Matrix::identity(cols + 1, cols);
    model.space.finish_draws(view_mut(&mut rows));
    let origin = rows.row(cols).transpose();
    (origin.clone(), Matrix::from_fn(cols, cols, |i, j| rows[(j, i)] - origin[i]))
}

/// The modes that heavy tails give a regression, where least squares has this `frame`.
fn heavy_modes(
    job: &Job,
    spec: &ModelSpec,
    reduced: &Reduced,
    frame: &Frame,
) -> Result<Vec<Vector>> {
    let (part, cols) = (&job.model.units.factors, reduced.design().ncols());
    let leverages = frame.variances(reduced.factor_rows());
    let most = OUTLYING * dot(&leverages, &part.weight) / part.total_rows();
    if leverages.iter().any(|&leverage| leverage > most) {
        return modes::positions(job);
    }
    let weight = Some(thinned_weights(job.model, &leverages).into());
    let thinned = ModelSpec { units: UnitSpec { weight, ..spec.units.clone() }, ..spec.clone() };
    let model = &Model::new(&thinned, false, &job.limits)?;
    let ((from_origin, from), (to_origin, to)) = (finishing(model), finishing(job.model));
    let to = to.lu();
    let convert = |mut position: Vector| {
        let raw = to.solve(&(&from_origin - &to_origin + &from * position.rows(0, cols)));
        position.rows_mut(0, cols).copy_from(&raw.ok_or_else(|| lost(WHAT))?);
        Ok(position)
    };
    modes::positions(&Job { model, ..*job })?.into_iter().map(convert).collect()
}

/// The values of θ from which to climb. An unknown skew takes both signs.
fn thetas(model: &Model) -> Vec<Vec<f64>> {
    let all = [vec![model.typical()], model.other_starts()].concat();
    let Some(skew) = model.parameters.place("skew") else { return all };
    let signed = |theta: Vec<f64>| {
        [SKEWED, -SKEWED].map(|entry| [&theta[..skew], &[entry], &theta[skew + 1..]].concat())
    };
    all.into_iter().flat_map(signed).collect()
}

/// A frame at each start.
pub fn starts(job: &Job, spec: &ModelSpec, reduced: &Reduced) -> Result<Vec<Frame>> {
    let (model, cols) = (job.model, reduced.design().ncols());
    let (first, cov) = joint_peak::start(model, reduced, &model.typical())?;
    let frame = Frame::of_normal(first, cov)?;
    let with_theta =
        |theta: Vec<f64>| Vector::from_vec([&frame.centre.as_slice()[..cols], &theta].concat());
    let mut centres: Vec<Vector> = thetas(model).into_iter().map(with_theta).collect();
    if model.units.factors.has_heavy_tails() {
        // The search for modes has started from the typical θ itself, but not from the others.
        centres.retain(|centre| *centre != frame.centre);
        centres.splice(..0, heavy_modes(job, spec, reduced, &frame)?);
    }
    Ok(centres.into_iter().map(|centre| Frame { centre, ..frame.clone() }).collect())
}
