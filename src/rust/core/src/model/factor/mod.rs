//! The likelihood as factors that give their log probability and its gradient, for a batch of chains.
//!
//! A factor is a run of similar units that stays in cache. It reads their linear predictors and the
//! covariance S of their errors, and knows neither the design nor θ.

mod arrange;
mod block;
mod block_units;
mod derivatives;
mod errors;
mod family;
mod form;
mod ghk;
mod integration;
mod interface;
mod levels;
mod likelihood;
mod ordered;
mod orthants;
mod scalar;

pub use arrange::{arrange, nominal_cost, Arrangement, FactorCost};
pub use block::factorise;
pub use derivatives::SeriesRequest;
pub use errors::ErrorPoint;
pub use family::family_log_likelihoods;
pub use form::BatchForm;
pub use integration::SMOOTH;
pub use interface::{Evaluation, Factor, Pass};
pub use levels::{integrable, level_seconds, LevelLikelihood};
pub use likelihood::{Likelihood, LikelihoodState, RowTerms};
