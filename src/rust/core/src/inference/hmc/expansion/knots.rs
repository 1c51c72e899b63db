//! A cubic in the narrow unknowns at each of some values of the vague ones.
//!
//! The knots stand on a lattice, which grows from the peak until the posterior's mass has died away. With no
//! vague entry there is one knot.

use super::climb::{settle, Newton, Survey};
use super::frame::{upper_root, Frame, WHAT};
use super::kriging::Kriging;
use super::source::Expandable;
use crate::error::{lost, Error, Result};
use crate::linalg::{symmetric_map, Degree, Matrix, Series, Vector};
use crate::work;

/// The lattice's step, in sds of the vague entries, and the longest that it may be in their own units.
const STEP: f64 = 1.6;
const LONGEST_STEP: f64 = 0.5;
/// The lattice grows from every knot whose log mass is within this of the greatest.
const DEPTH: f64 = 8.0;
/// A cubic must be taken within this squared distance of its knot's peak, in sds.
const CLOSE: f64 = 0.1;
/// The widths of bumps, in steps, among which the interpolation chooses. It takes the first while the knots are
/// too few to choose by.
const WIDTHS: [f64; 6] = [2.0, 0.9, 1.35, 3.0, 4.5, 7.0];

/// The cubic at one value of the vague entries.
pub struct Knot {
    /// That value, in steps of the lattice.
    pub place: Vector,
    /// The whole posterior's cubic, as it was taken.
    survey: Survey,
    /// The peak of the other unknowns and the root of their covariance, in the survey's coordinates.
    step: Vector,
    root: Matrix,
    /// The frame at that peak.
    pub frame: Frame,
    /// The log of the posterior's mass there, up to a constant.
    log_mass: f64,
}

impl Knot {
    /// The knot whose peak is near a `guess`. Unless that `is_good`, it is improved before any cubic is taken.
    fn new(
        source: &dyn Expandable,
        place: Vector,
        mut guess: Frame,
        mut is_good: bool,
    ) -> Result<Knot> {
        let survey_at = |frame: Frame, degree: Degree| {
            Survey::new(source, frame, degree)?.ok_or_else(|| lost(WHAT))
        };
        for _ in 0..4 {
            if !is_good {
                let near = settle(source, survey_at(guess, Degree::Quadratic)?, &[], 2.0)?;
                let Newton { step, root, .. } = near.newton(&[])?;
                guess = near.frame.moved(&step, &root);
            }
            let survey = survey_at(guess, Degree::Cubic)?;
            let Newton { step, root, length } = survey.newton(&[])?;
            // The differences are accurate only along axes of about one sd.
            if length < CLOSE && root.diagonal().iter().all(|entry| entry.ln().abs() < 1.0) {
                return Knot::at_peak(place, survey, step);
            }
            is_good = length < 10.0;
            guess = if is_good { survey.frame.moved(&step, &root) } else { survey.frame };
        }
        Err(lost(WHAT))
    }

    /// The knot at the peak of a survey's cubic, which is near `step`.
    fn at_peak(place: Vector, survey: Survey, mut step: Vector) -> Result<Knot> {
        for _ in 0..2 {
            let there = survey.series.about(&step);
            let root = upper_root(-there.hessian)?;
            step += &root * root.tr_mul(&there.gradient);
        }
        let there = survey.series.about(&step);
        let root = upper_root(-there.hessian)?;
        let frame = survey.frame.moved(&step, &root);
        let log_mass = there.value + frame.log_volume();
        Ok(Knot { place, survey, step, root, frame, log_mass })
    }

    /// The cubic of all that is not `kept`, in the knot's frame.
    pub fn absorbed(&self, kept: &dyn Expandable) -> Result<Series> {
        let Survey { frame, series } = &self.survey;
        Ok(series.minus(&kept.series(frame, Degree::Cubic)?).about(&self.step).along(&self.root))
    }

