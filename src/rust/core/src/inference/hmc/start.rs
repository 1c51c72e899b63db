//! Building the target and the first geometry for each [`Whitener`], where the coefficients have one mode.

use super::chains::Geometry;
use super::guide::Survey;
use super::job::Job;
use super::joint_peak;
use super::lattice::{sample_on_lattice, FIRST_POINTS};
use super::level_jumps::level_jumps;
use super::map::{Identity, Map};
use super::maps::{
    ConditionalWhitening, Displacement, LevelWhitening, RootSpline, Shear, SiteSet, Stretch,
};
use super::metric::Metric;
use super::posterior::errors_chart;
use super::proposal::Proposal;
use super::sample::{sample, Run};
use super::target::Target;
use super::theta_peak::{form_at, gaussian_at, sites_at, FindPeaks, ThetaPeak, PRECISE, ROUGH};
use super::whitener::{can_refactor, is_stretched, Whitener};
use crate::error::{Error, Result};
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::{Grouped, Owner, Reduced};

/// It may pay to factor a grouped model again at each θ if some entry of θ has a greater variance than this.
const VAGUE: f64 = 0.06;

/// [`Whitener::Fixed`], with θ at its `peak` if the model has one.
fn with_fixed_theta(
    job: &Job,
    reduced: &Reduced,
    peak: Option<&ThetaPeak>,
    draws: ViewMut,
) -> Result<Run> {
    let theta = peak.map_or(&[][..], |peak| &peak.theta);
    let (model, builder) = (job.model, job.builder(None));
    let mut sites = sites_at(job, theta, peak.map(|peak| &peak.ep), ROUGH)?;
    let (mean, root) = form_at(model, reduced, theta, &sites)?.moments()?;
    let geometry = Geometry::new(Metric::new(0, Vector::from_column_slice(&mean), root), 0);
    let posterior = |points| builder.regression(reduced, theta, &mean, points);
    if !model.units.factors.layout.is_scalar() {
        let target = |points| Ok(Target::new(posterior(points)?, &Identity));
        return sample_on_lattice(job, target, geometry, draws);
    }
    let whole = posterior(FIRST_POINTS)?;
    let survey = Survey { posterior: &whole, sites: &sites, gaussian: &geometry.metric };
    let Some(rows) = survey.rows_to_keep(job)? else {
        return sample(job, &Target::new(whole, &Identity), geometry, draws);
    };
    for &row in &rows {
        (sites.precision[row], sites.shift[row]) = (0.0, 0.0);
    }
    let kept = builder.regression_on(Some(&rows), reduced, (theta, &mean), FIRST_POINTS)?;
    let guided = whole.guided_by(kept, form_at(model, reduced, theta, &sites)?);
    sample(job, &Target::new(guided, &Identity), geometry, draws)
}

/// [`Whitener::Peak`].
fn about_joint_peaks(job: &Job, reduced: &Reduced, draws: ViewMut) -> Result<Run> {
    let (model, chart) = (job.model, errors_chart(job.model, false));
    let builder = job.builder(chart.as_deref());
    let peaks = joint_peak::find(builder, reduced)?;
    let (mut centre, mut root) = (peaks[0].centre.clone(), peaks[0].root.clone());
    let cols = centre.len() - model.unknowns();
    let theta =
        builder.chart.map_or_else(Vec::new, |chart| chart.theta(&centre.as_slice()[cols..]));
    if model.units.factors.layout.is_scalar() {
        // Given θ, EP is nearer the coefficients' posterior than the peak is.
        let (mean, given_theta) = gaussian_at(job, reduced, &theta, None)?;
        centre.rows_mut(0, cols).copy_from_slice(&mean);
        root.view_mut((0, 0), (cols, cols)).copy_from(&given_theta);
    }
    let geometry =
        Geometry { peaks, ..Geometry::new(Metric::new(0, centre.clone(), root), model.unknowns()) };
    let posterior =
        |points| builder.regression(reduced, &theta, &centre.as_slice()[..cols], points);
    sample_on_lattice(job, |points| Ok(Target::new(posterior(points)?, &Identity)), geometry, draws)
}

