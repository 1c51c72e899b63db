//! Finding the geometry from which a model's chains start.

use super::anchors::scale_gradient;
use super::bent::{Bend, Bent, Ridge};
use super::chains::{Chains, Geometry};
use super::conditional::{Conditional, Guidance, Guide};
use super::coordinates::{Coordinates, Nudge};
use super::joint::{Joint, Regression};
use super::metric::Metric;
use super::multilevel::Multilevel;
use super::proposal::Proposal;
use super::sample::sample;
use super::stretched::Stretched;
use super::target::Target;
use super::whitener::{can_refactor, is_stretched, Whitener};
use super::{mode, Job, Run};
use crate::error::{Error, Result};
use crate::inference::{ep, vb, Stopping};
use crate::linalg::batch::LANES;
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::{chart, Owner, Reduced, Sites};
use crate::work::{self, Seed};

/// The sites need only be roughly right: the acceptance test corrects them.
const TOLERANCE: f64 = 0.05;
const MOST_SWEEPS: usize = 40;
/// The lattice doubles until this share of fresh shifts is accepted.
const SHIFT_ACCEPTANCE: f64 = 0.88;
const MOST_POINTS: usize = 64;
/// A run of more nominal seconds starts from two points. Its chains mix as well in half the time, but the
/// estimates' noise then often defeats bridge sampling.
const LONG_SECONDS: f64 = 5.0;
/// It may pay to factor again at each θ if some entry of θ has a greater variance than this.
const VAGUE: f64 = 0.06;
/// Truncated coefficients are stretched with σ² if one sd of σ moves them by this many of their own.
const LEAST_STRETCH: f64 = 1.0;

/// A peak of θ's posterior by EP's evidence.
#[derive(Default)]
pub struct ThetaPeak {
    /// θ.
    pub theta: Vec<f64>,
    /// The inverse curvature.
    pub cov: Matrix,
    /// EP there.
    pub ep: ep::Ep,
    /// The curves along which the rest of θ follows the errors' shapes. `cov` is then given the shapes.
    pub ridges: Vec<Ridge>,
}

