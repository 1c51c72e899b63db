//! A continuous distribution from the log masses of nodes at 0, 1, 2 and so on.

/// The parts that each node's cell is cut into.
const PARTS: usize = 16;

/// The value at `at` of the cubic through the four nearest `values`, or through all if they are fewer.
pub fn interpolate(values: &[f64], at: f64) -> f64 {
    let count = values.len().min(4);
    let from = (at as usize).saturating_sub(1).min(values.len() - count);
    let basis = |k: usize| -> f64 {
        let others = (from..from + count).filter(|&j| j != k);
        others.map(|j| (at - j as f64) / (k as f64 - j as f64)).product()
    };
    (from..from + count).map(|k| values[k] * basis(k)).sum()
}

/// The quantile function of the density whose logs are interpolated by cubics.
pub struct NodeQuantiles {
    /// The interpolated mass below each part of a cell.
    parts: Vec<f64>,
    /// The mass of the nodes below each node.
    nodes: Vec<f64>,
}

fn cumulative(masses: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, mass: f64| {
        *sum += mass;
        Some(*sum)
    };
    std::iter::once(0.0).chain(masses.scan(0.0, add)).collect()
}

impl NodeQuantiles {
    /// For nodes with these log masses.
    pub fn new(logs: &[f64]) -> NodeQuantiles {
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        // Next to a cliff a cubic overshoots, so the fall is capped, and so is the rise above the nodes.
        let capped: Vec<f64> = logs.iter().map(|log| (log - top).max(-30.0)).collect();
        let density = |part: usize| {
            let at = (part as f64 + 0.5) / PARTS as f64 - 0.5;
            let near = capped[at as usize].max(capped[(at.ceil() as usize).min(logs.len() - 1)]);
            interpolate(&capped, at).min(near + 1.0).exp()
        };
        NodeQuantiles {
            parts: cumulative((0..logs.len() * PARTS).map(density)),
            nodes: cumulative(capped.iter().map(|log| log.exp())),
        }
    }

    /// The quantile that lies this `share` of the way through a `node`'s own probability.
    pub fn within(&self, node: usize, share: f64) -> f64 {
        let NodeQuantiles { parts, nodes } = self;
        let below = nodes[node] + share * (nodes[node + 1] - nodes[node]);
        let mass = below / nodes[nodes.len() - 1] * parts[parts.len() - 1];
        let part = parts.partition_point(|&below| below <= mass).clamp(1, parts.len() - 1) - 1;
        let within = (mass - parts[part]) / (parts[part + 1] - parts[part]).max(1e-300);
        (part as f64 + within.min(1.0)) / PARTS as f64 - 0.5
    }
}
