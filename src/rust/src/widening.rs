//! The call that finds where a default prior would override the data.

use crate::models;
use crate::session::{self, guard};
use crate::values::{collect, matrix, named, vector, Value};
use extendr_api::prelude::*;
use sunreg_core::linalg::Matrix;
use sunreg_core::widening::{widen, Widening};

#[extendr]
fn rs_widen(model: Robj, free: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (model, list) = (Value::new(&model, "model"), Value::new(&settings, "settings"));
        let (spec, limits) = (models::model(&model)?, session::limits(&list)?);
        let free = Value::new(&free, "free").indices(1)?;
        let design = &spec.units.design;
        let brief = design.rows() as f64 * (design.cols() as f64 + 30.0).powi(2) < 2e7;
        let Widening { axes, estimates, errors } =
            session::run(&list, brief, || widen(&spec, &free, &limits))?;
        let directions = Matrix::from_fn(free.len(), axes.len(), |i, k| axes[k].direction[i]);
        Ok(named([
            ("directions", matrix(&directions)),
            ("sd", collect(&axes, |axis| axis.sd)),
            ("significant", collect(&axes, |axis| f64::from(axis.is_significant))),
            ("estimates", vector(&estimates)),
            ("errors", vector(&errors)),
        ]))
    })
}

extendr_module! {
    mod widening;
    fn rs_widen;
}
