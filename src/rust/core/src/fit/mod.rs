//! Whole fits. [`fit`] refuses a method that the model cannot use, runs the method's driver, and describes
//! the result. Each driver turns a `Context` into an `Outcome`.

mod accuracy;
mod allowed;
mod approximate;
mod chains;
mod choice;
mod context;
mod cutpoints;
mod effects;
mod exact;
mod expanded;
mod filter;
mod free_cutpoints;
mod hamiltonian;
mod mixture;
mod outcome;
mod prior;
mod refusal;
mod run;
mod separation;
mod settings;
mod stored;
#[cfg(test)]
mod tests;
mod theta;
mod walls;

pub use accuracy::Check;
pub use allowed::{allowed, Allowed};
pub use filter::filter;
pub use outcome::{ChainReport, Declined, Report};
pub use prior::prior_draws;
pub use refusal::check_design;
pub use run::{fit, Fit};
pub use settings::{Method, Settings};
pub use stored::{covariance, draw_given_sites, draw_stored, sites_at, StoredNodes};
pub use theta::{Hyper, WeightedValues};
