//! Posteriors with several modes.
//!
//! Heavy-tailed errors can either fit a set of rows or dismiss it as outliers, and each choice is a mode
//! that no path leaves. So the modes are searched for first, and the chains then move between those that matter.

mod mixture;
mod search;
mod starts;

use super::chains::Geometry;
use super::coordinates::Coordinates;
use super::joint::{Joint, Regression};
use super::metric::Metric;
use super::multilevel::Multilevel;
use super::sample::sample;
use super::start::{self, FindPeaks, ThetaPeak};
use super::{Fault, Job, Run};
use crate::error::{lost, Error, Result};
use crate::inference::ep::Ep;
use crate::linalg::batch::in_every_lane;
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::{chart, FamilySpec, Grouped, LevelMap, Owner, Reduced, Units};
use crate::normal::log_sum_exp;
use mixture::{Component, Mixture};
use search::{search, Landscape, Mode};
use starts::Rows;

/// A mode whose log mass seems this far below the greatest is left out. The guess may be off by several.
const SLIGHT: f64 = 12.0;
/// The most modes that the chains move between.
const MOST_MODES: usize = 8;
/// The share of the mass that the modes beyond those may seem to have.
const NEGLIGIBLE: f64 = 0.01;
/// The modes of each search without the groups that are followed up with them.
const CANDIDATES: usize = 4;

/// What became of the modes.
#[derive(Clone, Copy)]
struct Modes {
    /// How many the chains moved between.
    weighed: usize,
    /// Whether others were found that matter too.
    has_unweighed: bool,
}

impl Modes {
    /// For modes of these log masses, greatest first, of which at most `most` can be weighed.
    fn among(log_masses: &[f64], most: usize) -> Modes {
        let matters = |log: &&f64| **log > log_masses[0] - SLIGHT;
        let weighed = log_masses.iter().filter(matters).count().clamp(1, most);
        let share = (log_sum_exp(&log_masses[..weighed]) - log_sum_exp(log_masses)).exp();
        Modes { weighed, has_unweighed: share < 1.0 - NEGLIGIBLE }
    }

    /// Samples the `components` that are weighed. If others matter too, no running on would help.
    fn sample(self, job: &Job, components: Vec<Component>, draws: ViewMut) -> Result<Run> {
        let (plain, mapped) = (components[0].metric.plain, components[0].metric.centre.len());
        let metric = Metric::new(plain, Vector::zeros(mapped), Matrix::identity(mapped, mapped));
        let geometry = Geometry { metric, peaks: Vec::new(), proposal: None };
        let most_thinning = if self.has_unweighed { 1 } else { job.most_thinning };
        let (job, target) = (Job { most_thinning, ..*job }, Mixture::new(components));
        Ok(self.note_in(sample(&job, &target, geometry, job.model.unknowns(), draws)?))
    }

    fn note_in(self, mut run: Run) -> Run {
        if let Run::Done(own) = &mut run {
            own.verdict.modes = (self.weighed > 1).then_some(self.weighed);
            own.verdict.faults.extend(self.has_unweighed.then_some(Fault::Modes));
        }
        run
    }
}

impl Mode {
    /// A start for the search for θ's peak.
    fn start(&self) -> ThetaPeak {
        ThetaPeak {
            theta: self.theta.clone(),
            ep: Ep::of(self.sites.clone()),
            ..Default::default()
        }
    }
}

/// The squared distance of a point from a normal distribution's centre, in its sds.
fn squared_distance(metric: &Metric, point: &[f64]) -> f64 {
    metric.standardise(&in_every_lane(point)).iter().map(|own| own[0] * own[0]).sum()
}

/// Whether the chains can move between modes. A prior's own unknowns and simulated probabilities would
/// have to move with them.
fn can_weigh(job: &Job) -> bool {
    let model = job.model;
    let prior_unknowns = model.parameters.count(Owner::Prior);
    model.horseshoe.is_none()
        && model.units.factors.layout.is_scalar()
        && (prior_unknowns == 0 || model.space.grouped().is_some())
        && (!job.is_fixed || model.unknowns() == 0)
}

