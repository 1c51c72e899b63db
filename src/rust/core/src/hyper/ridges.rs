//! θ's posterior along each shape of the errors' law, and along any slope of their scale that has a long tail.
//!
//! A shape changes the errors' spread and their mean, so the other unknowns follow it on a curve. About a
//! skew of zero the likelihood is flat along that curve, and a peak's curvature says nothing of its length.
//! A scale's slope decides which rows count most. If its predictor is skewed, a few rows can hold a narrow
//! peak beside a long shoulder where they count for little.

use super::climb::{Search, WHAT};
use super::evaluator::Evaluator;
use super::nodes::{Node, Peak};
use crate::error::Result;
use crate::inference::hmc::{spline, Ridge, ThetaPeak};
use crate::linalg::{Cholesky, Matrix};
use crate::simd::add_scaled;

/// The spacing of a shape's knots. A slope's are one sd of its peak apart.
const STEP: f64 = 0.3;
/// A slope has a long tail if the log density falls by less than this over three sds, where a normal's
/// falls by 4.5.
const LEAST_FALL: f64 = 2.5;
/// The most knots in each direction.
const MOST_KNOTS: usize = 24;
/// A walk ends this far below the greatest log density.
const DROP: f64 = 9.0;
/// A valley this deep parts two peaks.
const VALLEY: f64 = 2.5;
/// A knot this far from where the last ones pointed is at another mode of the coefficients.
const LEAP: f64 = 0.25;

/// The best θ at evenly spaced values of one entry, in rising order. `cov` is zero in the entries that
/// are held. With `to_mirror`, it goes on at least to the best value's negative.
fn walk(
    search: &Search,
    from: &Node,
    (entry, spacing): (usize, f64),
    cov: &Matrix,
    to_mirror: bool,
) -> Result<Vec<Node>> {
    let (mut knots, mut best) = (vec![from.clone()], (search.height(from), from.theta[entry]));
    let outwards = spacing.copysign(from.theta[entry]);
    for step in [outwards, -outwards] {
        for _ in 0..MOST_KNOTS {
            let (last, before) = (&knots[knots.len() - 1], &knots[knots.len().saturating_sub(2)]);
            let mut theta: Vec<f64> =
                last.theta.iter().zip(&before.theta).map(|(a, b)| 2.0 * a - b).collect();
            theta[entry] = last.theta[entry] + step;
            let Some(mut node) = search.evaluator.at(theta.clone(), Some(&last.ep))? else { break };
            let mut gradient = search.gradient(&node)?;
            search.climb(&mut node, &mut gradient, Some(cov.clone()))?;
            let has_leapt = |(j, (to, from)): (usize, (&f64, &f64))| {
                (to - from).abs() > LEAP.max(3.0 * cov[(j, j)].sqrt())
            };
            if !to_mirror && node.theta.iter().zip(&theta).enumerate().any(has_leapt) {
                break;
            }
            let (height, at) = (search.height(&node), node.theta[entry]);
            best = if height > best.0 { (height, at) } else { best };
            knots.push(node);
            if height < best.0 - DROP && !(to_mirror && at * step.signum() < best.1.abs()) {
                break;
            }
        }
        knots.reverse();
    }
    knots.sort_by(|a, b| a.theta[entry].total_cmp(&b.theta[entry]));
    Ok(knots)
}

