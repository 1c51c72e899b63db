//! A posterior in the form that predictions read.

use crate::linalg::{Matrix, View};
use crate::model::ModelSpec;

/// Gaussians at θ's nodes, with one column per node.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// θ.
    pub theta: Matrix,
    /// The nodes' weights.
    pub weights: Vec<f64>,
    /// The means, or the sites' shifts.
    pub first: Matrix,
    /// Matrices R with RᵀR the covariance, or the sites' packed precisions.
    pub second: Matrix,
}

/// A posterior as a fit keeps it.
#[derive(Clone, Debug)]
pub enum Posterior<'a> {
    /// The coefficients' moments.
    Moments(Mixture),
    /// Sites by the caller's rows, from which the Gaussians are rebuilt.
    Sites(Mixture),
    /// Draws in rows, and their θ in columns.
    Draws(View<'a>, View<'a>),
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
