//! Warm-up. It finds the number of steps in a path. Where the geometry fits badly, it also estimates a new
//! one and lengthens the path.

use super::chains::{Chains, Geometry, Path};
use crate::error::{Error, Result};
use crate::linalg::batch::{lane_of, Lanes};
use crate::linalg::Matrix;
use crate::normal::{log_cdf, quantile};
use crate::work;
use std::f64::consts::FRAC_PI_2;

/// The sd of a path's error in energy that is aimed at. Three quarters of such paths are accepted.
const ENERGY_ERROR: f64 = 0.62;
/// The same where further steps cost little. Nine tenths of such paths are accepted.
const SMALL_ENERGY_ERROR: f64 = 0.2;
/// A path's mean angle in quarter turns, and the longer ones that may take its place, from the longest.
const USUAL_TURN: f64 = 1.1;
const LONGER_TURNS: [f64; 3] = [1.25, 1.2, 1.15];
/// The greatest correlation of a squared coordinate from one draw to the next that a longer turn may leave. It
/// is under the 0.29 of the usual turn at the usual acceptance.
const MOST_SQUARED_CORRELATION: f64 = 0.24;
const MOST_STEPS: f64 = 128.0;
/// The number of paths, over all chains, between one change of the steps and the next.
const PATHS: usize = 32;
/// The most coordinates whose spread is estimated again. Beyond it, only θ's are.
const MOST_REFINED: usize = 700;
/// The most trials that the tuner compares, and the most iterations that estimate a geometry. However
/// long warm-up is, only the latest are kept.
const MOST_TRIALS: usize = 256;
const MOST_WINDOW: usize = 1000;

/// The search for the fewest steps that keep paths accepted.
pub struct Tuner {
    /// The number of steps in a quarter turn.
    resolution: f64,
    /// The number of quarter turns in a path.
    length: f64,
    /// Each resolution that has been tried under this geometry, with its acceptance.
    trials: Vec<(f64, f64)>,
}

impl Tuner {
    pub fn new(resolution: f64) -> Tuner {
        Tuner { resolution, length: 1.0, trials: Vec::new() }
    }

    /// A tuner for another geometry, which starts from this one's steps.
    pub fn restarted(&self) -> Tuner {
        Tuner::new(self.resolution.min(MOST_STEPS))
    }

    pub fn path(&self) -> Path {
        let wanted = self.resolution * self.length;
        Path {
            angle: FRAC_PI_2 * self.length * (MOST_STEPS / wanted).min(1.0),
            steps: (wanted - 0.15).ceil().clamp(1.0, MOST_STEPS) as usize,
            jitter: if self.length > 1.0 {
                [0.7, 1.3]
            } else {
                [USUAL_TURN - 0.2, USUAL_TURN + 0.2]
            },
            cautious: if self.resolution > 2.2 { 0.08 } else { 0.02 },
        }
    }

    /// The path for a posterior that the metric whitens in every direction, with up to `spare` further steps.
    ///
    /// Past a quarter turn, successive draws fall on opposite sides of the mean, which makes the means more
    /// precise. But if a path of angle T is accepted with chance a, their squares have the correlation
    /// 1 − a sin²T. So the turn is lengthened only as far as a high acceptance pays for.
    pub fn generous_path(&self, spare: usize) -> Path {
        let usual = self.path();
        if self.resolution * self.length >= MOST_STEPS {
            return usual;
        }
        let error =
            |steps: usize| ENERGY_ERROR * (self.resolution * self.length / steps as f64).powi(2);
        let most = usual.steps + spare.min(2 * usual.steps);
        let steps =
            (usual.steps..most).find(|&steps| error(steps) < SMALL_ENERGY_ERROR).unwrap_or(most);
        let is_paid_for = |&turn: &f64| {
            let acceptance = 2.0 * log_cdf(-0.5 * error(steps) * (turn / USUAL_TURN).powi(3)).exp();
            self.length == 1.0
                && 1.0 - acceptance * (FRAC_PI_2 * turn).sin().powi(2) < MOST_SQUARED_CORRELATION
        };
        let turn = LONGER_TURNS.into_iter().find(is_paid_for);
        Path {
            steps,
            jitter: turn.map_or(usual.jitter, |turn| [turn - 0.12, turn + 0.12]),
            ..usual
        }
    }

    /// Adjusts the steps after paths with this mean `acceptance`. The error in energy is nearly normal, with
    /// an sd s that goes as the step squared, and a path is accepted with chance 2Φ(−s/2) (Beskos, Pillai,
    /// Roberts, Sanz-Serna and Stuart 2013).
    fn observe(&mut self, acceptance: f64) {
        let path = self.path();
        let tried = FRAC_PI_2 * path.steps as f64 / path.angle;
        let error = -2.0 * quantile(0.5 * acceptance.clamp(0.01, 0.995));
        let wanted = tried * (error / ENERGY_ERROR).sqrt().clamp(0.55, 1.8);
        if self.trials.len() == MOST_TRIALS {
            self.trials.remove(0);
        }
        self.trials.push((tried, acceptance));
        let gain =
            if acceptance < 0.3 { 1.0 } else { (2.0 / self.trials.len() as f64).clamp(0.25, 1.0) };
        self.resolution =
            (self.resolution * (wanted / self.resolution).powf(gain)).clamp(0.5, 64.0 * MOST_STEPS);
    }

