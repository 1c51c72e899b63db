//! The calls that build a design from a model frame's columns, and that centre its products.

use crate::calls::read_weights;
use crate::session::{self, guard};
use crate::values::{blank_matrix, collect, entries, indices, named, Value};
use extendr_api::prelude::*;
use sunreg_core::diagnostics::{sweep, TermGroup};
use sunreg_core::error::{require, Result};

/// Writes the columns that a variable gives: its own numbers, or a dummy for each level after the first.
fn write_columns(variable: &Value, is_coded: bool, rows: usize, out: &mut [f64]) -> Result<()> {
    let object = variable.object();
    let fits = object.len() == if is_coded { rows } else { out.len() };
    require(fits, "A variable does not match its columns.")?;
    match object.as_integer_slice() {
        Some(codes) if is_coded => {
            for (level, out) in (2..).zip(out.chunks_exact_mut(rows)) {
                let dummy =
                    |code: i32| if code.is_na() { f64::na() } else { f64::from(code == level) };
                out.iter_mut().zip(codes).for_each(|(out, &code)| *out = dummy(code));
            }
        }
        Some(values) => {
            let number = |x: i32| if x.is_na() { f64::na() } else { f64::from(x) };
            out.iter_mut().zip(values).for_each(|(out, &x)| *out = number(x));
        }
        None if is_coded => return Err(variable.malformed("a factor")),
        None => out.copy_from_slice(&variable.numbers()?),
    }
    Ok(())
}

#[extendr]
fn rs_design(variables: Robj, shape: Robj) -> Robj {
    guard(|| {
        let (variables, shape) =
            (Value::new(&variables, "variables").items()?, Value::new(&shape, "shape"));
        let (rows, intercept) =
            (shape.field("rows")?.count()?, usize::from(shape.flag("intercept")?));
        let (widths, coded) =
            (shape.field("widths")?.indices(0)?, shape.field("coded")?.numbers()?);
        let fits = rows > 0 && [widths.len(), coded.len()] == [variables.len(); 2];
        require(fits, "A design needs rows, and a width for each variable.")?;
        let mut design = blank_matrix(rows, intercept + widths.iter().sum::<usize>())?;
        let (ones, rest) = entries(&mut design).split_at_mut(intercept * rows);
        ones.fill(1.0);
        let parts = sunreg_core::work::split(rest, widths.iter().map(|width| width * rows));
        for ((variable, &coded), out) in variables.iter().zip(coded.iter()).zip(parts) {
            write_columns(variable, coded != 0.0, rows, out)?;
        }
        // R would copy the matrix to give it these.
        for name in ["dimnames", "assign", "contrasts"] {
            let Some(value) = shape.optional(name) else { continue };
            design
                .set_attrib(name, value.object())
                .map_err(|_| value.malformed("a design's attribute"))?;
        }
        Ok(named([("design", design)]))
    })
}

#[extendr]
fn rs_sweep(x: Robj, weights: Robj, terms: Robj) -> Robj {
    guard(|| {
        let (design, terms) = (Value::new(&x, "x").view()?, Value::new(&terms, "terms"));
        let (rows, weights) = (design.nrows(), read_weights(&weights, design.nrows())?);
        let groups = terms.field("groups")?.each(|group| {
            let [columns, lower] = ["columns", "lower"].map(|name| group.field(name)?.indices(1));
            Ok(TermGroup { columns: columns?, lower: lower? })
        })?;
        let (expected, wanted) =
            (terms.field("expected")?.numbers()?, terms.field("wanted")?.indices(1)?);
        require(wanted.iter().all(|&j| j < design.ncols()), "A wanted column does not exist.")?;
        let steps = |group: &TermGroup| ((group.lower.len() + group.columns.len()) as f64).powi(2);
        let brief = rows as f64 * groups.iter().map(steps).sum::<f64>() < 1e8;
        let swept = session::run_on(1, None, brief, || {
            sweep(design, weights.as_deref(), &groups, &expected)
        })?;
        let (lost, changed): (Vec<usize>, Vec<usize>) =
            wanted.iter().partition(|&&j| swept[j].is_lost);
        require(
            changed.iter().all(|&j| swept[j].values.len() == rows),
            "A wanted column has no lower terms.",
        )?;
        let mut values = blank_matrix(rows, changed.len())?;
        for (out, &j) in entries(&mut values).chunks_exact_mut(rows.max(1)).zip(&changed) {
            out.copy_from_slice(&swept[j].values);
        }
        let taken: Vec<(usize, usize, f64)> = changed
            .iter()
            .flat_map(|&j| {
                swept[j].centring.iter().map(move |&(anchor, centre)| (j, anchor, centre))
            })
            .collect();
        let centring = named([
            ("column", indices(&taken.iter().map(|entry| entry.0).collect::<Vec<_>>())),
            ("anchor", indices(&taken.iter().map(|entry| entry.1).collect::<Vec<_>>())),
            ("centre", collect(&taken, |entry| entry.2)),
        ]);
        Ok(named([
            ("changed", indices(&changed)),
            ("lost", indices(&lost)),
            ("values", values),
            ("spread", collect(&changed, |&j| swept[j].spread.max(expected[j]))),
            ("centring", centring),
        ]))
    })
}

extendr_module! {
    mod designs;
    fn rs_design;
    fn rs_sweep;
}
