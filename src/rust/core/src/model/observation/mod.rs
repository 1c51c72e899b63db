//! The Gaussian in observation space, for wide designs and Gaussian processes.
//!
//! Everything follows from K, the prior covariance of the rows' linear predictors. The points are
//! conditioned on once per θ, which leaves f ~ N(μ, K₀). Sites of precision T = RRᵀ are then
//! observations t = R⁻¹ν of Rᵀf with unit noise, so each absorption factors B = I + RᵀK₀R. B has no
//! eigenvalue under 1, and K₀ may be singular (Rasmussen and Williams 2006, section 3.4.3).

mod dual;
mod factored;
mod observed;
mod prior;
mod roots;

pub use dual::Dual;
pub use observed::Observed;
pub use prior::{KernelRoot, Prior, PriorSampler};
