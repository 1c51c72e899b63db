//! Nodes for three or more parameters: a fixed, balanced set of normal points spread by the
//! curvature and weighted by the evidence, so that skewness shows.
//!
//! Each peak gets a round of points, and a vague one a much wider round too. If the weights are uneven,
//! further rounds are centred on what has been learnt. All are then weighted against the rounds' mixture,
//! as in adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012).

use super::climb::Search;
use super::cost::is_small;
use super::evaluator::Evaluator;
use super::nodes::{effective_size, moments, weights, Node, Peak, Placement};
use super::points::standard_points;
use crate::error::{lost, Result};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::normal::{log_sum_exp, LOG_ROOT_TWO_PI};
use crate::work;

/// The effective number of nodes that passes. It puts θ's mean within about a tenth of its sd.
const ENOUGH: f64 = 100.0;
/// The effective number that is precise: as many as a chain needs to have converged.
const PRECISE: f64 = 400.0;
/// Rounds go on for precision while it is likely to come within this many of them.
const PRECISE_ROUNDS: usize = 12;
/// Below this effective number, two more rounds are tried whatever they cost.
const VERY_FEW: f64 = 30.0;
/// Where sweeps are cheap there are at most `MOST_ROUNDS` rounds, or more while their pairs of points stay
/// within `MOST_PAIRS`. Every point is weighted against every round, which is slow in many dimensions.
const MOST_ROUNDS: usize = 6;
const MOST_PAIRS: usize = 2000;
/// A peak with a variance above this may have a shoulder that its curvature does not show. Even weights
/// would not show it either, so a round of `WIDE` times the covariance looks for it.
const VAGUE: f64 = 0.05;
const WIDE: f64 = 5.0;

/// Whether the posterior's ridge stays within two sds of each axis of these moments, out to its tails,
/// in every much narrower direction. The weights cannot tell, as no point falls on a narrow ridge once it
/// has curved away.
fn is_straight(evaluator: Evaluator, mode: &Node, (mean, cov): (Vector, Matrix)) -> Result<bool> {
    let search = Search::of_posterior(evaluator);
    let eigen = cov.symmetric_eigen();
    let sds = eigen.eigenvalues.map(|variance| variance.max(0.0).sqrt());
    for (k, sign) in (0..sds.len()).flat_map(|k| [(k, -1.0), (k, 1.0)]) {
        let theta = &mean + eigen.eigenvectors.column(k) * (2.5 * sign * sds[k]);
        let Some(node) = evaluator.at(theta.data.into(), Some(&mode.ep))? else { return Ok(false) };
        let slopes = eigen.eigenvectors.tr_mul(&search.gradient(&node)?).component_mul(&sds);
        if (0..sds.len()).any(|j| sds[j] < 0.3 * sds[k] && slopes[j].abs() > 2.0) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The nodes, and whether enough of them count. With `until_precise`, rounds go on for [`PRECISE`].
pub fn sample(evaluator: Evaluator, peaks: &[Peak], until_precise: bool) -> Result<Placement> {
    let (mode, dim) = (&peaks[0].node, peaks[0].node.theta.len());
    let pairs = (3 * dim).max(72);
    let widen = 1.0 + 1.0 / dim as f64;
    let about = |peak: &Peak| (Vector::from_column_slice(&peak.node.theta), peak.cov.clone());
    let (mut centre, mut cov) = about(&peaks[0]);
    let mut planned: Vec<_> = peaks.iter().map(about).collect();
    let (mut proposals, mut found): (Vec<(Vector, Cholesky)>, Vec<Node>) = (Vec::new(), Vec::new());
    // Further rounds are for problems on which they are cheap.
    let affordable = (2.0 / (pairs as f64 * evaluator.model.sweep_seconds())) as usize;
    if affordable > 1 && dim <= 6 && cov.diagonal().max() > VAGUE {
        planned.push((centre.clone(), &cov * WIDE));
    }
    let most = affordable.clamp(1, MOST_ROUNDS.max(MOST_PAIRS / pairs)) + planned.len() - 1;
    loop {
        let factor = Cholesky::new(&cov * widen, "the curvature of the evidence")?;
        let points = standard_points(dim, pairs, proposals.len())? * factor.lower().transpose();
        let tasks = points
            .row_iter()
            .map(|point| ((&centre + point.transpose()).data.into(), &mode.ep))
            .collect();
        let progress = work::Counter::new(3 * pairs);
        let without_large_sites = |node: Node| {
            if is_small(evaluator.model) {
                node
            } else {
                Node { ep: node.ep.outline(), ..node }
            }
        };
        let record = |node: Option<Node>| {
            progress.advance(1);
            Ok(node.map(without_large_sites))
        };
        found.extend(evaluator.each(tasks, record)?.into_iter().flatten());
        proposals.push((centre.clone(), factor));
        if let Some(next) = planned.get(proposals.len()) {
            (centre, cov) = next.clone();
            continue;
        }
        if found.is_empty() {
            return Err(lost("the evidence about its mode"));
        }

        let log_proposal = |theta: &[f64]| {
            let density = |(centre, factor): &(Vector, Cholesky)| {
                let mut white = Vector::from_column_slice(theta) - centre;
                factor.forward(white.as_mut_slice());
                -0.5 * white.norm_squared() - factor.log_det()
            };
            log_sum_exp(&proposals.iter().map(density).collect::<Vec<_>>())
                - dim as f64 * LOG_ROOT_TWO_PI
                + (2.0 * pairs as f64).ln()
        };
        found.iter_mut().for_each(|node| {
            node.log_prior = evaluator.model.log_prior(&node.theta) - log_proposal(&node.theta)
        });
        let shares = weights(&found).shares;
        let size = effective_size(&shares);
        let (rounds, (mean, spread)) =
            (proposals.len(), moments(found.iter().map(|node| &node.theta[..]), &shares));
        let is_done = size >= ENOUGH || (rounds >= most && size >= VERY_FEW) || rounds >= most + 2;
        let is_on_course =
            rounds < PRECISE_ROUNDS && 2.0 * size * PRECISE_ROUNDS as f64 > PRECISE * rounds as f64;
        if is_done && !(until_precise && size < PRECISE && is_on_course) {
            let is_precise =
                until_precise && size >= PRECISE && is_straight(evaluator, mode, (mean, spread))?;
            let placed = Placement::checked(found, size >= ENOUGH);
            return Ok(Placement { is_precise, ..placed });
        }
        centre += (mean - &centre) * (size / (size + 2.0));
        cov += (spread - &cov) * (size / (size + 3.0 * dim as f64));
    }
}