/// Finds θ's peaks by EP, from the θ and the sites of a start if it is given one.
pub type FindPeaks<'a> = &'a dyn Fn(Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>>;

impl ThetaPeak {
    /// The map for this many `plain` coordinates, and then the first `moving` entries of θ.
    pub(super) fn metric(&self, plain: usize, moving: usize) -> Result<Metric> {
        let cov = self.cov.view((0, 0), (moving, moving)).into_owned();
        let precision = Cholesky::new(cov, "the spread of the scales")?.inverse()?;
        Metric::of_precision(plain, Vector::from_column_slice(&self.theta[..moving]), precision)
    }
}

/// EP's sites at `theta`, or if EP fails, those of the mode and its curvature.
fn sites_at(job: &Job, theta: &[f64], start: Option<&ep::Ep>) -> Result<Sites> {
    sites_within(job, theta, start, TOLERANCE)
}

/// For a model with no θ: EP from a `start`, as its one peak.
pub fn known_peak(job: &Job, start: Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>> {
    let stopping = Stopping { tolerance: 0.2 * TOLERANCE, iterations: MOST_SWEEPS };
    let ep = ep::run(&job.model.at(&[])?, start.map(|own| &own.ep), stopping, false)?.state;
    Ok(vec![ThetaPeak { ep, ..ThetaPeak::default() }])
}

fn sites_within(job: &Job, theta: &[f64], start: Option<&ep::Ep>, tolerance: f64) -> Result<Sites> {
    let form = job.model.at(theta)?;
    let stopping = Stopping { tolerance, iterations: job.stopping.iterations.min(MOST_SWEEPS) };
    match ep::run(&form, start, stopping, false).map(|solved| solved.state) {
        Ok(state) if state.converged || form.factors.family.is_some() => Ok(state.sites),
        Err(error) if form.factors.family.is_some() => Err(error),
        Ok(_) | Err(Error::Numerical(_)) => {
            vb::run(&form, false, None, Stopping { tolerance: 1e-2, iterations: 200 })?
                .curvature(&form)
        }
        Err(error) => Err(error),
    }
}

/// The target on the fewest lattice points that make its estimates steady.
fn with_enough_points<T: Target>(
    job: &Job,
    geometry: &Geometry,
    draws: usize,
    build: impl Fn(usize) -> Result<T>,
) -> Result<T> {
    let mut points = if job.first_guess(draws) > LONG_SECONDS { 2 } else { 4 };
    loop {
        let target = build(points)?;
        if !target.likelihood().is_simulated() || points == MOST_POINTS {
            return Ok(target);
        }
        let mut chains = Chains::new(&target, geometry, LANES, Seed(0));
        chains.scatter(geometry, 0)?;
        let acceptance = chains.refresh(&geometry.metric)?;
        drop(chains);
        if acceptance > SHIFT_ACCEPTANCE {
            return Ok(target);
        }
        points *= 2;
    }
}

/// The mean of the coefficients at `theta` under EP's sites, and an upper root of their covariance.
pub fn gaussian_at(
    job: &Job,
    reduced: &Reduced,
    theta: &[f64],
    start: Option<&ep::Ep>,
) -> Result<(Vec<f64>, Matrix)> {
    let (model, sites) = (job.model, sites_at(job, theta, start)?);
    let form = reduced.with_points(
        &model.units,
        &model.noise(theta)?,
        model.parameters.of(Owner::Prior, theta),
        0.0,
    );
    form.times(&reduced.site_form(&model.units, &sites)).moments()
}

fn with_fixed_theta(
    job: &Job,
    reduced: &Reduced,
    at: Option<&ThetaPeak>,
    draws: ViewMut,
) -> Result<Run> {
    let theta = at.map_or(&[][..], |peak| &peak.theta);
    let (mean, root) = gaussian_at(job, reduced, theta, at.map(|peak| &peak.ep))?;
    let metric = Metric::new(0, Vector::from_column_slice(&mean), root);
    let geometry = Geometry { metric, peaks: Vec::new(), proposal: None };
    let of = Regression { model: job.model, reduced, chart: None, limits: &job.limits };
    let target = with_enough_points(job, &geometry, draws.nrows(), |points| {
        Joint::new(of, theta, &mean, points)
    })?;
    sample(job, &target, geometry, 0, draws)
}

fn about_peaks(job: &Job, reduced: &Reduced, draws: ViewMut) -> Result<Run> {
    let (model, chart) = (job.model, chart(&job.model.errors, false));
    let of = Regression { model, reduced, chart: Some(&*chart), limits: &job.limits };
    let mut peaks = mode::find(of)?;
    let (mut centre, mut root) = (peaks[0].centre.clone(), peaks[0].root.clone());
    let cols = centre.len() - model.unknowns();
    let theta = chart.theta(&centre.as_slice()[cols..]);
    if model.units.factors.layout.is_scalar() {
        // Given θ, EP is nearer the coefficients' posterior than the peak is.
        let (mean, own) = gaussian_at(job, reduced, &theta, None)?;
        centre.rows_mut(0, cols).copy_from_slice(&mean);
        root.view_mut((0, 0), (cols, cols)).copy_from(&own);
    }
    peaks.truncate(if peaks.len() > 1 { peaks.len() } else { 0 });
    let geometry = Geometry { metric: Metric::new(0, centre.clone(), root), peaks, proposal: None };
    let target = with_enough_points(job, &geometry, draws.nrows(), |points| {
        Joint::new(of, &theta, &centre.as_slice()[..cols], points)
    })?;
    sample(job, &target, geometry, model.unknowns(), draws)
}

/// The displacements along a peak's ridges. `moved(θ)` gives the coefficients' coordinates there.
fn bends(
    job: &Job,
    peak: &ThetaPeak,
    moved: impl Fn(&[f64]) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<Bend>> {
    let shapes = job.model.shape_places();
    peak.ridges.iter().map(|ridge| Bend::new(ridge, &peak.theta, &shapes, &moved)).collect()
}

/// The point from which a truncated regression's coefficients are [`Stretched`], if σ moves them much.
/// `gradient` is that of ln σ in θ, and `mean` and `root` describe the coefficients at the `peak`.
fn pivot(
    job: &Job,
    reduced: &Reduced,
    peak: &ThetaPeak,
    gradient: &Vector,
    (mean, root): (&[f64], &Matrix),
) -> Result<Option<Vec<f64>>> {
    let direction = &peak.cov * gradient;
    let variance = direction.dot(gradient);
    if variance < 1e-12 {
        return Ok(None);
    }
    // The step is to a smaller σ, where the prior holds the coefficients least.
    let step = variance.sqrt().min(0.3);
    let theta = Vector::from_column_slice(&peak.theta) - direction * (step / variance);
    let moved = gaussian_at(job, reduced, theta.as_slice(), Some(&peak.ep))?.0;
    let apart = Vector::from_fn(mean.len(), |j, _| moved[j] - mean[j]);
    let is_far = root.solve_upper_triangular(&apart).is_some_and(|own| own.norm() > LEAST_STRETCH);
    let entry = |(mean, apart): (&f64, &f64)| mean - apart / (-2.0 * step).exp_m1();
    Ok(is_far.then(|| mean.iter().zip(&apart).map(entry).collect()))
}

fn about_evidence(
    job: &Job,
    reduced: &Reduced,
    peaks: &[ThetaPeak],
    draws: ViewMut,
) -> Result<Run> {
    let (model, main, chart) = (job.model, &peaks[0], chart(&job.model.errors, true));
    let (mean, own) = gaussian_at(job, reduced, &main.theta, Some(&main.ep))?;
    let (cols, unknowns) = (mean.len(), model.unknowns());
    let about = |peak: &ThetaPeak| {
        let spread = peak.metric(0, unknowns)?.root;
        let mut root = own.clone().resize(cols + unknowns, cols + unknowns, 0.0);
        root.view_mut((cols, cols), (unknowns, unknowns)).copy_from(&spread);
        Ok(Metric::new(0, Vector::from_vec([&mean[..], &peak.theta].concat()), root))
    };
    let all = peaks.iter().filter(|_| peaks.len() > 1).map(about).collect::<Result<_>>()?;
    let geometry = Geometry { metric: about(main)?, peaks: all, proposal: None };
    let of = Regression { model, reduced, chart: Some(&*chart), limits: &job.limits };
    let inner = with_enough_points(job, &geometry, draws.nrows(), |points| {
        Joint::new(of, &main.theta, &mean, points)
    })?;
    if is_stretched(model) {
        let gradient = scale_gradient(model)?;
        if let Some(pivot) = pivot(job, reduced, main, &gradient, (&mean, &own))? {
            let (centre, direction) = (main.theta.clone(), (&main.cov * &gradient).data.into());
            let scale_gradient = gradient.data.into();
            let target = Stretched { inner, pivot, centre, scale_gradient, direction };
            return sample(job, &target, geometry, unknowns, draws);
        }
    }
    let bends = bends(job, main, |theta| Ok(gaussian_at(job, reduced, theta, Some(&main.ep))?.0))?;
    sample(job, &Bent { inner, bends }, geometry, unknowns, draws)
}

/// Guides at the peaks, and along the main one's axes, as the best sites change with θ.
fn guides<'a>(job: &Job<'a>, peaks: &[ThetaPeak], first_held: usize) -> Result<Vec<Guide<'a>>> {
    let (model, main) = (job.model, &peaks[0]);
    let mut places: Vec<(Vec<f64>, &ep::Ep)> =
        peaks.iter().map(|peak| (peak.theta.clone(), &peak.ep)).collect();
    let held =
        if model.units.factors.layout.rows() > 0 { main.theta.len() - first_held } else { 0 };
    if (1..=4).contains(&held) {
        let eigen =
            main.cov.view((first_held, first_held), (held, held)).into_owned().symmetric_eigen();
        for (axis, variance) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
            for sds in [-2.4, -1.2, 1.2, 2.4].into_iter().filter(|_| *variance > 0.02) {
                let mut theta = main.theta.clone();
                theta[first_held..]
                    .iter_mut()
                    .zip(axis)
                    .for_each(|(at, along)| *at += sds * variance.sqrt() * along);
                places.push((theta, &main.ep));
            }
        }
    }
    let found = work::map(places, |(theta, start)| {
        Guide::new(model, &theta, &sites_at(job, &theta, Some(start))?, &main.theta)
    });
    let is_needed =
        |(k, guide): &(usize, Result<Guide>)| *k == 0 || !matches!(guide, Err(Error::Numerical(_)));
    found.into_iter().enumerate().filter(is_needed).map(|(_, guide)| guide).collect()
}