fn without_groups(job: &Job, of: Regression, peaks: FindPeaks, draws: ViewMut) -> Result<Run> {
    let (model, mut found) = (job.model, search(of, &job.model.units)?.modes);
    if found.is_empty() {
        return start::about_one_mode(job, || peaks(None), draws);
    }
    let log_masses: Vec<f64> = found.iter().map(|own| own.log_mass).collect();
    let modes = Modes::among(&log_masses, if can_weigh(job) { MOST_MODES } else { 1 });
    if !can_weigh(job) {
        let peaks = peaks(Some(&found[0].start()))?;
        return Ok(modes.note_in(start::from_peaks(job, peaks, draws)?));
    }
    let (cols, unknowns) = (of.reduced.design().ncols(), model.unknowns());
    // The two signs of a skew fit the same rows, and lie on one ridge, which EP follows.
    let rows = Rows { model, reduced: of.reduced, units: &model.units };
    let is_mirrored = |own: &Mode| {
        model.errors.family.as_ref().is_some_and(FamilySpec::has_free_skew)
            && rows.is_alike(&found[0].metric.centre, own.metric.centre.as_slice()) == Ok(true)
    };
    if found[1..modes.weighed].iter().all(is_mirrored) {
        // EP is a better guide than the summit's curvature, unless it has left the mode.
        if let Some(peaks) = peaks_at(job, &rows, &found[0], peaks)? {
            return start::from_peaks(job, peaks, draws);
        }
    }
    let target = Joint::new(of, &found[0].theta, &found[0].metric.centre.as_slice()[..cols], 4)?;
    if modes.weighed == 1 {
        let geometry =
            Geometry { metric: found.swap_remove(0).metric, peaks: Vec::new(), proposal: None };
        return sample(job, &target, geometry, unknowns, draws);
    }
    let component = |Mode { metric, log_mass, .. }| {
        let extent = Metric::new(0, metric.centre.clone(), metric.root.clone());
        Component { target: &target, metric, extent, log_mass }
    };
    let components = found.into_iter().take(modes.weighed).map(component).collect();
    modes.sample(job, components, draws)
}

/// θ's peaks by EP from a regression's `mode`, if EP stays near it.
fn peaks_at(
    job: &Job,
    rows: &Rows,
    mode: &Mode,
    peaks: FindPeaks,
) -> Result<Option<Vec<ThetaPeak>>> {
    let attempt = || {
        let found = peaks(Some(&mode.start()))?;
        let mean = start::gaussian_at(job, rows.reduced, &found[0].theta, Some(&found[0].ep))?.0;
        let point = [&mean[..], &found[0].theta].concat();
        let is_near = squared_distance(&mode.metric, &point) < 9.0 + point.len() as f64;
        Ok((is_near || rows.is_alike(&mode.metric.centre, &mean)?).then_some(found))
    };
    match attempt() {
        Err(Error::Numerical(_)) => Ok(None),
        found => found,
    }
}

/// A mode of a grouped model, by EP.
struct GroupedMode {
    peaks: Vec<ThetaPeak>,
    /// The normal distribution of the fixed coefficients and θ.
    extent: Metric,
    log_mass: f64,
}

impl GroupedMode {
    fn new(job: &Job, space: &Grouped, peaks: Vec<ThetaPeak>) -> Result<GroupedMode> {
        let ThetaPeak { theta, cov, ep, .. } = &peaks[0];
        let map = LevelMap::new(job.model, space, theta, &ep.sites)?;
        let (cols, dim) = (map.variances.len(), map.variances.len() + theta.len());
        let spread = Cholesky::new(cov.clone(), "the spread of the scales")?;
        let mut precision =
            (map.fixed_information().0 + Matrix::identity(cols, cols)).resize(dim, dim, 0.0);
        precision.view_mut((cols, cols), cov.shape()).copy_from(&spread.inverse()?);
        let centre = Vector::from_vec([&map.mean[map.effects..], theta].concat());
        let log_mass = ep.log_evidence + job.model.log_prior(theta) + spread.log_det();
        Ok(GroupedMode { extent: Metric::of_precision(0, centre, precision)?, log_mass, peaks })
    }

    fn is_same_as(&self, other: &GroupedMode) -> bool {
        [(self, other), (other, self)]
            .iter()
            .all(|(a, b)| squared_distance(&a.extent, b.extent.centre.as_slice()) < 9.0)
    }
}

