//! Building an expansion, sampling it, and measuring what it misses.

use super::check::Comparison;
use super::climb::{peaks, Peak};
use super::frame::{upper_root, Frame, WHAT};
use super::knots::Knots;
use super::map::Polynomial;
use super::misses::{sd, vague_entries, Ranking};
use super::source::Expandable;
use crate::error::Result;
use crate::inference::hmc::chains::Geometry;
use crate::inference::hmc::job::Job;
use crate::inference::hmc::metric::Metric;
use crate::inference::hmc::modes::SLIGHT;
use crate::inference::hmc::sample::{sample, Run, Sampled};
use crate::inference::hmc::target::Target;
use crate::limits::{Limits, FLOP, KERNEL};
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::factor::Pass;
use crate::normal::log_sum_exp;
use crate::work::Seed;

/// The greatest sd of what is missed at which an expansion is accepted.
const MOST_ERROR: f64 = 0.01;
/// A pilot's error under which the chains are run. It leaves room for the noise in their own measure.
const PROMISING: f64 = 0.0075;
/// The error that is aimed at when more units are kept.
const AIM: f64 = 0.004;
/// An error counts as less than another if it is under this share of it.
const CLEARLY_LESS: f64 = 0.6;
/// The most times that an expansion is built, and that the chains are run.
const MOST_ROUNDS: usize = 7;
const MOST_RUNS: usize = 3;
/// The interpolation's time grows as the cube of the knots, so there are at most this many.
const MOST_KNOTS: usize = 600;
/// The least number of gradients that the chains need for each draw.
const GRADIENTS: f64 = 1.5;

/// What an expansion was made of, and how well it holds.
#[derive(Clone, Debug)]
pub struct Accuracy {
    /// The sd of the log posterior less its expansion, on fresh draws.
    pub error: f64,
    /// The number of units that were kept as they are.
    pub kept: usize,
    /// The number of knots.
    pub knots: usize,
}

/// The draws of an expansion that has passed its check.
pub struct Expanded {
    /// The chains' results. Their evidence is corrected by the mean of what was missed.
    pub sampled: Box<Sampled>,
    /// The check.
    pub accuracy: Accuracy,
}

/// An expansion while it is being built.
struct Builder<'a, 'b> {
    job: &'b Job<'b>,
    source: &'b dyn Expandable<'a>,
    knots: Knots,
    most_knots: usize,
    /// The units that are kept, and the ranking that they come from once there is one.
    kept: Vec<usize>,
    ranking: Option<Ranking>,
    /// The number of seeds that have been used, and of times that the chains have run.
    seeds: usize,
    runs: usize,
}

impl Builder<'_, '_> {
    /// A fresh seed for a pilot, a ranking or the chains.
    fn next_seed(&mut self) -> Seed {
        self.seeds += 1;
        self.job.seed.child(usize::MAX - self.seeds)
    }

    /// The polynomial of the present knots and kept units, with its error under a pilot whose vague entries
    /// have this `spread`.
    fn polynomial(&mut self, spread: f64) -> Result<(Polynomial, f64)> {
        let (kept, seed) = (self.source.keeping(&self.kept)?, self.next_seed());
        let mut polynomial = Polynomial::new(&self.knots, &*kept)?;
        let comparison = Comparison { whole: self.source.posterior(), kept: kept.posterior() };
        let error = comparison.pilot(&mut polynomial, &self.knots, spread, seed)?;
        Ok((polynomial, error))
    }

    /// Keeps more units, so that an `error` falls to its aim. It says whether that is possible in time.
    fn keep_more(&mut self, error: f64, draws: usize) -> Result<bool> {
        let (seed, before) = (self.next_seed(), self.kept.len());
        let ranking = match &mut self.ranking {
            Some(ranking) => ranking,
            none => none.insert(Ranking::new(self.source, &self.knots.list[0].frame, seed)?),
        };
        // The ranking knows nothing of the pilot's correction, so its errors are scaled to the measured one. Both
        // are noisy, so that scale has limits.
        let ranked = ranking.error(&self.kept);
        let aim = (AIM * (ranked / error).clamp(0.25, 2.0)).min(CLEARLY_LESS * ranked);
        self.kept.extend(ranking.worst(aim));
        self.kept.sort_unstable();
        self.kept.dedup();
        Ok(self.kept.len() > before && self.is_affordable(draws)?)
    }

    /// Whether the chains could make this many `draws` in time, with the units that are kept.
    fn is_affordable(&self, draws: usize) -> Result<bool> {
        let each = self.source.keeping(&self.kept)?.posterior().seconds();
        Ok(GRADIENTS * draws as f64 * each < self.job.most_seconds)
    }

    /// Lessens an `error`, by more knots or more kept units. It says whether it could.
    fn improve(&mut self, error: f64, draws: usize) -> Result<bool> {
        if self.knots.list.len() > 1 && self.polynomial(0.0)?.1 < CLEARLY_LESS * error {
            return self.knots.refine(self.source, self.most_knots);
        }
        self.keep_more(error, draws)
    }

    /// Whether all these `peaks` lie within the expansion, so that the chains will visit them.
    fn holds(&self, polynomial: &Polynomial, peaks: &[Peak]) -> Result<bool> {
        let place = |peak: &Peak| polynomial.covered_place(&peak.frame.centre);
        let Some(places) = peaks.iter().map(place).collect::<Option<Vec<_>>>() else {
            return Ok(false);
        };
        if places.is_empty() {
            return Ok(true);
        }
        let frames = self.knots.frames_at(&self.knots.kriging()?, &places);
        Ok(frames.iter().zip(peaks).all(|(frame, peak)| frame.is_near(&peak.frame.centre)))
    }

