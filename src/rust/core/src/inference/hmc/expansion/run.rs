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
use crate::inference::hmc::sample::{sample, Run, Sampled};
use crate::inference::hmc::target::Target;
use crate::limits::Limits;
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::factor::Pass;
use crate::normal::log_sum_exp;
use crate::work::Seed;

/// The greatest sd of what is missed at which an expansion is accepted, and the one that is aimed at.
const MOST_ERROR: f64 = 0.01;
const AIM: f64 = 0.006;
/// A peak whose log mass is this far below the greatest does not matter.
const SLIGHT: f64 = 12.0;
/// The most times that an expansion is improved.
const MOST_ROUNDS: usize = 6;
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
    /// The number of seeds that pilots and rankings have had.
    seeds: usize,
}

macro_rules! trace { ($($t:tt)*) => { if std::env::var_os("XT").is_some() { eprintln!("{:.1} {}", std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs_f64() % 10.0 * 1e3, format!($($t)*)) } } }
pub(super) use trace;

impl Builder<'_, '_> {
    /// A fresh seed for a pilot or a ranking.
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
        trace!(
            "pilot spread {spread} knots {} kept {} error {error:.4}",
            self.knots.list.len(),
            self.kept.len()
        );
        Ok((polynomial, error))
    }

    /// Keeps more units, so that an `error` falls to its aim. It says whether that is possible in time.
    fn keep_more(&mut self, error: f64, draws: usize) -> Result<bool> {
        let (seed, before) = (self.next_seed(), self.kept.len());
        let ranking = match &mut self.ranking {
            Some(ranking) => ranking,
            none => none.insert(Ranking::new(self.source, &self.knots.list[0].frame, seed)?),
        };
        // The ranking knows nothing of the pilot's correction, so its errors are scaled to the measured one.
        let scale = (ranking.error(before) / error).clamp(0.25, 2.0);
        self.kept = ranking.worst(0.6 * (AIM * scale).min(ranking.error(before)));
        trace!("keep {} from {before}", self.kept.len());
        let each = self.source.keeping(&self.kept)?.posterior().seconds();
        Ok(self.kept.len() > before && GRADIENTS * draws as f64 * each < self.job.most_seconds)
    }

    /// Lessens an `error`, by more knots or more kept units. It says whether it could.
    fn improve(&mut self, error: f64, draws: usize) -> Result<bool> {
        if self.knots.list.len() > 1 && self.polynomial(0.0)?.1 < 0.6 * error {
            return self.knots.refine(self.source, self.most_knots);
        }
        self.keep_more(error, draws)
    }

    /// Whether a `peak` lies within the expansion, so that the chains will visit it.
    fn holds(&self, polynomial: &Polynomial, peak: &Peak) -> Result<bool> {
        let Some(place) = polynomial.covered_place(&peak.frame.centre) else { return Ok(false) };
        let frames = self.knots.frames_at(&self.knots.kriging()?, &[place]);
        Ok(frames[0].squared_distance(&peak.frame.centre) < 9.0)
    }

    /// Standard coordinates for z, and for the vague entries those of the knots' mean and covariance.
    fn geometry(&self) -> Result<Geometry> {
        let (inner, free, count) =
            (self.knots.inner(), self.knots.list[0].frame.free.len(), self.knots.vague.len());
        let total: f64 = inner.iter().map(|knot| knot.1).sum();
        let mean = inner
            .iter()
            .fold(Vector::zeros(count), |sum, (place, share)| sum + *place * (share / total));
        let mut cov = Matrix::identity(count, count) * 0.01;
        inner.iter().for_each(|(place, share)| {
            cov.ger(share / total, &(*place - &mean), &(*place - &mean), 1.0)
        });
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
    fn sample(&self, polynomial: &Polynomial, draws: ViewMut) -> Result<Option<Expanded>> {
        // The chains count the time of finding a whitening, which they are spared here.
        let seconds = self.job.most_seconds + self.job.setup_seconds(draws.nrows());
        let limits = Limits { seconds, ..self.job.limits };
        let job = Job {
            further: self.source.check_draws(),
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
        trace!(
            "sampled steps {} thinning {} acceptance {:.2}",
            sampled.steps,
            sampled.thinning,
            sampled.acceptance
        );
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
        trace!("{accuracy:?}");
        Ok(Some(Expanded { sampled, accuracy }))
    }
}

/// Fills `draws` from an expansion of a `source`, whose peaks are found from some `starts`. It gives way if no
/// expansion holds that can be built and sampled in the job's time.
pub fn run<'a>(
    job: &Job,
    source: &dyn Expandable<'a>,
    starts: Vec<Frame>,
    mut draws: ViewMut,
) -> Result<Option<Expanded>> {
    trace!("starts {}", starts.len());
    let (peaks, count) = (peaks(source, starts)?, job.total(draws.nrows()));
    trace!(
        "peaks {:?}",
        peaks
            .iter()
            .map(|peak| (
                peak.log_mass,
                peak.frame.centre.as_slice()[source.posterior().coefficients..].to_vec()
            ))
            .collect::<Vec<_>>()
    );
    let Some(vague) = vague_entries(source, &peaks[0].frame)? else {
        trace!("too vague");
        return Ok(None);
    };
    trace!(
        "vague {vague:?} sds {:?}",
        &peaks[0].frame.cov().diagonal().map(f64::sqrt).as_slice()
            [source.posterior().coefficients..]
    );
    let others = || peaks[1..].iter().filter(|peak| peak.log_mass > peaks[0].log_mass - SLIGHT);
    let each = 1.5 * source.cubic_seconds(peaks[0].frame.free.len() - vague.len());
    let most_knots = ((job.most_seconds / each) as usize).min(MOST_KNOTS);
    let knots = Knots::new(source, &peaks[0].frame, vague)?;
    let mut builder =
        Builder { job, source, knots, most_knots, kept: Vec::new(), ranking: None, seeds: 0 };
    let mut has_spread = builder.knots.vague.is_empty();
    for _ in 0..=MOST_ROUNDS {
        let (mut polynomial, mut error) = builder.polynomial(f64::from(has_spread))?;
        // The units to keep are chosen at the first knot, before the others are paid for.
        if error < AIM && !has_spread {
            has_spread = builder.knots.spread(source, most_knots)?;
            if !has_spread {
                break;
            }
            (polynomial, error) = builder.polynomial(1.0)?;
        }
        let mut others = others().filter(|_| has_spread && error < AIM);
        if !others.try_fold(true, |all, peak| {
            builder.holds(&polynomial, peak).map(|holds| all && holds)
        })? {
            break;
        }
        if error < AIM {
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