/// The mean and variance under each peak of log densities at knots from `first` on, greatest first.
pub(super) fn peak_moments(heights: &[f64], first: f64, spacing: f64) -> Vec<[f64; 2]> {
    const FINE: usize = 40;
    let top = |some: &[f64]| some.iter().copied().fold(f64::MIN, f64::max);
    let lowest = |k: usize| top(&heights[..k]).min(top(&heights[k..])) - heights[k];
    let valley = (1..heights.len())
        .max_by(|&a, &b| lowest(a).total_cmp(&lowest(b)))
        .filter(|&k| lowest(k) > VALLEY);
    let (last, mut found) = (heights.len() - 1, Vec::new());
    for [from, to] in valley.map_or(vec![[0, last]], |k| vec![[0, k], [k, last]]) {
        let places = (FINE * from..=FINE * to).map(|k| k as f64 / FINE as f64);
        let height = |at: f64| {
            spline(at, heights.len()).iter().map(|part| part.weight * heights[part.knot]).sum()
        };
        let points: Vec<(f64, f64)> = places.map(|at| (first + spacing * at, height(at))).collect();
        let log_mass =
            crate::normal::log_sum_exp(&points.iter().map(|point| point.1).collect::<Vec<_>>());
        let moment = |f: &dyn Fn(f64) -> f64| {
            points.iter().map(|(at, log)| f(*at) * (log - log_mass).exp()).sum::<f64>()
        };
        let mean = moment(&|at| at);
        found.push((
            log_mass,
            [mean, moment(&|at| (at - mean).powi(2)) + (spacing / FINE as f64).powi(2)],
        ));
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.iter().filter(|peak| peak.0 > found[0].0 - DROP).map(|peak| peak.1).collect()
}

/// The scale's slopes that have a long tail beside a `peak`, each with its sd there. A truncated model has
/// none, because its sampler has coordinates of its own for the scale.
fn long_tailed_slopes(search: &Search, peak: &Peak) -> Result<Vec<(usize, f64)>> {
    let (model, mut found) = (search.evaluator.model, Vec::new());
    let is_truncated = model.units.factors.family.as_ref().is_some_and(|rows| rows.is_truncated());
    for entry in model.parameters.places(&["log_sigma"]).into_iter().filter(|_| !is_truncated) {
        let sd = peak.cov[(entry, entry)].sqrt();
        let is_high = |sds: f64| -> Result<bool> {
            let mut theta = peak.node.theta.clone();
            add_scaled(&mut theta, sds / sd, peak.cov.column(entry).as_slice());
            let node = search.evaluator.at(theta, Some(&peak.node.ep))?;
            Ok(node
                .is_some_and(|node| search.height(&peak.node) - search.height(&node) < LEAST_FALL))
        };
        found.extend((is_high(-3.0)? || is_high(3.0)?).then_some((entry, sd)));
    }
    Ok(found)
}

/// The peaks in coordinates that follow the ridges, or `None` if there is no ridge. The first of them carries the ridges.
pub fn explore(evaluator: Evaluator, peak: &Peak) -> Result<Option<Vec<ThetaPeak>>> {
    let (parameters, search) = (
        &evaluator.model.parameters,
        Search { evaluator, prior_weight: 1.0, enough: 0.02, peaks: Vec::new() },
    );
    let shapes = evaluator.model.shape_places().into_iter().map(|entry| (entry, STEP));
    let axes: Vec<_> = shapes.chain(long_tailed_slopes(&search, peak)?).collect();
    if axes.is_empty() {
        return Ok(None);
    }
    let mut precision = Cholesky::new(peak.cov.clone(), WHAT)?.inverse()?;
    for &(j, _) in &axes {
        precision.fill_row(j, 0.0);
        precision.fill_column(j, 0.0);
        precision[(j, j)] = 1.0;
    }
    let mut cov = Cholesky::new(precision, WHAT)?.inverse()?;
    axes.iter().for_each(|&(j, _)| cov[(j, j)] = 0.0);
    let (mut centre, mut ridges, mut spreads) = (peak.node.clone(), Vec::new(), Vec::new());
    for &(entry, spacing) in &axes {
        let is_skew = parameters.place("skew") == Some(entry);
        let knots = walk(&search, &centre, (entry, spacing), &cov, is_skew)?;
        let heights: Vec<f64> = knots.iter().map(|node| search.height(node)).collect();
        let found = peak_moments(&heights, knots[0].theta[entry], spacing);
        if is_skew {
            let nearest = ((found[0][0] - knots[0].theta[entry]) / STEP).round() as usize;
            centre = knots[nearest.min(knots.len() - 1)].clone();
        }
        ridges.push(Ridge {
            entry,
            step: spacing,
            knots: knots.into_iter().map(|node| node.theta).collect(),
        });
        spreads.push(found);
    }
    let count = spreads.iter().map(Vec::len).max().unwrap_or(1);
    let describe = |k: usize| {
        let (mut theta, mut cov) = (centre.theta.clone(), cov.clone());
        for (&(j, _), found) in axes.iter().zip(&spreads) {
            [theta[j], cov[(j, j)]] = found[k.min(found.len() - 1)];
        }
        ThetaPeak { theta, cov, ep: centre.ep.clone(), ridges: std::mem::take(&mut ridges) }
    };
    Ok(Some((0..count).map(describe).collect()))
}
