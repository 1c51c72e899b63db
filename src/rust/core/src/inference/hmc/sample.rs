//! Running the chains until their draws are worth enough.

use super::bridge::{Bridge, LogWeights};
use super::chains::{Chains, Geometry, Path, SUPERCHAIN};
use super::cost::RunCosts;
use super::effects::{self, EffectMoments, EffectSums};
use super::job::Job;
use super::posterior::Volume;
use super::target::Target;
use super::verdict::{RunRecord, Verdict, ENOUGH};
use super::warmup::{Tuner, WarmUp};
use crate::diagnostics::{Mixing, Nesting};
use crate::error::Result;
use crate::inference::parameter_mixing;
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::{self, reborrow, split_rows, view_mut_of, ViewMut};
use crate::model::Moments;
use crate::work::{self, Counter};

/// θ can have an exponential tail, which one long step seldom enters and seldom leaves. So where θ
/// moves, one path in this many takes at least this many steps.
const FINE_EVERY: usize = 3;
const FINE_STEPS: usize = 3;
/// The share by which further steps may lengthen a run with no θ, to make its draws worth more.
const SPARE_TIME: f64 = 0.4;
/// The number of independent draws from the geometry that the evidence is estimated with.
const FRESH_DRAWS: usize = 512;

/// How a job ended.
pub enum Run {
    /// It made its draws.
    Done(Box<Sampled>),
    /// It gave up, because the draws would have taken this many nominal seconds.
    TooSlow(f64),
}

/// What the chains found. Their coefficients are in the caller's matrix, chain after chain.
pub struct Sampled {
    /// The sampler's name, for the report.
    pub algorithm: &'static str,
    /// θ at each draw that was made.
    pub thetas: Vec<Vec<f64>>,
    /// The numbers of the draws that the caller has, unless it has them all.
    pub(super) kept: Option<Vec<usize>>,
    /// The coefficients' moments, if the caller has too few draws to give them, or none of the effects.
    pub moments: Option<Moments>,
    /// How each fixed coefficient has mixed, and then each other parameter that users see.
    pub mixing: Vec<Mixing>,
    /// The moments of the levels' effects.
    pub(super) effects: EffectMoments,
    /// Whether the chains have converged.
    pub verdict: Verdict,
    /// The evidence, if it could be estimated.
    pub evidence: Option<Bridge>,
    /// What the evidence was estimated from.
    pub(super) log_weights: LogWeights,
    /// Batches of the positions that [`Job::further`] asks for.
    pub(super) further: Vec<Vec<Lanes>>,
    /// The normal approximation of θ that warm-up found, if the metric alone whitened the posterior.
    pub volume: Option<Volume>,
    /// The share of paths accepted.
    pub acceptance: f64,
    /// The steps in a path.
    pub steps: usize,
    /// The iterations that each chain discarded.
    pub warmup: usize,
    /// The iterations from one draw to the next.
    pub thinning: usize,
    /// The nominal seconds that the run took.
    pub seconds: f64,
}

impl Sampled {
    /// θ at each of the caller's draws.
    pub fn kept_thetas(&self) -> Vec<Vec<f64>> {
        let pick = |rows: &Vec<usize>| rows.iter().map(|&row| self.thetas[row].clone()).collect();
        self.kept.as_ref().map_or_else(|| self.thetas.clone(), pick)
    }
}

/// What one chain has kept, besides its coefficients.
#[derive(Clone)]
struct Trace {
    effects: EffectSums,
    thetas: Vec<Vec<f64>>,
    log_weights: Vec<f64>,
}

/// The chains after warm-up.
struct Sampling<'a> {
    job: &'a Job<'a>,
    target: &'a Target<'a>,
    geometry: Geometry,
    path: Path,
    batches: Vec<Chains<'a>>,
    traces: Vec<Trace>,
}

/// Each chain's number of draws. The first ones may have one more.
pub fn lengths(total: usize, chains: usize) -> impl Iterator<Item = usize> {
    (0..chains).map(move |chain| total / chains + usize::from(chain < total % chains))
}

