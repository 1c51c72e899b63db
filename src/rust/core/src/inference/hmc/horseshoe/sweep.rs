//! The Metropolis moves of the horseshoe's scales, most of which move coefficients with them.
//!
//! Every move uses the true likelihood, so they serve any errors and any units. Latent variables would need
//! a scheme for each law, and paths through the local scales seldom let a coefficient in or out.

use super::information::SiteInformation;
use super::prior::{cauchy_ratio, ShrinkageScales, ShrunkDesign};
use crate::error::Result;
use crate::inference::hmc::posterior::{BatchPosterior, LogPosterior};
use crate::linalg::batch::{copy_lanes, keep_lanes, lane_dots, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::column;
use crate::linalg::tables::{exp, ln, pick, sum, table};
use crate::model::factor::{ErrorPoint, LikelihoodState, Pass};
use crate::model::Horseshoe;
use crate::normal::{fill_normal, fill_uniform, uniform};
use crate::simd::kernel;
use crate::work::Stream;

kernel! {
    fn add_column<F>(predictors: &mut [Lanes], x: &[f64], step: Lanes) {
        for (sum, &x) in predictors.iter_mut().zip(x) {
            *sum = mul_add::<F>([x; LANES], step, *sum);
            keep_lanes();
        }
    }
}

/// A batch of chains between two paths. Its methods number a coefficient among the shrunk ones.
pub struct ScaleSweep<'a> {
    design: ShrunkDesign<'a>,
    information: &'a SiteInformation,
    posterior: &'a LogPosterior<'a>,
    shifts: &'a mut LikelihoodState,
    errors: ErrorPoint<'a>,
    pub scales: ShrinkageScales,
    /// The levels' effects, and then the fixed coefficients.
    values: &'a mut [Lanes],
    here: LikelihoodPoint,
    pub stream: &'a mut Stream,
}

/// Some linear predictors, the log likelihood there, and its slope in them.
#[derive(Default)]
struct LikelihoodPoint {
    predictors: Vec<Lanes>,
    log: Lanes,
    slopes: Vec<Lanes>,
}

