//! One response under many values of its predictors, which may be known only as independent normals.

use super::batch::{ends_of, of_row, Needs, Predictors};
use super::interface::{Distribution, Family, Link, Properties};
use super::observations::Observations;
use crate::error::{Error, Result};
use crate::law::{clustered_nodes, normal_nodes};
use crate::linalg::batch::{lane_of, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, ln, pick, table};
use crate::normal::Bound;
use std::iter::repeat_n;

/// The most evenly spaced nodes for the first predictor, and for each later one.
const MOST_NODES: usize = 1 << 15;
const MOST_LATER_NODES: usize = 128;
/// The width of a probability's finest feature in a later predictor, such as the log of a scale.
const LATER_FEATURE: f64 = 0.5;
/// Nodes cluster at a feature that the first predictor's sd exceeds by this factor.
const SHARP: f64 = 16.0;
/// They also cluster at a point that lies this many of those sds away, where even nodes would end too soon.
const FAR: f64 = 5.0;

/// A response that lies within a bound, and was recorded because it lay between two limits.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// Its family.
    pub family: &'a dyn Family,
    /// The family's properties.
    pub properties: Properties,
    /// The family at each lane's shapes.
    pub distribution: &'a dyn Distribution,
    /// The bound, which must lie within the limits.
    pub bound: Bound,
    /// The limits, which may be infinite.
    pub limits: [f64; 2],
}

/// What follows from a row's bound, under each value of the predictors.
#[derive(Default)]
pub struct Given {
    /// The log probability of the bound.
    pub log: Vec<Lanes>,
    /// The response's mean given the bound. Empty unless it was asked for.
    pub means: Vec<Lanes>,
}

/// The product of a row's probability and a normal density in its predictors.
pub struct Tilted {
    /// The log of the product's integral, which is the row's predictive probability.
    pub log_mass: Lanes,
    /// The first predictor's mean under the product.
    pub mean: Lanes,
    /// The first predictor's variance under the product.
    pub variance: Lanes,
}

/// Nodes of quadrature for a batch of normal predictors.
struct Grid {
    at: Predictors,
    log_weights: Vec<Lanes>,
}

/// The nodes' shares of an integral, with the log of that integral.
struct Shares {
    shares: Vec<Lanes>,
    log_mass: Lanes,
}

impl Shares {
    /// For an integrand with this `log` at the nodes of a `grid`.
    fn new(grid: &Grid, log: &[Lanes]) -> Shares {
        let log = table(log.len(), |i, l| log[i][l] + grid.log_weights[i][l]);
        let top = log.iter().fold([f64::MIN; LANES], |top, log| lanes!(l => top[l].max(log[l])));
        let sizes = exp(table(log.len(), |i, l| log[i][l] - top[l]));
        let mass = sizes.iter().fold(ZERO, |sum, size| lanes!(l => sum[l] + size[l]));
        let shares = table(log.len(), |i, l| sizes[i][l] / mass[l]);
        Shares { shares, log_mass: lanes!(l => top[l] + mass[l].ln()) }
    }

    /// The weighted mean of `value(i, l)` over the nodes i. A node without weight may have any value.
    fn mean(&self, value: impl Fn(usize, usize) -> f64) -> Lanes {
        self.shares.iter().enumerate().fold(ZERO, |sum, (i, share)| {
            lanes!(l => sum[l] + pick(share[l] == 0.0, 0.0, share[l] * value(i, l)))
        })
    }
}

/// The predictors of a normal response whose error takes in the first predictor's `variances`.
fn with_wider_errors(mut at: Predictors, variances: &[Lanes]) -> Predictors {
    let log_sds = &at.values[1];
    let squares = exp(table(at.rows(), |i, l| 2.0 * of_row(log_sds, i)[l]));
    let logs = ln(table(at.rows(), |i, l| squares[i][l] + of_row(variances, i)[l]));
    at.values[1] = table(at.rows(), |i, l| 0.5 * logs[i][l]);
    at
}

