//! What every method reads.

use super::settings::Settings;
use crate::hyper::Explorer;
use crate::model::Model;

/// A model, the caller's settings, and θ's posterior as far as it has been explored.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub model: &'a Model,
    pub settings: &'a Settings,
    pub theta: &'a Explorer<'a>,
}

impl Context<'_> {
    /// The number of θ's entries that are integrated over.
    pub fn unknowns(&self) -> usize {
        if self.settings.integrate {
            self.model.unknowns()
        } else {
            0
        }
    }
}
