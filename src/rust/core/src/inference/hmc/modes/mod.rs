//! Posteriors with several modes.
//!
//! Heavy-tailed errors can either fit a set of rows or dismiss it as outliers, and each choice is a mode
//! that no path leaves. So the modes are searched for first, and the chains then move between those that matter.

mod grouped;
mod search;
mod starts;

use super::chains::Geometry;
use super::job::Job;
use super::lattice::FIRST_POINTS;
use super::map::Identity;
use super::maps::{ModeMap, ModeMixture};
use super::posterior::errors_chart;
use super::sample::{sample, Run};
use super::start;
use super::target::Target;
use super::theta_peak::{gaussian_at, known_peak, FindPeaks, ThetaPeak};
use super::verdict::Fault;
use crate::error::{Error, Result};
use crate::linalg::{Vector, ViewMut};
use crate::model::{FamilySpec, Grouped, Model, Owner, Reduced};
use crate::normal::log_sum_exp;
use grouped::GroupedMode;
use search::{search, RegressionMode};
use starts::RobustRegression;

/// A mode whose log mass seems this far below the greatest is left out. The guess may be off by several.
pub const SLIGHT: f64 = 12.0;
/// The most modes that the chains move between.
const MOST_MODES: usize = 8;
/// The modes that are left out may seem to have this share of the mass without it being a fault.
const NEGLIGIBLE: f64 = 0.01;

/// How many of the modes that were found are sampled.
#[derive(Clone, Copy, Default)]
pub struct ModeTally {
    /// The number that the chains move between.
    sampled: usize,
    /// Whether others matter too, so that the run cannot converge.
    has_others: bool,
}

impl ModeTally {
    /// For modes of these log masses, greatest first, of which the chains can move between `most`.
    fn new(log_masses: impl Iterator<Item = f64>, most: usize) -> ModeTally {
        let logs: Vec<f64> = log_masses.collect();
        let sampled = logs.iter().filter(|&&log| log > logs[0] - SLIGHT).count().clamp(1, most);
        let share = (log_sum_exp(&logs[..sampled]) - log_sum_exp(&logs)).exp();
        ModeTally { sampled, has_others: share < 1.0 - NEGLIGIBLE }
    }

    /// The `job`, without running on if no length of run would make it converge.
    fn limit<'a>(self, job: &Job<'a>) -> Job<'a> {
        Job { most_thinning: if self.has_others { 1 } else { job.most_thinning }, ..*job }
    }

    /// Adds the tally to a run's verdict.
    pub fn note_in(self, mut run: Run) -> Run {
        if let Run::Done(done) = &mut run {
            done.verdict.modes = (self.sampled > 1).then_some(self.sampled);
            done.verdict.faults.extend(self.has_others.then_some(Fault::Modes));
        }
        run
    }
}

/// Whether the chains can move between modes. Simulated probabilities would have to move with them, and so
/// would an unknown scale of the prior, which the search without groups holds fixed.
fn can_cross(job: &Job) -> bool {
    let model = job.model;
    model.units.factors.layout.is_scalar()
        && (model.parameters.count(Owner::Prior) == 0 || model.space.grouped().is_some())
        && (!job.is_fixed || model.unknowns() == 0)
}

/// The regression on the fixed coefficients, if the model has heavy tails and enough rows to search it. With
/// fewer, the coefficients can fit half of the rows exactly, and every such fit is a mode.
fn searchable(model: &Model) -> Result<Option<Reduced<'_>>> {
    let reduced = match model.space.grouped() {
        _ if !model.units.factors.has_heavy_tails() => None,
        Some(space) => Some(space.regression()),
        None if model.space.profile().is_regression => model.space.reduce(&model.units, &[])?,
        None => None,
    };
    let responses = model.units.factors.layout.scalars / model.units.factors.stride();
    Ok(reduced.filter(|reduced| responses > 2 * reduced.design().ncols()))
}

/// θ's peaks by EP from a regression's `mode`, if EP stays near that mode.
fn peaks_at(
    job: &Job,
    regression: RobustRegression,
    mode: &RegressionMode,
    peaks: FindPeaks,
) -> Result<Option<Vec<ThetaPeak>>> {
    let attempt = || {
        let found = peaks(Some(&mode.start()))?;
        let mean = gaussian_at(job, regression.reduced, &found[0].theta, Some(&found[0].ep))?.0;
        let point = [&mean[..], &found[0].theta].concat();
        let is_near = mode.metric.squared_distance(&point) < 9.0 + point.len() as f64;
        Ok((is_near || regression.is_alike(&mode.metric.centre, &mean)?).then_some(found))
    };
    match attempt() {
        Err(Error::Numerical(_)) => Ok(None),
        found => found,
    }
}

