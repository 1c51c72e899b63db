//! The sampler for the regularised horseshoe (Piironen and Vehtari 2017): paths for the coefficients given
//! their scales, and Metropolis moves of the scales between paths.
//!
//! The prior has a global scale τ, a local scale λ for each shrunk coefficient, and a slab's scale c. The
//! sampler holds ξ = τλ in place of λ. Given the scales the prior is normal, so each chain whitens its
//! coefficients afresh after every change of them, which leaves no funnel for a path to cross. The whitening
//! needs each unit's curvature. Short pilot runs measure that, because EP under any one normal prior is far
//! from the posterior when columns outnumber rows.

mod information;
mod moves;
mod pilot;
mod prior;
mod sweep;
mod whitening;

use super::chains::{Chains, Geometry, SUPERCHAIN};
use super::job::{Job, CHAINS};
use super::lattice::{sample_on_lattice, FIRST_POINTS};
use super::level_jumps::level_jumps;
use super::map::Map;
use super::maps::{ModeMap, ModeMixture};
use super::metric::Metric;
use super::modes::{self, ModeTally};
use super::posterior::{errors_chart, PosteriorBuilder};
use super::sample::Run;
use super::target::{Move, Target};
use super::theta_peak::{FindPeaks, ThetaPeak};
use super::warmup::{Tuner, WarmUp};
use super::whitener::{can_start_from_ep, PILOT_ITERATIONS};
use crate::error::{Error, Result};
use crate::linalg::batch::LANES;
use crate::linalg::ViewMut;
use crate::model::Owner;
use crate::work;
use information::SiteInformation;
use moves::ScaleMoves;
use pilot::{PilotDraws, PilotSummary};
use prior::{HorseshoePrior, ShrunkDesign};
use whitening::HorseshoeWhitening;

/// What the pilot runs and the main run share.
#[derive(Clone, Copy)]
struct HorseshoeRun<'a> {
    job: &'a Job<'a>,
    builder: PosteriorBuilder<'a>,
    design: ShrunkDesign<'a>,
}

impl<'a> HorseshoeRun<'a> {
    /// The number of θ's entries that follow the paths, which is all but ln τ and ln c.
    fn moving(self) -> usize {
        self.job.model.parameters.entries(Owner::Horseshoe).start
    }

    fn metric(self, summary: &PilotSummary) -> Result<Metric> {
        summary.peak.metric(summary.mean.len(), self.moving())
    }

