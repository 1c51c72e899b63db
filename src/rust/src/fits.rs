//! The calls that take a model.

use crate::models;
use crate::session::{self, guard};
use crate::values::{
    blank_matrix, collect, entries, indices, matrix, named, named_columns, nullable, vector, Value,
};
use extendr_api::prelude::*;
use sunreg_core::diagnostics::Mixing;
use sunreg_core::error::Result;
use sunreg_core::fit::{self, ChainReport, Check, Declined, Fit, Hyper, Method, Settings};
use sunreg_core::hyper::Rule;
use sunreg_core::inference::filter::StateMoments;
use sunreg_core::inference::hmc::expansion::Accuracy;
use sunreg_core::inference::hmc::{Fault, Verdict};
use sunreg_core::inference::iid::Algorithm;
use sunreg_core::inference::Stopping;
use sunreg_core::linalg::{view, view_mut_of, Matrix};
use sunreg_core::model::{Column, ModelSpec, Moments, Parameters, PriorSpec, Support};
use sunreg_core::predict::{LevelDraws, Mixture, Posterior};

const METHODS: [(&str, Method); 7] = [
    ("auto", Method::Auto),
    ("iid", Method::Iid),
    ("hmc", Method::Hmc),
    ("gibbs", Method::Gibbs),
    ("mf", Method::Mf),
    ("pfm", Method::Pfm),
    ("ep", Method::Ep),
];

pub const RULES: [(&str, Rule); 4] = [
    ("mode", Rule::Mode),
    ("grid", Rule::Grid),
    ("importance", Rule::Importance),
    ("curvature", Rule::Curvature),
];

fn integrates(settings: &Value) -> Result<bool> {
    settings.field("hyper")?.choice(&[("integrate", true), ("optimize", false)])
}

pub fn read_settings(list: &Value) -> Result<Settings> {
    Ok(Settings {
        method: list.field("method")?.choice(&METHODS)?,
        seed: session::seed(list)?,
        stopping: Stopping {
            tolerance: list.field("tol")?.number()?,
            iterations: list.field("max_iter")?.count()?,
        },
        limits: session::limits(list)?,
        sampler: list.field("sampler")?.choice(&[
            ("auto", None),
            ("tilting", Some(Algorithm::Tilting)),
            ("envelope", Some(Algorithm::Envelope)),
        ])?,
        is_timed: list.flag("timed")?,
        is_precise: list.flag("precise")?,
        expand: list.flag("expand")?,
        collapsed: list.field("gibbs")?.choice(&[("albert-chib", false), ("holmes-held", true)])?,
        chains: list.maybe("chains", Value::count)?,
        warmup: list.maybe("warmup", Value::count)?,
        integrate: integrates(list)?,
        covariance: list.flag("covariance")?,
        leave_one_out: list.flag("leave_one_out")?,
        importance: list.flag("importance")?,
        separation: list.flag("separation")?,
    })
}

/// Whether a fit is an approximation so small that even its last allowed iteration comes within a second.
fn is_brief(spec: &ModelSpec, settings: &Settings, draws: usize) -> bool {
    let (rows, cols) = (spec.units.design.rows(), spec.units.design.cols());
    let is_plain = matches!(&spec.prior, PriorSpec::Regression(_))
        && spec.parameters().unknowns() == 0
        && spec.errors.skew.is_none()
        && spec.errors.family.is_none()
        && spec.units.layout.is_scalar();
    let side = rows.min(cols) as f64;
    let is_small = rows as f64 * (side + 20.0) * side < 1e7
        && (rows * cols) as f64 * side < 2e7
        && rows < 5000
        && settings.stopping.iterations <= 1000;
    is_plain
        && is_small
        && draws == 0
        && matches!(settings.method, Method::Ep | Method::Mf | Method::Pfm)
}

/// The table of the parameters that summaries list.
fn parameter_list(parameters: &Parameters) -> Robj {
    let shown = || parameters.columns().iter().filter(|column| column.is_shown);
    let support = |column: &Column| match column.support {
        Support::Real => "real",
        Support::Positive => "positive",
        Support::Correlation => "correlation",
    };
    named([
        ("key", shown().map(Column::key).collect::<Vec<_>>().into()),
        ("kind", shown().map(|column| column.kind).collect::<Vec<_>>().into()),
        ("support", shown().map(support).collect::<Vec<_>>().into()),
    ])
}

