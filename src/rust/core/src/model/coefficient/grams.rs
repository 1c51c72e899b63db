//! Cross-products of the design, weighted by packed precisions and by the units' weights.

use crate::linalg::{self, column, transpose_times, view, view_mut, weighted_gram, Matrix, View};
use crate::model::Part;
use crate::simd::dot;
use crate::work::{self};

/// Sums over the scalars of one pattern that do not depend on θ: XᵀX, Xᵀy and yᵀy, all weighted.
pub(super) struct Sums {
    pub(super) pattern: usize,
    pub(super) gram: Matrix,
    pub(super) cross: Vec<f64>,
    pub(super) squares: f64,
}

pub(super) fn scalar_sums(design: View, part: &Part) -> Vec<Sums> {
    let scalars = part.layout.scalars;
    let (design, values) = (design.subrows(0, scalars), part.values());
    let mut patterns = part.pattern[..scalars].to_vec();
    patterns.dedup();
    patterns.sort_unstable();
    patterns.dedup();
    let sums = |pattern: u32| {
        let mut weights: Vec<f64> = (0..scalars)
            .map(|i| if part.pattern[i] == pattern { part.weight[i] } else { 0.0 })
            .collect();
        let gram = weighted_gram(design, &weights);
        weights.iter_mut().zip(&values).for_each(|(weight, value)| *weight *= value);
        Sums {
            pattern: pattern as usize,
            gram,
            cross: transpose_times(design, &weights),
            squares: dot(&weights, &values),
        }
    };
    patterns.into_iter().map(sums).collect()
}

/// Adds Σ X_cᵀ T_c X_c over a part's blocks, given all of its packed T times the units' weights.
pub(super) fn add_block_gram(gram: &mut Matrix, design: View, part: &Part, precision: &[f64]) {
    let (layout, cols) = (&part.layout, design.ncols());
    let blocks = layout.units() - layout.scalars;
    let terms = work::map(
        work::pieces(layout.scalars..layout.units(), blocks.div_ceil(8).max(256)),
        |units| {
            let mut sum = linalg::zeros(cols, cols);
            for units in work::pieces(units, 128) {
                let span = layout.span(&units);
                let local =
                    crate::model::Layout::new(0, units.map(|unit| layout.rows_of(unit).len()));
                let rows = design.subrows(span.rows.start, span.rows.len());
                let mut weighted = linalg::zeros(span.rows.len(), cols);
                for (j, out) in
                    weighted.as_mut_slice().chunks_exact_mut(span.rows.len()).enumerate()
                {
                    local.multiply_into(&precision[span.packed.clone()], column(rows, j), out);
                }
                linalg::add_lower_product(
                    view_mut(&mut sum),
                    1.0,
                    rows.transpose(),
                    view(&weighted),
                );
            }
            linalg::mirror(&mut sum);
            sum
        },
    );
    terms.iter().for_each(|term| *gram += term);
}

/// Σ weight · X_cᵀ T_c X_c over a part.
pub fn gram(design: View, part: &Part, precision: &[f64]) -> Matrix {
    let (precision, scalars) = (part.weigh(precision, 1), part.layout.scalars);
    let mut gram = weighted_gram(design.subrows(0, scalars), &precision[..scalars]);
    add_block_gram(&mut gram, design, part, &precision);
    gram
}