    fn moves(
        self,
        summary: &PilotSummary,
        information: &SiteInformation,
        is_pilot: bool,
    ) -> Result<Vec<Box<dyn Move + 'a>>> {
        let mut moves = level_jumps(self.job.model, &summary.theta)?;
        moves.insert(0, Box::new(ScaleMoves::new(self.design, summary, information, is_pilot)));
        Ok(moves)
    }

    fn target<'b>(
        self,
        summary: &PilotSummary,
        information: &SiteInformation,
        map: &'b dyn Map,
        moves: &'b [Box<dyn Move + 'b>],
        points: usize,
    ) -> Result<Target<'b>>
    where
        'a: 'b,
    {
        let prior =
            Box::new(HorseshoePrior::new(self.design, &summary.peak, information.slopes.clone()));
        let posterior = self.builder.with_prior(prior, &summary.theta, &summary.mean, points)?;
        Ok(Target { posterior, map, moves })
    }

    /// Runs one `round` of pilot chains about a `summary`, and returns a better summary.
    fn pilot(
        self,
        summary: &PilotSummary,
        round: usize,
        tuner: &mut Tuner,
    ) -> Result<PilotSummary> {
        let map = HorseshoeWhitening::new(self.design, summary)?;
        let moves = self.moves(summary, &map.information, true)?;
        let target = self.target(summary, &map.information, &map, &moves, FIRST_POINTS)?;
        let mut geometry = Geometry::new(self.metric(summary)?, self.moving());
        let mut batches = work::try_map(0..CHAINS / LANES, |k| {
            let seed = self.job.seed.child(usize::MAX - 1 - round).child(k);
            let mut batch = Chains::new(&target, &geometry, LANES, seed);
            batch.scatter(&geometry, k * LANES / SUPERCHAIN).map(|()| batch)
        })?;
        let (mut warm_up, mut draws) =
            (WarmUp::new(&mut batches, &mut geometry, tuner), PilotDraws::new());
        for iteration in 0..PILOT_ITERATIONS[round] {
            warm_up.run(1, 0)?;
            // The first third of a round is discarded.
            for batch in warm_up.batches.iter().filter(|_| 3 * iteration >= PILOT_ITERATIONS[round])
            {
                let (values, held) = (&batch.density.kept, &batch.density.posterior.held);
                draws.push([values, &held[..2]].concat());
            }
        }
        PilotSummary::of_draws(&target.posterior, &map.information.curvature, &draws)
    }

    /// The summary after all the pilot runs, from EP's `peak` under a normal prior if there is one.
    fn explore(self, peak: Option<ThetaPeak>) -> Result<PilotSummary> {
        let (mut summary, mut tuner) =
            (PilotSummary::first(self.job.model, peak)?, Tuner::new(4.0));
        for round in 0..PILOT_ITERATIONS.len() {
            summary = self.pilot(&summary, round, &mut tuner)?;
            tuner = tuner.restarted();
        }
        Ok(summary)
    }

    /// Samples about one or more `summaries`. Those after the first are at other peaks of θ, such as the
    /// other sign of a selection model's correlation, and each has its own map.
    fn sample(self, summaries: &[PilotSummary], draws: ViewMut) -> Result<Run> {
        let (main, first) = (&summaries[0], HorseshoeWhitening::new(self.design, &summaries[0])?);
        let information = first.information.clone();
        let (map, geometry): (Box<dyn Map>, _) = if summaries.len() == 1 {
            (Box::new(first), Geometry::new(self.metric(main)?, self.moving()))
        } else {
            let mode = |summary: &PilotSummary| {
                let (metric, map) =
                    (self.metric(summary)?, HorseshoeWhitening::new(self.design, summary)?);
                Ok(ModeMap { extent: metric.clone(), metric, map: Box::new(map), log_mass: 0.0 })
            };
            let mixture = ModeMixture::new(summaries.iter().map(mode).collect::<Result<_>>()?);
            let geometry = mixture.geometry(self.moving());
            (Box::new(mixture), geometry)
        };
        let moves = self.moves(main, &information, false)?;
        let target = |points| self.target(main, &information, &*map, &moves, points);
        sample_on_lattice(self.job, target, geometry, draws)
    }
}

/// θ's peaks under a normal prior, and under heavy tails the tally of modes. There are no peaks where EP
/// fails or is no good start, and the pilot runs then start from the prior's typical θ.
fn starts(job: &Job, peaks: FindPeaks) -> Result<(Vec<ThetaPeak>, ModeTally)> {
    let is_useful = can_start_from_ep(job.model);
    let (found, tally) = match modes::greatest(job, peaks) {
        Ok(Some((found, tally))) => (Ok(found), tally),
        Ok(None) | Err(Error::Numerical(_)) => {
            (if is_useful { peaks(None) } else { Ok(Vec::new()) }, ModeTally::default())
        }
        Err(error) => return Err(error),
    };
    match found {
        Err(Error::Numerical(_)) => Ok((Vec::new(), tally)),
        found => Ok((found?.into_iter().filter(|_| is_useful).collect(), tally)),
    }
}

/// Samples a model with a horseshoe prior.
pub fn run(job: &Job, peaks: FindPeaks, draws: ViewMut) -> Result<Run> {
    let (peaks, tally) = starts(job, peaks)?;
    let chart = errors_chart(job.model, !peaks.is_empty());
    let design = ShrunkDesign::of(job.model)?;
    let sampler = HorseshoeRun { job, builder: job.builder(chart.as_deref()), design };
    let mut peaks = peaks.into_iter();
    let starts = [peaks.next()].into_iter().chain(peaks.map(Some));
    let summaries = starts.map(|peak| sampler.explore(peak)).collect::<Result<Vec<_>>>()?;
    let mut run = sampler.sample(&summaries, draws)?;
    if let Run::Done(sampled) = &mut run {
        sampled.algorithm = "horseshoe";
        // EP has no evidence under a horseshoe to fall back on where bridge sampling fails.
        sampled.evidence = sampled.evidence.or_else(|| Some(sampled.log_weights.bracket()));
    }
    Ok(tally.note_in(run))
}
