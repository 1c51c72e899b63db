//! Summaries of data and of draws that the caller needs around a fit.

mod censored;
mod chains;
mod columns;
mod covariances;
mod leave_out;
mod pareto;
mod summaries;
mod sweep;

pub use censored::{censored_moments, NormalFit};
pub use chains::{chain_diagnostics, Mixing, Nesting};
pub use columns::{aliased, column_summary, ColumnSummary};
pub use covariances::{covariance_fault, CovarianceFault};
pub use leave_out::{leave_out, LeftOut};
pub use pareto::{pareto_smooth, Smoothed};
pub use summaries::{mean_and_variance, ranked, summarise, DrawSummary, Quantiles};
pub use sweep::{sweep, SweptColumn, TermGroup};
