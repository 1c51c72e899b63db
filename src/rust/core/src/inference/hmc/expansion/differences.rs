//! A posterior's series from differences of its gradient.
//!
//! The gradient on both sides of the centre along an axis a gives every third derivative in (a, a, c). The
//! gradient at a corner between the axes a and b gives every one in (a, b, c). Of any three axes, two lie in the
//! same half of them all, so only the corners within each half are needed.

use super::frame::Frame;
use crate::error::Result;
use crate::inference::hmc::joint_peak::probe;
use crate::inference::hmc::posterior::LogPosterior;
use crate::linalg::{Degree, Matrix, Series, Vector};

/// The steps, in the frame's sds, of a quadratic's forward differences and of a cubic's.
const SHORT_STEP: f64 = 0.02;
const LONG_STEP: f64 = 0.4;

/// The pairs of axes whose corners a cubic visits.
fn corners(dim: usize) -> impl Iterator<Item = [usize; 2]> {
    let half = move |axis: usize| 2 * axis / dim;
    (0..dim).flat_map(move |b| (0..b).filter(move |&a| half(a) == half(b)).map(move |a| [a, b]))
}

/// The number of gradients that a series along this many axes takes.
pub fn gradient_count(dim: usize, degree: Degree) -> usize {
    match degree {
        Degree::Quadratic => 1 + dim,
        Degree::Cubic => 1 + 2 * dim + corners(dim).count(),
    }
}

/// The series of a `posterior` about a frame's centre, along its axes.
pub fn series(posterior: &LogPosterior, frame: &Frame, degree: Degree) -> Result<Series> {
    let (dim, is_cubic) = (frame.free.len(), degree == Degree::Cubic);
    let step = if is_cubic { LONG_STEP } else { SHORT_STEP };
    let along = |axis: usize| frame.axes.column(axis) * step;
    let mut moves: Vec<Vector> = vec![Vector::zeros(frame.centre.len())];
    moves.extend((0..dim).map(along));
    if is_cubic {
        moves.extend((0..dim).map(|axis| -along(axis)));
        moves.extend(corners(dim).map(|[a, b]| along(a) + along(b)));
    }
    let probes = probe(posterior, moves.into_iter().map(|by| by + &frame.centre).collect())?;
    let mut slopes: Vec<Vector> = probes.iter().map(|at| frame.axes.tr_mul(&at.gradient)).collect();
    let gradient = slopes.remove(0);
    slopes.iter_mut().for_each(|slope| *slope -= &gradient);
    let (ahead, others) = slopes.split_at(dim);
    let mut series = Series { value: probes[0].height, gradient, ..Series::zero(dim, degree) };
    if !is_cubic {
        series.hessian = Matrix::from_columns(ahead).symmetric_part() / step;
        return Ok(series);
    }
    let (behind, at_corners) = others.split_at(dim);
    let across = Matrix::from_columns(ahead) - Matrix::from_columns(behind);
    series.hessian = across.symmetric_part() / (2.0 * step);
    for ([a, b], corner) in corners(dim).zip(at_corners) {
        let twist = (corner - &ahead[a] - &ahead[b]) / (step * step);
        (0..dim).for_each(|c| series.set_third([a, b, c], twist[c]));
    }
    // Central differences are the more accurate, so they replace what the corners gave.
    for a in 0..dim {
        let bend = (&ahead[a] + &behind[a]) / (step * step);
        (0..dim).for_each(|c| series.set_third([a, a, c], bend[c]));
    }
    Ok(series)
}