    /// The frame as numbers that can be interpolated: its centre's free entries, and then its root's upper
    /// triangle by columns, with logs on the diagonal.
    pub fn frame_entries(&self) -> Vec<f64> {
        let (root, free) = (self.frame.root(), &self.frame.free);
        let mut all: Vec<f64> = free.iter().map(|&entry| self.frame.centre[entry]).collect();
        for b in 0..free.len() {
            all.extend((0..b).map(|a| root[(a, b)]).chain([root[(b, b)].ln()]));
        }
        all
    }
}

/// All the knots.
pub struct Knots {
    /// The first is at the peak.
    pub list: Vec<Knot>,
    /// The vague entries.
    pub vague: Vec<usize>,
    /// What one step along each of the lattice's axes adds to those entries, in columns.
    pub steps: Matrix,
    /// What it adds to all the unknowns, on the ridge's tangent at the peak.
    tangents: Matrix,
}

/// Some columns as a matrix.
pub fn columns(all: Vec<Vec<f64>>) -> Matrix {
    Matrix::from_vec(all[0].len(), all.len(), all.concat())
}

impl Knots {
    /// The knot at a `peak`.
    pub fn new(source: &dyn Expandable, peak: &Frame, vague: Vec<usize>) -> Result<Knots> {
        let first = Knot::new(source, Vector::zeros(vague.len()), peak.given(&vague)?, true)?;
        let (mut steps, mut tangents) = (Matrix::zeros(0, 0), peak.cov().select_columns(&vague));
        if !vague.is_empty() {
            let (cov, step) = (tangents.select_rows(&vague), |variance: f64| {
                (STEP * variance.sqrt()).min(LONGEST_STEP)
            });
            steps = symmetric_map(&cov, step)?;
            tangents *= symmetric_map(&cov, |variance| step(variance) / variance)?;
        }
        Ok(Knots { list: vec![first], vague, steps, tangents })
    }

    /// Each knot's mass, as a share of the greatest.
    pub fn shares(&self) -> Vec<f64> {
        let top = self.list.iter().map(|knot| knot.log_mass).fold(f64::MIN, f64::max);
        self.list.iter().map(|knot| (knot.log_mass - top).exp()).collect()
    }

    /// The places of the knots that have mass, with their shares of it.
    pub fn inner(&self) -> Vec<(&Vector, f64)> {
        let shares = self.shares();
        let (total, all) = (shares.iter().sum::<f64>(), self.list.iter().zip(shares));
        all.filter(|(_, share)| share.ln() > -DEPTH)
            .map(|(knot, share)| (&knot.place, share / total))
            .collect()
    }

    /// The vague entries at a `place`.
    pub fn values(&self, place: &Vector) -> Vector {
        self.list[0].frame.centre.select_rows(&self.vague) + &self.steps * place
    }

    fn kriging_of(&self, width: f64) -> Result<Kriging> {
        Kriging::new(
            self.list.iter().map(|knot| knot.place.clone()).collect(),
            &self.shares(),
            width,
        )
    }

    /// The interpolation that best predicts each knot's peak and mass from the others'.
    pub fn kriging(&self) -> Result<Kriging> {
        let outline = |knot: &Knot| [knot.frame.centre.as_slice(), &[knot.log_mass]].concat();
        let (outlines, shares) = (columns(self.list.iter().map(outline).collect()), self.shares());
        let scored = |width: f64| {
            let kriging = self.kriging_of(width)?;
            let misses = kriging.left_out(outlines.clone())?;
            let loss = |((knot, miss), share): ((&Knot, &[f64]), &f64)| {
                let (of_centre, of_mass) = miss.split_at(knot.frame.centre.len());
                let point = &knot.frame.centre + Vector::from_column_slice(of_centre);
                share * (knot.frame.squared_distance(&point) + of_mass[0].powi(2)).sqrt()
            };
            let each =
                self.list.iter().zip(misses.as_slice().chunks(outlines.nrows())).zip(&shares);
            Ok((each.map(loss).sum::<f64>(), kriging))
        };
        let tried = work::map(WIDTHS.into_iter().take(self.list.len()), scored);
        let sound = tried.into_iter().filter(|tried| !matches!(tried, Err(Error::Numerical(_))));
        let best =
            sound.collect::<Result<Vec<_>>>()?.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        best.map(|(_, kriging)| kriging).ok_or_else(|| lost(WHAT))
    }

