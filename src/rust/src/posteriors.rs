//! The calls that draw from a stored posterior, or summarise it, without fitting again.

use crate::fits::{hyper_list, read_posterior, read_settings, read_thetas, RULES, SITES};
use crate::models;
use crate::session::{self, guard};
use crate::values::{blank_matrix, entries, matrix, named, nullable, Value};
use extendr_api::prelude::*;
use sunreg_core::error::{require, Error, Result};
use sunreg_core::fit::{self, StoredNodes};
use sunreg_core::inference::Stopping;
use sunreg_core::linalg::{view, view_mut_of};
use sunreg_core::model::{LevelRequest, ModelSpec, PriorSpec};
use sunreg_core::predict::{self, Hints, Mixture, Posterior};

#[extendr]
fn rs_draw(model: Robj, posterior: Robj, hyper: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (posterior, hyper) = (Value::new(&posterior, "posterior"), Value::new(&hyper, "hyper"));
        let thetas = read_thetas(&posterior, &spec)?;
        let posterior = read_posterior(&posterior, &posterior, &thetas)?;
        let parameters = spec.parameters();
        let nodes = hyper.maybe("draws", |draws| {
            Ok(StoredNodes {
                thetas: read_thetas(&hyper, &spec)?,
                weights: hyper.field("weights")?.numbers()?.into_owned(),
                rule: hyper.field("integration")?.choice(&RULES)?,
                draws: parameters.thetas(&draws.column_names(), draws.view()?)?,
            })
        })?;
        let (settings, count) = (read_settings(&list)?, list.field("draws")?.count()?);
        let cols = spec.coefficients() - spec.effects();
        settings.limits.reserve(
            1.2 * count as f64 * cols as f64,
            &format!("Making {count} draws of {cols} coefficients"),
            "Fit the model with fewer `draws`, but some.",
        )?;
        let mut draws = blank_matrix(count, cols)?;
        let out = view_mut_of(entries(&mut draws), count, cols);
        let hyper = session::run(&list, false, || {
            fit::draw_stored(&spec, &posterior, nodes.as_ref(), &settings, out)
        })?;
        let hyper = nullable(hyper, |hyper| hyper_list(hyper, &parameters.keys()));
        Ok(named([("draws", draws), ("hyper", hyper)]))
    })
}

#[extendr]
fn rs_effects(model: Robj, posterior: Robj, draws: Robj, source: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let posterior = Value::new(&posterior, "posterior");
        let thetas = read_thetas(&posterior, &spec)?;
        let given = read_posterior(&posterior, &Value::new(&draws, "draws"), &thetas)?;
        let (PriorSpec::Grouped(prior), Posterior::Draws(fixed, theta, _)) = (&spec.prior, &given)
        else {
            return Err(Error::Input("Effects need a model with groups, and draws.".into()));
        };
        let levels = list.field("levels")?.each(models::whole_numbers)?;
        let (numbers, limits) = (list.field("numbers")?.indices(1)?, session::limits(&list)?);
        let seed = session::seed(&list)?.child(usize::MAX - 1);
        let request = LevelRequest { levels: &levels, numbers: &numbers, seed };
        let (count, cols) = (numbers.len(), request.effects(prior)?);
        require(count > 0, "Effects need at least one draw.")?;
        limits.reserve(
            count as f64 * cols as f64,
            "The draws of these random effects",
            "Use fewer draws, fewer levels or `re.form = NA`.",
        )?;
        let (mut effects, source) = (blank_matrix(count, cols)?, Value::new(&source, "source"));
        let out = entries(&mut effects);
        if let Some(pilot) = source.optional("pilot") {
            let (posterior, draws) = (pilot.field("posterior")?, pilot.field("draws")?);
            let thetas = read_thetas(&posterior, &spec)?;
            let pilot = read_posterior(&posterior, &draws, &thetas)?;
            let (means, sds) = (source.field("mean")?.numbers()?, source.field("sd")?.numbers()?);
            let hints = Hints { means: &means, sds: &sds, pilot: &pilot };
            session::run(&list, false, || {
                predict::draw_given_likelihood(&spec, &given, &request, &hints, &limits, out)
            })?;
        } else {
            let (sites, out) = (read_sites(&source, &spec)?, view_mut_of(out, count, cols));
            session::run(&list, false, || {
                fit::draw_given_sites(&spec, &sites, (*fixed, *theta), &request, &limits, out)
            })?;
        }
        Ok(named([("draws", effects)]))
    })
}

fn read_sites(list: &Value, spec: &ModelSpec) -> Result<Mixture> {
    match read_posterior(list, list, &read_thetas(list, spec)?)? {
        Posterior::Sites(mixture) => Ok(mixture),
        _ => Err(list.malformed("a posterior of sites")),
    }
}

#[extendr]
fn rs_covariance(model: Robj, posterior: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (sites, limits) =
            (read_sites(&Value::new(&posterior, "posterior"), &spec)?, session::limits(&list)?);
        let cov = session::run(&list, false, || fit::covariance(&spec, &sites, &limits))?;
        Ok(named([("cov", nullable(cov.as_ref(), matrix))]))
    })
}

#[extendr]
fn rs_sites(model: Robj, nodes: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (theta, limits) =
            (read_thetas(&Value::new(&nodes, "nodes"), &spec)?, session::limits(&list)?);
        let stopping = Stopping {
            tolerance: list.field("tol")?.number()?,
            iterations: list.field("max_iter")?.count()?,
        };
        let sites =
            session::run(&list, false, || fit::sites_at(&spec, view(&theta), stopping, &limits))?;
        Ok(named([(SITES[0], matrix(&sites.first)), (SITES[1], matrix(&sites.second))]))
    })
}

extendr_module! {
    mod posteriors;
    fn rs_draw;
    fn rs_effects;
    fn rs_covariance;
    fn rs_sites;
}