pub fn hyper_list(hyper: Hyper, keys: &[String]) -> Robj {
    let integration =
        RULES.iter().find(|entry| Some(entry.1) == hyper.rule).map_or("chain", |entry| entry.0);
    let ess = nullable(
        (hyper.rule == Some(Rule::Importance)).then_some(hyper.effective_size),
        Robj::from,
    );
    named([
        ("values", nullable(hyper.nodes.as_ref(), |nodes| named_columns(&nodes.values, keys))),
        ("weights", nullable(hyper.nodes.as_ref(), |nodes| vector(&nodes.weights))),
        ("draws", named_columns(&hyper.draws, keys)),
        ("given", nullable(hyper.given, |given| named_columns(&given, keys))),
        ("integration", integration.into()),
        ("ess", ess),
    ])
}

fn verdict_list(verdict: Verdict) -> Robj {
    let name = |fault: &Fault| match fault {
        Fault::Stuck => "stuck",
        Fault::Modes => "modes",
        Fault::Rhat => "rhat",
        Fault::Bulk => "ess",
        Fault::Tail => "ess_tail",
        Fault::Effects => "effects",
        Fault::Divergences => "divergent",
    };
    let count = |count: usize| Robj::from(count as f64);
    let effect = |(index, mixing): (usize, Mixing)| {
        named([
            ("index", count(index + 1)),
            ("rhat", mixing.rhat.into()),
            ("ess", mixing.bulk.into()),
        ])
    };
    named([
        ("faults", verdict.faults.iter().map(name).collect::<Vec<_>>().into()),
        ("worst_effect", nullable(verdict.worst_effect, effect)),
        ("paths", count(verdict.paths)),
        ("divergent", count(verdict.divergent)),
        ("modes", nullable(verdict.modes, count)),
    ])
}

fn chain_list(report: ChainReport) -> Robj {
    let each = |part: fn(&Mixing) -> f64| {
        collect(&report.mixing, |mixing| {
            Some(part(mixing)).filter(|x| !x.is_nan()).unwrap_or(f64::na())
        })
    };
    let count = |count: usize| Robj::from(count as i32);
    named([
        ("rhat", each(|mixing| mixing.rhat)),
        ("ess", each(|mixing| mixing.bulk)),
        ("ess_tail", each(|mixing| mixing.tail)),
        ("chains", count(report.chains)),
        ("warmup", count(report.warmup)),
        ("steps", nullable(report.steps, count)),
        ("thinning", nullable(report.thinning, count)),
        ("verdict", nullable(report.verdict, verdict_list)),
    ])
}

fn check_list(Check { log_weights, error }: Check) -> Robj {
    let smoothed = sunreg_core::diagnostics::pareto_smooth(&log_weights);
    named([
        ("error", error.into()),
        ("pareto_k", smoothed.k.into()),
        ("ess", sunreg_core::hyper::effective_size(&smoothed.weights).into()),
        ("draws", (log_weights.len() as f64).into()),
    ])
}

fn expansion_list(Accuracy { error, kept, knots }: Accuracy) -> Robj {
    named([
        ("error", error.into()),
        ("kept", (kept as f64).into()),
        ("knots", (knots as f64).into()),
    ])
}

fn declined_text(declined: Declined) -> Robj {
    match declined {
        Declined::TooSlow => "time".into(),
        Declined::Failed(error) => error.to_string().into(),
    }
}

fn sds(moments: &Moments) -> Robj {
    collect(&moments.variance, |variance| variance.max(0.0).sqrt())
}

fn cutpoint_list(moments: Moments) -> Robj {
    let cov = nullable(moments.cov.as_ref(), matrix);
    named([("mean", vector(&moments.mean)), ("sd", sds(&moments)), ("cov", cov)])
}

/// The names of the two matrices that hold the nodes' Gaussians, for each kind of posterior.
const MOMENTS: [&str; 2] = ["mean", "root"];
pub const SITES: [&str; 2] = ["shift", "precision"];

