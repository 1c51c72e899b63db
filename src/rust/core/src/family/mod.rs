//! Families: how a scalar response depends on K linear predictors and on some shapes.
//!
//! Every method reads a family through [`Family`] and [`Distribution`] alone. A family gives the
//! probabilities of points and half-lines. [`Observations`] wraps any family in censoring and truncation,
//! and [`Row`] averages it over uncertain predictors. Rows of a plain normal need no family: they are
//! normal boxes, which have exact methods of their own.
//!
//! To add a family, write its file and list it in [`FAMILIES`].

mod batch;
mod counts;
mod interface;
mod location_scale;
mod observations;
mod poisson;
mod row;
#[cfg(test)]
mod tests;

pub use batch::{ends_of, of_row, Events, Needs, Predictors, Terms};
pub use counts::least_count;
pub use interface::{
    Concavity, Distribution, Family, Link, NormalBox, Predictor, Properties, Shape, ShapeRange,
};
pub use observations::{censored, Observations};
pub use row::{Given, Row, Tilted};

use crate::law::{LOGISTIC, MAXIMUM, MINIMUM, NORMAL, STUDENT};
use location_scale::LocationScale;

/// The family that gives the same probabilities as a normal box of one row.
pub const GAUSSIAN: &dyn Family = &LocationScale(NORMAL);

/// Every family that a caller can name.
pub const FAMILIES: &[&dyn Family] = &[
    GAUSSIAN,
    &LocationScale(LOGISTIC),
    &LocationScale(STUDENT),
    &LocationScale(MINIMUM),
    &LocationScale(MAXIMUM),
    &poisson::Poisson,
];