    /// Standard coordinates for z, and for the vague entries those of the knots' mean and covariance.
    fn geometry(&self) -> Result<Geometry> {
        let (inner, free, count) =
            (self.knots.inner(), self.knots.list[0].frame.free.len(), self.knots.vague.len());
        let mean =
            inner.iter().fold(Vector::zeros(count), |sum, (place, share)| sum + *place * *share);
        let mut cov = Matrix::identity(count, count) * 0.01;
        inner
            .iter()
            .for_each(|(place, share)| cov.ger(*share, &(*place - &mean), &(*place - &mean), 1.0));
        let mut whole = Matrix::identity(free + count, free + count);
        whole
            .view_mut((free, free), (count, count))
            .copy_from(&(&self.knots.steps * cov * self.knots.steps.transpose()));
        let centre = self.knots.values(&mean).insert_rows(0, free, 0.0);
        Ok(Geometry::new(
            Metric::new(0, centre, upper_root(Cholesky::new(whole, WHAT)?.inverse()?)?),
            count,
        ))
    }

    /// Samples a `polynomial`, and measures it. It is `None` if the chains were too slow or did not converge.
    fn sample(&mut self, polynomial: &Polynomial, draws: ViewMut) -> Result<Option<Expanded>> {
        self.runs += 1;
        // The chains' predicted time includes a search for their whitening, which an expansion does not make.
        let seconds = self.job.most_seconds + self.job.setup_seconds(draws.nrows());
        let limits = Limits { seconds, ..self.job.limits };
        let job = Job {
            further: self.source.check_draws(),
            seed: self.next_seed(),
            most_seconds: seconds,
            run_on_seconds: seconds,
            limits,
            ..*self.job
        };
        let target = Target::new(self.source.keeping(&self.kept)?.into_posterior(), polynomial);
        let geometry = self.geometry()?;
        let mut sampled = match job.fill(|all| sample(&job, &target, geometry, all), draws)? {
            Run::Done(sampled) if sampled.verdict.has_converged() => sampled,
            _ => return Ok(None),
        };
        let comparison = Comparison { whole: self.source.posterior(), kept: &target.posterior };
        let misses =
            comparison.misses(Pass::Log, polynomial, std::mem::take(&mut sampled.further))?;
        let (points, misses): (Vec<_>, Vec<_>) =
            misses.into_iter().map(|miss| (miss.point, miss.value)).unzip();
        let parts = [misses.concat(), self.source.errors(&points[..2])?.concat()];
        if let Some(evidence) = &mut sampled.evidence {
            evidence.log_evidence +=
                parts.iter().map(|logs| log_sum_exp(logs) - (logs.len() as f64).ln()).sum::<f64>();
        }
        let error = parts.iter().map(|logs| sd(logs)).sum();
        let accuracy = Accuracy { error, kept: self.kept.len(), knots: self.knots.list.len() };
        Ok(Some(Expanded { sampled, accuracy }))
    }
}

/// The nominal seconds of this many `draws` from a lone cubic in this many `axes`, with any warm-up asked for.
pub fn drawing_seconds(job: &Job, axes: usize, draws: usize) -> f64 {
    let iterations = job.total(draws) as f64 + job.chains as f64 * job.warmup.unwrap_or(0) as f64;
    iterations * (KERNEL * (300.0 + 30.0 * axes as f64) + 2.0 * FLOP * (axes as f64).powi(3))
}

/// Fills `draws` from an expansion of a `source`, whose peaks are found from some `starts`. It gives way if no
/// expansion holds that can be built and sampled in the job's time.
pub fn run<'a>(
    job: &Job,
    source: &dyn Expandable<'a>,
    starts: Vec<Frame>,
    mut draws: ViewMut,
) -> Result<Option<Expanded>> {
    let (mut others, count) = (peaks(source, starts)?, job.total(draws.nrows()));
    let peak = others.remove(0);
    others.retain(|other| other.log_mass > peak.log_mass - SLIGHT);
    let Some(vague) = vague_entries(source, &peak.frame)? else { return Ok(None) };
    let (axes, has_knots) = (peak.frame.free.len() - vague.len(), !vague.is_empty());
    // A knot takes one or two cubics, and three copies of its own are held at once.
    let in_time = job.most_seconds / (1.5 * source.cubic_seconds(axes));
    let in_memory = job.limits.bytes / (32.0 * (axes as f64).powi(3));
    let most_knots = (in_time.min(in_memory) as usize).min(MOST_KNOTS);
    let (kept, knots) = (source.exposed(&peak.frame)?, Knots::new(source, &peak.frame, vague)?);
    let mut builder =
        Builder { job, source, knots, most_knots, kept, ranking: None, seeds: 0, runs: 0 };
    if !builder.is_affordable(count)? {
        return Ok(None);
    }
    for _ in 0..MOST_ROUNDS {
        let is_first_knot = has_knots && builder.knots.list.len() == 1;
        let (mut polynomial, mut error) =
            builder.polynomial(if is_first_knot { 0.0 } else { 1.0 })?;
        // The units to keep are chosen at the first knot, before the others are paid for.
        if is_first_knot && error < PROMISING {
            if !builder.knots.spread(source, most_knots)? {
                break;
            }
            (polynomial, error) = builder.polynomial(1.0)?;
        }
        if error < PROMISING {
            if builder.runs == MOST_RUNS || !builder.holds(&polynomial, &others)? {
                break;
            }
            let Some(expanded) = builder.sample(&polynomial, reborrow(&mut draws))? else { break };
            error = expanded.accuracy.error;
            if error < MOST_ERROR {
                return Ok(Some(expanded));
            }
        }
        if !builder.improve(error, count)? {
            break;
        }
    }
    Ok(None)
}
