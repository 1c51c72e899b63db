//! Which methods a model can use, whatever the limits of time and memory, and whether it is a SUN.

use super::settings::Method;
use crate::error::{Error, Result};
use crate::family::GAUSSIAN;
use crate::limits::Limits;
use crate::model::{Model, ModelSpec, Owner};
use crate::normal::Bound;

/// The most alternatives whose covariance is explored by EP's evidence.
const MOST_EXPLORED_CLASSES: usize = 10;

/// Whether every unit is seen exactly, so that the posterior given θ is normal.
pub fn is_gaussian(model: &Model) -> bool {
    model.units.factors.layout.rows() == 0 && model.horseshoe.is_none()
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

/// Fails if the model cannot use a `method`, which integrates over θ or else optimises it.
pub fn check_method(model: &Model, method: Method, integrate: bool) -> Result<()> {
    let obstacle = ep_obstacle(model);
    let others =
        if obstacle.is_some() { "`method = \"hmc\"`" } else { "`method = \"hmc\"` or `\"ep\"`" };
    let has_no_mode = model.horseshoe.is_some() || model.parameters.place("skew").is_some();
    let cause = match (method, obstacle) {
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
        _ if !integrate && has_no_mode => {
            "No one value can stand for a horseshoe's scales or an estimated skew. Use `hyper = \"integrate\"`.".into()
        }
        (Method::Hmc | Method::Auto, _) if integrate => return Ok(()),
        _ if is_explorable(model) => return Ok(()),
        _ => {
            return Err(Error::Limit(format!(
                "The covariance of more than {MOST_EXPLORED_CLASSES} alternatives can be estimated only by \
                 sampling it. Use `method = \"hmc\"` with `hyper = \"integrate\"`, or give `Sigma`."
            )))
        }
    };
    Err(Error::Input(cause))
}

/// The message for a posterior that has an unknown besides the coefficients.
fn mixture_message(cause: &str) -> String {
    format!(
        "{cause}, so the posterior is a mixture of SUN distributions and not a single one. Give it a \
         known value."
    )
}

/// Why the likelihood is not a product of normal densities and distribution functions with nothing unknown
/// but the coefficients (Anceschi, Fasano, Durante and Zanella 2023), if it is not.
fn likelihood_obstacle(model: &Model) -> Option<String> {
    let (factors, parameters) = (&model.units.factors, &model.parameters);
    let is_interval = |bound: &Bound| bound.width.is_finite() && !bound.is_point();
    let reason = match factors.family.as_deref() {
        Some(rows) if rows.spec.family.name() != GAUSSIAN.name() => format!(
            "The likelihood of {} {} is not made of normal densities and distribution functions",
            rows.spec.family.name(), if rows.spec.properties.is_count { "counts" } else { "errors" }
        ),
        Some(rows) if rows.is_truncated() => {
            "A truncated row's likelihood is divided by its chance of being recorded".into()
        }
        Some(rows) if rows.spec.has_free_skew() => return Some(mixture_message("`skew` is estimated")),
        Some(rows) if rows.spec.coefficient_count() > 0 || rows.stride() > 1 => return Some(mixture_message("`sigma` is estimated")),
        Some(_) => return Some("Under a horseshoe, skew-normal errors are not kept in the SUN's form.".into()),
        None if parameters.count(Owner::Cutpoints) > 0 => "The bounds of ordered classes are estimated".into(),
        None if parameters.count(Owner::Covariance) > 0 => {
            return Some(mixture_message("The errors' scale or covariance (`sigma` or `Sigma`) is estimated"))
        }
        None if factors.bounds.iter().any(is_interval) => {
            "Some responses are known only to lie in an interval. Their likelihood is a difference of normal \
             distribution functions".into()
        }
        None if !model.units.has_whole_copies => {
            "A SUN has a condition for each copy of a row that is censored, discrete or skewed. These rows do not \
             have whole `weights`".into()
        }
        None => return None,
    };
    Some(format!(
        "{reason}, so the posterior is no SUN. Use `as.matrix()` \
         for its draws."
    ))
}

/// Why the coefficients' prior is not one normal distribution, or one SUN, if it is not.
fn prior_obstacle(model: &Model) -> Option<String> {
    if model.horseshoe.is_some() {
        return Some(
            "Under a horseshoe the posterior is a mixture of SUN distributions over its scales, and not a \
             single one. Use `as.matrix()` for its draws."
                .into(),
        );
    }
    (model.parameters.count(Owner::Prior) > 0).then(|| {
        mixture_message("The fit estimates a scale of the prior, the kernel or the states' noise")
    })
}

/// What a model allows. Each text is the reason for a refusal, in whole sentences.
pub struct Allowed {
    /// For each method that was asked about, why the model cannot use it, if it cannot.
    pub methods: Vec<Option<String>>,
    /// Whether the posterior given θ is a SUN.
    pub is_conjugate: bool,
    /// Why the likelihood is not of the SUN's form, if it is not.
    pub sun_likelihood: Option<String>,
    /// Why the posterior is not one SUN, if it is not.
    pub sun_posterior: Option<String>,
}

/// What a model allows, with θ integrated over or else optimised. It does no inference.
pub fn allowed(
    spec: &ModelSpec,
    methods: &[Method],
    integrate: bool,
    limits: &Limits,
) -> Result<Allowed> {
    let model = &Model::new(spec, false, limits)?;
    let refusal =
        |&method: &Method| Some(check_method(model, method, integrate).err()?.to_string());
    let sun_likelihood = likelihood_obstacle(model);
    Ok(Allowed {
        methods: methods.iter().map(refusal).collect(),
        is_conjugate: is_conjugate(model),
        sun_posterior: sun_likelihood.clone().or_else(|| prior_obstacle(model)),
        sun_likelihood,
    })
}