fn at_each_theta(job: &Job, peaks: &[ThetaPeak], is_fixed: bool, draws: ViewMut) -> Result<Run> {
    let (model, main) = (job.model, &peaks[0]);
    let (errors, unknowns) =
        if is_fixed { (0, 0) } else { (model.parameters.count(Owner::Errors), model.unknowns()) };
    // Without points, the errors do not move the Gaussian. Paths would not cross between peaks.
    let moving = if model.units.points.layout.rows() == 0 && peaks.len() == 1 { errors } else { 0 };
    let held = unknowns - moving;
    let part = |peak: &ThetaPeak, first: usize, count: usize| {
        let cov = peak.cov.view((first, first), (count, count)).into_owned();
        (Vector::from_column_slice(&peak.theta[first..][..count]), cov)
    };
    let proposal = (held > 0)
        .then(|| Proposal::new(peaks.iter().map(|peak| part(peak, moving, held)).collect()));

    let guides = guides(job, peaks, main.theta.len() - held)?;
    let (chart, spread) =
        (chart(&model.errors, true), Cholesky::new(main.cov.clone(), "the spread of the scales")?);
    let chart = (errors > 0).then_some(&*chart);
    let by = Guidance {
        model,
        guides: &guides,
        spread: &spread,
        chart,
        moving,
        held,
        limits: &job.limits,
    };
    let metric = main.metric(guides[0].normals(), moving)?;
    let geometry = Geometry { metric, peaks: Vec::new(), proposal: proposal.transpose()? };
    let target =
        with_enough_points(job, &geometry, draws.nrows(), |points| Conditional::new(by, points))?;
    sample(job, &target, geometry, moving, draws)
}

