//! The columns of a design: their sizes, and which depend on others.

use crate::error::Result;
use crate::linalg::{centred_gram, column, pivoted_root, view, Cholesky, Matrix, Pivoted, View};
use crate::simd::{extremes, kernel, sum_about, sum_pairs};
use crate::work;
use std::borrow::Cow;

/// One column. Rows of weight zero count only towards `bad_row`.
#[derive(Clone, Copy, Debug)]
pub struct ColumnSummary {
    /// The weighted mean.
    pub mean: f64,
    /// The sd, with weights as frequencies.
    pub sd: f64,
    /// The root mean square about zero.
    pub rms: f64,
    /// The least value.
    pub min: f64,
    /// The greatest value.
    pub max: f64,
    /// The number of distinct values, up to 3.
    pub levels: usize,
    /// The first row that is not finite.
    pub bad_row: Option<usize>,
}

kernel! {
    /// Σ w(x − centre), or with `power` 2 Σ w(x − centre)².
    fn weighted_sum_about<F>(x: &[f64], weights: &[f64], centre: f64, power: u8) -> f64 {
        if power == 2 {
            sum_pairs(x, weights, |x, w| w * (x - centre) * (x - centre))
        } else {
            sum_pairs(x, weights, |x, w| w * (x - centre))
        }
    }
}

kernel! {
    /// Whether any value is neither of two.
    fn has_other<F>(x: &[f64], first: f64, second: f64) -> bool {
        for run in x.chunks(256) {
            let mut found = false;
            for &x in run {
                found |= (x != first) & (x != second);
            }
            if found {
                return true;
            }
        }
        false
    }
}

fn summarise(values: &[f64], weights: Option<&[f64]>, [total, degrees]: [f64; 2]) -> ColumnSummary {
    let counted = weights.map_or(Cow::Borrowed(values), |weights| {
        values.iter().zip(weights).filter(|row| *row.1 > 0.0).map(|row| *row.0).collect()
    });
    let [min, max] = extremes(&counted);
    let sum = |centre: f64, power: u8| match weights {
        Some(weights) => weighted_sum_about(values, weights, centre, power),
        None => sum_about(values, centre, power),
    };
    let mean = min + sum(min, 1) / total;
    let squares = sum(mean, 2);
    ColumnSummary {
        mean,
        sd: if degrees > 1e-12 * total { (squares / degrees).sqrt() } else { 0.0 },
        rms: (squares / total).sqrt().hypot(mean),
        min,
        max,
        levels: if min >= max { 1 } else { 2 + usize::from(has_other(&counted, min, max)) },
        bad_row: if squares.is_finite() {
            None
        } else {
            values.iter().position(|x| !x.is_finite())
        },
    }
}

/// Summarises each column.
pub fn column_summary(design: View, weights: Option<&[f64]>) -> Vec<ColumnSummary> {
    let total = weights.map_or(design.nrows() as f64, |weights| weights.iter().sum());
    // The mean uses up one observation, which in a row of weight under one is only that weight.
    let used =
        weights.map_or(1.0, |weights| weights.iter().map(|w| w * w.min(1.0)).sum::<f64>() / total);
    let groups = work::pieces(0..design.ncols(), (1 << 16) / design.nrows().max(1));
    work::map(groups, |columns| {
        columns
            .map(|j| summarise(column(design, j), weights, [total, total - used]))
            .collect::<Vec<_>>()
    })
    .concat()
}

/// The columns that depend linearly on earlier ones. The columns are centred first, so that a large
/// mean does not pass for dependence. The first dependence that leaves a constant over is then the
/// design's intercept, and not an alias.
pub fn aliased(design: View) -> Result<Vec<usize>> {
    // Columns that are independent in a sample of the rows are so in all of them.
    let (sample, cols) = (64 * design.ncols().max(16), design.ncols());
    let step = design.nrows() / sample;
    if step >= 8 {
        let place = |i: usize| i * step + i * i % step;
        if aliased(view(&Matrix::from_fn(sample, cols, |i, j| design[(place(i), j)])))?.is_empty() {
            return Ok(Vec::new());
        }
    }
    let mean = |values: &[f64]| {
        values
            .first()
            .map_or(0.0, |&first| first + sum_about(values, first, 1) / values.len() as f64)
    };
    let means: Vec<f64> = (0..design.ncols()).map(|j| mean(column(design, j))).collect();
    let gram = centred_gram(design, &means);
    let squares = gram.diagonal();
    let Pivoted { root, order } = pivoted_root(gram, |rows, variances, _| {
        (0..rows.len())
            .filter(|&k| variances[k] > 1e-11 * squares[rows[k]])
            .min_by_key(|&k| rows[k])
    })?;
    let rank = root.ncols();
    let factor = Cholesky::from_lower(root.rows(0, rank).into_owned());
    let leaves_constant = |k: usize| {
        let mut coefficients: Vec<f64> = root.row(k).iter().copied().collect();
        factor.backward(&mut coefficients);
        let terms = || {
            coefficients
                .iter()
                .zip(&order)
                .map(|(coefficient, &j)| -coefficient * means[j])
                .chain([means[order[k]]])
        };
        terms().sum::<f64>().abs()
            > 1e-7
                * (terms().map(f64::abs).sum::<f64>()
                    + (squares[order[k]] / design.nrows() as f64).sqrt())
    };
    let mut dependent: Vec<usize> = (rank..order.len()).collect();
    dependent.sort_by_key(|&k| order[k]);
    let intercept = dependent.iter().copied().find(|&k| leaves_constant(k));
    Ok(dependent.into_iter().filter(|&k| Some(k) != intercept).map(|k| order[k]).collect())
}