impl<'a> ScaleSweep<'a> {
    /// Starts from `at`, whose coefficients it moves in place. The caller takes the `scales` back afterwards.
    pub fn new(
        design: ShrunkDesign<'a>,
        information: &'a SiteInformation,
        at: &'a mut BatchPosterior,
        stream: &'a mut Stream,
    ) -> Result<ScaleSweep<'a>> {
        let mut sweep = ScaleSweep {
            design,
            information,
            posterior: at.of,
            shifts: &mut at.shifts,
            errors: at.of.errors_at(&at.values),
            scales: ShrinkageScales::of(&at.held),
            values: &mut at.values[..at.of.coefficients],
            here: LikelihoodPoint::default(),
            stream,
        };
        sweep.here = sweep.fitted(sweep.predictors(sweep.values))?;
        Ok(sweep)
    }

    fn predictors(&self, values: &[Lanes]) -> Vec<Lanes> {
        self.posterior.inputs(values).into_owned()
    }

    fn fitted(&mut self, predictors: Vec<Lanes>) -> Result<LikelihoodPoint> {
        let mut slopes = vec![ZERO; predictors.len()];
        let log = self.posterior.likelihood.evaluate_at(
            Pass::Value,
            self.shifts,
            &self.errors,
            &predictors,
            &mut slopes,
        )?;
        Ok(LikelihoodPoint { predictors, log, slopes })
    }

    /// The place among the values of shrunk coefficient `k`.
    fn place(&self, k: usize) -> usize {
        self.values.len() - self.design.fixed.ncols() + self.design.horseshoe.columns[k]
    }

    fn shrunk(&self) -> Vec<Lanes> {
        (0..self.scales.locals.len()).map(|k| self.values[self.place(k)]).collect()
    }

    fn normals(&mut self) -> Lanes {
        let mut all = ZERO;
        fill_normal(self.stream, &mut all);
        all
    }

    fn accept(&mut self, log_ratio: Lanes) -> [bool; LANES] {
        log_ratio.map(|log| uniform(self.stream) < log.exp())
    }

    /// Accepts or refuses a move to `there`, given all of the log ratio but the likelihood's. It updates the
    /// fit of the chains that move, and the caller updates their values and scales.
    fn accept_fit(&mut self, there: &LikelihoodPoint, log_ratio: Lanes) -> [bool; LANES] {
        let moved = self.accept(lanes!(l => log_ratio[l] + there.log[l] - self.here.log[l]));
        if moved.contains(&true) {
            copy_lanes(&mut self.here.predictors, &there.predictors, moved);
            copy_lanes(&mut self.here.slopes, &there.slopes, moved);
            copy_lanes(std::slice::from_mut(&mut self.here.log), &[there.log], moved);
        }
        moved
    }

    /// Proposes a new ξ for coefficient `k`, from the prior or from about its size when it stands out. The new
    /// value comes from a normal approximation of its posterior under that ξ. This is how a coefficient enters
    /// or leaves in one step.
    pub fn jump(&mut self, k: usize) -> Result<()> {
        let size = self.information.slopes[k].size;
        let (j, place, [global, slab]) =
            (self.design.horseshoe.columns[k], self.place(k), self.scales.squares());
        let (x, curvature) = (column(self.design.fixed, j), self.information.curvature[j]);
        let slope = |at: &LikelihoodPoint| {
            at.slopes.iter().zip(x).fold(ZERO, |sum, (g, x)| lanes!(l => sum[l] + x * g[l]))
        };
        let (from, old, normals) = (self.values[place], self.scales.locals[k], self.normals());
        let new = lanes!(l => pick(uniform(self.stream) < 0.5, global[l], size * size) * Horseshoe::draw_local(self.stream).powi(2));
        let variance = |local: Lanes| lanes!(l => Horseshoe::variance(local[l], slab[l]));
        let (before, after, forwards) = (variance(old), variance(new), slope(&self.here));
        let spread = |variance: f64| variance / (1.0 + curvature * variance);
        let to = lanes!(l => spread(after[l]) * (forwards[l] + curvature * from[l]) + spread(after[l]).sqrt() * normals[l]);
        let step = lanes!(l => to[l] - from[l]);
        let there =
            self.fitted(table(x.len(), |i, l| self.here.predictors[i][l] + x[i] * step[l]))?;
        let backwards = slope(&there);
        let log_ratio = lanes!(l => {
            let back = from[l] - spread(before[l]) * (backwards[l] + curvature * to[l]);
            let squares = from[l].powi(2) / before[l] - to[l].powi(2) / after[l] + normals[l].powi(2) - back * back / spread(before[l]);
            let excess = |local: f64, variance: f64| {
                (1.0 + cauchy_ratio(local, size * size, global[l])) * (1.0 + curvature * variance).sqrt()
            };
            0.5 * squares + (excess(old[l], before[l]) / excess(new[l], after[l])).ln()
        });
        let moved = self.accept_fit(&there, log_ratio);
        copy_lanes(&mut self.values[place..], &[to], moved);
        copy_lanes(&mut self.scales.locals[k..], &[new], moved);
        Ok(())
    }

    /// Draws some coefficients that are seldom far from zero afresh from their prior, with their ξ.
    pub fn refresh(&mut self, block: &[usize]) -> Result<()> {
        let (count, [global, slab]) = (block.len(), self.scales.squares());
        let mut normals = vec![ZERO; 3 * count];
        fill_normal(self.stream, normals.as_flattened_mut());
        let locals =
            table(count, |k, l| global[l] * (normals[3 * k][l] / normals[3 * k + 1][l]).powi(2));
        let to = table(count, |k, l| {
            Horseshoe::variance(locals[k][l], slab[l]).sqrt() * normals[3 * k + 2][l]
        });
        let mut predictors = self.here.predictors.clone();
        for (&k, to) in block.iter().zip(&to) {
            let step = lanes!(l => to[l] - self.values[self.place(k)][l]);
            add_column(
                &mut predictors,
                column(self.design.fixed, self.design.horseshoe.columns[k]),
                step,
            );
        }
        let there = self.fitted(predictors)?;
        let moved = self.accept_fit(&there, ZERO);
        for ((&k, to), local) in block.iter().zip(to).zip(locals) {
            let place = self.place(k);
            copy_lanes(&mut self.values[place..], &[to], moved);
            copy_lanes(&mut self.scales.locals[k..], &[local], moved);
        }
        Ok(())
    }

    /// Stretches the fixed coefficients and all their scales together. Where classes are nearly separated,
    /// the data say little of that direction.
    pub fn stretch(&mut self) -> Result<()> {
        let (mut new, log_prior) = self.stepped(1, 0.6);
        let (old, first) = (self.scales.logs, self.values.len() - self.design.fixed.ncols());
        let (step, prior) =
            (lanes!(l => new.logs[1][l] - old[1][l]), self.design.horseshoe.scales[0]);
        let rate = step.map(f64::exp);
        new.logs[0] = lanes!(l => old[0][l] + step[l]);
        new.locals = table(new.locals.len(), |k, l| new.locals[k][l] * rate[l] * rate[l]);
        let values =
            table(self.values.len(), |j, l| self.values[j][l] * pick(j < first, 1.0, rate[l]));
        let (fixed, shrunk) = (&self.values[first..], self.shrunk());
        let (all, some, others) =
            (lane_dots(fixed, fixed), lane_dots(&shrunk, &shrunk), fixed.len() - shrunk.len());
        let log_ratio = lanes!(l => {
            let unshrunk = others as f64 * step[l] - 0.5 * (rate[l] * rate[l] - 1.0) * (all[l] - some[l]);
            log_prior[l] + prior.log_prior(new.logs[0][l]) - prior.log_prior(old[0][l]) + unshrunk
        });
        let predictors = match first {
            0 => table(self.here.predictors.len(), |i, l| self.here.predictors[i][l] * rate[l]),
            _ => self.predictors(&values),
        };
        self.try_all(&new, &values, predictors, log_ratio)
    }

    /// Proposes new scales and values, given all of the log ratio but the likelihood's.
    fn try_all(
        &mut self,
        new: &ShrinkageScales,
        values: &[Lanes],
        predictors: Vec<Lanes>,
        log_ratio: Lanes,
    ) -> Result<()> {
        let there = self.fitted(predictors)?;
        let moved = self.accept_fit(&there, log_ratio);
        copy_lanes(self.values, values, moved);
        copy_lanes(&mut self.scales.locals, &new.locals, moved);
        copy_lanes(&mut self.scales.logs, &new.logs, moved);
        Ok(())
    }

    /// Exchanges two coefficients whose columns are alike but for this `sign`, with their scales.
    pub fn swap(&mut self, [a, b]: [usize; 2], sign: f64) -> Result<()> {
        let [x, y] = [a, b].map(|k| column(self.design.fixed, self.design.horseshoe.columns[k]));
        let [first, second] = [a, b].map(|k| self.values[self.place(k)]);
        let step = lanes!(l => sign * second[l] - first[l]);
        let there = self.fitted(table(x.len(), |i, l| {
            self.here.predictors[i][l] + (x[i] - sign * y[i]) * step[l]
        }))?;
        // Half are refused outright, or equal columns would only take turns.
        let lazy = lanes!(_l => pick(uniform(self.stream) < 0.5, 0.0, f64::NEG_INFINITY));
        let (moved, locals) =
            (self.accept_fit(&there, lazy), [b, a].map(|k| self.scales.locals[k]));
        for ((k, value), local) in [a, b].into_iter().zip([second, first]).zip(locals) {
            let place = self.place(k);
            copy_lanes(&mut self.values[place..], &[value.map(|x| sign * x)], moved);
            copy_lanes(&mut self.scales.locals[k..], &[local], moved);
        }
        Ok(())
    }

    /// A random walk of every ln ξ, given its coefficient.
    pub fn walk_locals(&mut self) {
        let (values, [global, slab], old) =
            (self.shrunk(), self.scales.squares(), std::mem::take(&mut self.scales.locals));
        let (count, mut u) = (old.len(), vec![ZERO; 2 * old.len()]);
        fill_uniform(self.stream, u.as_flattened_mut());
        let growth = exp(table(count, |k, l| 10.0 * (u[k][l] - 0.5)));
        let new = table(count, |k, l| old[k][l] * growth[k][l]);
        let gain = exp(table(count, |k, l| {
            0.5 * values[k][l] * values[k][l] * (1.0 / old[k][l] - 1.0 / new[k][l])
        }));
        self.scales.locals = table(count, |k, l| {
            let (old, new) = (old[k][l], new[k][l]);
            let ratio = gain[k][l] * ((slab[l] + new) / (slab[l] + old)).sqrt() * (global[l] + old)
                / (global[l] + new);
            pick(u[count + k][l] < ratio, new, old)
        });
    }

    /// The scales with ln τ (`which` = 0) or ln c (1) moved by about `length`, and the log ratio of its prior.
    fn stepped(&mut self, which: usize, length: f64) -> (ShrinkageScales, Lanes) {
        let (mut new, normals, prior) =
            (self.scales.clone(), self.normals(), self.design.horseshoe.scales[which]);
        new.logs[which] = lanes!(l => new.logs[which][l] + length * 0.25f64.powf(uniform(self.stream)) * normals[l]);
        let log_ratio = lanes!(l => prior.log_prior(new.logs[which][l]) - prior.log_prior(self.scales.logs[which][l]));
        (new, log_ratio)
    }

    /// A random walk of ln τ given every ξ, and one of ln c given the coefficients too.
    pub fn walk_shared(&mut self) {
        let (values, count) = (self.shrunk(), self.scales.locals.len());
        let (new, log_prior) = self.stepped(0, 6.0 / (count as f64).sqrt());
        let ([before, _], [after, _]) = (self.scales.squares(), new.squares());
        let falls = sum(&ln(table(count, |k, l| {
            (after[l] + new.locals[k][l]) / (before[l] + new.locals[k][l])
        })));
        let moved = self.accept(lanes!(l => log_prior[l] + count as f64 * (new.logs[0][l] - self.scales.logs[0][l]) - falls[l]));
        copy_lanes(&mut self.scales.logs, &new.logs, moved);

        let (new, log_prior) = self.stepped(1, 1.5);
        let ([_, before], [_, after]) = (self.scales.squares(), new.squares());
        let gains = sum(&ln(table(count, |k, l| {
            (1.0 + new.locals[k][l] / after[l]) / (1.0 + new.locals[k][l] / before[l])
        })));
        let squares = lane_dots(&values, &values);
        let moved = self.accept(lanes!(l => log_prior[l] + 0.5 * (gains[l] + squares[l] * (1.0 / before[l] - 1.0 / after[l]))));
        copy_lanes(&mut self.scales.logs, &new.logs, moved);
    }

    /// A random walk of ln τ given every λ. Each coefficient scales with its posterior sd, so one that is
    /// held near zero follows τ and one that the data determine stays.
    pub fn walk_global(&mut self) -> Result<()> {
        let (mut new, log_prior) = self.stepped(0, 1.5);
        let growth = lanes!(l => (2.0 * (new.logs[0][l] - self.scales.logs[0][l])).exp());
        let (count, from, columns) =
            (new.locals.len(), self.shrunk(), &self.design.horseshoe.columns);
        new.locals = table(count, |k, l| new.locals[k][l] * growth[l]);
        let (before, after, precision) =
            (self.scales.variances(), new.variances(), &self.information.precision);
        let ratios = table(count, |k, l| {
            (1.0 + precision[columns[k]] * before[k][l])
                / (1.0 + precision[columns[k]] * after[k][l])
        });
        let squares = sum(&table(count, |k, l| {
            from[k][l] * from[k][l] / before[k][l] * (1.0 - ratios[k][l])
        }));
        let mut values = self.values.to_vec();
        for (k, to) in
            table(count, |k, l| from[k][l] * (ratios[k][l] * after[k][l] / before[k][l]).sqrt())
                .into_iter()
                .enumerate()
        {
            values[self.place(k)] = to;
        }
        let volumes = sum(&ln(ratios));
        let log_ratio = lanes!(l => log_prior[l] + 0.5 * (squares[l] + volumes[l]));
        self.try_all(&new, &values, self.predictors(&values), log_ratio)
    }
}
