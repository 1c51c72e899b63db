//! Where a default prior would override the data, and how far to widen it there.
//!
//! Coordinates are those in which the base prior is standard normal. Under a flat prior, the data give
//! an estimate and its error along each axis of their information. Where the base prior would move
//! that estimate or shrink its error, the axis gets the sd 3√(estimate² + error²), under which the
//! posterior mean is within 0.06 errors of the estimate. Axes that are separated or aliased have no
//! estimate, and keep the base prior.
//!
//! Only the order of magnitude matters, so the likelihood is the simpler one of [`rows`].

mod rows;
mod search;

use crate::error::{require, Error, Result};
use crate::limits::Limits;
use crate::linalg::{self, principal_axes, view, Cholesky, Matrix};
use crate::model::ModelSpec;
use crate::simd::dot;
use rows::SeparateRows;
use search::{Goal, Mode, NewtonSearch};
use statrs::distribution::{ContinuousCDF, StudentsT};

/// A widened sd is this many times the root mean square of what the data allow.
const MARGIN: f64 = 3.0;
/// The base prior may move an estimate by this many of its errors.
const SHIFT: f64 = 0.1;
/// With an error of more prior sds than this, the posterior is all but the prior.
const DROWNED: f64 = 5.0;
/// A rough mode under the base prior. Rows that are nearly certain there are left out, because a few
/// with a huge predictor would seem to pin down an axis that they only push along.
const SCREEN: Goal = Goal { precision: 1.0, tolerance: 1e-3, least_information: 0.05 };
/// The mode under a flat prior, at which separated rows are certain and bound nothing. An axis whose
/// error reaches a tenth of this prior's sd has no estimate.
const FLAT: Goal = Goal { precision: 1e-18, tolerance: 1e-11, least_information: 1e-7 };
/// Errors whose ratio is this close to 1 are equal, so their axes may be turned at will.
const TIE: f64 = 1e-4;

/// An axis on which the base prior would override the data.
pub struct WidenedAxis {
    /// Its direction among the free coordinates, of unit length.
    pub direction: Vec<f64>,
    /// Its new sd, which exceeds 1.
    pub sd: f64,
    /// Whether the data put the estimate clearly away from the prior's mean.
    pub is_significant: bool,
}

/// What a search found. It is empty where the base prior plainly overrides nothing.
#[derive(Default)]
pub struct Widening {
    /// The axes to widen.
    pub axes: Vec<WidenedAxis>,
    /// Each free coordinate's estimate under the flat prior.
    pub estimates: Vec<f64>,
    /// Its standard error, which is huge if it is separated or aliased.
    pub errors: Vec<f64>,
}

/// Finds the axes to widen among the `free` coordinates. Those number the coefficients, and then the
/// coefficients of the log scale. The others keep their prior.
pub fn widen(spec: &ModelSpec, free: &[usize], limits: &Limits) -> Result<Widening> {
    spec.check()?;
    let (rows, cols) = (spec.units.design.rows(), spec.units.design.cols());
    let second = spec.units.later_designs.first().copied().flatten();
    let size = cols + second.map_or(0, |design| design.ncols());
    require(free.iter().all(|&j| j < size), "A free coordinate does not exist.")?;
    if free.is_empty() || rows < free.len() {
        return Ok(Widening::default());
    }
    match find_axes(spec, free, (spec.units.layout.units() / (30 * size).max(300)) | 1, limits) {
        // Without a mode there is no estimate to override.
        Err(Error::Numerical(_)) => Ok(Widening::default()),
        found => found,
    }
}

/// Most data are cleared by the mode under the base prior, and further rows only add information. So
/// every `stride`th unit is tried first, and the flat prior's mode is sought only as a last step.
fn find_axes(
    spec: &ModelSpec,
    free: &[usize],
    mut stride: usize,
    limits: &Limits,
) -> Result<Widening> {
    let (rows, cols) = (spec.units.design.rows(), spec.units.design.cols() as f64);
    let mut start = None;
    loop {
        limits.reserve(
            2.0 * (rows / stride) as f64 * (cols + 12.0) + 8.0 * cols * cols,
            "Setting the default prior for this design",
            "Use fewer rows or predictors, or give `prior`.",
        )?;
        let mut search = NewtonSearch::new(SeparateRows::new(spec, stride)?, start.take());
        let mode = search.climb(free, SCREEN)?;
        if is_cleared(&mode, stride) {
            return Ok(Widening::default());
        }
        if stride == 1 {
            let mode = search.climb(free, FLAT)?;
            let errors = mode.root.row_iter().map(|row| row.norm()).collect();
            return Ok(Widening {
                axes: overridden_axes(&mode)?,
                estimates: mode.estimate,
                errors,
            });
        }
        (start, stride) = (Some(search.position()), (stride / 8) | 1);
    }
}

/// Whether the base prior holds under a tenth of the precision on every axis, and would hardly move the
/// estimate from `stride` times the rows. With the covariance V, it moves it by about √(uᵀVu) errors.
fn is_cleared(mode: &Mode, stride: usize) -> bool {
    let cov = linalg::outer_square(view(&mode.root));
    let pull = dot(&mode.estimate, &linalg::times(view(&cov), &mode.estimate));
    let room = Matrix::identity(cov.nrows(), cov.nrows()) / (1.0 + MARGIN * MARGIN) - cov;
    pull < SHIFT * SHIFT * stride as f64 && Cholesky::new(room, "the prior's share").is_ok()
}

/// The axes of the flat prior's `mode` on which the base prior would override it.
///
/// With few informative rows the estimate overfits, and shrinking it predicts better. An axis is then
/// widened only if the prior drowns the data, or moves an estimate that is clearly not zero.
fn overridden_axes(mode: &Mode) -> Result<Vec<WidenedAxis>> {
    let size = mode.estimate.len() as f64;
    if mode.informative < size + 3.0 {
        return Ok(Vec::new());
    }
    let (axes, errors) = principal_axes(&mode.root)?;
    let estimates = linalg::transpose_times(view(&axes), &mode.estimate);
    let student = StudentsT::new(0.0, 1.0, (mode.informative - size).min(1e4));
    let critical = student.map_or(f64::INFINITY, |law| -law.inverse_cdf(0.0025 / size)).max(3.0);
    let least = errors.iter().copied().fold(f64::INFINITY, f64::min);
    let widened = errors.iter().enumerate().filter_map(|(k, &error)| {
        let is_tied = |&(_, &other): &(&f64, &f64)| (other - error).abs() <= TIE * error;
        let tied: Vec<f64> = estimates.iter().zip(&errors).filter(is_tied).map(|x| *x.0).collect();
        let estimate = (dot(&tied, &tied) / tied.len() as f64).sqrt();
        let is_moved = estimate * error / (1.0 + error * error) > SHIFT;
        let is_significant = is_moved && estimate > critical * error;
        let is_overridden = is_significant
            || (mode.informative >= 2.0 * size && error > DROWNED)
            || (mode.informative >= 10.0 * size && (is_moved || MARGIN * error > 1.0));
        let has_estimate = error < (0.1 / FLAT.precision.sqrt()).min(1e9 * least);
        let sd = MARGIN * estimate.hypot(error);
        (is_overridden && has_estimate && sd > 1.0).then(|| WidenedAxis {
            direction: axes.column(k).iter().copied().collect(),
            sd,
            is_significant,
        })
    });
    Ok(widened.collect())
}