fn without_groups(
    job: &Job,
    regression: RobustRegression,
    peaks: FindPeaks,
    draws: ViewMut,
) -> Result<Run> {
    let (model, mut found) = (job.model, search(regression)?.modes);
    if found.is_empty() {
        return start::run(job, peaks, draws);
    }
    let tally = ModeTally::new(found.iter().map(|mode| mode.log_mass), MOST_MODES);
    found.truncate(tally.sampled);
    // The two signs of a skew fit the same rows, and lie on one ridge, which EP follows.
    let is_mirrored = |mode: &RegressionMode| {
        model.errors.family.as_ref().is_some_and(FamilySpec::has_free_skew)
            && regression.is_alike(&found[0].metric.centre, mode.metric.centre.as_slice())
                == Ok(true)
    };
    if found[1..].iter().all(is_mirrored) {
        // EP whitens better than the mode's curvature does, unless it has left the mode.
        if let Some(peaks) = peaks_at(job, regression, &found[0], peaks)? {
            return start::from_peaks(job, peaks, draws);
        }
    }
    let (theta, centre) =
        (&found[0].theta, &found[0].metric.centre.as_slice()[..regression.cols()]);
    let posterior =
        regression.builder.regression(regression.reduced, theta, centre, FIRST_POINTS)?;
    if tally.sampled == 1 {
        let geometry = Geometry::new(found.swap_remove(0).metric, model.unknowns());
        return sample(job, &Target::new(posterior, &Identity), geometry, draws);
    }
    let mode_map = |RegressionMode { metric, log_mass, .. }| ModeMap {
        extent: metric.clone(),
        metric,
        map: Box::new(Identity),
        log_mass,
    };
    let mixture = ModeMixture::new(found.into_iter().map(mode_map).collect());
    let (target, geometry) = (Target::new(posterior, &mixture), mixture.geometry(model.unknowns()));
    Ok(tally.note_in(sample(&tally.limit(job), &target, geometry, draws)?))
}

fn with_groups(
    job: &Job,
    space: &Grouped,
    mut found: Vec<GroupedMode>,
    draws: ViewMut,
) -> Result<Run> {
    let tally = ModeTally::new(found.iter().map(|mode| mode.log_mass), MOST_MODES);
    if tally.sampled == 1 {
        return Ok(tally.note_in(start::from_peaks(job, found.swap_remove(0).peaks, draws)?));
    }
    let (mut modes, mut means) = (Vec::new(), Vec::new());
    for GroupedMode { peaks, extent, log_mass } in &found[..tally.sampled] {
        let (map, mean) = start::grouped_map(job, space, &peaks[0])?;
        let metric = peaks[0].metric(mean.len(), job.unknowns())?;
        modes.push(ModeMap {
            metric,
            map: Box::new(map),
            extent: extent.clone(),
            log_mass: *log_mass,
        });
        means.push(mean);
    }
    let (mixture, centre) =
        (ModeMixture::new(modes), (&found[0].peaks[0].theta[..], &means[0][..]));
    let geometry = mixture.geometry(job.unknowns());
    Ok(tally.note_in(start::sample_grouped(
        &tally.limit(job),
        space,
        &mixture,
        centre,
        geometry,
        draws,
    )?))
}

/// For a sampler that keeps to one mode: θ's peaks at the greatest mode, and whether others matter too. It is
/// `None` if the model is not searched, or the search finds nothing.
pub fn greatest(job: &Job, peaks: FindPeaks) -> Result<Option<(Vec<ThetaPeak>, ModeTally)>> {
    let Some(reduced) = searchable(job.model)? else { return Ok(None) };
    let chart = errors_chart(job.model, true);
    let regression = RobustRegression { builder: job.builder(chart.as_deref()), reduced: &reduced };
    if let Some(space) = job.model.space.grouped() {
        let mut found = grouped::find(regression, space, peaks)?;
        let tally = ModeTally::new(found.iter().map(|mode| mode.log_mass), 1);
        return Ok(Some((found.swap_remove(0).peaks, tally)));
    }
    let found = search(regression)?.modes;
    let Some(first) = found.first() else { return Ok(None) };
    Ok(Some((
        peaks(Some(&first.start()))?,
        ModeTally::new(found.iter().map(|mode| mode.log_mass), 1),
    )))
}

/// The raw coefficients and θ at each mode of a regression with heavy tails, greatest first.
pub fn positions(job: &Job) -> Result<Vec<Vector>> {
    let Some(reduced) = searchable(job.model)? else { return Ok(Vec::new()) };
    let chart = errors_chart(job.model, true);
    let regression = RobustRegression { builder: job.builder(chart.as_deref()), reduced: &reduced };
    Ok(search(regression)?.modes.into_iter().map(|mode| mode.metric.centre).collect())
}

/// Searches for the modes of a model with heavy tails, and samples them.
pub fn run(job: &Job, peaks: FindPeaks, draws: ViewMut) -> Result<Run> {
    let peaks = &|start: Option<&ThetaPeak>| match job.model.unknowns() {
        0 => known_peak(job, start),
        _ => peaks(start),
    };
    if !can_cross(job) {
        return match greatest(job, peaks)? {
            Some((found, tally)) => Ok(tally.note_in(start::from_peaks(job, found, draws)?)),
            None => start::run(job, peaks, draws),
        };
    }
    let Some(reduced) = searchable(job.model)? else { return start::run(job, peaks, draws) };
    let chart = errors_chart(job.model, true);
    let regression = RobustRegression { builder: job.builder(chart.as_deref()), reduced: &reduced };
    match job.model.space.grouped() {
        Some(space) => with_groups(job, space, grouped::find(regression, space, peaks)?, draws),
        None => without_groups(job, regression, peaks, draws),
    }
}
