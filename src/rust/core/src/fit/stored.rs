//! What follows from a posterior of Gaussians that a fit has stored, without fitting again.

use super::context::Context;
use super::mixture::{draw_labels, interleave, tally};
use super::outcome::Thetas;
use super::settings::Settings;
use super::theta::{describe_theta, draw_thetas, Hyper, THETA_STREAM};
use crate::error::{require, Result};
use crate::hyper::{is_small, Explorer, Nodes, Rule};
use crate::inference::ep::{self, Ep};
use crate::inference::{draw_gaussian, draw_normal, Stopping};
use crate::limits::Limits;
use crate::linalg::{column, reborrow, split_rows, view, view_of, Matrix, View, ViewMut};
use crate::model::{Detail, LevelRequest, Model, ModelSpec, Owner, Summary};
use crate::predict::{Mixture, Posterior};
use crate::work;

/// How much more the prior's part of θ counts in a distance. A draw has that part of its own node.
const PRIOR_WEIGHT: f64 = 1e3;

/// For each column of `thetas`, the nearest of a mixture's nodes, in units of the nodes' spread.
fn nearest_nodes(spec: &ModelSpec, mixture: &Mixture, thetas: View) -> Vec<usize> {
    let (nodes, prior) = (&mixture.theta, spec.parameters().entries(Owner::Prior));
    let rate = |j: usize| {
        let weight = if prior.contains(&j) { PRIOR_WEIGHT } else { 1.0 };
        weight / nodes.row(j).variance().max(1e-100)
    };
    let rates: Vec<f64> = (0..nodes.nrows()).map(rate).collect();
    work::map(0..thetas.ncols(), |draw| {
        let distance = |k: usize| {
            let square =
                |(j, rate): (usize, &f64)| rate * (nodes[(j, k)] - thetas[(j, draw)]).powi(2);
            (rates.iter().enumerate().map(square).sum::<f64>(), k)
        };
        (0..mixture.weights.len())
            .map(distance)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1)
    })
}

/// Applies `f` to each of some `nodes`: in parallel, unless the model is too large to hold for several.
fn over_nodes<P: Send, T: Send>(
    model: &Model,
    nodes: impl Iterator<Item = P>,
    f: impl Fn(P) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    if is_small(model) {
        work::try_map(nodes, f)
    } else {
        nodes.map(f).collect()
    }
}

/// θ's posterior, as an approximation stores it.
pub struct StoredNodes {
    /// Every node's θ, in columns.
    pub thetas: Matrix,
    /// The nodes' weights.
    pub weights: Vec<f64>,
    /// How they were placed.
    pub rule: Rule,
    /// The continuous draws of θ that the fit made, in columns.
    pub draws: Matrix,
}

/// Fills the rows of `draws` with the fixed coefficients, from a `posterior` of Gaussians at some of the
/// `nodes`. Returns the draws of θ that go with them. All are those that the fit would have made, except on
/// a grid over two parameters. Its layout is not stored, so the stored draws of θ are kept.
pub fn draw_stored(
    spec: &ModelSpec,
    posterior: &Posterior,
    nodes: Option<&StoredNodes>,
    settings: &Settings,
    mut draws: ViewMut,
) -> Result<Option<Hyper>> {
    let (model, seed) = (Model::new(spec, false, &settings.limits)?, settings.seed);
    let (count, cols) = draws.shape();
    let (Posterior::Moments(mixture) | Posterior::Sites(mixture)) = posterior else {
        return require(false, "Only a posterior of Gaussians gives further draws.").map(|()| None);
    };
    let has_sites = matches!(posterior, Posterior::Sites(_));
    if has_sites { mixture.check_sites(&model) } else { mixture.check_moments(cols) }?;
    require(
        count > 0
            && mixture.theta.nrows() == model.unknowns()
            && nodes.map_or(model.unknowns() == 0, |nodes| {
                nodes.thetas.shape() == (model.unknowns(), nodes.weights.len())
                    && !nodes.weights.is_empty()
            }),
        "The saved posterior does not match the model.",
    )?;
    let weights = nodes.map_or(&[1.0][..], |nodes| &nodes.weights);
    let kept = nodes.filter(|nodes| nodes.rule == Rule::Grid && nodes.draws.shape() == (2, count));
    let stream = &mut seed.child(if kept.is_some() { THETA_STREAM } else { 0 }).stream();
    let labels = draw_labels(count, weights, stream)?;
    let places = nodes.map_or(vec![0], |nodes| nearest_nodes(spec, mixture, view(&nodes.thetas)));
    let parts = split_rows(reborrow(&mut draws), tally(&labels, weights.len()));
    let tasks = parts.into_iter().enumerate().filter(|(_, part)| part.nrows() > 0);
    over_nodes(&model, tasks, |(k, part)| {
        let (place, seed) = (places[k], seed.child(1).child(k));
        if has_sites {
            return mixture.with_gaussian(&model, place, |form, absorbed, sites| {
                draw_gaussian(form, absorbed, sites, seed, part, None).map(drop)
            });
        }
        let [theta, mean, root] =
            [&mixture.theta, &mixture.first, &mixture.second].map(|all| column(view(all), place));
        draw_normal(&model.at(theta)?, mean, view_of(root, cols, cols), seed, part)
    })?;
    interleave(reborrow(&mut draws), &labels, weights.len());
    if has_sites {
        model.space.finish_draws(reborrow(&mut draws));
    }

    let Some(nodes) = nodes else { return Ok(None) };
    let columns = |all: &Matrix| all.column_iter().map(|theta| theta.as_slice().to_vec()).collect();
    let placed = Nodes::stored(columns(&nodes.thetas), weights, nodes.rule);
    let theta = Explorer::new(&model, settings.integrate, settings.stopping).with_nodes(placed);
    let (context, thetas) =
        (Context { model: &model, settings, theta: &theta }, Thetas::Sampled(labels));
    let drawn =
        kept.map_or_else(|| draw_thetas(context, &thetas), |kept| Ok(columns(&kept.draws)))?;
    describe_theta(context, &thetas, &drawn, draws.as_ref(), &[]).map(Some)
}