/// The fixed coefficients are searched twice. Effects held at their usual fit can hide a mode, by taking
/// the place of a slope. Effects held at zero can too, by drowning it in noise.
fn grouped_modes(
    job: &Job,
    of: Regression,
    space: &Grouped,
    peaks: FindPeaks,
) -> Result<Vec<GroupedMode>> {
    let model = job.model;
    let settle = |start: Option<&ThetaPeak>| GroupedMode::new(job, space, peaks(start)?);
    let candidates_in = |units: &Units| -> Result<Vec<Mode>> {
        let Landscape { modes, is_rugged } = search(of, units)?;
        Ok(modes.into_iter().take(if is_rugged { CANDIDATES } else { 0 }).collect())
    };
    let (mut found, mut candidates) = (Vec::new(), candidates_in(&model.units)?);
    let mut failure = lost("the posterior's modes");
    match settle(None) {
        Ok(usual) => {
            let ThetaPeak { theta, ep, .. } = &usual.peaks[0];
            let mut effects = LevelMap::new(model, space, theta, &ep.sites)?.mean;
            effects[model.space.profile().effects..].fill(0.0);
            let (mut units, known) = (model.units.clone(), space.predictors(&effects));
            units.subtract(&known);
            for mut mode in candidates_in(&units)? {
                let first = model.parameters.count(Owner::Errors);
                mode.theta[first..].copy_from_slice(&theta[first..]);
                let scalars = model.units.factors.layout.scalars;
                let own = mode.sites.shift[..scalars].iter_mut().zip(&mode.sites.precision);
                own.zip(&known[model.units.points.layout.rows()..])
                    .for_each(|((shift, precision), known)| *shift += precision * known);
                candidates.push(mode);
            }
            found.push(usual);
        }
        Err(error @ Error::Numerical(_)) => failure = error,
        Err(error) => return Err(error),
    }
    for candidate in candidates {
        match settle(Some(&candidate.start())) {
            Ok(mode) if !found.iter().any(|known| mode.is_same_as(known)) => found.push(mode),
            Ok(_) | Err(Error::Numerical(_)) => (),
            Err(error) => return Err(error),
        }
    }
    found.sort_by(|a, b| b.log_mass.total_cmp(&a.log_mass));
    (!found.is_empty()).then_some(found).ok_or(failure)
}

fn with_groups(job: &Job, mut found: Vec<GroupedMode>, draws: ViewMut) -> Result<Run> {
    let log_masses: Vec<f64> = found.iter().map(|own| own.log_mass).collect();
    let modes = Modes::among(&log_masses, if can_weigh(job) { MOST_MODES } else { 1 });
    found.truncate(modes.weighed);
    if modes.weighed == 1 {
        return Ok(modes.note_in(start::from_peaks(job, found.swap_remove(0).peaks, draws)?));
    }
    let coordinates = |own: &GroupedMode| start::level_coordinates(job, &own.peaks[0]);
    let all: Vec<Coordinates> = found.iter().map(coordinates).collect::<Result<_>>()?;
    let target = |(own, by): (&GroupedMode, _)| {
        start::along_ridges(job, &own.peaks[0], by, Multilevel::new(by, 4, &job.limits)?)
    };
    let targets: Vec<_> = found.iter().zip(&all).map(target).collect::<Result<_>>()?;
    let (normals, moving, mut components) = (all[0].normals(), job.model.unknowns(), Vec::new());
    for (GroupedMode { peaks, extent, log_mass }, target) in found.into_iter().zip(&targets) {
        let metric = peaks[0].metric(normals, moving)?;
        components.push(Component { target, metric, extent, log_mass });
    }
    modes.sample(job, components, draws)
}

/// Searches for the modes of a model with heavy tails, and samples them.
pub fn run(job: &Job, peaks: FindPeaks, mut draws: ViewMut) -> Result<Run> {
    let (model, groups) = (job.model, job.model.space.grouped());
    let reduced = match groups {
        Some(space) => Some(space.regression()),
        None if model.space.profile().is_regression => model.space.reduce(&model.units, &[])?,
        None => None,
    };
    // With fewer rows, the coefficients can fit half of them exactly, and every such fit is a summit.
    let is_tall = |own: &Reduced| model.units.factors.layout.scalars > 2 * own.design().ncols();
    let Some(reduced) = reduced.filter(is_tall) else {
        return start::about_one_mode(job, || peaks(None), draws);
    };
    let chart = (model.parameters.count(Owner::Errors) > 0).then(|| chart(&model.errors, true));
    let of = Regression { model, reduced: &reduced, chart: chart.as_deref(), limits: &job.limits };
    let peaks = &|start: Option<&ThetaPeak>| match model.unknowns() {
        0 => start::known_peak(job, start),
        _ => peaks(start),
    };
    let own = reborrow(&mut draws);
    let run = match groups {
        Some(space) => {
            grouped_modes(job, of, space, peaks).and_then(|all| with_groups(job, all, own))
        }
        None => without_groups(job, of, peaks, own),
    };
    match run {
        // The horseshoe's sampler can start without EP.
        Err(Error::Numerical(_)) if model.horseshoe.is_some() => {
            start::about_one_mode(job, || peaks(None), draws)
        }
        run => run,
    }
}
