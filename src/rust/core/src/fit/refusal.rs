//! The one place where a method that a model cannot use is refused, before any work.

use super::{hamiltonian, is_gaussian, Context, Method, Outcome, Settings};
use crate::error::{require, Error, Result};
use crate::hyper::{self, nominal_nodes};
use crate::inference::iid::{Algorithm, Demand};
use crate::inference::{gibbs, hmc};
use crate::limits::{duration, Limits, FLOP, KERNEL};
use crate::model::Model;

/// What to do when exact draws are out of reach.
pub const INSTEAD_OF_EXACT: &str =
    "Use `method = \"hmc\"`, or `method = \"ep\"`, which `check_approximation()` can verify.";

/// The most alternatives whose covariance is explored by EP's evidence.
const MOST_EXPLORED_CLASSES: usize = 10;

/// How a sampler that was given a time ended.
pub enum Attempt {
    /// With draws.
    Done(Box<Outcome>),
    /// With the nominal seconds that they would have taken.
    TooSlow(f64),
}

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
        let is_quick = |own: f64| own * (seconds / guess).max(1.0) < limit;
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
    let is_biased = has_small_levels(model)
        && model.units.factors.total_rows() < 20.0 * model.space.profile().effects as f64;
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
    let (censored, effects) =
        (model.units.factors.total_rows(), model.space.profile().effects as f64);
    let rows = censored + model.units.points.total_rows();
    effects * effects * censored > 25.0 * rows * rows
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
pub fn least_exact_seconds(model: &Model, settings: &Settings, draws: usize) -> f64 {
    let forms = nominal_nodes(model, settings.integrate).min(15.0) as usize;
    let Ok(form) = model.at(&model.typical()) else { return 0.0 };
    [Algorithm::Tilting, Algorithm::Envelope]
        .iter()
        .filter_map(|own| {
            own.least_seconds(&form, Demand { draws, forms, limits: settings.limits })
        })
        .fold(f64::INFINITY, f64::min)
}

/// Whether θ is short enough to be explored by EP's evidence, as every method but HMC does first.
pub fn is_explorable(model: &Model) -> bool {
    model.errors.covariance.utilities.iter().all(|choice| choice.rows.len() < MOST_EXPLORED_CLASSES)
}

/// Whether the posterior given θ is a SUN whose conditions share the errors' covariance, as exact draws,
/// Gibbs sampling and VB need.
pub fn is_conjugate(model: &Model) -> bool {
    model.errors.family.is_none() && model.horseshoe.is_none()
}

/// Why EP cannot stand for the posterior, if it cannot.
pub fn ep_obstacle(model: &Model) -> Option<&'static str> {
    match model.units.factors.family.as_deref() {
        _ if model.horseshoe.is_some() => Some("a horseshoe's posterior has many peaks"),
        Some(family) if family.spec.has_free_skew() => {
            Some("an estimated skew's posterior is far from normal")
        }
        Some(family) if family.stride() > 1 => Some(
            "the likelihood is not log-concave in the mean and the groups' log scales together",
        ),
        Some(family) if !family.is_log_concave() => {
            Some("the likelihood of these errors is not log-concave")
        }
        _ => None,
    }
}

/// Fails if the model's errors or prior rule the method out.
fn check_form(model: &Model, settings: &Settings) -> Result<()> {
    let obstacle = ep_obstacle(model);
    let others =
        if obstacle.is_some() { "`method = \"hmc\"`" } else { "`method = \"hmc\"` or `\"ep\"`" };
    let cause = match (settings.method, obstacle) {
        (Method::Iid | Method::Gibbs | Method::Mf | Method::Pfm, _) if !is_conjugate(model) => format!(
            "This method needs a posterior that is a SUN, or a mixture of them over a few scales and \
             correlations. With this {} it is not. Use {others}.",
            if model.horseshoe.is_some() { "horseshoe prior" } else { "likelihood" }
        ),
        (Method::Iid | Method::Gibbs | Method::Pfm, _) if !model.units.has_whole_copies => {
            "This method draws a latent value for each copy of a row that is censored, discrete or \
             skewed, so such rows need whole `weights`. Use `method = \"hmc\"` or `\"ep\"`.".into()
        }
        (Method::Ep, Some(obstacle)) => format!("EP is not stable here, because {obstacle}. Use {others}."),
        _ if !settings.integrate
            && (model.horseshoe.is_some() || model.errors.family.as_ref().is_some_and(|family| family.has_free_skew())) =>
        {
            "No one value can stand for a horseshoe's scales or an estimated skew. Use `hyper = \"integrate\"`.".into()
        }
        _ => return Ok(()),
    };
    Err(Error::Input(cause))
}

/// Fails if the method cannot fill a matrix of draws of this `shape` for this model within the limits.
pub fn check(context: Context, (draws, cols): (usize, usize)) -> Result<()> {
    let Context { model, settings, theta } = context;
    let Settings { method, limits, .. } = *settings;
    check_form(model, settings)?;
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
    let profile = model.space.profile();
    let solves = profile.effects as f64 * nominal_nodes(model, settings.integrate);
    if method == Method::Pfm && solves * profile.root_seconds > limits.seconds {
        return Err(limits.too_long(
            "PFM's variances, which need a solve for each effect of each level, are",
            solves * profile.root_seconds,
            "Use `method = \"ep\"`.",
        ));
    }
    let is_sampled_whole = matches!(method, Method::Hmc | Method::Auto) && settings.integrate;
    if !is_sampled_whole && !is_explorable(model) {
        return Err(Error::Limit(format!(
            "The covariance of more than {MOST_EXPLORED_CLASSES} alternatives can be estimated only by \
             sampling it. Use `method = \"hmc\"` with `hyper = \"integrate\"`, or give `Sigma`."
        )));
    }
    let seconds = match method {
        // Without θ, the pilot is as quick and knows more.
        _ if is_rejection && model.unknowns() > 0 => {
            least_exact_seconds(model, settings, draws) + theta.seconds()
        }
        _ if is_rejection || !settings.is_timed => return Ok(()),
        Method::Hmc | Method::Auto => return Ok(()),
        Method::Gibbs => {
            gibbs::nominal_seconds(model, super::chains::plan(model, settings, draws), draws)
                + hyper::search_seconds(model)
        }
        _ => approximation_seconds(context, draws),
    };
    let is_placed = seconds <= limits.seconds && method != Method::Gibbs;
    let seconds = seconds + if is_placed { theta.further_seconds()? } else { 0.0 };
    if seconds > limits.seconds {
        return Err(too_slow(context, method, seconds, draws));
    }
    Ok(())
}
