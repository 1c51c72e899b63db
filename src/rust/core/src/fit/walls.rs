//! Gibbs sampling as the default where a wide regression's posterior is a prior between sharp walls.
//!
//! With more coefficients than rows and a wide prior, each latent row varies far more than its error, even given
//! all the others. Its bound is then a wall, and a Hamiltonian path needs steps as short as the error's sd. But the
//! latent rows are also loosely tied to each other, so Holmes and Held's (2006) sweep over them mixes well.

use super::allowed::check_method;
use super::chains;
use super::context::Context;
use super::outcome::{Attempt, Outcome};
use super::refusal::is_wide;
use super::settings::{Method, Settings};
use crate::error::Result;
use crate::inference::gibbs;
use crate::inference::hmc::Verdict;
use crate::linalg::ViewMut;
use crate::model::Model;
use std::ops::Range;

/// The share of a latent row's variance, given the others, that is its error's. Below this range the sweep
/// would lose digits, and above it paths need under about twenty steps.
const SHARP: Range<f64> = 1e-8..0.04;

/// Whether most of a model's bounds are sharp walls.
fn has_sharp_walls(model: &Model) -> Result<bool> {
    let (part, space) = (&model.units.factors, &model.space);
    let is_regression = space.standard_design().is_some() && space.grouped().is_none();
    // The copies of a weighted row are tied so tightly that the sweep cannot move them.
    let has_single_rows = part.layout.is_scalar() && !part.is_weighted;
    if !is_regression || !is_wide(model) || model.unknowns() > 0 || !has_single_rows {
        return Ok(false);
    }
    let form = model.at(&[])?;
    let variances = form.gaussian.absorb_noise(&form.noise, part)?.variances()?;
    let precisions = form.noise.precisions(part);
    let shares = || {
        variances.iter().zip(&precisions).map(|(variance, precision)| 1.0 - variance * precision)
    };
    let sharp = shares().filter(|share| SHARP.contains(share)).count();
    Ok(2 * sharp > variances.len() && shares().all(|share| share >= SHARP.start))
}

/// Holmes and Held's draws, if the model has sharp walls, they take at most `allowed` seconds, and they pass the
/// checks that the Hamiltonian chains must pass.
pub fn run(context: Context, allowed: f64, draws: ViewMut) -> Result<Option<Outcome>> {
    let (model, count) = (context.model, draws.nrows());
    let settings = &Settings { collapsed: true, ..*context.settings };
    let plan = chains::plan(model, settings, count);
    if check_method(model, Method::Gibbs, settings.integrate).is_err()
        || gibbs::nominal_seconds(model, plan, count) > allowed
        || !has_sharp_walls(model)?
    {
        return Ok(None);
    }
    let Attempt::Done(outcome) = chains::run(Context { settings, ..context }, draws)? else {
        return Ok(None);
    };
    let parameters = outcome.report.chains.as_ref().map_or(&[][..], |chains| &chains.mixing);
    let has_mixed = outcome.report.converged
        && Verdict::of_mixing(parameters, plan.chains, count).has_converged();
    Ok(has_mixed.then_some(*outcome))
}
