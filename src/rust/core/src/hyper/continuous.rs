//! Continuous draws of θ, each near the node that its coefficients were drawn at.

use super::nodes::{effective_size, moments, weights, Node, Nodes, Rule};
use super::quantiles::NodeQuantiles;
use crate::linalg::{Matrix, Vector};
use crate::normal::{fill_normal, uniform};
use crate::work::Stream;

/// The sd of the smoothing kernel for importance sampling, in sds of θ, if the weights are even. Uneven
/// ones suggest a posterior that is thinner than its covariance, so the kernel narrows with them.
const BANDWIDTH: f64 = 0.25;
/// The kernel's sd where the few nodes of the cubature stand for a normal distribution.
const CUBATURE_BANDWIDTH: f64 = 0.8;

impl Nodes {
    /// One θ for each label of a node. On a grid each node's share of the probability is
    /// spread over the matching quantiles. Otherwise a normal kernel is added, and the nodes are
    /// drawn in by just enough to keep their mean and covariance (Liu and West 2001).
    pub fn continuous(&self, labels: &[usize], stream: &mut Stream) -> Vec<Vec<f64>> {
        let (nodes, shares) = (&self.nodes, weights(&self.nodes).shares);
        let is_cubature = self.rule == Rule::Curvature;
        if self.rule == Rule::Mode || (nodes.len() < 4 && !is_cubature) {
            return labels.iter().map(|&k| nodes[k].theta.clone()).collect();
        }
        if let Some(columns) = &self.columns {
            return columns.draw(labels, stream);
        }
        if self.is_line() {
            let first = nodes[0].theta[0];
            let spacing = (nodes[nodes.len() - 1].theta[0] - first) / (nodes.len() - 1) as f64;
            let quantiles =
                NodeQuantiles::new(&nodes.iter().map(Node::log_mass).collect::<Vec<_>>());
            let draw = |&k: &usize| vec![first + spacing * quantiles.within(k, uniform(stream))];
            return labels.iter().map(draw).collect();
        }
        let evenness = effective_size(&shares) / nodes.len() as f64;
        let (mean, cov) = moments(nodes.iter().map(|node| &node.theta[..]), &shares);
        let (eigen, bandwidth) = (
            cov.symmetric_eigen(),
            if is_cubature { CUBATURE_BANDWIDTH } else { BANDWIDTH * evenness },
        );
        let root = eigen.eigenvectors
            * Matrix::from_diagonal(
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
