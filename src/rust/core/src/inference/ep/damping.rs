//! Convergence and damping.

use crate::model::{Layout, Marginals};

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
        let mut variance = marginals.cov[..layout.scalars].to_vec();
        layout.blocks().for_each(|block| {
            variance.extend(marginals.cov[block.packed].iter().step_by(block.rows.len() + 1))
        });
        let (mut change, mut along, mut before) = (0f64, 0.0, 0.0);
        for (i, &variance) in variance.iter().enumerate() {
            // A mean cannot be more accurate than its own rounding.
            let scale = variance.max(self.variance[i]) + 1e-18 * marginals.mean[i].powi(2) + 1e-200;
            let moved = (marginals.mean[i] - self.mean[i]) / (scale.sqrt() * self.step);
            change = change
                .max(moved.abs())
                .max(0.5 * (variance - self.variance[i]).abs() / (scale * self.step));
            (along, before) = (along + moved * self.moves[i], before + self.moves[i].powi(2));
            self.moves[i] = moved;
        }
        self.variance = variance;
        self.mean.copy_from_slice(&marginals.mean);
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