/// Fills the rows of `out` with the effects that are asked for, under a mixture of `sites`. Each row is
/// drawn given that row of the `fixed` coefficients, at the node of that column of `theta`.
pub fn draw_given_sites(
    spec: &ModelSpec,
    sites: &Mixture,
    (fixed, theta): (View, View),
    request: &LevelRequest,
    limits: &Limits,
    mut out: ViewMut,
) -> Result<()> {
    let (model, count) = (Model::new(spec, false, limits)?, request.numbers.len());
    sites.check_sites(&model)?;
    require(
        fixed.shape() == (count, model.fixed_coefficients())
            && (theta.shape() == (model.unknowns(), count) || model.unknowns() == 0),
        "The saved draws do not match the model.",
    )?;
    let labels =
        if model.unknowns() == 0 { vec![0; count] } else { nearest_nodes(spec, sites, theta) };
    let mut members = vec![Vec::new(); sites.weights.len()];
    labels.iter().enumerate().for_each(|(row, &k)| members[k].push(row));
    let parts = split_rows(reborrow(&mut out), members.iter().map(Vec::len));
    let nodes = members.iter().zip(parts).enumerate().filter(|(_, (rows, _))| !rows.is_empty());
    over_nodes(&model, nodes, |(k, (rows, part))| {
        let fixed = Matrix::from_fn(rows.len(), fixed.ncols(), |i, j| fixed[(rows[i], j)]);
        let numbers: Vec<usize> = rows.iter().map(|&row| request.numbers[row]).collect();
        let request = LevelRequest { numbers: &numbers, ..*request };
        sites.with_gaussian(&model, k, |_, absorbed, sites| {
            absorbed.draw_levels(&sites.shift, view(&fixed), &request, part)
        })
    })?;
    interleave(out, &labels, members.len());
    Ok(())
}

/// The covariance of the fixed coefficients under a mixture of `sites`.
pub fn covariance(spec: &ModelSpec, sites: &Mixture, limits: &Limits) -> Result<Option<Matrix>> {
    let model = Model::new(spec, false, limits)?;
    sites.check_sites(&model)?;
    limits.reserve(
        6.0 * (model.fixed_coefficients() as f64).powi(2),
        "The covariance of all the coefficients",
        "Use the draws of the ones that you need.",
    )?;
    let (mut mixed, mut total) = (None::<Summary>, 0.0);
    for (k, &weight) in sites.weights.iter().enumerate().filter(|(_, &weight)| weight > 0.0) {
        let summary = sites.with_gaussian(&model, k, |_, absorbed, sites| {
            absorbed.summary(&sites.shift, None, Detail::Covariance)
        })?;
        match &mut mixed {
            Some(mixed) => mixed.blend(total, &summary, weight),
            None => mixed = Some(summary),
        }
        total += weight;
    }
    let moments = mixed.map(|mixed| model.space.finish(mixed, Detail::Covariance)).transpose()?;
    Ok(moments.and_then(|moments| moments.cov))
}

/// EP's sites at each column of `theta`, as a mixture with equal weights. Nothing is searched or sampled.
pub fn sites_at(
    spec: &ModelSpec,
    theta: View,
    stopping: Stopping,
    limits: &Limits,
) -> Result<Mixture> {
    let model = Model::new(spec, false, limits)?;
    require(theta.nrows() == model.unknowns(), "The saved draws do not match the model.")?;
    let count = if model.unknowns() == 0 { 1 } else { theta.ncols() };
    let at = |k: usize| model.at(if model.unknowns() == 0 { &[] } else { column(theta, k) });
    let first: Ep = ep::solve(&at(0)?, stopping, false)?.state;
    let found = over_nodes(&model, 0..count, |k| {
        Ok(ep::run(&at(k)?, Some(&first), stopping, false)?.state.sites)
    })?;
    let nodes = Matrix::from_fn(theta.nrows(), count, |j, k| theta[(j, k)]);
    Ok(Mixture::of_sites(&model, nodes, vec![1.0 / count as f64; count], found))
}
