//! Predictions, averaged over the posterior or under each draw.
//!
//! The posterior is a list of weighted components: draws, or Gaussians at θ's nodes. Under each, a new unit's
//! linear predictors are normal. Every prediction is then the probability of the unit's bounds, or a moment or
//! a quantile within them: in closed form for a normal box, and through its family for any other unit.

mod boxes;
mod changes;
mod chunk;
mod components;
mod effects;
mod errors;
mod faces;
mod family;
mod given_draws;
mod interpolation;
mod polynomial;
mod posterior;
mod quantiles;
mod recipe;
mod reduce;
mod repeats;
mod request;
mod run;
mod stand_in;
#[cfg(test)]
mod tests;
mod unit;
mod values;

pub use changes::{sum_changes, Changes, Coefficient, Contrasts, Move, Part};
pub use faces::Quantity;
pub use given_draws::{draw_given_likelihood, Hints};
pub use posterior::{Fitted, LevelDraws, Mixture, Posterior};
pub use recipe::{Operation, Recipe, Step};
pub use reduce::{reduce, Reduction};
pub use request::{Question, Request, Seeds};
pub use run::predict;
