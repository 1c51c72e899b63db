//! The peaks of a regression's coefficients and errors together, from the gradient that the chains use.
//!
//! This serves models with units of several rows, where EP is too slow to come first. With every lattice shift
//! fixed, a simulated likelihood is a smooth function. So BFGS (Nocedal and Wright 2006, chapter 6) climbs it,
//! and differences of its gradient give the curvature. A batch tries eight lengths of step at once.

use super::lattice::FIRST_POINTS;
use super::metric::Metric;
use super::posterior::{BatchPosterior, LogPosterior, PosteriorBuilder};
use super::pseudo_data::plausible_sites;
use crate::error::{lost, Error, Result};
use crate::linalg::batch::{lane_of, LANES};
use crate::linalg::{self, symmetric_map, view, Cholesky, Matrix, Vector};
use crate::model::factor::Pass;
use crate::model::{Model, Reduced};
use crate::work::{self, Seed};

const WHAT: &str = "the posterior's peak";
/// The shares of Newton's step that are tried together.
const LENGTHS: [f64; LANES] = [2.5, 1.0, 0.5, 0.2, 0.06, 0.015, 2e-3, 1e-4];
/// The predicted gain in log density at which a climb ends.
const ENOUGH: f64 = 0.02;
/// A peak whose log mass is this far below the greatest is left out.
const SLIGHT: f64 = 8.0;

/// A point, with the log density and its gradient there.
#[derive(Clone)]
pub struct Probe {
    pub position: Vector,
    pub height: f64,
    pub gradient: Vector,
}

/// A peak, and the normal distribution with its curvature.
struct Summit {
    height: f64,
    metric: Metric,
}

impl Summit {
    /// Whether the last `unknowns` coordinates of `position` are within two sds of the peak.
    fn holds(&self, position: &Vector, unknowns: usize) -> bool {
        let first = position.len() - unknowns;
        let apart = (position - &self.metric.centre).rows(first, unknowns).into_owned();
        let root = self.metric.root.view((first, first), (unknowns, unknowns));
        root.solve_upper_triangular(&apart).is_some_and(|white| white.norm_squared() < 4.0)
    }
}

/// The posterior at these positions, a batch at a time.
pub fn probe(posterior: &LogPosterior, positions: Vec<Vector>) -> Result<Vec<Probe>> {
    let batches = work::try_map(positions.chunks(LANES), |some| {
        let mut batch = BatchPosterior::new(posterior);
        batch.shifts.redraw(&mut Seed(0).stream(), true);
        let entry = |j: usize| std::array::from_fn(|l| some[l.min(some.len() - 1)][j]);
        batch.values = (0..some[0].len()).map(entry).collect();
        let heights = batch.evaluate(Pass::Value)?;
        let each = |(l, position): (usize, &Vector)| {
            let gradient = Vector::from_vec(lane_of(&batch.gradient.entries, l));
            let is_sound = (heights[l] + gradient.norm_squared()).is_finite();
            let height = if is_sound { heights[l] } else { f64::NEG_INFINITY };
            Probe { position: position.clone(), height, gradient }
        };
        Ok(some.iter().enumerate().map(each).collect::<Vec<_>>())
    })?;
    Ok(batches.concat())
}

/// BFGS's update of the inverse curvature `cov`, after a step from `here` to `next`.
pub fn learn(cov: &mut Matrix, here: &Probe, next: &Probe) {
    linalg::bfgs_update(
        cov,
        &(&next.position - &here.position),
        &(&here.gradient - &next.gradient),
    );
}

/// The normal distribution with the curvature `here`, from differences along a root of `cov`. Convex
/// directions are taken as concave, and none of the last `unknowns` coordinates gets an sd over 3.
pub fn curvature(
    posterior: &LogPosterior,
    here: &Probe,
    cov: Matrix,
    unknowns: usize,
) -> Result<Metric> {
    const STEP: f64 = 0.02;
    let (dim, factor) = (cov.nrows(), Cholesky::new(cov, WHAT)?);
    let moved = factor.lower().column_iter().map(|axis| &here.position + axis * STEP);
    let moved = probe(posterior, moved.collect())?;
    let falls = Matrix::from_fn(dim, dim, |i, j| (here.gradient[i] - moved[j].gradient[i]) / STEP);
    let white = linalg::product(view(factor.lower()).transpose(), view(&falls)).symmetric_part();
    let mut half = symmetric_map(&white, |value| value.abs().max(1e-8).sqrt())?;
    factor.backward_rows(linalg::view_mut(&mut half));
    let mut precision = linalg::outer_square(view(&half).transpose());
    (dim - unknowns..dim).for_each(|j| precision[(j, j)] += 1.0 / 9.0);
    Metric::of_precision(0, here.position.clone(), precision)
}

