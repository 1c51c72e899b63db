//! Forward passes over a series: by matching moments, or by weighting draws.

mod filtered;
mod moments;
mod series;
mod weighted;

pub use filtered::{Filtered, StateMoments};
pub use moments::{forward, Particle};
pub use series::Series;
pub use weighted::WeightedDraws;