impl Row<'_> {
    /// The part of a `bound` that lies between two `limits`, or `None` if that part has no probability.
    pub fn clip(bound: Bound, limits: [f64; 2], is_count: bool) -> Option<Bound> {
        if !is_count && limits.iter().all(|limit| limit.is_infinite()) {
            return Some(bound);
        }
        let [lower, upper] = ends_of(bound);
        let (mut lower, mut upper) = (lower.max(limits[0]), upper.min(limits[1]));
        if is_count {
            (lower, upper) = (lower.ceil(), upper.floor());
        }
        let is_possible = if is_count { lower <= upper && upper >= 0.0 } else { lower < upper };
        (is_possible || (!is_count && lower == upper && bound.is_point()))
            .then(|| Bound::new(lower, upper))
    }

    fn is_truncated(&self) -> bool {
        self.limits.iter().any(|limit| limit.is_finite())
    }

    /// At known predictors. Unless they are empty, `widths` replace the width of an interval.
    pub fn given(&self, at: &Predictors, widths: &[Lanes], with_means: bool) -> Given {
        let (rows, distribution) = (at.rows(), self.distribution);
        if self.bound.is_free() {
            let means = if with_means { distribution.mean(at) } else { Vec::new() };
            return Given { log: vec![ZERO; rows], means };
        }
        let limits = repeat_n(Bound::new(self.limits[0], self.limits[1]), rows);
        let mut seen =
            Observations::new(repeat_n(self.bound, rows), limits, self.properties.is_count);
        if !widths.is_empty() {
            seen.events.widths = table(rows, |i, l| of_row(widths, i)[l]);
        }
        let mut terms = seen.untruncated(distribution, at, Needs::LOG);
        let means = with_means.then(|| distribution.mean_given(&seen.events, at, &terms.log));
        seen.truncate(&mut terms, distribution, at, Needs::LOG);
        Given { log: terms.log, means: means.unwrap_or_default() }
    }

    /// Standard nodes and log weights for a first predictor of this `mean` and `sd`, given the `later` ones.
    fn first_nodes(&self, [mean, sd]: [Lanes; 2], later: &[Lanes]) -> Result<[Vec<Lanes>; 2]> {
        if sd == ZERO {
            return Ok([vec![ZERO], vec![ZERO]]);
        }
        let boxes: [_; LANES] = std::array::from_fn(|l| {
            self.family.nearest_box(ends_of(self.bound), &lane_of(later, l))
        });
        let (nearest, width) =
            (Bound::new(boxes[0].ends[0], boxes[0].ends[1]), self.distribution.feature_width());
        // Without a bound only the mean is integrated, and it bends only as the link does.
        let ratio = |l: usize| match self.family.predictors()[0].link {
            _ if !nearest.is_free() => sd[l] / (boxes[l].sd * width),
            Link::Identity => 0.0,
            Link::Log => sd[l],
        };
        let ratio = (0..LANES).map(ratio).fold(0.0, f64::max);
        let features = lanes!(l => (nearest.sign * nearest.lower - mean[l]) / sd[l]);
        let has_one_feature = !self.is_truncated()
            && !nearest.is_free()
            && (nearest.is_point() || nearest.width.is_infinite());
        let is_far = nearest.is_point() && ratio > 0.5 && features.iter().any(|x| x.abs() > FAR);
        if has_one_feature && (ratio > SHARP || is_far) {
            return Ok(clustered_nodes(features, ratio));
        }
        let nodes = normal_nodes(ratio, MOST_NODES);
        if nodes.len() == MOST_NODES && self.bound.is_point() {
            return Err(Error::Limit(
                "The errors are too small beside the predictor's spread to give a density.".into(),
            ));
        }
        Ok([table(nodes.len(), |i, _| nodes[i].0), table(nodes.len(), |i, _| nodes[i].1)])
    }

    /// The product of a rule for each predictor, which has these `means` and `sds`.
    fn grid(&self, means: &[Lanes], sds: &[Lanes]) -> Result<Grid> {
        let mut points = vec![(means[1..].to_vec(), 0.0)];
        for (k, sd) in sds[1..].iter().enumerate().filter(|(_, sd)| **sd != ZERO) {
            let ratio = sd.iter().copied().fold(0.0, f64::max) / LATER_FEATURE;
            let rule = normal_nodes(ratio, MOST_LATER_NODES);
            let pairs = points.iter().flat_map(|point| rule.iter().map(move |node| (point, node)));
            let moved = pairs.map(|((later, log_weight), (node, log_share))| {
                let mut later = later.clone();
                later[k] = lanes!(l => later[k][l] + sd[l] * node);
                (later, log_weight + log_share)
            });
            points = moved.collect();
        }
        let (mut values, mut log_weights) = (vec![Vec::new(); means.len()], Vec::new());
        for (later, log_weight) in points {
            let [nodes, logs] = self.first_nodes([means[0], sds[0]], &later)?;
            values[0].extend(table(nodes.len(), |i, l| means[0][l] + sds[0][l] * nodes[i][l]));
            for (all, value) in values[1..].iter_mut().zip(later) {
                all.extend(repeat_n(value, nodes.len()));
            }
            log_weights.extend(table(nodes.len(), |i, l| logs[i][l] + log_weight));
        }
        Ok(Grid { at: Predictors::whole(values), log_weights })
    }

    /// [`Self::given`], averaged over predictors that are normal about `at`. `variances` has an entry for each
    /// predictor, which is by row, or empty if that predictor is known.
    pub fn average(
        &self,
        at: Predictors,
        variances: &[Vec<Lanes>],
        widths: &[Lanes],
        with_means: bool,
    ) -> Result<Given> {
        if variances.iter().all(|of_one| of_one.is_empty()) {
            return Ok(self.given(&at, widths, with_means));
        }
        let is_closed =
            self.properties.is_normal && !self.is_truncated() && !variances[0].is_empty();
        if is_closed && variances[1..].iter().all(|of_one| of_one.is_empty()) {
            return Ok(self.given(&with_wider_errors(at, &variances[0]), widths, with_means));
        }
        let mut all = Given::default();
        for i in 0..at.rows() {
            let mut means: Vec<Lanes> = at.values.iter().map(|values| *of_row(values, i)).collect();
            means[0] = means[0].map(|mean| at.offsets[i] + mean);
            let sd =
                |of_one: &Vec<Lanes>| of_one.get(i).map_or(ZERO, |square| square.map(f64::sqrt));
            let mut sds: Vec<Lanes> = variances.iter().map(sd).collect();
            sds[0] = if is_closed { ZERO } else { sds[0] };
            let mut grid = self.grid(&means, &sds)?;
            if is_closed {
                grid.at = with_wider_errors(grid.at, &variances[0][i..=i]);
            }
            let given = self.given(&grid.at, widths.get(i..=i).unwrap_or_default(), with_means);
            let shares = Shares::new(&grid, &given.log);
            all.log.push(shares.log_mass);
            all.means.extend(with_means.then(|| shares.mean(|node, l| given.means[node][l])));
        }
        Ok(all)
    }

    /// The row's probability raised to a `power`, times normal predictors of these `means` and `sds`. Unless they
    /// are empty, `widths` replace the width of an interval.
    pub fn tilted(
        &self,
        [means, sds]: [&[Lanes]; 2],
        widths: &[Lanes],
        power: f64,
    ) -> Result<Tilted> {
        let grid = self.grid(means, sds)?;
        let log = self.given(&grid.at, widths, false).log;
        let shares = Shares::new(&grid, &table(log.len(), |i, l| power * log[i][l]));
        let mean = shares.mean(|i, l| grid.at.values[0][i][l]);
        let variance = shares.mean(|i, l| (grid.at.values[0][i][l] - mean[l]).powi(2));
        Ok(Tilted { log_mass: shares.log_mass, mean, variance })
    }
}
