//! The work that θ's peaks and nodes are expected to take.

use super::cubature;
use crate::limits::KERNEL;
use crate::model::Model;

/// Nominal seconds for the cube of θ's length. The curvature takes a gradient for each entry, and each
/// entry of a gradient works out all of θ's prior and noise again.
const PER_CUBE: f64 = 40.0 * KERNEL;

/// The nominal seconds of EP at one θ, from the sites of another.
fn node_seconds(model: &Model) -> f64 {
    model.sweep_seconds() * if model.units.factors.layout.rows() > 0 { 3.0 } else { 1.0 }
}

/// The nominal seconds of finding θ's peaks.
pub fn search_seconds(model: &Model) -> f64 {
    let (unknowns, starts) = (model.unknowns() as f64, 1.0 + model.other_starts().len() as f64);
    let nodes = if unknowns > 0.0 { 12.0 + 8.0 * unknowns } else { 0.0 };
    starts * (nodes * node_seconds(model) + PER_CUBE * unknowns.powi(3))
}

/// The nominal seconds of the few nodes of a normal approximation, with their check.
pub fn few_seconds(model: &Model) -> f64 {
    4.0 * model.unknowns() as f64 * node_seconds(model)
}

/// The nominal seconds of a grid or of importance sampling, which takes more rounds to be precise.
pub fn usual_seconds(model: &Model, is_precise: bool) -> f64 {
    let rounds = if is_precise && model.unknowns() > 2 { 3.0 } else { 1.0 };
    rounds * usual_nodes(model) * node_seconds(model)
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