impl Sampling<'_> {
    /// Fills each chain's rows after those that it has, with every `thinning`th iteration. Returns
    /// the mean acceptance.
    fn fill(&mut self, draws: ViewMut, thinning: usize, progress: &Counter) -> Result<f64> {
        let Sampling { job, target, geometry, path, batches, traces } = self;
        let (total, fixed) = (draws.nrows(), job.model.fixed_coefficients());
        let is_whole = draws.ncols() == job.model.space.coefficients();
        let omitted = if is_whole { 0..0 } else { job.model.space.largest_term() };
        let mut parts = split_rows(draws, lengths(total, traces.len()));
        let tasks = batches.iter_mut().zip(parts.chunks_mut(LANES)).zip(traces.chunks_mut(LANES));
        let shares = work::try_map(tasks, |((batch, parts), traces)| {
            let first: Vec<usize> = traces.iter().map(|trace| trace.thetas.len()).collect();
            let rounds = parts.iter().zip(&first).map(|(part, first)| part.nrows() - first).max();
            let (iterations, mut accepted) = (thinning * rounds.unwrap_or(0), 0.0);
            for iteration in 1..=iterations {
                work::check()?;
                let is_fine = geometry.moving > 0 && iteration % FINE_EVERY == 0;
                let steps = if is_fine { path.steps.max(FINE_STEPS) } else { path.steps };
                accepted += batch.iterate(geometry, Path { steps, ..*path }, false)?;
                progress.advance(1);
                if iteration % thinning != 0 {
                    continue;
                }
                let log_weights = batch.log_weights(geometry, &batch.here);
                for (l, (part, trace)) in parts.iter_mut().zip(traces.iter_mut()).enumerate() {
                    let row = trace.thetas.len();
                    if row < part.nrows() {
                        let mut draw = batch.draw(l);
                        let effects = draw.coefficients.get_mut(fixed..).unwrap_or_default();
                        let count = effects.len();
                        if count > 0 {
                            job.model.space.finish_effects(view_mut_of(effects, 1, count));
                        }
                        trace.effects.add(effects, 2 * row >= part.nrows(), thinning);
                        let all = draw.coefficients.iter().enumerate();
                        for (j, (_, &value)) in
                            all.filter(|(j, _)| !omitted.contains(j)).take(part.ncols()).enumerate()
                        {
                            part[(row, j)] = value;
                        }
                        trace.thetas.push(draw.theta);
                        trace.log_weights.push(log_weights[l]);
                    }
                }
            }
            for ((part, trace), first) in parts.iter_mut().zip(traces.iter()).zip(first) {
                let mut new = reborrow(part).split_at_row_mut(first).1;
                target.complete(&trace.thetas[first..], &mut batch.stream, reborrow(&mut new));
                job.model.space.finish_draws(new.subcols_mut(0, fixed));
            }
            Ok(accepted / iterations as f64 * batch.active as f64)
        })?;
        Ok(shares.iter().sum::<f64>() / self.traces.len() as f64)
    }

    /// Keeps every second draw of each chain, at the start of its rows.
    fn halve(&mut self, draws: ViewMut) {
        let (total, chains) = (draws.nrows(), self.traces.len());
        let kept = |length: usize| (1 - length % 2..length).step_by(2);
        linalg::for_each_column(draws, |_, values| {
            for chain in work::split(values, lengths(total, chains)) {
                kept(chain.len()).enumerate().for_each(|(to, from)| chain[to] = chain[from]);
            }
        });
        for Trace { effects, thetas, log_weights } in &mut self.traces {
            effects.double();
            *log_weights = kept(thetas.len()).map(|k| log_weights[k]).collect();
            *thetas = kept(thetas.len()).map(|k| std::mem::take(&mut thetas[k])).collect();
        }
    }

    fn thetas(&self) -> Vec<Vec<f64>> {
        self.traces.iter().flat_map(|trace| trace.thetas.iter().cloned()).collect()
    }

    fn effects(&self) -> impl Iterator<Item = &EffectSums> {
        self.traces.iter().map(|trace| &trace.effects)
    }

    /// Runs the chains on, and returns the batches of positions that [`Job::further`] asks for.
    fn further_positions(&mut self, thinning: usize) -> Result<Vec<Vec<Lanes>>> {
        let rounds = self.job.further.div_ceil(LANES * self.batches.len());
        let (geometry, path) = (&self.geometry, self.path);
        let next = |batch: &mut Chains| {
            (0..3 * thinning).try_for_each(|_| batch.iterate(geometry, path, false).map(drop))?;
            Ok(batch.here.position.clone())
        };
        let each =
            |batch: &mut Chains| (0..rounds).map(|_| next(batch)).collect::<Result<Vec<_>>>();
        Ok(work::try_map(self.batches.iter_mut(), each)?.concat())
    }

    /// The log weights of fresh draws from the geometry. The chains cannot go on after it.
    fn fresh_log_weights(&mut self) -> Result<Vec<f64>> {
        let (rounds, geometry) = (FRESH_DRAWS.div_ceil(self.traces.len().max(4)), &self.geometry);
        let each =
            |batch: &mut Chains| (0..rounds).map(|_| batch.fresh_log_weights(geometry)).collect();
        let batches: Vec<Vec<Vec<f64>>> = work::try_map(self.batches.iter_mut(), each)?;
        Ok(batches.concat().concat())
    }
}

