//! The one place where a fit is refused before any work: for a method that the model does not allow, or
//! for the time or memory that it would need.

use super::allowed::{check_method, ep_obstacle, is_explorable, is_gaussian};
use super::context::Context;
use super::outcome::{Attempt, Outcome};
use super::settings::{Method, Settings};
use super::{chains, hamiltonian};
use crate::error::{require, Error, Result};
use crate::hyper;
use crate::inference::iid::{Algorithm, Demand};
use crate::inference::{gibbs, hmc};
use crate::limits::{duration, Limits, FLOP, KERNEL};
use crate::model::Model;

impl Attempt {
    /// The outcome, for a caller who named the method and asked for this many `draws`.
    pub fn or_refuse(self, context: Context, draws: usize) -> Result<Outcome> {
        match self {
            Attempt::Done(outcome) => Ok(*outcome),
            Attempt::TooSlow(seconds) => {
                Err(too_slow(context, context.settings.method, seconds, draws))
            }
        }
    }
}

/// The choices that would bring a fit within `max_time`, where `method` needs these `seconds`.
fn remedies(context: Context, method: Method, seconds: f64, draws: usize) -> String {
    let settings = context.settings;
    let (limit, mut choices) = (settings.limits.seconds, vec!["Raise `max_time`".to_string()]);
    let job = hamiltonian::job(context, limit);
    let guess = job.first_guess(draws);
    if matches!(method, Method::Hmc | Method::Auto) {
        // A warm-up may have shown that the guess is too low.
        let is_quick = |other: f64| other * (seconds / guess).max(1.0) < limit;
        if is_quick(hmc::Job { warmup: None, ..job }.first_guess(draws)) {
            choices.push("ask for less `warmup`".into());
        } else if is_quick(hmc::Job { chains: hmc::CHAINS, ..job }.first_guess(draws)) {
            choices.push("ask for fewer `chains`".into());
        } else if is_quick(job.first_guess(1)) {
            choices.push("ask for fewer `draws`".into());
        }
    } else if guess < limit || !settings.is_timed {
        choices.push("use `method = \"hmc\"`".into());
    }
    let is_quicker = method == Method::Iid || approximation_seconds(context, draws) < seconds;
    let ep = if method != Method::Ep && is_quicker { offer_ep(context, draws) } else { None };
    format!("{}.{}", choices.join(", or "), ep.unwrap_or_default())
}

/// A further sentence of advice to use EP, unless EP is refused or likely to be many sds off.
pub fn offer_ep(context: Context, draws: usize) -> Option<String> {
    let Context { model, settings, .. } = context;
    let seconds = approximation_seconds(context, draws);
    // With twenty rows to an effect EP is close, even where the effects are too many to check it.
    let is_biased =
        has_small_levels(model) && model.units.factors.total_rows() < 20.0 * model.effects() as f64;
    let within = if seconds < settings.limits.seconds || !settings.is_timed {
        String::new()
    } else {
        format!(" with a `max_time` above {}", duration(seconds))
    };
    (is_explorable(model) && ep_obstacle(model).is_none() && !is_biased).then(|| {
        format!(
            " Or use `method = \"ep\"`{within}: it is an approximation, whose error \
             `check_approximation()` measures."
        )
    })
}

/// Whether the levels are too many for their rows for EP to be trusted. Each censored level adds about
/// the reciprocal of 25 times its rows to the variance of importance weights, which must stay under one.
pub fn has_small_levels(model: &Model) -> bool {
    let (censored, effects) = (model.units.factors.total_rows(), model.effects() as f64);
    let rows = censored + model.units.points.total_rows();
    effects * effects * censored > 25.0 * rows * rows
}

/// Whether a model has as many coefficients as distinct rows.
pub fn is_wide(model: &Model) -> bool {
    model.space.profile().rank >= model.units.rows()
}

/// The refusal of a `method` that is predicted to take these `seconds`.
pub fn too_slow(context: Context, method: Method, seconds: f64, draws: usize) -> Error {
    let subject = match method {
        Method::Auto if ep_obstacle(context.model).is_none() => {
            "No approximation could be shown in time to be close to this posterior. Sampling it is"
        }
        Method::Iid => "Exact draws are",
        Method::Hmc | Method::Auto => "Hamiltonian Monte Carlo is",
        Method::Gibbs => "Gibbs sampling is",
        _ => "This approximation is",
    };
    context.settings.limits.too_long(subject, seconds, &remedies(context, method, seconds, draws))
}

