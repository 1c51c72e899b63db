//! The calls that put a model into the form that a SUN distribution holds.

use crate::models;
use crate::session::{self, guard};
use crate::values::{matrix, named, vector, Value};
use extendr_api::prelude::*;
use sunreg_core::error::require;
use sunreg_core::model::{Affine, ErrorSpec, Pattern};

#[extendr]
fn rs_fixed_patterns(patterns: Robj, cov: Robj, skew: Robj) -> Robj {
    guard(|| {
        let skew = (!skew.is_null()).then(|| Value::new(&skew, "skew").numbers()).transpose()?;
        let errors = ErrorSpec {
            skew: skew.map(Into::into),
            ..ErrorSpec::known(Value::new(&cov, "cov").matrix()?)
        };
        errors.check()?;
        let extended = errors.extended(&[]);
        let fixed = Value::new(&patterns, "patterns").each(|value| {
            let pattern = models::pattern(value)?;
            let fits = matches!(&pattern, Pattern::Map(map) if map.ncols() == errors.dim());
            require(fits, "Each pattern must map the model's errors.")?;
            let pattern = if errors.skew.is_some() { pattern.skewed() } else { pattern };
            Ok(named([("cov", matrix(&pattern.covariance(&extended).symmetric_part()))]))
        })?;
        Ok(named([("patterns", List::from_values(fixed).into())]))
    })
}

#[extendr]
fn rs_stacked_design(model: Robj, settings: Robj) -> Robj {
    guard(|| {
        let limits = session::limits(&Value::new(&settings, "settings"))?;
        let design = models::model(&Value::new(&model, "model"))?.stacked_design(&limits)?;
        Ok(named([("design", matrix(&design))]))
    })
}

#[extendr]
fn rs_stacked_prior(model: Robj, design: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (design, limits) = (Value::new(&design, "design").view()?, session::limits(&list)?);
        let [coefficients, rows] = session::run(&list, false, || {
            let prior = spec.stacked_prior(&limits)?;
            prior.through(design).map(|rows| [prior, rows])
        })?;
        let write = |map: Affine| named([("A", matrix(&map.matrix)), ("a", vector(&map.offset))]);
        Ok(named([("coefficients", write(coefficients)), ("rows", write(rows))]))
    })
}

extendr_module! {
    mod conjugate;
    fn rs_fixed_patterns;
    fn rs_stacked_design;
    fn rs_stacked_prior;
}
