//! The posterior of θ: unknown scales, covariances, cutpoints and kernel parameters.
//!
//! EP gives the evidence at any θ, so θ has a small posterior of its own and a fit is a mixture over
//! weighted values of θ, its *nodes*. [`Explorer`] first climbs to that posterior's peaks. One or two
//! parameters then get a grid, and more get importance sampling about the peaks.

mod climb;
mod columns;
mod continuous;
mod cost;
mod cubature;
mod evaluator;
mod explorer;
mod grid;
mod importance;
mod nodes;
mod peaks;
mod points;
mod prior;
mod quantiles;
mod ridges;
#[cfg(test)]
mod tests;

pub use cost::{is_small, search_seconds};
pub use explorer::Explorer;
pub use nodes::{effective_size, weights, Node, Nodes, Rule, Weights};
pub use points::standard_points;
pub use prior::prior_points;
