//! What is left of a design's products and powers after a regression on their lower terms.
//!
//! The regressions are by Gram and Schmidt's method, run twice so that the residuals are orthogonal to
//! rounding (Giraud, Langou and Rozložník 2005).

use crate::error::{require, Result};
use crate::linalg::{column, View};
use crate::simd::{add_scaled, dot};
use crate::work;
use std::borrow::Cow;

/// A lower term with less than this share of its length left is taken to repeat the earlier ones.
const ALIASED: f64 = 1e-7;

/// Columns that have the same lower terms.
pub struct TermGroup {
    /// The columns.
    pub columns: Vec<usize>,
    /// The columns of their lower terms, which hold the lower terms of each of those too.
    pub lower: Vec<usize>,
}

/// A column after its regression.
#[derive(Clone, Default)]
pub struct SweptColumn {
    /// The residuals, each times the root of its row's weight. They are zero if the column is aliased, and
    /// empty if it has no lower terms.
    pub values: Vec<f64>,
    /// Their root mean square.
    pub spread: f64,
    /// The multiples of the given columns that were taken from it.
    pub centring: Vec<(usize, f64)>,
    /// Whether its rounding errors are as large as what it should add to its lower terms.
    pub is_lost: bool,
}

/// One of the orthogonal vectors that span some lower terms.
struct Axis {
    values: Vec<f64>,
    squares: f64,
    /// The vector, as a combination of the lower terms' own residuals.
    multiples: Vec<f64>,
}

/// Takes the `axes` out of `values`, and subtracts from `multiples` what that took of each column.
fn orthogonalise(axes: &[Axis], values: &mut [f64], multiples: &mut [f64]) {
    for axis in axes.iter().chain(axes) {
        let share = dot(&axis.values, values) / axis.squares;
        add_scaled(values, -share, &axis.values);
        add_scaled(multiples, -share, &axis.multiples);
    }
}

/// Regresses each group in turn on its lower terms. Those are by then their own residuals, so no regression is
/// ill conditioned. `expected` is the spread that each column would have if its factors were centred, or 0.
pub fn sweep(
    design: View,
    weights: Option<&[f64]>,
    groups: &[TermGroup],
    expected: &[f64],
) -> Result<Vec<SweptColumn>> {
    let cols = design.ncols();
    let exist = |group: &TermGroup| group.columns.iter().chain(&group.lower).all(|&j| j < cols);
    require(expected.len() == cols && groups.iter().all(exist), "A term's column does not exist.")?;
    let total = weights.map_or(design.nrows() as f64, |weights| weights.iter().sum());
    let roots: Option<Vec<f64>> = weights.map(|weights| weights.iter().map(|w| w.sqrt()).collect());
    let given = |j: usize| match &roots {
        Some(roots) => column(design, j).iter().zip(roots).map(|(x, root)| x * root).collect(),
        None => Cow::Borrowed(column(design, j)),
    };
    let (mut swept, mut places) = (vec![SweptColumn::default(); cols], vec![0; cols]);
    for TermGroup { columns, lower } in groups.iter().filter(|group| !group.lower.is_empty()) {
        lower.iter().enumerate().for_each(|(k, &j)| places[j] = k);
        let mut axes = Vec::with_capacity(lower.len());
        for (k, &j) in lower.iter().enumerate() {
            work::check()?;
            let own = &swept[j];
            let mut values =
                if own.values.is_empty() { given(j).into_owned() } else { own.values.clone() };
            let mut multiples = vec![0.0; lower.len()];
            multiples[k] = 1.0;
            let before = dot(&values, &values);
            orthogonalise(&axes, &mut values, &mut multiples);
            let squares = dot(&values, &values);
            if squares > ALIASED * ALIASED * before {
                axes.push(Axis { values, squares, multiples });
            }
        }
        for &j in columns {
            work::check()?;
            let (mut values, mut multiples) = (given(j).into_owned(), vec![0.0; lower.len()]);
            let rounding = f64::EPSILON * (dot(&values, &values) / total).sqrt();
            require(
                rounding.is_finite(),
                "A predictor or a product of predictors is too large. Rescale it.",
            )?;
            orthogonalise(&axes, &mut values, &mut multiples);
            // The sums of a regression round too, so an aliased column leaves more than its own error.
            let noise =
                (ALIASED * expected[j]).max(rounding * if expected[j] > 0.0 { 2.0 } else { 1e3 });
            let mut spread = (dot(&values, &values) / total).sqrt();
            if spread <= noise {
                spread = 0.0;
                values.fill(0.0);
            }
            // Only the finished multiples are put in terms of the given columns. Those of each axis
            // would be huge where a predictor is far from zero, and would cancel.
            let mut centring: Vec<_> =
                lower.iter().zip(&multiples).map(|(&k, x)| (k, -x)).collect();
            for (&k, multiple) in lower.iter().zip(multiples) {
                for &(anchor, centre) in &swept[k].centring {
                    centring[places[anchor]].1 += multiple * centre;
                }
            }
            let is_lost = expected[j] > 0.0 && rounding > 0.1 * expected[j];
            swept[j] = SweptColumn { values, spread, centring, is_lost };
        }
    }
    Ok(swept)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{view, Matrix};
    use crate::testing::Checks;

    /// On -2 to 2, the centred square is x² − 2. About 10 it is x² − 20x + 98.
    #[test]
    fn a_square_is_centred_on_its_lower_terms_and_a_copy_leaves_nothing() {
        let x = Matrix::from_fn(5, 4, |i, j| (8.0 + i as f64).powi([0, 1, 2, 1][j]));
        let groups = [(1, vec![0]), (2, vec![0, 1]), (3, vec![0, 1])]
            .map(|(j, lower)| TermGroup { columns: vec![j], lower });
        let swept = sweep(view(&x), None, &groups, &[0.0; 4]).unwrap();
        let centres: Vec<f64> = swept[2].centring.iter().map(|entry| entry.1).collect();
        let mut checks = Checks::default();
        checks.entries("the residuals", &swept[2].values, &[2.0, -1.0, -2.0, -1.0, 2.0], 1e-12);
        checks.entries("the centres", &centres, &[-98.0, 20.0], 1e-12);
        assert_eq!(swept[3].spread, 0.0);
    }
}
