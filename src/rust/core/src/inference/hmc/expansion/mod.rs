//! Many units, most of them replaced by one polynomial.
//!
//! With many units the posterior is narrow, and nearly every unit's log probability is a cubic over it (Durante,
//! Pozza and Szabo 2024). So the chains sample the sum of those cubics, times the prior and the few units that
//! do not fit. An entry of θ that stays vague gets knots, each with a cubic of its own in the other unknowns.
//!
//! What the polynomial misses is then measured on fresh draws. Its sd bounds the error of any posterior mean,
//! in posterior sds, to first order. If it is too large, the expansion gives way.
//!
//! | Files | Job |
//! | --- | --- |
//! | `source`, `regression`, `starts` | What can be expanded, a regression as that, and where its climbs start |
//! | `levels`, `differences` | The levels of one grouping term as that, and a series from gradients alone |
//! | `frame`, `climb` | Coordinates about a point, and Newton's method in them |
//! | `misses` | What a cubic misses of each unit, which picks the vague entries and the units to keep |
//! | `knots`, `kriging` | The cubics over the vague entries, and the interpolation between them |
//! | `map`, `check` | The polynomial as the chains see it, and the measure of what it misses |
//! | `run` | Building, sampling and giving way |

mod check;
mod climb;
mod differences;
mod frame;
mod knots;
mod kriging;
mod levels;
mod map;
mod misses;
mod regression;
mod run;
mod source;
mod starts;
#[cfg(test)]
mod tests;

pub use levels::{nominal_seconds as seconds_over_levels, sample_levels};
pub use regression::{nominal_seconds, sample_regression};
pub use run::{Accuracy, Expanded};
