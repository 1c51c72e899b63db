//! The posterior's peaks, by Newton's method.
//!
//! A vague entry of θ puts the posterior on a narrow curved ridge, which a straight step soon leaves. So each
//! step is followed by others that hold the vague entries, until the point is back on the ridge.

use super::frame::{condition, upper_root, widest, Frame, WHAT};
use super::source::Expandable;
use crate::error::{lost, Error, Result};
use crate::linalg::{symmetric_map, Degree, Matrix, Series, Vector};

/// An entry of θ with a greater sd than this may lie on a curved ridge.
const VAGUE: f64 = 0.04;
/// The most entries that are held at once.
pub const MOST_VAGUE: usize = 3;
/// The most that one step moves an entry of θ.
const REACH: f64 = 1.0;
/// A Newton step whose squared length in sds is under this ends close enough to a narrow peak.
const NEAR: f64 = 1.0;
/// The curvature along a ridge is right only where the step back to the ridge is shorter than this.
const ON_RIDGE: f64 = 0.002;
/// A climb along a ridge ends once its step is shorter than this.
const AT_TOP: f64 = 0.05;
const MOST_STEPS: usize = 30;

/// A series, and the frame in which it was taken.
#[derive(Clone)]
pub struct Survey {
    pub frame: Frame,
    pub series: Series,
}

/// Newton's step from a survey, in its own coordinates.
pub struct Newton {
    pub step: Vector,
    /// An upper triangular root of the inverse curvature.
    pub root: Matrix,
    /// The step's squared length in sds, which is twice the gain that it predicts.
    pub length: f64,
}

impl Survey {
    /// The survey at a frame's centre, or `None` where double precision gives out.
    pub fn new(source: &dyn Expandable, frame: Frame, degree: Degree) -> Result<Option<Survey>> {
        let series = source.series(&frame, degree)?;
        Ok(series.is_finite().then_some(Survey { frame, series }))
    }

    /// Newton's step, with the `held` entries left as they are. Convex directions are taken as concave.
    pub fn newton(&self, held: &[usize]) -> Result<Newton> {
        let mut precision = -&self.series.hessian;
        let stiffness = 1e8 * precision.amax().max(1.0);
        for row in held.iter().map(|&entry| self.frame.axes.row(entry).normalize().transpose()) {
            precision.ger(stiffness, &row, &row, 1.0);
        }
        let root = match upper_root(precision.clone()) {
            Err(Error::Numerical(_)) => {
                upper_root(symmetric_map(&precision, |value| value.abs().max(0.01))?)?
            }
            root => root?,
        };
        let white = root.tr_mul(&self.series.gradient);
        Ok(Newton { step: &root * &white, length: white.norm_squared(), root })
    }

    /// The frame at the end of a `step`, with the axes of the curvature. `first` is θ's first entry. Where the
    /// posterior is level, a precision of 1/4 in each entry of θ keeps the axes short.
    fn next_frame(&self, step: &Vector, first: usize) -> Result<Frame> {
        let frame = self.frame.moved(step, &self.newton(&[])?.root);
        let of_theta = frame.axes.rows_range(first..);
        let precision = Matrix::identity(step.len(), step.len()) + of_theta.tr_mul(&of_theta) / 4.0;
        Ok(frame.moved(&Vector::zeros(step.len()), &upper_root(precision)?))
    }

    /// The farthest that a `step` moves an entry of θ, of which this is the `first`.
    fn reach(&self, step: &Vector, first: usize) -> f64 {
        (self.frame.axes.rows_range(first..) * step).amax()
    }

    /// The entries of θ that are vague, each given those before it.
    fn vague(&self, first: usize) -> Result<Vec<usize>> {
        let mut cov = self.next_frame(&Vector::zeros(self.series.dim()), first)?.cov();
        let mut next =
            || widest(&cov, first..cov.nrows(), VAGUE).inspect(|&entry| condition(&mut cov, entry));
        Ok(std::iter::from_fn(&mut next).take(MOST_VAGUE).collect())
    }
}

/// Climbs with some entries `held`, until Newton's step has a squared length under `enough` or no step gains.
pub fn settle(
    source: &dyn Expandable,
    mut here: Survey,
    held: &[usize],
    enough: f64,
) -> Result<Survey> {
    let (first, mut share) = (source.posterior().coefficients, 1.0);
    for _ in 0..MOST_STEPS {
        let Newton { step, length, .. } = here.newton(held)?;
        if length < enough || share < 1e-3 {
            break;
        }
        let step = &step * (share * (REACH / here.reach(&step, first)).min(1.0));
        match Survey::new(source, here.next_frame(&step, first)?, Degree::Quadratic)? {
            Some(there) if there.series.value > here.series.value => {
                (here, share) = (there, f64::min(1.0, 3.0 * share))
            }
            _ => share *= 0.3,
        }
    }
    Ok(here)
}

/// The top of a climb, and the normal distribution with its curvature.
pub struct Peak {
    pub frame: Frame,
    /// The log of its mass by Laplace's method, up to a constant.
    pub log_mass: f64,
}

/// The peak that a `start` leads to, unless the climb comes near one that is `known`.
fn climb(source: &dyn Expandable, start: Frame, known: &[Peak]) -> Result<Option<Peak>> {
    let first = source.posterior().coefficients;
    let mut here = Survey::new(source, start, Degree::Quadratic)?.ok_or_else(|| lost(WHAT))?;
    let (mut radius, mut vague) = (REACH, here.vague(first)?);
    // The ridge's height near a survey, as Newton's step back to it predicts.
    let height = |at: &Survey, held: &[usize]| Ok(at.series.value + 0.5 * at.newton(held)?.length);
    let is_known = |point: &Vector| known.iter().any(|peak| peak.frame.is_near(point));
    here = settle(source, here, &vague, NEAR)?;
    for _ in 0..MOST_STEPS {
        vague = here.vague(first)?;
        here = settle(source, here, &vague, if vague.is_empty() { NEAR } else { ON_RIDGE })?;
        let Newton { step, length, .. } = here.newton(&[])?;
        let reach = here.reach(&step, first);
        let step = step * (radius / reach).min(1.0);
        let frame = here.next_frame(&step, first)?;
        if is_known(&frame.centre) || is_known(&here.frame.centre) {
            return Ok(None);
        }
        if vague.is_empty() || length < AT_TOP || radius < 0.01 {
            break;
        }
        let there = Survey::new(source, frame, Degree::Quadratic)?;
        match there.map(|there| settle(source, there, &vague, NEAR)).transpose()? {
            Some(there) if height(&there, &vague)? > height(&here, &vague)? => here = there,
            _ => radius = 0.3 * radius.min(reach),
        }
    }
    // Unless the climb has stalled, its last step is short and needs no survey.
    let Newton { step, length, .. } = here.newton(&vague)?;
    let share = if length < NEAR { 1.0 } else { 0.0 };
    let frame = here.next_frame(&(step * share), first)?;
    Ok(Some(Peak {
        log_mass: here.series.value + 0.5 * length * share + frame.log_volume(),
        frame,
    }))
}

/// The peaks that some `starts` lead to, greatest first. There is at least one.
pub fn peaks(source: &dyn Expandable, starts: Vec<Frame>) -> Result<Vec<Peak>> {
    let mut found = Vec::new();
    for start in starts {
        let peak = climb(source, start, &found)?;
        found.extend(peak);
    }
    found.sort_by(|a, b| b.log_mass.total_cmp(&a.log_mass));
    if found.is_empty() {
        return Err(lost(WHAT));
    }
    Ok(found)
}
