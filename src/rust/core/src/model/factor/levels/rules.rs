//! The rules that integrate a level's effects, from the coarsest to the finest.
//!
//! Their nodes are in the sds of the normal distribution at the level's mode. Gauss and Hermite's rules
//! suit a level that is near that normal (Liu and Pierce 1994). One whose responses are all at one end has a
//! cliff on one side and the prior's long tail on the other, and they converge slowly there. So the finer
//! rules are trapezoid rules in t, for x = sinh(ct)/c, whose steps are short at the mode and grow outwards.

use crate::law::hermite;
use crate::linalg::batch::{Lanes, LANES};
use crate::normal::LOG_ROOT_TWO_PI;
use std::sync::LazyLock;

/// The most effects that a level may have.
pub const MOST_EFFECTS: usize = 2;
/// Each trapezoid rule's number of nodes, its c, and the sds that it reaches.
const TRAPEZOIDS: [(usize, f64, f64); 7] = [
    (22, 0.4, 9.0),
    (30, 0.55, 12.0),
    (42, 0.8, 16.0),
    (60, 1.0, 22.0),
    (90, 1.0, 30.0),
    (140, 1.0, 45.0),
    (220, 1.5, 70.0),
];
/// The most nodes on each axis for two effects.
const MOST_ON_AXIS: usize = 60;
/// A product of rules drops its corners, beyond both this square and the square of its reach on an axis.
const LEAST_SQUARE: f64 = 40.0;

/// Nodes and weights for each lane, such that Σ weight · g(node) stands for ∫ g(x) dx / √(2π)^size.
pub struct Rule {
    /// The coordinates of each node in turn.
    pub nodes: Vec<Lanes>,
    pub log_weights: Vec<Lanes>,
}

/// One rule, laid out in two ways.
pub struct Grade {
    /// The whole rule in every lane, for a batch of different points.
    pub whole: Rule,
    /// A share of the rule in each lane, for a batch whose lanes all hold one point.
    pub shared: Rule,
}

/// The rules for levels of this many effects.
pub fn grades(size: usize) -> &'static [Grade] {
    static ONE: LazyLock<Vec<Grade>> = LazyLock::new(|| ladder(1));
    static TWO: LazyLock<Vec<Grade>> = LazyLock::new(|| ladder(2));
    if size == 1 {
        &ONE
    } else {
        &TWO
    }
}

fn gauss<const N: usize>() -> Vec<(f64, f64)> {
    hermite::<N>().map(|(node, log_weight)| (node, log_weight + 0.5 * node * node)).into()
}

fn trapezoid((count, c, reach): (usize, f64, f64)) -> Vec<(f64, f64)> {
    let end = (c * reach).asinh() / c;
    let step = 2.0 * end / (count - 1) as f64;
    let node = |t: f64| ((c * t).sinh() / c, (step * (c * t).cosh()).ln() - LOG_ROOT_TWO_PI);
    (0..count).map(|k| node(k as f64 * step - end)).collect()
}

fn ladder(size: usize) -> Vec<Grade> {
    let normal =
        [gauss::<3>(), gauss::<5>(), gauss::<7>(), gauss::<9>(), gauss::<12>(), gauss::<16>()];
    let axes = normal.into_iter().chain(TRAPEZOIDS.map(trapezoid));
    axes.filter(|axis| size == 1 || axis.len() <= MOST_ON_AXIS)
        .map(|axis| Grade::product(&axis, size))
        .collect()
}

impl Grade {
    /// The rule with these nodes and log weights on each of `size` axes.
    fn product(axis: &[(f64, f64)], size: usize) -> Grade {
        let most = (1.01 * axis[0].0.powi(2)).max(LEAST_SQUARE);
        let point = |number: usize| {
            let on_axes = (0..size as u32).map(|a| axis[number / axis.len().pow(a) % axis.len()]);
            let (node, log_weights): (Vec<f64>, Vec<f64>) = on_axes.unzip();
            (node, log_weights.iter().sum::<f64>())
        };
        let points: Vec<(Vec<f64>, f64)> = (0..axis.len().pow(size as u32))
            .map(point)
            .filter(|(node, _)| node.iter().map(|x| x * x).sum::<f64>() <= most)
            .collect();
        let whole = Rule {
            nodes: points.iter().flat_map(|(node, _)| node).map(|&x| [x; LANES]).collect(),
            log_weights: points.iter().map(|&(_, log)| [log; LANES]).collect(),
        };
        let mut shared = Rule { nodes: Vec::new(), log_weights: Vec::new() };
        for some in points.chunks(LANES) {
            let along = |a: usize| std::array::from_fn(|l| some.get(l).map_or(0.0, |at| at.0[a]));
            shared.nodes.extend((0..size).map(along));
            let log_weight = |l: usize| some.get(l).map_or(f64::NEG_INFINITY, |at| at.1);
            shared.log_weights.push(std::array::from_fn(log_weight));
        }
        Grade { whole, shared }
    }

    /// The number of nodes.
    pub fn count(&self) -> usize {
        self.whole.log_weights.len()
    }
}
