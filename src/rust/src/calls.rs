//! The calls that take plain vectors and matrices.

use crate::address_space;
use crate::session::{self, guard};
use crate::values::{blank_matrix, collect, entries, indices, named, vector, Value};
use extendr_api::prelude::*;
use sunreg_core::diagnostics::{self, CovarianceFault};
use sunreg_core::error::{require, Result};
use sunreg_core::linalg::{owned, view_mut_of, View};
use sunreg_core::normal::Bound;
use sunreg_core::tmvn::{self, Tilting};

/// A centred normal's covariance and bounds, once the memory for tilting it is assured.
fn read_box<'a>(
    lower: &Robj,
    upper: &Robj,
    cov: &'a Robj,
    settings: &Value,
) -> Result<(View<'a>, Vec<Bound>)> {
    let (lower, upper, cov) = (
        Value::new(lower, "lower").numbers()?,
        Value::new(upper, "upper").numbers()?,
        Value::new(cov, "Sigma").view()?,
    );
    require(
        [upper.len(), cov.nrows(), cov.ncols()] == [lower.len(); 3],
        "The bounds and `Sigma` must have one entry per dimension.",
    )?;
    require(
        lower.iter().zip(upper.iter()).all(|(lower, upper)| lower <= upper),
        "`lower` must not exceed `upper`.",
    )?;
    session::limits(settings)?.reserve(
        Tilting::setup_doubles(lower.len()),
        "A normal of this many dimensions",
        "Use fewer.",
    )?;
    let bound = |(&lower, &upper): (&f64, &f64)| {
        if lower == upper {
            Bound::new(0.0, 0.0)
        } else {
            Bound::new(lower, upper)
        }
    };
    Ok((cov, lower.iter().zip(upper.iter()).map(bound).collect()))
}

#[extendr]
fn rs_tmvn_sample(n: Robj, lower: Robj, upper: Robj, cov: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (count, list) = (Value::new(&n, "n").count()?, Value::new(&settings, "settings"));
        let ((cov, bounds), seed, limits) = (
            read_box(&lower, &upper, &cov, &list)?,
            session::seed(&list)?,
            session::limits(&list)?,
        );
        require(
            !bounds.is_empty() && !bounds.iter().any(|bound| bound.is_point()),
            "`lower` must be below `upper`.",
        )?;
        limits.reserve(
            count as f64 * (2.5 * bounds.len() as f64 + 2.0),
            "This many draws",
            "Lower `n`.",
        )?;
        let mut draws = blank_matrix(count, bounds.len())?;
        let target = view_mut_of(entries(&mut draws), count, bounds.len());
        session::run(&list, false, || tmvn::sample(owned(cov), &bounds, seed, &limits, target))?;
        Ok(named([("draws", draws)]))
    })
}

#[extendr]
fn rs_mvn_prob(lower: Robj, upper: Robj, cov: Robj, tol: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (tolerance, list) =
            (Value::new(&tol, "tol").number()?, Value::new(&settings, "settings"));
        let ((cov, bounds), seed) = (read_box(&lower, &upper, &cov, &list)?, session::seed(&list)?);
        let found = session::run(&list, bounds.len() <= 3, || {
            tmvn::probability(&owned(cov), &bounds, tolerance, seed)
        })?;
        Ok(named([("log_prob", found.log.into()), ("rel_error", found.relative_error.into())]))
    })
}

pub fn read_weights(weights: &Robj, rows: usize) -> Result<Option<std::borrow::Cow<'_, [f64]>>> {
    let weights =
        (!weights.is_null()).then(|| Value::new(weights, "weights").numbers()).transpose()?;
    require(
        weights.as_ref().is_none_or(|weights| weights.len() == rows),
        "`weights` needs one entry per row.",
    )
    .map(|()| weights)
}

