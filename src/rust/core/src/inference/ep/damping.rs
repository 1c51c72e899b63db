//! Convergence and damping.

use crate::model::{Block, Layout, Marginals};
use crate::simd::{dot, extremes, kernel};
use crate::work;
use std::borrow::Cow;

/// The rows that are worth a thread.
const PIECE: usize = 8192;

kernel! {
    /// Replaces the `last` means and variances by those of `now`, and the means' `moves` by their new ones.
    /// Returns the greatest change, and the old moves' products with the new and with themselves.
    fn compare<F>(now: (&[f64], &[f64]), last: (&mut [f64], &mut [f64]), moves: &mut [f64], step: f64) -> [f64; 3] {
        let (old, per_step) = (moves.to_vec(), 1.0 / step);
        let all = now.0.iter().zip(now.1).zip(last.0.iter_mut().zip(last.1.iter()));
        for (((&mean, &variance), (slot, &earlier)), moved) in all.zip(moves.iter_mut()) {
            // A mean cannot be more accurate than its own rounding.
            let rate = 1.0 / (variance.max(earlier) + 1e-18 * mean * mean + 1e-200);
            *moved = (mean - *slot) * rate.sqrt() * per_step;
            *slot = moved.abs().max(0.5 * (variance - earlier).abs() * rate * per_step);
        }
        let change = extremes(last.0)[1];
        last.0.copy_from_slice(now.0);
        last.1.copy_from_slice(now.1);
        [change, dot(moves, &old), dot(&old, &old)]
    }
}

/// Watches how the marginals move, and shortens the step when they swing back and forth.
pub(super) struct Damping {
    pub(super) step: f64,
    pub(super) mean: Vec<f64>,
    pub(super) variance: Vec<f64>,
    /// Each mean's last move in sds, per unit of step.
    pub(super) moves: Vec<f64>,
    /// The least change so far, and the sweeps since it was seen.
    pub(super) best: (f64, usize),
    /// The step before the last, and the longest that is still allowed.
    pub(super) earlier: f64,
    pub(super) most: f64,
    pub(super) sweeps: usize,
}

impl Damping {
    pub(super) fn new(rows: usize) -> Damping {
        let [mean, variance, moves] = std::array::from_fn(|_| vec![0.0; rows]);
        Damping {
            step: 1.0,
            mean,
            variance,
            moves,
            best: (f64::INFINITY, 0),
            earlier: 1.0,
            most: 1.0,
            sweeps: 0,
        }
    }

    /// The greatest change in a mean or an sd since the last sweep, in sds and per unit of step.
    pub(super) fn observe(&mut self, layout: &Layout, marginals: &Marginals) -> f64 {
        let diagonals =
            |block: Block| marginals.cov[block.packed].iter().step_by(block.rows.len() + 1);
        let mut variance = Cow::Borrowed(&marginals.cov[..layout.scalars]);
        layout.blocks().for_each(|block| variance.to_mut().extend(diagonals(block)));
        let now = marginals.mean.chunks(PIECE).zip(variance.chunks(PIECE));
        let last = self.mean.chunks_mut(PIECE).zip(self.variance.chunks_mut(PIECE));
        let pieces = now.zip(last).zip(self.moves.chunks_mut(PIECE));
        let sums = work::map(pieces, |((now, last), moves)| compare(now, last, moves, self.step));
        let change = sums.iter().map(|piece| piece[0]).fold(0.0, f64::max);
        let [along, before] = [1, 2].map(|k| sums.iter().map(|piece| piece[k]).sum::<f64>());
        self.best = if change < self.best.0 || self.sweeps < 2 {
            (change, 0)
        } else {
            (self.best.0, self.best.1 + 1)
        };
        // A step s scales the slowest error by `ratio`, so s / (1 − ratio) would remove it. The first
        // sweeps are far from linear, and say nothing of that.
        let ratio = along / before;
        let earlier = std::mem::replace(&mut self.earlier, self.step);
        self.sweeps += 1;
        if self.best.1 >= 8 {
            self.most = (0.6 * self.step).max(0.02);
            self.best = (change, 0);
        } else if self.sweeps > 3 && ratio < 0.95 {
            self.step = (earlier / (1.0 - ratio.max(-1.5))).min(1.5 * self.step);
        }
        self.step = self.step.clamp(0.02, self.most);
        change
    }
}
