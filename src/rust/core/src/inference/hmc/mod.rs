//! Hamiltonian Monte Carlo (HMC) on the coefficients and on θ, the model's other unknowns.
//!
//! The chains move in coordinates where the posterior is nearly standard normal. They always target the
//! true posterior: an approximation by EP or at a peak only chooses the coordinates, so a poor one costs
//! speed and never accuracy. A chain's coordinates x reach the model in two steps:
//!
//! ```text
//! x ──Metric──▶ position ──Map──▶ coefficients and θ ──▶ LogPosterior
//! ```
//!
//! The metric is linear, and warm-up improves it. The map may depend on θ in any way, and gives its Jacobian.
//!
//! | Files | Job |
//! | --- | --- |
//! | `posterior`, `prior` | The one density that every model is sampled from |
//! | `guide` | A likeness of that density on few rows, whose gradient steers the paths |
//! | `map`, `maps/` | The interface of a map, and the maps |
//! | `target` | A posterior seen through a map, with any Metropolis moves between paths |
//! | `chains`, `warmup`, `sample`, `verdict`, `bridge` | Running the chains, judging them, and the evidence |
//! | `whitener`, `start`, `modes/`, `horseshoe/` | Choosing and building a model's map |
//! | `expansion/` | A polynomial that stands for most of the units, where they are many |
//! | `job`, `run`, `cost` | What the caller asks for, the entry point, and the predicted time |

mod bridge;
mod chains;
mod cost;
mod effects;
pub mod expansion;
mod guide;
mod horseshoe;
mod job;
mod joint_peak;
mod lattice;
mod level_jumps;
mod map;
mod maps;
mod metric;
mod modes;
mod posterior;
mod prior;
mod proposal;
mod pseudo_data;
mod ridge;
mod run;
mod sample;
mod start;
mod target;
#[cfg(test)]
mod tests;
mod theta_peak;
mod verdict;
mod warmup;
mod whitener;

pub use bridge::Bridge;
pub use job::{Job, CHAINS};
pub use posterior::Volume;
pub use ridge::{spline, Ridge};
pub use sample::{Run, Sampled};
pub use theta_peak::{FindPeaks, ThetaPeak};
pub use verdict::{Fault, Verdict};