fn posterior_list(fit: &Fit) -> Robj {
    let (kind, [first, second], mixture) = match &fit.posterior {
        Some(Posterior::Moments(mixture)) => ("moments", MOMENTS, mixture),
        Some(Posterior::Sites(mixture)) => ("sites", SITES, mixture),
        _ => return named([("kind", "draws".into())]),
    };
    let (parameters, mean) = (&fit.parameters, &fit.moments.mean);
    let values = |unknowns: usize| {
        let thetas: Vec<&[f64]> = mixture.theta.as_slice().chunks(unknowns).collect();
        named_columns(&parameters.values(&thetas, |_, j| mean[j]), &parameters.keys())
    };
    named([
        ("kind", kind.into()),
        ("values", nullable(Some(parameters.unknowns()).filter(|&count| count > 0), values)),
        ("weights", vector(&mixture.weights)),
        (first, matrix(&mixture.first)),
        (second, matrix(&mixture.second)),
    ])
}

fn fit_list(fit: Fit, draws: Robj) -> Robj {
    let (posterior, keys) = (posterior_list(&fit), fit.parameters.keys());
    let (report, vectors) = (fit.report, |values: Vec<f64>| vector(&values));
    named([
        ("method", METHODS.iter().find(|entry| entry.1 == fit.method).map(|entry| entry.0).into()),
        ("algorithm", report.algorithm.into()),
        ("exact", report.exact.into()),
        ("predicted_seconds", nullable(report.predicted_seconds, Robj::from)),
        ("declined", nullable(report.declined, declined_text)),
        ("chains", nullable(report.chains, chain_list)),
        ("check", nullable(report.check, check_list)),
        ("expansion", nullable(report.expansion, expansion_list)),
        ("mean", vector(&fit.moments.mean)),
        ("sd", sds(&fit.moments)),
        ("cov", nullable(fit.moments.cov.as_ref(), matrix)),
        ("cutpoints", nullable(report.cutpoints, cutpoint_list)),
        ("draws", draws),
        ("smaller_terms", nullable(report.smaller_terms.as_ref(), matrix)),
        ("log_evidence", Some(report.log_evidence).filter(|log| !log.is_nan()).into()),
        ("log_evidence_se", report.log_evidence_se.into()),
        ("evidence_method", report.evidence_method.into()),
        ("converged", report.converged.into()),
        ("iterations", nullable(report.iterations, |count| (count as i32).into())),
        ("acceptance", nullable(report.acceptance, Robj::from)),
        ("bounds", nullable(report.bounds, vectors)),
        ("parameters", nullable((!keys.is_empty()).then_some(&fit.parameters), parameter_list)),
        ("hyper", nullable(fit.hyper, |hyper| hyper_list(hyper, &keys))),
        ("posterior", posterior),
        ("separated", nullable((!fit.separated.is_empty()).then_some(&fit.separated[..]), indices)),
        ("leave_one_out", nullable(report.leave_one_out, vectors)),
        ("log_weights", nullable(report.log_weights, vectors)),
    ])
}

#[extendr]
fn rs_fit(model: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (settings, count) = (read_settings(&list)?, list.field("draws")?.count()?);
        let cols = spec.coefficients() - if list.flag("effects")? { 0 } else { spec.effects() };
        if matches!(spec.prior, PriorSpec::Process(_)) {
            sunreg_core::model::reserve_process(
                spec.units.layout.units(),
                spec.units.design.rows(),
                &settings.limits,
            )?;
        }
        let per_draw = 1.2 * cols as f64 + 12.0 + 8.0 * spec.parameters().columns().len() as f64;
        settings.limits.reserve(
            count as f64 * per_draw,
            &format!("Keeping {count} draws of {cols} coefficients"),
            "Ask for fewer `draws`.",
        )?;
        let mut draws = blank_matrix(count, cols)?;
        let target = view_mut_of(entries(&mut draws), count, cols);
        let fit = session::run(&list, is_brief(&spec, &settings, count), || {
            fit::fit(&spec, &settings, target)
        })?;
        Ok(fit_list(fit, draws))
    })
}

