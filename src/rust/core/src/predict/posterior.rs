//! A posterior in the form that predictions read.

use crate::error::{require, Result};
use crate::linalg::{column, view, Matrix, View};
use crate::model::{Absorbed, Canonical, Model, ModelSpec, Sites, TermPrior};

/// Gaussians at θ's nodes, with one column per node.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// Each node's θ.
    pub theta: Matrix,
    /// The nodes' weights.
    pub weights: Vec<f64>,
    /// The means, or the sites' shifts.
    pub first: Matrix,
    /// Matrices R with RᵀR the covariance, or the sites' packed precisions.
    pub second: Matrix,
}

impl Mixture {
    /// The mixture of a `model`'s Gaussians with some `sites` at each node.
    pub fn of_sites(model: &Model, theta: Matrix, weights: Vec<f64>, sites: Vec<Sites>) -> Mixture {
        let (layout, count) = (&model.units.given, weights.len());
        let sites: Vec<Sites> = sites.iter().map(|sites| model.units.sites_by_row(sites)).collect();
        let first = Matrix::from_fn(layout.rows(), count, |i, k| sites[k].shift[i]);
        let second = Matrix::from_fn(layout.packed(), count, |i, k| sites[k].precision[i]);
        Mixture { theta, weights, first, second }
    }

    /// Fails unless it holds sites for this `model`.
    pub fn check_sites(&self, model: &Model) -> Result<()> {
        let (layout, count) = (&model.units.given, self.weights.len());
        require(
            count > 0
                && self.first.shape() == (layout.rows(), count)
                && self.second.shape() == (layout.packed(), count)
                && self.theta.nrows() == model.unknowns()
                && (self.theta.ncols() == count || model.unknowns() == 0),
            "The saved posterior does not match the model.",
        )
    }

    /// Fails unless it holds the moments of this many coefficients.
    pub fn check_moments(&self, cols: usize) -> Result<()> {
        let count = self.weights.len();
        require(
            count > 0
                && self.first.shape() == (cols, count)
                && self.second.shape() == (cols * cols, count),
            "The saved posterior does not match the model.",
        )
    }

    /// Calls `f` on the canonical form at node `k`, its Gaussian with the node's sites absorbed, and the sites.
    pub fn with_gaussian<T>(
        &self,
        model: &Model,
        k: usize,
        f: impl FnOnce(&Canonical, &dyn Absorbed, &Sites) -> Result<T>,
    ) -> Result<T> {
        let [theta, shift, precision] =
            [&self.theta, &self.first, &self.second].map(|all| column(view(all), k));
        let form = model.at(theta)?;
        let sites = model.units.sites_from_rows(shift, precision);
        let absorbed = form.gaussian.absorb(&sites.precision)?;
        f(&form, &*absorbed, &sites)
    }
}

/// The draws of the effects of some levels of one grouping term.
#[derive(Clone, Debug)]
pub struct LevelDraws<'a> {
    /// The levels in rising order, counted from 1, unless it has them all.
    pub levels: Option<Vec<u32>>,
    /// The draws in rows. The columns run level after level.
    pub draws: View<'a>,
}

impl<'a> LevelDraws<'a> {
    /// Whether it has `count` draws of the effects of a `term`.
    pub(super) fn suits(&self, term: &TermPrior, count: usize) -> bool {
        let levels = self.levels.as_ref().map_or(term.levels, Vec::len);
        self.draws.shape() == (count, levels.saturating_mul(term.size()))
    }

    /// The draws of a known level's `size` effects, if it has them.
    pub(super) fn of(&self, level: u32, size: usize) -> Option<View<'a>> {
        let place = match &self.levels {
            Some(levels) => levels.binary_search(&level).ok()?,
            None => level as usize - 1,
        };
        Some(self.draws.subcols(place * size, size))
    }
}

/// A posterior as a fit keeps it.
#[derive(Clone, Debug)]
pub enum Posterior<'a> {
    /// The coefficients' moments.
    Moments(Mixture),
    /// Sites by the caller's rows, from which the Gaussians are rebuilt.
    Sites(Mixture),
    /// Draws of the fixed coefficients in rows, their θ in columns, and those of any grouping terms.
    Draws(View<'a>, View<'a>, Vec<Option<LevelDraws<'a>>>),
}

/// What a prediction knows of a fit.
#[derive(Clone, Copy)]
pub struct Fitted<'a> {
    /// The model. A regression's needs no units, unless its posterior is held by sites.
    pub model: &'a ModelSpec<'a>,
    /// Its posterior.
    pub posterior: &'a Posterior<'a>,
    /// About how many latent rows were fitted, which tells whether the posterior may be narrow.
    pub rows: usize,
}