/// [`Whitener::Evidence`].
fn about_evidence(
    job: &Job,
    reduced: &Reduced,
    peaks: &[ThetaPeak],
    draws: ViewMut,
) -> Result<Run> {
    let (model, main, chart) = (job.model, &peaks[0], errors_chart(job.model, true));
    let gaussian = |theta: &[f64]| gaussian_at(job, reduced, theta, Some(&main.ep));
    let (mean, root) = gaussian(&main.theta)?;
    let (cols, unknowns) = (mean.len(), model.unknowns());
    let stretch = if is_stretched(model) {
        Stretch::about(job, reduced, main, (&mean, &root))?
    } else {
        None
    };
    let shear = || -> Result<Box<dyn Map>> {
        let displacements = Displacement::along(main, |theta| Ok(gaussian(theta)?.0))?;
        Ok(Box::new(Shear { displacements, inner: Box::new(Identity) }))
    };
    let scale_slopes = model.parameters.places(&["log_sigma"]);
    // The map, and the mean and a root of the covariance of the coefficients' part of a position.
    let (map, centre, spread): (Box<dyn Map>, _, _) = match stretch {
        Some(stretch) => (Box::new(stretch), mean.clone(), root),
        None if main.ridges.iter().any(|ridge| scale_slopes.contains(&ridge.entry)) => {
            let spline = RootSpline::new(
                (&mean, &root),
                &main.ridges,
                |theta| Ok(gaussian(theta)?.1),
                shear()?,
            )?;
            (Box::new(spline), vec![0.0; cols], Matrix::identity(cols, cols))
        }
        None => (shear()?, mean.clone(), root),
    };
    let metric = |peak: &ThetaPeak| {
        let mut whole = spread.clone().resize(cols + unknowns, cols + unknowns, 0.0);
        whole
            .view_mut((cols, cols), (unknowns, unknowns))
            .copy_from(&peak.metric(0, unknowns)?.root);
        Ok(Metric::new(0, Vector::from_vec([&centre[..], &peak.theta].concat()), whole))
    };
    let geometry = Geometry::about(peaks.iter().map(metric).collect::<Result<_>>()?, unknowns);
    let posterior =
        |points| job.builder(chart.as_deref()).regression(reduced, &main.theta, &mean, points);
    sample_on_lattice(job, |points| Ok(Target::new(posterior(points)?, &*map)), geometry, draws)
}

/// [`Whitener::EachTheta`].
fn at_each_theta(job: &Job, peaks: &[ThetaPeak], draws: ViewMut) -> Result<Run> {
    let (model, main) = (job.model, &peaks[0]);
    let chart = errors_chart(model, true).filter(|_| !job.is_fixed);
    // The errors move the Gaussian only through rows seen exactly, and paths would not cross between peaks.
    let follows_paths =
        chart.is_some() && model.units.points.layout.rows() == 0 && peaks.len() == 1;
    let moving = if follows_paths { model.parameters.count(Owner::Errors) } else { 0 };
    let held = job.unknowns() - moving;
    let held_part = |peak: &ThetaPeak| {
        let cov = peak.cov.view((moving, moving), (held, held)).into_owned();
        (Vector::from_column_slice(&peak.theta[moving..]), cov)
    };
    let proposal =
        (held > 0).then(|| Proposal::new(peaks.iter().map(held_part).collect())).transpose()?;
    let sets = SiteSet::about(job, peaks, held)?;
    let spread = Cholesky::new(main.cov.clone(), "the spread of the scales")?;
    let map = ConditionalWhitening::new(model, &sets, spread, [moving, held])?;
    let geometry =
        Geometry { proposal, ..Geometry::new(main.metric(map.normals(), moving)?, moving) };
    let (builder, predictors) = (job.builder(chart.as_deref()), map.central_predictors());
    let posterior = |points| builder.of_predictors(&main.theta, &predictors, points);
    sample_on_lattice(job, |points| Ok(Target::new(posterior(points)?, &map)), geometry, draws)
}

/// A grouped model's map about a `peak` and along its ridges, and the coefficients' mean at that peak.
pub fn grouped_map<'a>(
    job: &Job<'a>,
    space: &'a Grouped,
    peak: &'a ThetaPeak,
) -> Result<(Shear<'a>, Vec<f64>)> {
    let sites = |theta: &[f64]| sites_at(job, theta, Some(&peak.ep), PRECISE);
    let mut levels = LevelWhitening::new(job.model, space, &peak.theta, &sites(&peak.theta)?)?;
    if job.unknowns() > 0 {
        let steps: Vec<f64> =
            peak.cov.diagonal().iter().map(|variance| variance.sqrt().min(0.4)).collect();
        levels.measure(&steps, sites)?;
    }
    let displacements = Displacement::along(peak, |theta| levels.centre_at(theta, &sites(theta)?))?;
    let mean = levels.map.mean.clone();
    Ok((Shear { displacements, inner: Box::new(levels) }, mean))
}

