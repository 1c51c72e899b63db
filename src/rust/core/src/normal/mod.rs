//! The normal distribution restricted to intervals and small boxes.

mod boxes;
#[rustfmt::skip]
mod coefficients;
mod draw;
mod elementary;
mod faces;
mod inner;
mod interval;
mod masses;
mod octants;
mod orthant;
mod quadrants;
mod slicing;
mod slopes;
mod small;
mod tail;
#[cfg(test)]
mod tests;

pub use boxes::{box_mass, box_mass_with, small_box, BoxMass};
pub use draw::{fill_normal, fill_uniform, quantile, truncated_draws, uniform};
pub use elementary::{
    exp_in_place, exp_sum, ln_1p_in_place, ln_1p_of_ratio, ln_in_place, log_sum_exp,
};
pub use interval::{interval, interval_log_total, interval_moments, Bound, MomentSlices};
pub use masses::{interval_masses, quadrant_masses, Wanted};
pub use octants::octant_masses;
pub use quadrants::quadrant_slopes;
pub use slopes::{
    half_line_draws, half_line_factors, half_line_slopes, interval_draws, interval_slopes,
};
pub use small::Derivatives;
pub use tail::{log_cdf, log_cdf_in_place, tail, tail_exponent, IntervalMoments, MOST_FACTORS};

/// log √(2π).
pub const LOG_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_8;
const ROOT_TWO_PI: f64 = 2.506_628_274_631_000_7;
