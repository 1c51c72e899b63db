//! The rows that are seen exactly, as one factor that holds only their sums of squares and products.
//!
//! With d the coefficients less some near the mode, the rows' weighted sum of squared residuals is
//! s − 2rᵀd + dᵀGd. G is as sparse as the levels' meetings, so a gradient's time does not grow with the rows.

use super::Grouped;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::batch::{lane_dots, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{amend, table};
use crate::linalg::{self, weighted_gram, BatchMatrix};
use crate::model::factor::{Evaluation, Factor};
use crate::model::Units;
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::{add_scaled, dot};

/// A factor whose "rows" are the coefficients themselves, numbered on from the model's last row.
struct PointSums {
    pattern: usize,
    rows: Vec<usize>,
    /// The errors' variance, if it is known.
    variance: Option<f64>,
    /// The coefficients that the sums are taken about, so that no digits are lost.
    origin: Vec<f64>,
    /// The sum of the rows' weights, then s, and then r.
    weight: f64,
    squares: f64,
    cross: Vec<f64>,
    /// G among the effects, G's columns of the fixed coefficients in the effects' rows, and G among those.
    of_effects: BatchMatrix,
    across: BatchMatrix,
    of_fixed: BatchMatrix,
    effects: usize,
    seconds: f64,
}

impl Grouped {
    /// The nominal seconds of [`Self::point_sums`] for one chain, if that serves these `units`. Their points must
    /// be scalars of one pattern, and at least two for each effect.
    pub fn point_sums_seconds(&self, units: &Units) -> Option<f64> {
        let (points, sparsity) = (&units.points, &self.sparsity);
        let is_served = points.layout.is_scalar()
            && points.layout.scalars >= 2 * self.effects()
            && points.pattern_weights.iter().filter(|&&weight| weight > 0.0).count() == 1;
        let pairs = (points.layout.scalars * self.points.effects.width.pow(2) / 2)
            .min(sparsity.places() - sparsity.dense.pow(2) / 2 - self.effects() * sparsity.border);
        let flops = 12 * pairs + 4 * sparsity.size * sparsity.border;
        is_served.then_some(FLOP * flops as f64 + KERNEL * sparsity.size as f64)
    }

    /// The points as one factor, about some coefficients near the mode, if it serves these `units`. `variance` is
    /// that of each pattern, unless it moves with θ.
    pub fn point_sums(
        &self,
        units: &Units,
        origin: &[f64],
        variance: impl Fn(usize) -> Option<f64>,
    ) -> Option<Box<dyn Factor>> {
        let seconds = self.point_sums_seconds(units)?;
        let (points, sparsity, effects) = (&units.points, &self.sparsity, self.effects());
        let (rows, dense, cols) = (&self.points, self.fixed.point_rows(), sparsity.border);
        let mut residuals = points.values();
        add_scaled(&mut residuals, -1.0, &self.times(true, origin));
        let (weighted, mut cross) = (points.weigh_rows(&residuals), vec![0.0; effects]);
        rows.effects.add_transposed(&weighted, &mut cross);
        cross.extend(linalg::transpose_times(dense, &weighted));

        let mut gram = vec![0.0; sparsity.places()];
        rows.effects.add_gram(&points.layout, (sparsity, &rows.pairs), &points.weight, &mut gram);
        let mut entries = vec![Vec::new(); effects];
        for j in 0..effects {
            let below: Vec<usize> = match j < sparsity.sparse() {
                true => sparsity.rows_of(j).iter().map(|&i| i as usize).collect(),
                false => (j..effects).collect(),
            };
            let first = sparsity.place(j, j).expect("the diagonal has a place");
            let column = below.into_iter().zip(gram[first..].iter().copied());
            for (i, entry) in column.filter(|&(i, entry)| i < effects && entry != 0.0) {
                entries[j].push((i, entry));
                entries[i].extend((i != j).then_some((j, entry)));
            }
        }
        let (of_fixed, pattern) =
            (weighted_gram(dense, &points.weight), points.pattern[0] as usize);
        Some(Box::new(PointSums {
            pattern,
            rows: (units.rows()..units.rows() + origin.len()).collect(),
            variance: variance(pattern),
            origin: origin.to_vec(),
            weight: points.total_rows(),
            squares: dot(&weighted, &residuals),
            cross,
            of_effects: BatchMatrix::sparse(entries.into_iter()),
            across: BatchMatrix::new(effects, cols, |i, j| gram[sparsity.border_of(i)][j]),
            of_fixed: BatchMatrix::new(cols, cols, |i, j| of_fixed[(i.max(j), i.min(j))]),
            effects,
            seconds,
        }))
    }
}

impl Factor for PointSums {
    fn pattern(&self) -> usize {
        self.pattern
    }

    fn rows(&self) -> &[usize] {
        &self.rows
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }

    fn evaluate(&self, at: Evaluation) -> Lanes {
        let (count, slopes) = (self.origin.len(), at.values);
        let apart = table(count, |i, l| slopes[i][l] - self.origin[i]);
        let ((effects, fixed), (by_effects, by_fixed)) =
            (apart.split_at(self.effects), slopes.split_at_mut(self.effects));
        at.scratch.resize(at.scratch.len().max(self.effects), ZERO);
        let through_fixed = &mut at.scratch[..self.effects];
        self.of_effects.times(effects, by_effects);
        self.across.times(fixed, through_fixed);
        add_scaled(by_effects.as_flattened_mut(), 1.0, through_fixed.as_flattened());
        self.of_fixed.times(fixed, by_fixed);
        self.across.add_transposed(effects, by_fixed);

        // The sum of squares is s − dᵀGd − 2dᵀ(r − Gd), and the gradient is (r − Gd) over the variance.
        let variance = self.variance.map_or_else(|| at.cov[0], |known| [known; LANES]);
        let (rate, quadratic) = (variance.map(f64::recip), lane_dots(&apart, slopes));
        amend(slopes, &self.cross, |pulled, cross, l| (cross - pulled) * rate[l]);
        let along = lane_dots(&apart, slopes);
        let standard = lanes!(l => (self.squares - quadratic[l]) * rate[l] - 2.0 * along[l]);
        if let Some(sum) = at.by_cov.first_mut() {
            *sum = lanes!(l => sum[l] + 0.5 * (standard[l] - self.weight) * rate[l]);
        }
        lanes!(l => -0.5 * standard[l] - self.weight * (0.5 * variance[l].ln() + LOG_ROOT_TWO_PI))
    }
}
