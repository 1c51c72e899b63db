//! The calls on SUN distributions.

use crate::models::centring;
use crate::session::{self, guard};
use crate::values::{collect, indices, matrix, named, nullable, vector, Value};
use extendr_api::prelude::*;
use sunreg_core::error::{require, Result};
use sunreg_core::linalg::{Matrix, Vector};
use sunreg_core::sun::{self, NormalPrior, Observation, PriorSpread, SelectionForm, Sun};
use sunreg_core::tmvn::Probability;

const MISMATCH: &str = "The parts of the SUN distribution differ in size. Make it with `sun()`.";

fn column(list: &Value, name: &'static str) -> Result<Vector> {
    Ok(Vector::from_column_slice(&list.field(name)?.numbers()?))
}

fn normal(list: &Value, p: usize) -> Result<NormalPrior> {
    let (mean, cov) = (column(list, "mean")?, list.maybe("cov", Value::matrix)?);
    let sd = list.maybe("sd", Value::numbers)?.unwrap_or_default().into_owned();
    let covered = cov.as_ref().map_or((sd.len(), p), Matrix::shape) == (p, p) && mean.len() == p;
    require(covered, MISMATCH)?;
    let centring = centring(list, p)?;
    Ok(NormalPrior { mean, spread: cov.map_or(PriorSpread::Sd(sd), PriorSpread::Cov), centring })
}

/// Builds the distribution that `dist` describes, and runs `job` on it. `fits` checks its dimension.
fn with_sun<T: Send>(
    dist: &Robj,
    settings: &Value,
    fits: impl FnOnce(usize) -> bool,
    job: impl FnOnce(Sun) -> Result<T> + Send,
) -> Result<T> {
    let dist = Value::new(dist, "dist");
    let list = dist.field("units")?;
    let (design, lower, upper) =
        (list.field("design")?.view()?, column(&list, "lower")?, column(&list, "upper")?);
    let covs = list.field("patterns")?.each(|pattern| pattern.field("cov")?.matrix())?;
    let (patterns, counts) = (list.field("pattern")?.indices(1)?, column(&list, "count")?);
    let (scales, n) = (column(&list, "scale")?, design.nrows());
    require(
        [lower.len(), upper.len()] == [n; 2] && counts.iter().all(|&count| count >= 0.0),
        MISMATCH,
    )?;
    let (mut units, mut first) = (Vec::new(), 0);
    for ((&pattern, &count), &scale) in patterns.iter().zip(&counts).zip(&scales) {
        let cov = covs.get(pattern).filter(|cov| cov.is_square() && first + cov.nrows() <= n);
        let cov = cov.ok_or_else(|| dist.malformed("a result of `sun()`"))?;
        let rows = first..first + cov.nrows();
        first = rows.end;
        let (lower, upper) = (&lower.as_slice()[rows.clone()], &upper.as_slice()[rows]);
        units.push(Observation { cov, scale, lower, upper, count });
    }
    let p = design.ncols();
    let map = dist.maybe("map", |map| Ok((map.field("A")?.view()?, column(map, "a")?)))?;
    let map = map.as_ref().map(|map| (map.0, map.1.as_slice()));
    let mapped = map.is_none_or(|map| map.0.shape() == (map.1.len(), p));
    require(first == n && mapped && fits(map.map_or(p, |map| map.1.len())), MISMATCH)?;
    let (prior, limits) = (normal(&dist.field("prior")?, p)?, session::limits(settings)?);
    let brief = n + p <= 3;
    session::run(settings, brief, || job(Sun::posterior(prior, design, &units, map, limits)?))
}

fn write_form(form: &SelectionForm) -> Robj {
    named([
        ("mean", vector(form.mean.as_slice())),
        ("cov", matrix(&form.cov)),
        ("design", matrix(&form.design)),
        ("lower", vector(form.lower.as_slice())),
        ("blocks", List::from_values(form.blocks.iter().map(|block| matrix(&block.noise))).into()),
        ("count", collect(&form.blocks, |block| block.count as f64)),
        ("source", indices(&form.source)),
    ])
}

#[extendr]
fn rs_sun_canonical(parameters: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&parameters, "parameters");
        let read = |name| list.field(name)?.matrix();
        let (xi, gamma) = (column(&list, "xi")?, column(&list, "gamma")?);
        let (omega, delta, correlation) = (read("Omega")?, read("Delta")?, read("Gamma")?);
        let (p, m) = (xi.len(), gamma.len());
        let shapes = [omega.shape(), delta.shape(), correlation.shape()];
        require(shapes == [(p, p), (p, m), (m, m)], MISMATCH)?;
        Ok(write_form(&sun::selection_form(xi, omega, &delta, &gamma, correlation)?))
    })
}

#[extendr]
fn rs_sun_parameters(dist: Robj, settings: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&settings, "settings");
        let all = list.flag("all")?;
        let found = with_sun(&dist, &list, |_| true, |sun| sun.parameters(all))?;
        Ok(named([
            ("xi", vector(found.xi.as_slice())),
            ("Omega", matrix(&found.omega)),
            ("Delta", matrix(&found.delta)),
            ("gamma", vector(found.gamma.as_slice())),
            ("Gamma", nullable(found.correlation.as_ref(), matrix)),
            ("source", indices(&found.source)),
        ]))
    })
}

#[extendr]
fn rs_sun_given(dist: Robj, values: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (values, list) =
            (Value::new(&values, "value").numbers()?, Value::new(&settings, "settings"));
        let form = with_sun(&dist, &list, |dim| values.len() < dim, |sun| sun.given(&values))?;
        Ok(write_form(&form))
    })
}

#[extendr]
fn rs_sun_evaluate(dist: Robj, x: Robj, settings: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&settings, "settings");
        let (tolerance, seed) = (list.field("tol")?.number()?, session::seed(&list)?);
        let found: Vec<Probability> = if x.is_null() {
            vec![with_sun(&dist, &list, |_| true, |sun| sun.constant(tolerance, seed))?]
        } else {
            let points = Value::new(&x, "x").view()?;
            let function = if list.flag("cdf")? { Sun::cdf } else { Sun::density };
            let fits = |dim| points.ncols() == dim;
            with_sun(&dist, &list, fits, |sun| function(sun, points, tolerance, seed))?
        };
        Ok(named([
            ("log", collect(&found, |found| found.log)),
            ("se", collect(&found, |found| found.relative_error)),
        ]))
    })
}

#[extendr]
fn rs_sun_moments(dist: Robj, settings: Robj) -> Robj {
    guard(|| {
        let found = with_sun(&dist, &Value::new(&settings, "settings"), |_| true, Sun::moments)?;
        Ok(named([
            ("exact", found.is_some().into()),
            ("mean", nullable(found.as_ref(), |found| vector(found.mean.as_slice()))),
            ("cov", nullable(found.as_ref(), |found| matrix(&found.cov))),
        ]))
    })
}

extendr_module! {
    mod distribution;
    fn rs_sun_canonical;
    fn rs_sun_parameters;
    fn rs_sun_given;
    fn rs_sun_evaluate;
    fn rs_sun_moments;
}
