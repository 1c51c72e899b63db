//! θ, the unknowns besides the coefficients.
//!
//! Methods work on *free values*, the entries of θ, which may be any real numbers. Users, and the
//! caller, see *values* such as sds and correlations, in named columns. Each [`ParameterBlock`] maps
//! between the two for a few entries, and [`Parameters`] is the table of a model's blocks.

mod block;
mod chart;
mod covariance;
mod cutpoints;
mod logarithm;
mod partial_correlations;
mod proportions;
mod scale;
mod table;
#[cfg(test)]
mod tests;

pub use block::{log_gamma_draw, Column, ParameterBlock, Support};
pub use chart::{Chart, ChartPoint};
pub use covariance::Covariance;
pub use cutpoints::Cutpoints;
pub use proportions::Utilities;
pub use scale::{Scale, ScaleParameter};
pub use table::{Owner, Parameters};

impl Covariance {
    /// The coordinates in which a sampler moves this covariance best. With `as_theta` they are its entries of θ.
    pub fn chart(&self, as_theta: bool) -> Box<dyn Chart> {
        match logarithm::Logarithm::of(self).filter(|_| !as_theta) {
            Some(logarithm) => Box::new(logarithm),
            None => partial_correlations::chart(self),
        }
    }
}
