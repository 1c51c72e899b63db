//! The laws of a scalar error: standard distributions, with one for each lane of a batch.
//!
//! A law gives its density, and the probability and first moment beyond a point. `spans` builds every
//! probability, slope and mean from those, and `quantiles` every draw between limits. To add a law, write its
//! file and its function in `draws`, and list its [`LawKind`] in [`crate::family::FAMILIES`].

mod draws;
mod extreme;
mod interface;
mod logistic;
mod normal;
mod quantiles;
mod rules;
mod skewed;
mod spans;
mod student;
#[cfg(test)]
mod tests;

pub use extreme::{MAXIMUM, MINIMUM};
pub use interface::{Law, LawKind, Logs, Shapes, Want};
pub use logistic::LOGISTIC;
pub use normal::NORMAL;
pub use quantiles::quantiles;
pub use rules::{clustered_nodes, hermite, normal_nodes};
pub use spans::{Extent, SpanLogs, Spans};
pub use student::STUDENT;
