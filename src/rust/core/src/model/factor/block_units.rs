//! The data of a factor whose units have several rows.

use super::integration::Integration;
use crate::linalg::batch::Lanes;
use crate::normal::Bound;

/// Units with the same numbers of rows of each kind.
pub struct Blocks {
    pub pattern: usize,
    /// The rows in a unit, and how many of them are seen exactly.
    pub size: usize,
    pub seen: usize,
    pub integration: Integration,
    /// The units' rows among the model's, and their bounds. Each unit's are in the order in which it takes them.
    pub rows: Vec<usize>,
    pub bounds: Vec<Bound>,
    /// The orders in which units take their pattern's rows.
    pub orders: Vec<Vec<usize>>,
    /// Each unit's entry in `orders`.
    pub order: Vec<usize>,
    /// The power of each unit's probability. A unit is listed once for each of its [`Integration::powers`].
    pub power: Vec<f64>,
    /// The Cholesky factor of the errors' covariance in each order, if that covariance is known.
    pub known: Option<Vec<Lanes>>,
}