/// The number of θ's entries that move.
fn moving(job: &Job) -> usize {
    if job.is_fixed {
        0
    } else {
        job.model.unknowns()
    }
}

/// A grouped model's coordinates about a peak.
pub fn level_coordinates<'a>(job: &Job<'a>, peak: &ThetaPeak) -> Result<Coordinates<'a>> {
    let nudges = work::try_map(0..moving(job), |j| {
        let (step, mut theta) = (peak.cov[(j, j)].sqrt().min(0.4), peak.theta.clone());
        theta[j] += step;
        Ok(Nudge { step, sites: sites_within(job, &theta, Some(&peak.ep), 0.2 * TOLERANCE)? })
    })?;
    let sites = sites_within(job, &peak.theta, Some(&peak.ep), 0.2 * TOLERANCE)?;
    Coordinates::new(job.model, &peak.theta, &sites, &nudges)
}

/// The posterior in those coordinates, following the peak's ridges.
pub fn along_ridges<'a>(
    job: &Job,
    peak: &ThetaPeak,
    by: &Coordinates,
    inner: Multilevel<'a>,
) -> Result<Bent<Multilevel<'a>>> {
    let bends = bends(job, peak, |theta| {
        by.centre_at(theta, &sites_within(job, theta, Some(&peak.ep), 0.2 * TOLERANCE)?)
    })?;
    Ok(Bent { inner, bends })
}