/// Warms up and samples, unless warm-up shows that it would take longer than the job allows.
pub fn sample(
    job: &Job,
    target: &Target,
    mut geometry: Geometry,
    mut draws: ViewMut,
) -> Result<Run> {
    let (chains, total) = (job.chains, draws.nrows());
    let mut batches = work::try_map(work::pieces(0..chains, LANES), |piece| {
        let mut batch = Chains::new(target, &geometry, piece.len(), job.seed.child(piece.start));
        batch.scatter(&geometry, piece.start / SUPERCHAIN).map(|()| batch)
    })?;
    let mut tuner = Tuner::new(0.9 + 0.3 * (geometry.metric.dim() as f64).powf(0.25));
    let costs = RunCosts::of(target, &geometry, chains);
    let rounds = total.div_ceil(chains);
    let mut warm_up = WarmUp::new(&mut batches, &mut geometry, &mut tuner);
    // Fewer chains need more iterations to learn as much.
    let scaled = |iterations: usize| iterations * 16usize.div_ceil(chains).min(8);
    warm_up
        .tune(job.warmup.map_or(scaled(14), |asked| if asked < 40 { asked } else { asked / 4 }))?;
    let windows = warm_up.windows();
    let mut plan: Vec<usize> =
        windows.iter().chain(windows.first().map(|_| &10)).map(|&length| scaled(length)).collect();
    if let Some(asked) = job.warmup {
        let (left, planned) = (asked - warm_up.iterations, plan.iter().sum::<usize>());
        plan = if left > 0 && planned > 0 {
            plan.iter().map(|length| (length * left).div_ceil(planned)).collect()
        } else {
            vec![left]
        };
    }
    let spent = |warm_up: &WarmUp| {
        job.setup_seconds(total) + costs.seconds(warm_up.iterations, warm_up.steps)
    };
    let ahead = |iterations: usize, path: Path| costs.seconds(iterations, iterations * path.steps);
    let first_guess =
        spent(&warm_up) + ahead(plan.iter().sum::<usize>() + rounds, warm_up.tuner.path());
    // A new geometry may well halve the steps.
    if first_guess > job.most_seconds * if windows.is_empty() { 1.0 } else { 2.0 } {
        return Ok(Run::TooSlow(first_guess));
    }
    for (k, &iterations) in plan.iter().enumerate() {
        if k + 1 < plan.len() {
            warm_up.refine(iterations)?
        } else {
            warm_up.tune(iterations)?
        }
        work::report(0.8 * spent(&warm_up) / first_guess.max(2.0 * spent(&warm_up)));
    }
    let (mut seconds, warmup, mut path) = (spent(&warm_up), warm_up.iterations, tuner.path());
    if job.unknowns() == 0 && target.map.is_identity() && target.moves.is_empty() {
        let least = seconds + ahead(rounds, path);
        let spare = (SPARE_TIME * least).min(0.5 * (job.most_seconds - least));
        path = tuner.generous_path((spare / costs.seconds(0, rounds)) as usize);
    }
    let predicted = seconds + ahead(rounds, path) + costs.seconds(0, FRESH_DRAWS / chains);
    if predicted > job.most_seconds {
        return Ok(Run::TooSlow(predicted));
    }

    let effects = EffectSums::new(target.posterior.effects());
    let traces = vec![Trace { effects, thetas: Vec::new(), log_weights: Vec::new() }; chains];
    let mut sampling = Sampling { job, target, geometry, path, batches, traces };
    let nesting = if chains % SUPERCHAIN == 0 && chains > SUPERCHAIN {
        Nesting::Superchains(SUPERCHAIN)
    } else {
        Nesting::Split
    };
    // A long run that has converged is not worth doubling.
    let spare = if predicted < job.run_on_seconds { 2.0 * predicted } else { 0.0 };
    let (budget, mut thinning) = (job.run_on_seconds.max(spare.min(job.most_seconds)), 1);
    let (mixing, verdict, acceptance) = loop {
        // The first pass ends at four fifths of the progress bar, and each further one halves what is left.
        let left = |thinning: usize| 0.2 / thinning as f64;
        let from = if thinning == 1 { 0.8 * seconds / predicted } else { 1.0 - left(thinning / 2) };
        let steps = rounds * thinning.div_ceil(2) * sampling.batches.len();
        let progress = Counter::between(from..1.0 - left(thinning), steps);
        let acceptance = sampling.fill(reborrow(&mut draws), thinning, &progress)?;
        seconds += ahead(rounds * thinning.div_ceil(2), path);
        let mixing =
            parameter_mixing(job.model, draws.as_ref(), &sampling.thetas(), chains, nesting)?;
        let record = RunRecord {
            parameters: &mixing,
            effects: &effects::mixing(sampling.effects(), total, Nesting::Split)?,
            chains,
            draws: total,
            paths: sampling.batches.iter().map(|batch| batch.paths).sum(),
            divergent: sampling.batches.iter().map(|batch| batch.divergent).sum(),
        };
        // Chains that have not converged may use all the time there is.
        let budget = if record.judge(ENOUGH).has_converged() {
            budget
        } else {
            budget.max(job.limits.seconds)
        };
        let is_affordable =
            thinning < job.most_thinning && seconds + ahead(rounds * thinning, path) < budget;
        if record.judge(1.0).has_converged() || !is_affordable {
            let verdict = record.conclude();
            break (mixing, verdict, acceptance);
        }
        sampling.halve(reborrow(&mut draws));
        thinning *= 2;
    };
    let kept: Vec<f64> =
        sampling.traces.iter().flat_map(|trace| trace.log_weights.clone()).collect();
    let further = sampling.further_positions(thinning)?;
    let log_det = sampling.geometry.metric.log_det();
    let with_jacobian = |logs: Vec<f64>| logs.iter().map(|log| log + log_det).collect::<Vec<_>>();
    let fresh = with_jacobian(sampling.fresh_log_weights()?);
    let mut log_weights = LogWeights { chains: with_jacobian(kept), fresh };
    // Heavy tails have no other estimate, so more draws from the geometry are worth their time.
    if job.model.units.factors.has_heavy_tails() && log_weights.bridge().is_none() {
        for _ in 0..total / FRESH_DRAWS {
            log_weights.fresh.extend(with_jacobian(sampling.fresh_log_weights()?));
        }
    }
    let volume =
        target.map.is_identity().then(|| target.posterior.volume(&sampling.geometry.metric));
    Ok(Run::Done(Box::new(Sampled {
        algorithm: "hmc",
        thetas: sampling.thetas(),
        verdict,
        mixing,
        effects: effects::moments(sampling.effects(), total),
        evidence: log_weights.bridge(),
        log_weights,
        further,
        volume: volume.flatten(),
        kept: None,
        moments: None,
        acceptance,
        steps: path.steps,
        warmup,
        thinning,
        seconds: seconds + costs.seconds(0, FRESH_DRAWS / chains),
    })))
}