    /// Ends a stretch of tuning. Against a wall of the posterior, paths are refused however fine their steps
    /// are. So it goes back to far fewer steps if those were accepted nearly as often.
    fn settle(&mut self) {
        let worth =
            |(resolution, acceptance): (f64, f64)| acceptance / (2.0 - acceptance) / resolution;
        let mean_near = |resolution: f64| {
            let near = self.trials.iter().filter(|trial| (trial.0 / resolution).ln().abs() < 0.4);
            let (sum, count) =
                near.fold((0.0, 0.0), |(sum, count), trial| (sum + trial.1, count + 1.0));
            (resolution, sum / f64::max(count, 1.0))
        };
        let usable =
            self.trials.iter().map(|trial| mean_near(trial.0)).filter(|trial| trial.1 > 0.4);
        let best = usable.max_by(|&a, &b| worth(a).total_cmp(&worth(b)));
        if let Some(best) = best.filter(|&best| worth(best) > 2.5 * worth((self.resolution, 0.75)))
        {
            self.resolution = 1.4 * best.0;
        }
    }
}

/// The chains in warm-up.
pub struct WarmUp<'a, 'b> {
    pub batches: &'b mut [Chains<'a>],
    pub geometry: &'b mut Geometry,
    pub tuner: &'b mut Tuner,
    /// The iterations so far, and the gradients in them.
    pub iterations: usize,
    pub steps: usize,
}

/// Some warm-up draws, one after another: their last coordinates of x, the gradient in those, and the held θ.
type Window = [Vec<f64>; 3];

impl<'a, 'b> WarmUp<'a, 'b> {
    /// Warm-up before its first iteration.
    pub fn new(
        batches: &'b mut [Chains<'a>],
        geometry: &'b mut Geometry,
        tuner: &'b mut Tuner,
    ) -> Self {
        WarmUp { batches, geometry, tuner, iterations: 0, steps: 0 }
    }

    fn chains(&self) -> usize {
        self.batches.iter().map(|batch| batch.active).sum()
    }

    /// Runs about this many iterations while it tunes the steps, and returns the latest draws, with the
    /// last `kept` of their coordinates.
    pub fn run(&mut self, iterations: usize, kept: usize) -> Result<Window> {
        let (mut window, chains, geometry) = (Window::default(), self.chains(), &*self.geometry);
        for round in work::pieces(0..iterations, PATHS.div_ceil(chains).min(8)) {
            let path = self.tuner.path();
            let parts = work::try_map(self.batches.iter_mut(), |batch| {
                let (mut accepted, mut recent) = (0.0, Window::default());
                for iteration in round.clone() {
                    work::check()?;
                    accepted += batch.iterate(geometry, path, true)? * batch.active as f64;
                    if iterations - iteration > MOST_WINDOW {
                        continue;
                    }
                    let (here, first) = (&batch.here, batch.here.x.len() - kept);
                    let parts: [&[Lanes]; 3] = [&here.x[first..], &here.slope[first..], &here.held];
                    for (all, part) in recent.iter_mut().zip(parts) {
                        all.extend((0..batch.active).flat_map(|l| lane_of(part, l)));
                    }
                }
                Ok((accepted, recent))
            })?;
            self.tuner.observe(
                parts.iter().map(|part| part.0).sum::<f64>() / (chains * round.len()) as f64,
            );
            for (_, recent) in parts {
                window.iter_mut().zip(recent).for_each(|(all, more)| all.extend(more));
            }
            self.iterations += round.len();
            self.steps += round.len() * path.steps;
        }
        Ok(window)
    }

    /// Runs about this many iterations, and tunes only the steps.
    pub fn tune(&mut self, iterations: usize) -> Result<()> {
        self.run(iterations, 0)?;
        self.tuner.settle();
        Ok(())
    }

    /// The number of last coordinates whose metric is estimated again.
    fn refined_coordinates(&self) -> usize {
        let mapped = self.geometry.metric.centre.len();
        if mapped <= MOST_REFINED {
            mapped
        } else {
            self.geometry.moving
        }
    }

    /// For each new estimate of the geometry that seems worth making, the iterations that 16 chains need.
    pub fn windows(&self) -> &'static [usize] {
        let unknowns =
            self.geometry.moving + self.geometry.proposal.as_ref().map_or(0, |held| held.dim());
        let is_rough = self.tuner.resolution > 2.2 && self.refined_coordinates() > 0;
        match unknowns {
            0 if is_rough => &[30],
            0 => &[],
            1..=3 if !is_rough && self.geometry.proposal.is_none() => &[16],
            1..=6 => &[12, 28],
            _ => &[10, 20, 40],
        }
    }

    /// Runs a window, and estimates the geometry from it.
    pub fn refine(&mut self, iterations: usize) -> Result<()> {
        let (kept, count) =
            (self.refined_coordinates(), iterations.min(MOST_WINDOW) * self.chains());
        let [x, slope, held] = self
            .run(iterations, kept)?
            .map(|values| Matrix::from_row_slice(count, values.len() / count, &values));
        let geometry = &mut *self.geometry;
        if let Some(proposal) = &mut geometry.proposal {
            *proposal = proposal.refined(&held)?;
        }
        let (metric, excess) = match (kept > 0).then(|| geometry.metric.refined(&x, &slope)) {
            None | Some(Err(Error::Numerical(_))) => return Ok(()),
            Some(refined) => refined?,
        };
        work::try_map(self.batches.iter_mut(), |batch| batch.remap(&metric))?;
        geometry.metric = metric;
        self.tuner.settle();
        self.tuner.trials.clear();
        // The greatest of many noisy ratios exceeds one by chance.
        let excess = excess / (1.0 + 2.5 / (count as f64).sqrt());
        self.tuner.length = if excess > 1.1 { excess.min(4.0) } else { 1.0 };
        Ok(())
    }
}
