//! Draws of each kind of law, where there are no limits. They need no [`super::Law`], so every row may have
//! shapes of its own at no further cost.

use super::interface::Shapes;
use crate::linalg::batch::{Lanes, ZERO};
use crate::linalg::tables::{exp, ln, pick, table};
use crate::normal::{fill_normal, fill_uniform};
use crate::work::Stream;

/// Independent draws in some number of rows. There are shapes for each row, or one set for all.
pub type Draw = fn(&[Shapes], usize, &mut Stream) -> Vec<Lanes>;

fn filled(fill: fn(&mut Stream, &mut [f64]), rows: usize, stream: &mut Stream) -> Vec<Lanes> {
    let mut all = vec![ZERO; rows];
    fill(stream, all.as_flattened_mut());
    all
}

/// The normal, the t, and their skewed forms.
///
/// A normal pair becomes a spherical t pair when its squared radius q is moved to ν(exp(q/ν) − 1), which has the
/// same chance of being exceeded (Bailey 1994). A skewed error is (α|e₁| + e₂)/√(1 + α²) for either pair.
pub fn spherical(shapes: &[Shapes], rows: usize, stream: &mut Stream) -> Vec<Lanes> {
    let of_row = |i: usize| &shapes[i.min(shapes.len() - 1)];
    let (is_normal, second) = (shapes[0].df[0].is_infinite(), filled(fill_normal, rows, stream));
    if is_normal && shapes[0].skew.is_none() {
        return second;
    }
    let first = filled(fill_normal, rows, stream);
    let skewed = || {
        let skews: Vec<Lanes> = (0..rows).map(|i| of_row(i).skew.unwrap_or(ZERO)).collect();
        table(rows, |i, l| {
            let skew = skews[i][l];
            (skew * first[i][l].abs() + second[i][l]) / (1.0 + skew * skew).sqrt()
        })
    };
    let errors = if shapes[0].skew.is_some() { skewed() } else { second.clone() };
    if is_normal {
        return errors;
    }
    let df: Vec<Lanes> = (0..rows).map(|i| of_row(i).df).collect();
    let x = table(rows, |i, l| {
        let x = (first[i][l] * first[i][l] + second[i][l] * second[i][l]) / df[i][l];
        pick(x > 690.0, 690.0, x)
    });
    let grown = exp(x.clone());
    table(rows, |i, l| {
        errors[i][l]
            * pick(x[i][l] < 1e-5, 1.0 + 0.5 * x[i][l], (grown[i][l] - 1.0) / x[i][l]).sqrt()
    })
}

/// The logistic, by inversion.
pub fn logistic(_shapes: &[Shapes], rows: usize, stream: &mut Stream) -> Vec<Lanes> {
    let u = filled(fill_uniform, rows, stream);
    ln(table(rows, |i, l| u[i][l] / (1.0 - u[i][l])))
}

/// The extreme-value law of a minimum times `side`, by inversion.
pub fn extreme(side: f64, rows: usize, stream: &mut Stream) -> Vec<Lanes> {
    let u = filled(fill_uniform, rows, stream);
    let log_above = ln(table(rows, |i, l| pick(side > 0.0, 1.0 - u[i][l], u[i][l])));
    let minima = ln(table(rows, |i, l| -log_above[i][l]));
    table(rows, |i, l| side * minima[i][l])
}