fn by_levels(job: &Job, peaks: &[ThetaPeak], draws: ViewMut) -> Result<Run> {
    let (main, moving) = (&peaks[0], moving(job));
    let by = level_coordinates(job, main)?;
    let about = |peak: &ThetaPeak| peak.metric(by.normals(), moving);
    let all = peaks.iter().filter(|_| peaks.len() > 1).map(about).collect::<Result<_>>()?;
    let geometry = Geometry { metric: about(main)?, peaks: all, proposal: None };
    let target = with_enough_points(job, &geometry, draws.nrows(), |points| {
        Multilevel::new(&by, points, &job.limits)
    })?;
    sample(job, &along_ridges(job, main, &by, target)?, geometry, moving, draws)
}

/// Whitens and samples. `peaks` is asked for θ's peaks only if they are needed.
pub fn run(job: &Job, peaks: FindPeaks, draws: ViewMut) -> Result<Run> {
    if job.model.units.factors.has_heavy_tails() {
        super::modes::run(job, peaks, draws)
    } else {
        about_one_mode(job, || peaks(None), draws)
    }
}

/// Samples coefficients that have one mode.
pub fn about_one_mode(
    job: &Job,
    peaks: impl FnOnce() -> Result<Vec<ThetaPeak>>,
    mut draws: ViewMut,
) -> Result<Run> {
    let model = job.model;
    if model.horseshoe.is_some() {
        return super::horseshoe::run(job, peaks, draws);
    }
    let whitener = Whitener::of(model, job.is_fixed);
    if let Some(reduced) = (whitener == Whitener::Peak)
        .then(|| model.space.reduce(&model.units, &[]))
        .transpose()?
        .flatten()
    {
        match about_peaks(job, &reduced, reborrow(&mut draws)) {
            // The other way needs EP's evidence, which is too slow for a long θ.
            Err(Error::Numerical(_)) if model.unknowns() < 50 => (),
            run => return run,
        }
    }
    from_peaks(job, if model.unknowns() > 0 { peaks()? } else { Vec::new() }, draws)
}

/// Samples about θ's `peaks`, and the mode of the coefficients that their sites hold.
pub fn from_peaks(job: &Job, mut peaks: Vec<ThetaPeak>, mut draws: ViewMut) -> Result<Run> {
    let (model, errors) = (job.model, job.model.parameters.count(Owner::Errors));
    if model.horseshoe.is_some() {
        return super::horseshoe::run(job, || Ok(peaks), draws);
    }
    let whitener = Whitener::of(model, job.is_fixed);
    peaks.truncate(if job.is_fixed { 1 } else { peaks.len() });
    if whitener == Whitener::Fixed {
        let scales = peaks.first().map_or(&[][..], |peak| &peak.theta[errors..]);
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
    if whitener != Whitener::Levels {
        return at_each_theta(job, &peaks, job.is_fixed, draws);
    }
    if job.is_fixed || !can_refactor(model) || peaks[0].cov.diagonal().iter().all(|&x| x < VAGUE) {
        return by_levels(job, &peaks, draws);
    }
    // The levels' map is several times quicker where it serves, and one pass shows whether it does.
    let aim = 0.25 * draws.nrows() as f64;
    let tried = match by_levels(&Job { most_thinning: 1, ..*job }, &peaks, reborrow(&mut draws))? {
        Run::Done(own)
            if !own.verdict.has_converged() || own.mixing.iter().any(|own| own.bulk < aim) =>
        {
            own.seconds
        }
        run => return Ok(run),
    };
    let mut run = match at_each_theta(job, &peaks, false, reborrow(&mut draws))? {
        Run::TooSlow(_) => by_levels(job, &peaks, draws)?,
        run => run,
    };
    if let Run::Done(own) = &mut run {
        own.seconds += tried;
    }
    Ok(run)
}