/// Fails if no method could fit a dense design of this shape within the limits. It is asked before the
/// design is built. Each fit fills it, looks for aliased columns, and forms its cross-product.
pub fn check_design(rows: f64, cols: f64, limits: &Limits, remedy: &str) -> Result<()> {
    let side = rows.min(cols);
    limits.reserve(rows * (cols + 12.0) + 12.0 * side * side, "The design matrix", remedy)?;
    let seconds = rows * cols * (5.0 * KERNEL + 2.0 * FLOP * side);
    if seconds > limits.seconds {
        let remedy = format!("{remedy} Or raise `max_time`.");
        return Err(limits.too_long("Preparing the design matrix is", seconds, &remedy));
    }
    Ok(())
}

/// The nominal seconds of an approximation at all of θ's nodes, with this many draws.
pub fn approximation_seconds(Context { model, theta, .. }: Context, draws: usize) -> f64 {
    let sweeps = if is_gaussian(model) { 1.0 } else { 8.0 };
    theta.seconds()
        + sweeps * model.sweep_seconds()
        + draws as f64 * model.space.profile().expand_seconds
}

/// The nominal seconds of exact draws if every proposal were accepted.
pub fn least_exact_seconds(Context { model, settings, theta }: Context, draws: usize) -> f64 {
    let forms = theta.nominal_nodes().min(15.0) as usize;
    let Ok(form) = model.at(&model.typical()) else { return 0.0 };
    [Algorithm::Tilting, Algorithm::Envelope]
        .iter()
        .filter_map(|algorithm| {
            algorithm.least_seconds(&form, Demand { draws, forms, limits: settings.limits })
        })
        .fold(f64::INFINITY, f64::min)
}

/// Fails if the method cannot fill a matrix of draws of this `shape` for this model within the limits.
pub fn check(context: Context, (draws, cols): (usize, usize)) -> Result<()> {
    let Context { model, settings, theta } = context;
    let Settings { method, limits, .. } = *settings;
    check_method(model, method, settings.integrate)?;
    if settings.covariance && model.space.profile().covariance_enlarges_summaries {
        let copies = if model.unknowns() > 0 && hyper::is_small(model) { 14.0 } else { 6.0 };
        limits.reserve(
            copies * (cols as f64).powi(2),
            "The covariance of all the coefficients",
            "Use the draws of the ones that you need.",
        )?;
    }
    require(
        [model.space.coefficients(), model.fixed_coefficients()].contains(&cols),
        "The matrix for the draws has the wrong shape.",
    )?;
    require(settings.chains != Some(0), "`chains` must be at least 1.")?;
    let is_rejection = method == Method::Iid && !is_gaussian(model);
    let needs_draws = is_rejection || matches!(method, Method::Gibbs | Method::Hmc | Method::Auto);
    require(draws > 0 || !needs_draws, "This method needs `draws` to be at least 1.")?;
    let has_envelope =
        model.space.profile().is_regression && model.units.factors.layout.is_scalar();
    require(
        settings.sampler != Some(Algorithm::Envelope)
            || has_envelope
            || is_gaussian(model)
            || !matches!(method, Method::Iid | Method::Auto),
        "The envelope sampler needs independent censored rows, no groups, and at least as many rows as \
         coefficients. Use `sampler = \"auto\"`.",
    )?;
    check_time(context, draws)?;
    if !matches!(method, Method::Hmc | Method::Auto | Method::Gibbs) {
        // These methods place θ's nodes, and finding their rule may show that they are many more.
        theta.settle_rule()?;
        check_time(context, draws)?;
    }
    Ok(())
}

/// Fails if the method is predicted to exceed the time allowed. HMC, and exact draws without θ, are judged
/// later by their pilot runs, which are as quick and know more.
fn check_time(context: Context, draws: usize) -> Result<()> {
    let Context { model, settings, theta } = context;
    let Settings { method, limits, .. } = *settings;
    let solving =
        model.effects() as f64 * theta.nominal_nodes() * model.space.profile().root_seconds;
    if method == Method::Pfm && solving > limits.seconds {
        return Err(limits.too_long(
            "PFM's variances, which need a solve for each effect of each level, are",
            solving,
            "Use `method = \"ep\"`.",
        ));
    }
    let is_rejection = method == Method::Iid && !is_gaussian(model);
    let seconds = match method {
        _ if is_rejection && model.unknowns() > 0 => {
            least_exact_seconds(context, draws) + theta.seconds()
        }
        _ if is_rejection || !settings.is_timed => return Ok(()),
        Method::Hmc | Method::Auto => return Ok(()),
        Method::Gibbs => {
            gibbs::nominal_seconds(model, chains::plan(model, settings, draws), draws)
                + hyper::search_seconds(model)
        }
        _ => approximation_seconds(context, draws),
    };
    if seconds > limits.seconds {
        return Err(too_slow(context, method, seconds, draws));
    }
    Ok(())
}
