//! The calls that summarise each column of a matrix of draws.

use crate::session::{self, guard};
use crate::values::{collect, matrix, named, Value};
use extendr_api::prelude::*;
use sunreg_core::diagnostics::{summarise, Quantiles};
use sunreg_core::error::{require, Result};
use sunreg_core::linalg::{column, Matrix, View};
use sunreg_core::work;

/// Whether starting threads would take longer than the work.
fn is_brief(draws: View) -> bool {
    draws.nrows() * draws.ncols() < 200_000
}

fn by_column<T: Send>(draws: View, f: impl Fn(&[f64]) -> Result<T> + Sync) -> Result<Vec<T>> {
    let pieces = work::try_map(work::pieces(0..draws.ncols(), 8), |columns| {
        columns.map(|j| f(column(draws, j))).collect::<Result<Vec<T>>>()
    })?;
    Ok(pieces.into_iter().flatten().collect())
}

/// The probabilities of some quantiles.
pub fn read_probabilities(probs: &Value) -> Result<Vec<f64>> {
    let all = probs.numbers()?.into_owned();
    require(all.iter().all(|p| (0.0..=1.0).contains(p)), "`probs` must be from 0 to 1.")
        .map(|()| all)
}

#[extendr]
fn rs_summarise(draws: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (draws, list) =
            (Value::new(&draws, "draws").view()?, Value::new(&settings, "settings"));
        let probabilities = read_probabilities(&list.field("probs")?)?;
        let wanted = Quantiles {
            probabilities: &probabilities,
            are_draws: list.field("type")?.count()? == 1,
        };
        let all = session::run(&list, is_brief(draws), || {
            by_column(draws, |values| Ok(summarise(values, wanted)))
        })?;
        let quantiles = Matrix::from_fn(all.len(), probabilities.len(), |i, j| all[i].quantiles[j]);
        Ok(named([
            ("mean", collect(&all, |column| column.mean)),
            ("sd", collect(&all, |column| column.variance.sqrt())),
            ("quantiles", matrix(&quantiles)),
        ]))
    })
}

extendr_module! {
    mod summaries;
    fn rs_summarise;
}