/// Samples a grouped model through a `map`. Its posterior has its mode near `theta` and `mean`.
pub fn sample_grouped(
    job: &Job,
    space: &Grouped,
    map: &dyn Map,
    (theta, mean): (&[f64], &[f64]),
    geometry: Geometry,
    draws: ViewMut,
) -> Result<Run> {
    let chart = errors_chart(job.model, true).filter(|_| !job.is_fixed);
    let (builder, moves) = (job.builder(chart.as_deref()), level_jumps(job.model, theta)?);
    let posterior = |points| builder.grouped(space, job.is_fixed, theta, mean, points);
    sample_on_lattice(
        job,
        |points| Ok(Target { posterior: posterior(points)?, map, moves: &moves }),
        geometry,
        draws,
    )
}

/// [`Whitener::Levels`].
fn by_levels(job: &Job, space: &Grouped, peaks: &[ThetaPeak], draws: ViewMut) -> Result<Run> {
    let (map, mean) = grouped_map(job, space, &peaks[0])?;
    let metrics = peaks.iter().map(|peak| peak.metric(mean.len(), job.unknowns()));
    let geometry = Geometry::about(metrics.collect::<Result<_>>()?, job.unknowns());
    sample_grouped(job, space, &map, (&peaks[0].theta, &mean), geometry, draws)
}

/// Samples a grouped model whose θ is vague. [`Whitener::Levels`] is several times quicker where it serves,
/// and one pass shows whether it does. If not, [`Whitener::EachTheta`] takes over.
fn by_levels_or_each_theta(
    job: &Job,
    space: &Grouped,
    peaks: &[ThetaPeak],
    mut draws: ViewMut,
) -> Result<Run> {
    let (aim, one_pass) = (0.25 * draws.nrows() as f64, Job { most_thinning: 1, ..*job });
    let spent = match by_levels(&one_pass, space, peaks, reborrow(&mut draws))? {
        Run::Done(tried)
            if !tried.verdict.has_converged() || tried.mixing.iter().any(|of| of.bulk < aim) =>
        {
            tried.seconds
        }
        run => return Ok(run),
    };
    let mut run = match at_each_theta(job, peaks, reborrow(&mut draws))? {
        Run::TooSlow(_) => by_levels(job, space, peaks, draws)?,
        run => run,
    };
    if let Run::Done(sampled) = &mut run {
        sampled.seconds += spent;
    }
    Ok(run)
}

/// Samples. `peaks` is asked for θ's peaks only if they are needed.
pub fn run(job: &Job, peaks: FindPeaks, mut draws: ViewMut) -> Result<Run> {
    let model = job.model;
    let has_joint_peak = Whitener::of(model, job.is_fixed) == Whitener::Peak;
    if let Some(reduced) =
        if has_joint_peak { model.space.reduce(&model.units, &[])? } else { None }
    {
        match about_joint_peaks(job, &reduced, reborrow(&mut draws)) {
            // The other way needs EP's evidence, which is too slow for a long θ.
            Err(Error::Numerical(_)) if model.unknowns() < 50 => (),
            run => return run,
        }
    }
    from_peaks(job, if model.unknowns() > 0 { peaks(None)? } else { Vec::new() }, draws)
}

/// Samples about θ's `peaks`, and about the mode of the coefficients that their sites hold.
pub fn from_peaks(job: &Job, mut peaks: Vec<ThetaPeak>, draws: ViewMut) -> Result<Run> {
    let (model, whitener) = (job.model, Whitener::of(job.model, job.is_fixed));
    peaks.truncate(if job.is_fixed { 1 } else { peaks.len() });
    if whitener == Whitener::Fixed {
        let scales =
            peaks.first().map_or(&[][..], |peak| model.parameters.of(Owner::Prior, &peak.theta));
        if let Some(reduced) = model.space.reduce(&model.units, scales)? {
            return with_fixed_theta(job, &reduced, peaks.first(), draws);
        }
    }
    if whitener == Whitener::Evidence
        || (whitener == Whitener::Peak && model.errors.family.is_some())
    {
        if let Some(reduced) = model.space.reduce(&model.units, &[])? {
            return about_evidence(job, &reduced, &peaks, draws);
        }
    }
    peaks.resize_with(peaks.len().max(1), ThetaPeak::default);
    let Some(space) = model.space.grouped().filter(|_| whitener == Whitener::Levels) else {
        return at_each_theta(job, &peaks, draws);
    };
    if job.is_fixed || !can_refactor(model) || peaks[0].cov.diagonal().iter().all(|&x| x < VAGUE) {
        by_levels(job, space, &peaks, draws)
    } else {
        by_levels_or_each_theta(job, space, &peaks, draws)
    }
}