#[extendr]
fn rs_column_summary(x: Robj, weights: Robj) -> Robj {
    guard(|| {
        let design = Value::new(&x, "x").view()?;
        let all =
            diagnostics::column_summary(design, read_weights(&weights, design.nrows())?.as_deref());
        Ok(named([
            ("mean", collect(&all, |column| column.mean)),
            ("sd", collect(&all, |column| column.sd)),
            ("rms", collect(&all, |column| column.rms)),
            ("min", collect(&all, |column| column.min)),
            ("max", collect(&all, |column| column.max)),
            ("levels", collect(&all, |column| column.levels as f64)),
            ("bad_row", collect(&all, |column| column.bad_row.map_or(0.0, |row| row as f64 + 1.0))),
        ]))
    })
}

#[extendr]
fn rs_headroom() -> Robj {
    let bytes = address_space::headroom().map_or(f64::INFINITY, |bytes| bytes as f64);
    named([("bytes", bytes.into())])
}

#[extendr]
fn rs_first_bad(x: Robj) -> Robj {
    guard(|| {
        let values = Value::new(&x, "x").numbers()?;
        let suspect = !sunreg_core::simd::sum_about(&values, 0.0, 1).is_finite();
        let index = suspect.then(|| values.iter().position(|x| !x.is_finite())).flatten();
        Ok(named([("index", index.map_or(0.0, |index| index as f64 + 1.0).into())]))
    })
}

#[extendr]
fn rs_aliased(x: Robj) -> Robj {
    guard(|| {
        let design = Value::new(&x, "x").view()?;
        let brief = design.nrows() as f64 * (design.ncols() as f64).powi(2) < 1e9;
        Ok(named([(
            "columns",
            indices(&session::run_on(1, None, brief, || diagnostics::aliased(design))?),
        )]))
    })
}

#[extendr]
fn rs_covariance_fault(slices: Robj, slack: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (slices, list) = (Value::new(&slices, "slices"), Value::new(&settings, "settings"));
        let (entries, (dim, cols)) = (slices.numbers()?, slices.shape());
        require(cols % dim.max(1) == 0, "The matrices must be square.")?;
        session::limits(&list)?.reserve(
            1.5 * (dim as f64).powi(2),
            "Checking a covariance this large",
            "Use fewer rows.",
        )?;
        let slack = Value::new(&slack, "slack").number()?;
        let brief = entries.len() as f64 * (dim as f64 + 1e3) < 1e8;
        let fault =
            session::run(&list, brief, || diagnostics::covariance_fault(&entries, dim, slack))?;
        let name = match fault {
            None => "none",
            Some(CovarianceFault::Asymmetric) => "asymmetric",
            Some(CovarianceFault::Indefinite) => "indefinite",
        };
        Ok(named([("fault", name.into())]))
    })
}

#[extendr]
fn rs_censored_moments(lower: Robj, upper: Robj, weights: Robj, sigma: Robj) -> Robj {
    guard(|| {
        let (lower, upper) =
            (Value::new(&lower, "lower").numbers()?, Value::new(&upper, "upper").numbers()?);
        require(lower.len() == upper.len(), "The bounds need one entry per row.")?;
        let known = (!sigma.is_null()).then(|| Value::new(&sigma, "sigma").number()).transpose()?;
        let found = diagnostics::censored_moments(
            &lower,
            &upper,
            read_weights(&weights, lower.len())?.as_deref(),
            known,
        );
        Ok(named([
            ("mean", found.as_ref().map(|found| found.mean).into()),
            ("sd", found.as_ref().map(|found| found.sd).into()),
        ]))
    })
}

#[extendr]
fn rs_pareto_smooth(log_weights: Robj) -> Robj {
    guard(|| {
        let diagnostics::Smoothed { weights, k } =
            diagnostics::pareto_smooth(&Value::new(&log_weights, "log_weights").numbers()?);
        Ok(named([("weights", vector(&weights)), ("k", k.into())]))
    })
}

extendr_module! {
    mod calls;
    fn rs_tmvn_sample;
    fn rs_mvn_prob;
    fn rs_column_summary;
    fn rs_headroom;
    fn rs_first_bad;
    fn rs_aliased;
    fn rs_covariance_fault;
    fn rs_censored_moments;
    fn rs_pareto_smooth;
}