    /// The frames that a `kriging` gives at some `places`.
    pub fn frames_at(&self, kriging: &Kriging, places: &[Vector]) -> Vec<Frame> {
        let (first, entries) =
            (&self.list[0].frame, self.list.iter().map(Knot::frame_entries).collect());
        let (coefficients, free) = (kriging.coefficients(columns(entries)), first.free.len());
        let frame = |place: &Vector| {
            let entries = &coefficients * kriging.basis.values(place);
            let mut centre = &first.centre + &self.tangents * place;
            if self.list.len() > 1 {
                first.free.iter().zip(&entries).for_each(|(&entry, &value)| centre[entry] = value);
            }
            let upper = |a: usize, b: usize| entries[free + b * (b + 1) / 2 + a];
            let mut root =
                Matrix::from_fn(free, free, |a, b| if a <= b { upper(a, b) } else { 0.0 });
            root.set_diagonal(&root.map_diagonal(f64::exp));
            Frame::with_root(centre, &root, first.free.clone())
        };
        places.iter().map(frame).collect()
    }

    /// The places next to the inner knots that have no knot.
    fn vacant(&self) -> Vec<Vector> {
        let mut places: Vec<Vector> = Vec::new();
        for (from, _) in self.inner() {
            for (axis, step) in (0..from.len()).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
                let mut place = from.clone();
                place[axis] += step;
                if !places.contains(&place) && self.list.iter().all(|knot| knot.place != place) {
                    places.push(place);
                }
            }
        }
        places
    }

    /// Grows the lattice over the posterior. It says whether the `most` knots were enough.
    pub fn spread(&mut self, source: &dyn Expandable, most: usize) -> Result<bool> {
        loop {
            let places = self.vacant();
            if places.is_empty() || self.list.len() + places.len() > most {
                return Ok(places.is_empty());
            }
            let is_trained = self.list.len() > 2 * self.vague.len() + 1;
            let kriging = if is_trained { self.kriging()? } else { self.kriging_of(WIDTHS[0])? };
            let guesses = self.frames_at(&kriging, &places);
            let knot = |(place, guess)| Knot::new(source, place, guess, is_trained);
            self.list.extend(work::try_map(places.into_iter().zip(guesses), knot)?);
        }
    }

    /// [`Self::spread`] on a finer lattice that has all of this one's points. In two dimensions, the diagonals'
    /// lattice has twice the points, where a halved step would have four times as many.
    pub fn refine(&mut self, source: &dyn Expandable, most: usize) -> Result<bool> {
        let (finer, size) = match self.vague.len() {
            2 => (Matrix::from_row_slice(2, 2, &[1.0, 1.0, -1.0, 1.0]), 2.0),
            dim => (Matrix::identity(dim, dim) * 2.0, 4.0),
        };
        self.list.iter_mut().for_each(|knot| knot.place = &finer * &knot.place);
        self.steps *= finer.transpose() / size;
        self.tangents *= finer.transpose() / size;
        let has_spread = self.spread(source, most)?;
        // The coarser lattice's outermost knots have such extreme values that they would spoil the interpolation.
        let inner: Vec<Vector> = self.inner().into_iter().map(|(place, _)| place.clone()).collect();
        let is_near = |place: &Vector| inner.iter().any(|other| other.metric_distance(place) < 1.5);
        self.list.retain(|knot| knot.place.norm() == 0.0 || is_near(&knot.place));
        Ok(has_spread)
    }
}
