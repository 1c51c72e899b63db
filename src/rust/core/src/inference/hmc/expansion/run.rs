//! Building an expansion, sampling it, and measuring what it misses.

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
use crate::inference::hmc::posterior::{BatchPosterior, LogPosterior};
use crate::inference::hmc::sample::{sample, Run, Sampled};
use crate::inference::hmc::target::Target;
use crate::linalg::batch::{set_lane, Lanes, LANES, ZERO};
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::factor::Pass;
use crate::normal::{fill_normal, log_sum_exp, uniform};
use crate::work::{self, Seed};

/// The greatest sd of what is missed at which an expansion is accepted, and the one that is aimed at.
const MOST_ERROR: f64 = 0.01;
const AIM: f64 = 0.006;
/// The numbers of normal draws that guide the building, and of the chains' draws that measure the result.
const PILOT_DRAWS: usize = 32;
const CHECK_DRAWS: usize = 64;
/// A peak whose log mass is this far below the greatest does not matter.
const SLIGHT: f64 = 12.0;
/// The most times that an expansion is improved.
const MOST_ROUNDS: usize = 5;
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
    /// The number of pilots so far, which gives each its seed.
    pilots: usize,
}

fn log_posterior(posterior: &LogPosterior, values: &[Lanes]) -> Result<Lanes> {
    BatchPosterior { values: values.to_vec(), ..BatchPosterior::new(posterior) }
        .evaluate(Pass::Value)
}

macro_rules! trace { ($($t:tt)*) => { if std::env::var_os("XT").is_some() { eprintln!("{:.1} {}", std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs_f64() % 10.0 * 1e3, format!($($t)*)) } } }
pub(super) use trace;

impl Builder<'_, '_> {
    /// The unknowns at some batches of `positions`, and what the `polynomial` misses at each.
    fn misses(
        &self,
        polynomial: &Polynomial,
        positions: Vec<Vec<Lanes>>,
    ) -> Result<(Vec<Vec<Lanes>>, Vec<f64>)> {
        let kept = self.source.keeping(&self.kept)?.into_posterior();
        let each = |mut values: Vec<Lanes>| {
            let mut state = polynomial.state();
            state.place_values(&mut values);
            let (whole, exact, expanded) = (
                log_posterior(self.source.posterior(), &values)?,
                log_posterior(&kept, &values)?,
                state.value(),
            );
            Ok((values, std::array::from_fn(|l| whole[l] - exact[l] - expanded[l])))
        };
        let (points, misses): (_, Vec<Lanes>) = work::try_map(positions, each)?.into_iter().unzip();
        Ok((points, misses.concat()))
    }

    /// The sd of what is missed under the knots' normal distributions. The vague entries are spread evenly
    /// over this share of a step about each knot.
    fn pilot(&mut self, polynomial: &Polynomial, spread: f64) -> Result<f64> {
        self.pilots += 1;
        let (inner, stream) = (self.knots.inner(), &mut self.seed().child(self.pilots).stream());
        let (free, total) =
            (self.knots.list[0].frame.free.len(), inner.iter().map(|knot| knot.1).sum::<f64>());
        let mut positions = vec![vec![ZERO; free + self.knots.vague.len()]; PILOT_DRAWS / LANES];
        for draw in 0..PILOT_DRAWS {
            let mut left = total * (draw as f64 + uniform(stream)) / PILOT_DRAWS as f64;
            let knot = inner
                .iter()
                .find(|knot| {
                    left -= knot.1;
                    left <= 0.0
                })
                .unwrap_or(&inner[0]);
            let place = knot.0.map(|x| x + spread * (uniform(stream) - 0.5));
            let mut position = vec![0.0; free];
            fill_normal(stream, &mut position);
            position.extend(&self.knots.values(&place));
            set_lane(&mut positions[draw / LANES], draw % LANES, &position);
        }
        let error = sd(&self.misses(polynomial, positions)?.1);
        trace!(
            "pilot spread {spread} knots {} kept {} error {error:.4}",
            self.knots.list.len(),
            self.kept.len()
        );
        Ok(error)
    }

    fn seed(&self) -> Seed {
        self.job.seed.child(usize::MAX)
    }

    fn polynomial(&self) -> Result<Polynomial> {
        Polynomial::new(&self.knots, &*self.source.keeping(&self.kept)?)
    }