#[extendr]
fn rs_allowed(model: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (methods, integrate, limits) =
            (METHODS.map(|entry| entry.1), integrates(&list)?, session::limits(&list)?);
        let allowed =
            session::run(&list, false, || fit::allowed(&spec, &methods, integrate, &limits))?;
        let refusals = METHODS
            .iter()
            .zip(allowed.methods)
            .filter_map(|(entry, reason)| Some((entry.0, Robj::from(reason?))));
        Ok(named([
            ("refusals", List::from_pairs(refusals.collect::<Vec<_>>()).into()),
            ("conjugate", allowed.is_conjugate.into()),
            ("sun_likelihood", nullable(allowed.sun_likelihood, Robj::from)),
            ("sun_posterior", nullable(allowed.sun_posterior, Robj::from)),
        ]))
    })
}

#[extendr]
fn rs_check_design(rows: Robj, columns: Robj, settings: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&settings, "settings");
        let (rows, cols) = (Value::new(&rows, "rows"), Value::new(&columns, "columns"));
        let remedy = list.field("remedy")?;
        fit::check_design(
            rows.number()?,
            cols.number()?,
            &session::limits(&list)?,
            remedy.text()?,
        )?;
        Ok(named([]))
    })
}

#[extendr]
fn rs_prior_draws(model: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (settings, count, cols) =
            (read_settings(&list)?, list.field("draws")?.count()?, spec.coefficients());
        settings.limits.reserve(
            1.2 * count as f64 * cols as f64,
            "This many draws from the prior",
            "Ask for fewer.",
        )?;
        let mut draws = blank_matrix(count, cols)?;
        let target = view_mut_of(entries(&mut draws), count, cols);
        let hyper = session::run(&list, false, || fit::prior_draws(&spec, &settings, target))?;
        let keys = spec.parameters().keys();
        Ok(named([("draws", draws), ("hyper", nullable(hyper, |hyper| hyper_list(hyper, &keys)))]))
    })
}

#[extendr]
fn rs_filter(model: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (settings, draws) = (read_settings(&list)?, list.field("draws")?.count()?);
        let states = session::run(&list, false, || fit::filter(&spec, &settings, draws))?;
        let pair = |states: &StateMoments| {
            named([("mean", matrix(&states.means)), ("sd", matrix(&states.sds))])
        };
        Ok(named([("filtered", pair(&states.filtered)), ("predicted", pair(&states.predicted))]))
    })
}

/// The θ of each row of a posterior's `values`, in columns.
pub fn read_thetas(list: &Value, spec: &ModelSpec) -> Result<Matrix> {
    let Some(values) = list.optional("values") else { return Ok(Matrix::zeros(0, 1)) };
    spec.errors.check()?;
    spec.parameters().thetas(&values.column_names(), values.view()?)
}

fn read_level_draws<'a>(term: &Value<'a>) -> Result<Option<LevelDraws<'a>>> {
    let read = |draws: &Value<'a>| {
        Ok(LevelDraws {
            levels: term.maybe("levels", models::whole_numbers)?,
            draws: draws.view()?,
        })
    };
    term.maybe("draws", read)
}

pub fn read_posterior<'a>(
    list: &Value<'a>,
    draws: &Value<'a>,
    thetas: &'a Matrix,
) -> Result<Posterior<'a>> {
    let (kind, part) = (list.field("kind")?, |name| list.field(name)?.matrix());
    let mixture = |[first, second]: [&'static str; 2]| {
        Ok(Mixture {
            theta: thetas.clone(),
            weights: list.field("weights")?.numbers()?.into_owned(),
            first: part(first)?,
            second: part(second)?,
        })
    };
    match kind.text()? {
        "draws" => {
            let terms = list.maybe("effects", |terms| terms.each(read_level_draws))?;
            Ok(Posterior::Draws(draws.view()?, view(thetas), terms.unwrap_or_default()))
        }
        "moments" => mixture(MOMENTS).map(Posterior::Moments),
        "sites" => mixture(SITES).map(Posterior::Sites),
        _ => Err(kind.malformed("a known kind of posterior")),
    }
}

extendr_module! {
    mod fits;
    fn rs_fit;
    fn rs_allowed;
    fn rs_check_design;
    fn rs_prior_draws;
    fn rs_filter;
}
