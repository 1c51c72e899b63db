//! The states given the data up to their own time, and up to the time before.
//!
//! Exact draws of the series so far are carried forward by weights, and made afresh when those have
//! worn them down. Otherwise one pass matches moments. Unknown parameters then get nodes from their
//! prior, because nodes placed by the posterior would know the future.

use super::allowed::{is_conjugate, is_gaussian};
use super::context::Context;
use super::outcome::Thetas;
use super::settings::{Method, Settings};
use super::{approximate, exact};
use crate::error::{require, Error, Result};
use crate::hyper::{prior_points, Explorer};
use crate::inference::filter::{forward, Filtered, Series, WeightedDraws};
use crate::limits::Limits;
use crate::linalg::{self, view, view_mut};
use crate::model::{Model, ModelSpec, PriorSpec, StatePrior, UnitSpec};
use crate::work;

/// The exact draws made for each that is asked for, so that weights may wear some down.
const SPARE: usize = 2;

/// Exact draws of the states at time `t`, or at the first time for 0, given the data up to `t`.
fn draw_afresh<'a>(
    series: &'a Series<'a>,
    (spec, prior): (&ModelSpec, &StatePrior),
    settings: &Settings,
    count: usize,
    t: usize,
) -> Result<WeightedDraws<'a>> {
    let (units, d, times) = (&spec.units, prior.dim(), t.max(1));
    let known = |unit: usize| units.time.as_ref().is_some_and(|time| time[unit] <= t);
    let kept = |unit: usize| if known(unit) { units.weight_of(unit) } else { 0.0 };
    let so_far = ModelSpec {
        units: UnitSpec {
            weight: Some((0..units.layout.units()).map(kept).collect()),
            time: units.time.as_ref().map(|time| time.iter().map(|&t| t.min(times)).collect()),
            ..units.clone()
        },
        prior: PriorSpec::States(StatePrior { times, ..prior.clone() }),
        errors: spec.errors.clone(),
        log_constant: 0.0,
    };
    let limits = Limits { seconds: SPARE as f64 * settings.limits.seconds, ..settings.limits };
    let seed = settings.seed.child(t);
    let method = Method::Iid;
    let settings =
        &Settings { method, seed, limits, integrate: true, covariance: false, ..*settings };
    let model = &Model::new(&so_far, false, &limits)?;
    let theta = &Explorer::new(model, true, settings.stopping);
    let (context, mut draws) =
        (Context { model, settings, theta }, linalg::zeros(count, times * d));
    let outcome = if is_gaussian(model) {
        approximate::run(context, method, 0, view_mut(&mut draws))?
    } else {
        exact::run(context, limits.seconds, view_mut(&mut draws))?.or_refuse(context, count)?
    };
    let (Thetas::Weighted(labels) | Thetas::Sampled(labels)) = outcome.thetas else {
        unreachable!("exact draws come from nodes")
    };
    let thetas: Vec<&[f64]> = match theta.nodes()? {
        Some(nodes) => nodes.nodes.iter().map(|node| &node.theta[..]).collect(),
        None => vec![&[]],
    };
    let last = view(&draws).subcols((times - 1) * d, d);
    Ok(WeightedDraws::new(series, last, (&labels, &thetas), seed.child(10).stream()))
}

/// Filters a state-space model: under [`Method::Iid`] as precisely as `draws` exact draws at each time,
/// and otherwise in one pass.
pub fn filter(spec: &ModelSpec, settings: &Settings, draws: usize) -> Result<Filtered> {
    let PriorSpec::States(prior) = &spec.prior else {
        return Err(Error::Input("Only a state-space model can be filtered.".into()));
    };
    require(
        spec.errors.family.as_ref().is_none_or(|family| family.coefficient_count() == 0),
        "The filter takes no predictors of the errors' scale.",
    )?;
    let model = Model::new(spec, false, &settings.limits)?;
    let (series, mut out) = (Series::new(spec, prior), Filtered::zeros(prior.times, prior.dim()));
    if settings.method != Method::Iid || is_gaussian(&model) {
        return forward(&series, prior_points(&model)?, &mut out).map(|()| out);
    }
    require(
        is_conjugate(&model) && model.units.has_whole_copies,
        "Exact filtering needs normal errors and whole weights.",
    )?;
    require(draws > 1, "Exact filtering needs `draws` to be at least 2.")?;
    settings.limits.reserve(
        1.5 * (SPARE * draws) as f64 * spec.coefficients() as f64,
        "Exact filtering",
        "Ask for fewer draws.",
    )?;
    let afresh = |t: usize| draw_afresh(&series, (spec, prior), settings, SPARE * draws, t);
    let progress = work::Counter::leading(prior.times);
    let (mut carried, mut drawn_at) = (afresh(0)?, 0);
    for t in 1..=prior.times {
        if t > 1 {
            carried.advance(t);
        }
        carried.record(&mut out.predicted, t - 1);
        carried.observe(t)?;
        carried.record(&mut out.filtered, t - 1);
        // θ's nodes become too coarse as its posterior narrows, which the weights do not show.
        let is_coarse = model.unknowns() > 0 && t >= 2 * drawn_at;
        if is_coarse || !carried.is_worth(draws, &out.filtered, t - 1) {
            (carried, drawn_at) = (afresh(t)?, t);
            carried.record(&mut out.filtered, t - 1);
        }
        progress.advance(1);
    }
    Ok(out)
}
