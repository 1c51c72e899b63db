//! The states given the data up to their own time, and up to the time before.
//!
//! Exact draws refit each prefix of the series. Otherwise one forward pass serves. Unknown parameters
//! then get nodes from their prior, because nodes placed by the posterior would know the future.

use super::{fit, Method, Settings};
use crate::error::{require, Error, Result};
use crate::hyper::prior_points;
use crate::inference::filter::{forward, Filtered, StateMoments};
use crate::linalg::{self, view_mut};
use crate::model::{Model, ModelSpec, PriorSpec, StatePrior, UnitSpec};
use crate::work;

/// What a fit to the data up to one time says of the states then and at the next time.
struct Prefix {
    mean: Vec<f64>,
    variance: Vec<f64>,
    predicted_seconds: Option<f64>,
}

fn refit_prefixes(
    spec: &ModelSpec,
    prior: &StatePrior,
    settings: &Settings,
    draws: usize,
    out: &mut Filtered,
) -> Result<()> {
    let (units, d) = (&spec.units, prior.dim());
    let progress = work::Counter::leading(prior.times * (prior.times + 1) / 2);
    let prefix = |t: usize| {
        let known = |unit: usize| units.time.as_ref().is_some_and(|time| time[unit] <= t);
        let times = (t + 1).min(prior.times);
        let cut = UnitSpec {
            count: Some(
                (0..units.layout.units())
                    .map(|unit| if known(unit) { units.count_of(unit) } else { 0.0 })
                    .collect(),
            ),
            time: units.time.as_ref().map(|time| time.iter().map(|&own| own.min(times)).collect()),
            ..units.clone()
        };
        let model = ModelSpec {
            units: cut,
            prior: PriorSpec::States(StatePrior { times, ..prior.clone() }),
            errors: spec.errors.clone(),
            log_constant: 0.0,
        };
        let own = Settings {
            seed: settings.seed.child(t),
            integrate: true,
            separation: false,
            covariance: false,
            ..*settings
        };
        let fitted = fit(&model, &own, view_mut(&mut linalg::zeros(draws, times * d)))?;
        progress.advance(t as u64);
        let from = t.saturating_sub(1) * d;
        Ok::<_, Error>(Prefix {
            mean: fitted.moments.mean[from..].to_vec(),
            variance: fitted.moments.variance[from..].to_vec(),
            predicted_seconds: fitted.report.predicted_seconds,
        })
    };
    let whole = prefix(prior.times)?;
    let seconds = whole.predicted_seconds.unwrap_or(0.0) * prior.times as f64 / 3.0;
    if seconds > settings.limits.seconds {
        return Err(settings.limits.too_slow(seconds, "Exact filtering refits the series at every time. Fit with `method = \"ep\"` for one forward pass."));
    }
    for (t, Prefix { mean, variance, .. }) in
        work::try_map(0..prior.times, prefix)?.into_iter().chain([whole]).enumerate()
    {
        let stages = [
            (t > 0).then(|| (&mut out.filtered, t - 1)),
            (t < prior.times).then_some((&mut out.predicted, t)),
        ];
        for (k, (StateMoments { means, sds }, row)) in stages.into_iter().flatten().enumerate() {
            (0..d).for_each(|j| {
                (means[(row, j)], sds[(row, j)]) = (mean[k * d + j], variance[k * d + j].sqrt())
            });
        }
    }
    Ok(())
}

/// Filters a state-space model: by `draws` exact draws under [`Method::Iid`], otherwise in one pass.
pub fn filter(spec: &ModelSpec, settings: &Settings, draws: usize) -> Result<Filtered> {
    let PriorSpec::States(prior) = &spec.prior else {
        return Err(Error::Input("Only a state-space model can be filtered.".into()));
    };
    let model = Model::new(spec, false, &settings.limits)?;
    let mut out = Filtered::zeros(prior.times, prior.dim());
    if settings.method == Method::Iid && model.units.factors.layout.rows() > 0 {
        require(draws > 1, "Exact filtering needs `draws` to be at least 2.")?;
        settings.limits.reserve(
            3.0 * draws as f64 * spec.coefficients() as f64,
            "Exact filtering",
            "Ask for fewer draws.",
        )?;
        refit_prefixes(spec, prior, settings, draws, &mut out)?;
    } else {
        forward(spec, prior, prior_points(&model)?, &mut out)?;
    }
    Ok(out)
}