/// A start at `theta` and a guess at its inverse curvature, from a plausible value of each latent row.
pub fn start(model: &Model, reduced: &Reduced, theta: &[f64]) -> Result<(Vector, Matrix)> {
    let (noise, part) = (model.noise(theta)?, &model.units.factors);
    let sites = plausible_sites(part, &noise, 1.0);
    let form = reduced.with_points(&model.units, &noise, &[], 0.0);
    let (mean, root) = form.times(&reduced.site_form(&model.units, &sites)).moments()?;
    let (cols, dim) = (mean.len(), mean.len() + theta.len());
    let mut cov = linalg::outer_square(view(&root)).resize(dim, dim, 0.0);
    let units: f64 = model.units.points.pattern_weights.iter().chain(&part.pattern_weights).sum();
    (cols..dim).for_each(|j| cov[(j, j)] = 1.0 / (1.0 + units));
    Ok((Vector::from_vec([&mean, theta].concat()), cov))
}

/// A search, and the peaks that it has found.
struct Ascent<'a> {
    builder: PosteriorBuilder<'a>,
    reduced: &'a Reduced<'a>,
    unknowns: usize,
    summits: Vec<Summit>,
}

impl<'a> Ascent<'a> {
    /// The posterior, with its factors arranged to suit a `position`.
    fn posterior(&self, position: &Vector) -> Result<LogPosterior<'a>> {
        let (coefficients, coordinates) =
            position.as_slice().split_at(position.len() - self.unknowns);
        let theta = self.builder.chart.map_or_else(Vec::new, |chart| chart.theta(coordinates));
        self.builder.regression(self.reduced, &theta, coefficients, FIRST_POINTS)
    }

    /// Climbs by BFGS from the inverse curvature `cov`, to the top or to a known peak.
    fn climb(&self, posterior: &LogPosterior, here: &mut Probe, cov: &mut Matrix) -> Result<()> {
        let dim = cov.nrows();
        for _ in 0..100 + dim {
            let direction = &*cov * &here.gradient;
            let is_known =
                self.summits.iter().any(|summit| summit.holds(&here.position, self.unknowns));
            if direction.dot(&here.gradient) < ENOUGH || is_known {
                break;
            }
            let cap = (0.7 / direction.rows(dim - self.unknowns, self.unknowns).amax()).min(1.0);
            let trials = LENGTHS.map(|length| &here.position + &direction * (cap * length));
            let best = probe(posterior, trials.into())?
                .into_iter()
                .max_by(|a, b| a.height.total_cmp(&b.height));
            let Some(next) = best.filter(|next| next.height > here.height) else { break };
            learn(cov, here, &next);
            *here = next;
        }
        Ok(())
    }

    /// The peak that `theta` leads to, unless it is known already or far below one that is.
    fn summit_from(&self, theta: &[f64]) -> Result<Option<Summit>> {
        let (mut position, mut cov) = start(self.builder.model, self.reduced, theta)?;
        let mut posterior = self.posterior(&position)?;
        for round in 0..4 {
            let mut here = probe(&posterior, vec![position])?.swap_remove(0);
            if here.height.is_infinite() {
                break;
            }
            self.climb(&posterior, &mut here, &mut cov)?;
            let outranks = |summit: &Summit| {
                summit.holds(&here.position, self.unknowns)
                    || summit.height > here.height + 3.0 * SLIGHT
            };
            if self.summits.iter().any(outranks) {
                return Ok(None);
            }
            let metric = curvature(&posterior, &here, cov, self.unknowns)?;
            let gain = metric.root.tr_mul(&here.gradient).norm_squared();
            if gain < if round == 3 { 10.0 } else { 0.3 } {
                return Ok(Some(Summit { height: here.height, metric }));
            }
            (position, cov) = (here.position, linalg::outer_square(view(&metric.root)));
            if posterior.likelihood.is_simulated() {
                posterior = self.posterior(&position)?;
            }
        }
        Err(lost(WHAT))
    }
}

/// The normal distribution at each peak that matters, greatest first.
pub fn find(builder: PosteriorBuilder, reduced: &Reduced) -> Result<Vec<Metric>> {
    let model = builder.model;
    let mut ascent = Ascent { builder, reduced, unknowns: model.unknowns(), summits: Vec::new() };
    let first = ascent.summit_from(&model.typical())?;
    ascent.summits.extend(first);
    for start in model.other_starts() {
        match ascent.summit_from(&start) {
            Err(Error::Numerical(_)) => (),
            summit => ascent.summits.extend(summit?),
        }
    }
    let mut summits = ascent.summits;
    let log_mass = |summit: &Summit| summit.height + summit.metric.log_det();
    summits.sort_by(|a, b| log_mass(b).total_cmp(&log_mass(a)));
    let least = log_mass(&summits[0]) - SLIGHT;
    summits.retain(|summit| log_mass(summit) > least);
    Ok(summits.into_iter().map(|summit| summit.metric).collect())
}
