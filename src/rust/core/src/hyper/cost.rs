//! The work that θ's peaks and nodes are expected to take.

use super::cubature;
use crate::model::Model;

/// The nominal sweeps of EP that finding the peaks takes, and then placing the nodes.
pub fn nominal_sweeps(model: &Model, integrate: bool) -> [f64; 2] {
    let (unknowns, starts) = (model.unknowns() as f64, 1.0 + model.other_starts().len() as f64);
    let per_node = if model.units.factors.layout.rows() > 0 { 3.0 } else { 1.0 };
    match model.unknowns() {
        0 => [0.0; 2],
        _ => [
            per_node * starts * (12.0 + 8.0 * unknowns),
            per_node * nominal_nodes(model, integrate),
        ],
    }
}

/// About how many nodes there will be.
pub fn nominal_nodes(model: &Model, integrate: bool) -> f64 {
    match model.unknowns() {
        0 => 1.0,
        _ if !integrate => 1.0,
        unknowns if cubature::suits(model) => 2.0 * unknowns as f64,
        _ => usual_nodes(model),
    }
}

/// The same on a grid, or by importance sampling.
pub fn usual_nodes(model: &Model) -> f64 {
    match model.unknowns() {
        1 => 20.0,
        unknowns => (12.0 * unknowns as f64).max(250.0),
    }
}
