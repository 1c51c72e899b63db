//! Continuous draws of θ, each near the node that its coefficients were drawn at.

use super::{moments, weights, Nodes, Rule};
use crate::linalg::Vector;
use crate::normal::{fill_normal, uniform};
use crate::work::Stream;

/// The parts that each cell of a one-dimensional grid is cut into.
const PARTS: usize = 16;
/// The sd of the smoothing kernel in several dimensions, in sds of θ.
const BANDWIDTH: f64 = 0.25;
/// The same where a few nodes stand for a normal distribution.
const FEW_BANDWIDTH: f64 = 0.7;

/// The quantile function of a density whose logs on an even grid are interpolated by cubics.
struct Quantiles {
    first: f64,
    step: f64,
    cumulative: Vec<f64>,
}

impl Quantiles {
    fn new(first: f64, spacing: f64, logs: &[f64]) -> Quantiles {
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut cumulative = vec![0.0];
        for part in 0..logs.len() * PARTS {
            let at = (part as f64 + 0.5) / PARTS as f64 - 0.5;
            let from = (at as usize).saturating_sub(1).min(logs.len() - 4);
            let basis = |k: usize| {
                (from..from + 4)
                    .filter(|&j| j != k)
                    .map(|j| (at - j as f64) / (k as f64 - j as f64))
                    .product::<f64>()
            };
            // Next to a cliff a cubic overshoots, so the fall is capped before it is interpolated.
            let log: f64 = (from..from + 4).map(|k| (logs[k] - top).max(-30.0) * basis(k)).sum();
            cumulative.push(cumulative[part] + log.min(1.0).exp());
        }
        Quantiles { first: first - 0.5 * spacing, step: spacing / PARTS as f64, cumulative }
    }

    fn at(&self, probability: f64) -> f64 {
        let mass = probability * self.cumulative[self.cumulative.len() - 1];
        let part = self
            .cumulative
            .partition_point(|&below| below <= mass)
            .clamp(1, self.cumulative.len() - 1)
            - 1;
        let within = (mass - self.cumulative[part])
            / (self.cumulative[part + 1] - self.cumulative[part]).max(1e-300);
        self.first + self.step * (part as f64 + within.min(1.0))
    }
}

impl Nodes {
    /// One θ for each label of a node. In one dimension each node's share of the probability is
    /// spread over the matching quantiles. Otherwise a normal kernel is added, and the nodes are
    /// drawn in by just enough to keep their mean and covariance.
    pub fn continuous(&self, labels: &[usize], stream: &mut Stream) -> Vec<Vec<f64>> {
        let (nodes, shares) = (&self.nodes, weights(&self.nodes).shares);
        let is_few = self.rule == Rule::Curvature;
        if self.rule == Rule::Mode || (nodes.len() < 4 && !is_few) {
            return labels.iter().map(|&k| nodes[k].theta.clone()).collect();
        }
        if nodes[0].theta.len() == 1 && !is_few {
            let spacing =
                (nodes[nodes.len() - 1].theta[0] - nodes[0].theta[0]) / (nodes.len() - 1) as f64;
            let quantiles = Quantiles::new(
                nodes[0].theta[0],
                spacing,
                &nodes.iter().map(super::Node::log_mass).collect::<Vec<_>>(),
            );
            let below: Vec<f64> = shares
                .iter()
                .scan(0.0, |sum, share| Some(std::mem::replace(sum, *sum + share)))
                .collect();
            return labels
                .iter()
                .map(|&k| vec![quantiles.at(below[k] + uniform(stream) * shares[k])])
                .collect();
        }
        let (mean, cov) = moments(nodes.iter().map(|node| &node.theta[..]), &shares);
        let (eigen, bandwidth) =
            (cov.symmetric_eigen(), if is_few { FEW_BANDWIDTH } else { BANDWIDTH });
        let root = eigen.eigenvectors
            * crate::linalg::Matrix::from_diagonal(
                &eigen.eigenvalues.map(|variance| bandwidth * variance.max(0.0).sqrt()),
            );
        let mut normals = Vector::zeros(mean.len());
        let draw = |&k: &usize| {
            fill_normal(stream, normals.as_mut_slice());
            (&mean
                + (Vector::from_column_slice(&nodes[k].theta) - &mean)
                    * (1.0 - bandwidth * bandwidth).sqrt()
                + &root * &normals)
                .data
                .into()
        };
        labels.iter().map(draw).collect()
    }
}
