//! The work that θ's peaks and nodes are expected to take, and the short cuts that it justifies.

use super::nodes::Rule;
use crate::limits::KERNEL;
use crate::model::Model;

/// Nominal seconds for the cube of θ's length. The curvature takes a gradient for each entry, and each
/// entry of a gradient works out all of θ's prior and noise again.
const PER_CUBE: f64 = 40.0 * KERNEL;
/// The nominal seconds of a sweep from which the groups' sds first move between sweeps.
const DEAR_SWEEP: f64 = 2e-3;
/// The nominal seconds of a grid or of importance sampling from which a normal approximation is tried.
const DEAR_NODES: f64 = 0.1;

/// The short cuts that suit a model. Most are for groups, whose sweeps are dear.
#[derive(Clone, Copy)]
pub struct Shortcuts {
    /// The least tolerance of EP on the way to the posterior's peaks. The greatest change among very many
    /// levels overstates the others, so it is looser for them.
    pub search_tolerance: f64,
    /// The least tolerance of EP on a grid. With groups, EP's own error in their sds is far above it.
    pub grid_tolerance: f64,
    /// Whether the search starts by moving the groups' sds between sweeps.
    pub starts_between_sweeps: bool,
    /// Whether [`Rule::Curvature`] is tried before the general rule.
    pub tries_cubature: bool,
}

impl Shortcuts {
    /// The short cuts for a model.
    pub fn of(model: &Model) -> Shortcuts {
        let (effects, sweep) = (model.effects(), model.sweep_seconds());
        let is_dear = 3.0 * node_count(model, general_rule(model)) * sweep > DEAR_NODES;
        Shortcuts {
            search_tolerance: if effects > 1000 { 2e-2 } else { 3e-3 },
            grid_tolerance: if effects > 0 { 3e-3 } else { 0.0 },
            starts_between_sweeps: effects > 0 && sweep > DEAR_SWEEP,
            tries_cubature: is_dear && (effects > 0 || !model.errors.cutpoints.is_empty()),
        }
    }
}

/// Whether the working memory of many nodes can be held at once, so that they may run in parallel.
pub fn is_small(model: &Model) -> bool {
    model.units.factors.layout.packed() <= 80_000 && model.space.profile().absorb_seconds < 0.02
}

/// The rule that integrates a posterior of any shape over the model's θ.
pub fn general_rule(model: &Model) -> Rule {
    if model.unknowns() <= 2 {
        Rule::Grid
    } else {
        Rule::Importance
    }
}

/// About how many nodes a `rule` places.
pub fn node_count(model: &Model, rule: Rule) -> f64 {
    match (rule, model.unknowns()) {
        (Rule::Mode, _) => 1.0,
        (Rule::Curvature, unknowns) => 2.0 * unknowns as f64,
        (_, 1) => 20.0,
        (_, unknowns) => (12.0 * unknowns as f64).max(250.0),
    }
}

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

/// The nominal seconds of a `rule`, once the peaks are known. The cubature's check doubles its nodes, and
/// importance sampling takes more rounds if it `is_precise`.
pub fn rule_seconds(model: &Model, rule: Rule, is_precise: bool) -> f64 {
    let passes = match rule {
        Rule::Mode => 0.0,
        Rule::Curvature => 2.0,
        Rule::Importance if is_precise => 3.0,
        Rule::Grid | Rule::Importance => 1.0,
    };
    passes * node_count(model, rule) * node_seconds(model)
}
