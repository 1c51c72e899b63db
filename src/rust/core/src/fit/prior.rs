//! Exact draws from a model's prior. Any units that are left in the model are a SUN prior's.

use super::exact::INSTEAD_OF_EXACT;
use super::settings::Settings;
use super::theta::Hyper;
use crate::error::Result;
use crate::inference::draw_gaussian;
use crate::inference::iid::{self, Demand, Setup};
use crate::linalg::{reborrow, split_rows, ViewMut};
use crate::model::{Model, ModelSpec, Owner, Sites};
use crate::tmvn::rejection::{self, WeightedTarget};
use crate::work::{self, Seed};

/// Fills `draws` with raw coefficients at one θ.
fn draw_at(
    model: &Model,
    theta: &[f64],
    settings: &Settings,
    seed: Seed,
    draws: ViewMut,
) -> Result<()> {
    let (form, limits) = (model.at(theta)?, settings.limits);
    if form.factors.layout.rows() == 0 {
        return draw_gaussian(
            &form,
            &*form.gaussian.absorb(&[])?,
            &Sites::default(),
            seed,
            draws,
            None,
        )
        .map(drop);
    }
    let job = Demand { draws: draws.nrows(), forms: 1, limits };
    let setup = iid::choose(&form, None, Some(iid::Algorithm::Tilting), job, seed.child(0))?;
    match setup {
        Setup::TooSlow(seconds) => Err(limits.too_slow(seconds, INSTEAD_OF_EXACT)),
        Setup::Ready(prepared) => {
            let terms = [WeightedTarget {
                proposer: prepared.sampler.proposer(),
                pilot: prepared.pilot,
                log_weight: 0.0,
            }];
            let sample =
                rejection::sample(&terms, job.draws, seed.child(1), &limits, INSTEAD_OF_EXACT)?;
            prepared.sampler.finish(&sample.batches[0], seed.child(2), draws)
        }
    }
}

/// Fills the rows of `draws` with all the coefficients. Returns θ's draws, if it has any entries.
pub fn prior_draws(
    spec: &ModelSpec,
    settings: &Settings,
    mut draws: ViewMut,
) -> Result<Option<Hyper>> {
    let (model, count) = (Model::new(spec, false, &settings.limits)?, draws.nrows());
    let stream = &mut settings.seed.child(0).stream();
    let thetas = (0..count).map(|_| model.parameters.draw(stream)).collect::<Result<Vec<_>>>()?;
    // The errors do not move the coefficients' prior, so their typical values stand in.
    let errors = model.parameters.of(Owner::Errors, model.parameters.typical());
    // Draws share one Gaussian unless the prior has unknowns.
    let run = if model.parameters.count(Owner::Space) == 0 { count.max(1) } else { 1 };
    let parts = split_rows(reborrow(&mut draws), thetas.chunks(run).map(<[_]>::len));
    work::try_map(thetas.chunks(run).zip(parts).enumerate(), |(k, (thetas, part))| {
        draw_at(
            &model,
            &[errors, model.parameters.of(Owner::Prior, &thetas[0])].concat(),
            settings,
            settings.seed.child(1).child(k),
            part,
        )
    })?;
    if let Some(horseshoe) = &model.horseshoe {
        horseshoe.shrink(&model.parameters, &thetas, stream, reborrow(&mut draws));
    }
    model.space.finish_draws(reborrow(&mut draws));
    let values = || model.parameters.values(&thetas, |row, j| draws[(row, j)]);
    Ok((model.unknowns() > 0).then(|| Hyper::of_draws(values())))
}
