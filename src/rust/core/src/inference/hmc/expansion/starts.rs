//! Where the climbs of a regression start. An expansion sees one mode only, so every other must be found first.

use super::frame::{Frame, WHAT};
use crate::error::{lost, Result};
use crate::inference::hmc::job::Job;
use crate::inference::hmc::{joint_peak, modes};
use crate::linalg::{self, view, view_mut, Cholesky, Matrix, Vector};
use crate::model::{Model, ModelSpec, Reduced, UnitSpec};

/// The search for the modes of heavy tails takes this many rows for each coefficient, and at least this many.
const ROWS_EACH: f64 = 50.0;
const LEAST_ROWS: f64 = 500.0;
/// The entry of θ at which an unknown skew starts, with either sign. The likelihood is level at zero.
const SKEWED: f64 = 0.7;

/// The weights of the caller's units in a sample of the rows, by their leverage under a `cov` of the
/// coefficients. It holds all the rows of a rare level, and every row that could turn a slope on its own.
fn thinned_weights(model: &Model, reduced: &Reduced, cov: Matrix) -> Result<Vec<f64>> {
    let (part, wanted) = (&model.units.factors, (ROWS_EACH * cov.nrows() as f64).max(LEAST_ROWS));
    let turned = linalg::product(reduced.factor_rows(), view(Cholesky::new(cov, WHAT)?.lower()));
    let leverages = part.weigh_rows(&linalg::row_dots(view(&turned), view(&turned))).into_owned();
    let (rate, mut due) = (wanted / leverages.iter().sum::<f64>(), 0.5);
    let mut weights = vec![0.0; model.units.given.units()];
    for (row, (unit, leverage)) in part.row_origins().zip(leverages).enumerate() {
        // The golden ratio's multiples are spread evenly, and keep step with no pattern in the rows' order.
        due = (due + 0.618_033_988_749_895_f64).fract();
        if due < rate * leverage {
            weights[unit] = (rate * leverage).max(1.0).min(part.weight[row]);
        }
    }
    Ok(weights)
}

/// The caller's coefficients at zero raw ones, and what each raw one adds to them, in columns.
fn finishing(model: &Model) -> (Vector, Matrix) {
    let cols = model.space.coefficients();
    let mut rows = Matrix::identity(cols + 1, cols);
    model.space.finish_draws(view_mut(&mut rows));
    let origin = rows.row(cols).transpose();
    (origin.clone(), Matrix::from_fn(cols, cols, |i, j| rows[(j, i)] - origin[i]))
}

/// The modes that heavy tails give a sample of the rows, as positions of the whole model.
fn thinned_modes(
    job: &Job,
    spec: &ModelSpec,
    reduced: &Reduced,
    cov: Matrix,
) -> Result<Vec<Vector>> {
    let (cols, weight) = (cov.nrows(), Some(thinned_weights(job.model, reduced, cov)?.into()));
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

/// The values of θ from which to climb.
fn thetas(model: &Model) -> Vec<Vec<f64>> {
    let mut all = [vec![model.typical()], model.other_starts()].concat();
    if let Some(skew) = model.parameters.place("skew") {
        let signed = |theta: Vec<f64>| {
            [SKEWED, -SKEWED].map(|entry| [&theta[..skew], &[entry], &theta[skew + 1..]].concat())
        };
        all = all.into_iter().flat_map(signed).collect();
    }
    all
}

/// A frame at each start.
pub fn starts(job: &Job, spec: &ModelSpec, reduced: &Reduced) -> Result<Vec<Frame>> {
    let (model, cols) = (job.model, reduced.design().ncols());
    let (first, cov) = joint_peak::start(model, reduced, &model.typical())?;
    let with_theta =
        |theta: Vec<f64>| Vector::from_vec([&first.as_slice()[..cols], &theta].concat());
    let mut centres: Vec<Vector> = thetas(model).into_iter().map(with_theta).collect();
    if model.units.factors.has_heavy_tails() {
        let modes = thinned_modes(job, spec, reduced, cov.view((0, 0), (cols, cols)).into_owned())?;
        // A skew's two signs are tried whatever the sample says of them.
        centres = [modes, if centres.len() > 1 { centres } else { Vec::new() }].concat();
    }
    let frame = Frame::of_normal(first, cov)?;
    Ok(centres.into_iter().map(|centre| Frame { centre, ..frame.clone() }).collect())
}