    /// Keeps more units, so that an `error` falls to its aim. It says whether that is possible in time.
    fn keep_more(&mut self, error: f64, draws: usize) -> Result<bool> {
        let ranking = match &mut self.ranking {
            Some(ranking) => ranking,
            none => none.insert(Ranking::new(
                self.source,
                &self.knots.list[0].frame,
                self.job.seed.child(usize::MAX - 1),
            )?),
        };
        let by_ratio = if self.kept.is_empty() && error > 1.0 {
            1.0
        } else {
            ranking.error(self.kept.len()) / error
        };
        let before = self.kept.len();
        self.kept =
            ranking.worst(0.6 * AIM * by_ratio.clamp(0.25, 1.0).min(ranking.error(before) / AIM));
        trace!("keep {} from {before}", self.kept.len());
        let each = self.source.keeping(&self.kept)?.posterior().likelihood.seconds;
        Ok(self.kept.len() > before && GRADIENTS * draws as f64 * each < self.job.most_seconds)
    }

    /// Improves a `polynomial` that has this `error`, by more knots or more kept units. It says whether it could.
    fn improve(&mut self, polynomial: &Polynomial, error: f64, draws: usize) -> Result<bool> {
        let at_knots = if self.knots.list.len() > 1 { self.pilot(polynomial, 0.0)? } else { error };
        if at_knots < 0.6 * error {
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
            .copy_from(&(&self.knots.steps * cov * &self.knots.steps));
        let centre = self.knots.values(&mean).insert_rows(0, free, 0.0);
        Ok(Geometry::new(
            Metric::new(0, centre, upper_root(Cholesky::new(whole, WHAT)?.inverse()?)?),
            count,
        ))
    }

    /// Samples a `polynomial`, and measures it. It is `None` if the chains were too slow or did not converge.
    fn sample(&self, polynomial: &Polynomial, draws: ViewMut) -> Result<Option<Expanded>> {
        let job = Job {
            further: CHECK_DRAWS,
            run_on_seconds: self.job.most_seconds,
            limits: crate::limits::Limits { seconds: self.job.most_seconds, ..self.job.limits },
            ..*self.job
        };
        let (target, geometry) = (
            Target::new(self.source.keeping(&self.kept)?.into_posterior(), polynomial),
            self.geometry()?,
        );
        let Run::Done(mut sampled) = job.fill(|all| sample(&job, &target, geometry, all), draws)?
        else {
            trace!("too slow");
            return Ok(None);
        };
        trace!(
            "sampled steps {} thinning {} acceptance {:.2} {:?}",
            sampled.steps,
            sampled.thinning,
            sampled.acceptance,
            sampled.verdict.faults
        );
        if !sampled.verdict.has_converged() {
            return Ok(None);
        }
        let (points, misses) = self.misses(polynomial, std::mem::take(&mut sampled.further))?;
        let beyond = self.source.errors(&points[..2])?.concat();
        if let Some(evidence) = &mut sampled.evidence {
            evidence.log_evidence += [&misses, &beyond]
                .map(|logs| log_sum_exp(logs) - (logs.len() as f64).ln())
                .iter()
                .sum::<f64>();
        }
        let accuracy = Accuracy {
            error: sd(&misses) + sd(&beyond),
            kept: self.kept.len(),
            knots: self.knots.list.len(),
        };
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
    if vague.is_empty()
        && others().any(|peak| peaks[0].frame.squared_distance(&peak.frame.centre) > 9.0)
    {
        return Ok(None);
    }
    let each = 1.5 * source.cubic_seconds(peaks[0].frame.free.len() - vague.len());
    let most_knots = ((job.most_seconds / each) as usize).min(MOST_KNOTS);
    let knots = Knots::new(source, &peaks[0].frame, vague)?;
    let mut builder =
        Builder { job, source, knots, most_knots, kept: Vec::new(), ranking: None, pilots: 0 };
    let mut has_spread = builder.knots.vague.is_empty();
    for _ in 0..=MOST_ROUNDS {
        let mut polynomial = builder.polynomial()?;
        let mut error = builder.pilot(&polynomial, f64::from(has_spread))?;
        // The units to keep are chosen at the first knot, before the others are paid for.
        if error < AIM && !has_spread {
            has_spread = builder.knots.spread(source, most_knots)?;
            trace!("spread {has_spread} {} of {most_knots}", builder.knots.list.len());
            if !has_spread {
                break;
            }
            polynomial = builder.polynomial()?;
            if !others().try_fold(true, |all, peak| {
                builder.holds(&polynomial, peak).map(|holds| all && holds)
            })? {
                break;
            }
            error = builder.pilot(&polynomial, 1.0)?;
        }
        if error < AIM {
            let Some(expanded) = builder.sample(&polynomial, reborrow(&mut draws))? else { break };
            error = expanded.accuracy.error;
            if error < MOST_ERROR {
                return Ok(Some(expanded));
            }
        }
        if !builder.improve(&polynomial, error, count)? {
            break;
        }
    }
    Ok(None)
}
