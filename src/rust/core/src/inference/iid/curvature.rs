//! Bounds on how far each scalar factor falls below its tangent at the mode.
//!
//! In units of its noise, a factor at t falls by h(δ) = ½ c(δ) δ² when t moves by δ, where c is a
//! weighted mean of the curvature w = −(log P)″ between t and t + δ. These functions bound c for
//! |δ| ≤ reach. On a half-line w decreases in t, and so does c in δ. On an interval, w is least at the
//! centre and grows away from it.

use crate::normal::{interval, interval_moments, MomentSlices};

/// w″ on a half-line has one trough and one peak, and tends to zero at both ends.
const TROUGH: (f64, f64) = (-0.029_833_620_926, -0.114_836_299);
const PEAK: (f64, f64) = (2.071_288_938_809, 0.188_956_836);

/// Some factors at the mode.
pub struct RowCurvatures {
    /// Each factor is P(−t < Z < −t + width).
    pub t: Vec<f64>,
    pub width: Vec<f64>,
    /// log P, its slope as `mean`, and w as `shrink`.
    pub at: MomentSlices,
}

/// w′ and w″ on a half-line, from its slope r and curvature w at t.
fn derivatives(t: f64, r: f64, w: f64, variance: f64) -> (f64, f64) {
    let first = r * variance - w * (t + r);
    (first, -first * (t + 2.0 * r) - 2.0 * w * variance)
}

impl RowCurvatures {
    /// Factors P(−t < Z < −t + width).
    pub fn new(t: Vec<f64>, width: Vec<f64>) -> RowCurvatures {
        let at = interval_moments(&t.iter().map(|t| -t).collect::<Vec<_>>(), |i| width[i]);
        RowCurvatures { t, width, at }
    }

    fn half_lines(&self, at: impl Fn(usize) -> f64) -> MomentSlices {
        interval_moments(&(0..self.t.len()).map(|i| -at(i)).collect::<Vec<_>>(), |_| f64::INFINITY)
    }

    /// The least c within each reach. Where h is lost to rounding, the least w serves instead.
    pub fn least(&self, reach: &[f64]) -> Vec<f64> {
        let far = self.half_lines(|i| self.t[i] + reach[i]);
        let least = |i: usize| {
            let (t, width, reach) = (self.t[i], self.width[i], reach[i]);
            if width.is_finite() {
                return interval(-(0.5 * width).clamp(t - reach, t + reach), width).shrink;
            }
            let fall = self.at.log_mass[i] + self.at.mean[i] * reach - far.log_mass[i];
            far.shrink[i].max(2.0 * (fall + 1e-13 * self.at.log_mass[i]) / (reach * reach + 1e-300))
        };
        (0..self.t.len()).map(least).collect()
    }

    /// The greatest c within each reach.
    pub fn greatest(&self, reach: &[f64]) -> Vec<f64> {
        let greatest = |i: usize| {
            let (t, width) = (self.t[i], self.width[i]);
            interval(-(t + if t < 0.5 * width { -reach[i] } else { reach[i] }), width).shrink
        };
        (0..self.t.len()).map(greatest).collect()
    }

    /// Whether a factor has the derivatives below: it is a half-line, and not so far in the tail that
    /// rounding takes them.
    pub fn is_expandable(&self, i: usize) -> bool {
        self.width[i].is_infinite() && self.t[i] >= -20.0
    }

    /// The coefficient w′/6 of δ³ in h. Zero for intervals and far tails, which keep the plain bounds.
    pub fn cubic(&self, i: usize) -> f64 {
        if !self.is_expandable(i) {
            return 0.0;
        }
        derivatives(self.t[i], self.at.mean[i], self.at.shrink[i], self.at.variance[i]).0 / 6.0
    }

    /// The coefficients of δ³, δ⁴ and δ⁵ in h. Since r′ = −w, differentiating w = r(t + r) gives each
    /// derivative of w from the earlier ones.
    pub fn taylor(&self, i: usize) -> [f64; 3] {
        let (t, r, w, variance) =
            (self.t[i], self.at.mean[i], self.at.shrink[i], self.at.variance[i]);
        let (first, second) = derivatives(t, r, w, variance);
        let third = -second * (t + 2.0 * r) - 3.0 * first * (1.0 - 2.0 * w);
        [first / 6.0, second / 24.0, third / 120.0]
    }

    /// The least c of h less its cubic term, or with `upper` the greatest: by Taylor's theorem that
    /// c is w + w″(ξ)δ²/12 for some ξ within reach.
    pub fn remainder(&self, reach: &[f64], upper: bool) -> Vec<f64> {
        let (place, extreme) = if upper { PEAK } else { TROUGH };
        // Left of −20, w″ rises towards zero and is lost to rounding, so its value there serves.
        let nearest =
            |i: usize| place.clamp(self.t[i] - reach[i], self.t[i] + reach[i]).clamp(-20.0, 40.0);
        let m = self.half_lines(nearest);
        let bound = |i: usize| {
            let second = if nearest(i) == place {
                extreme
            } else {
                derivatives(nearest(i), m.mean[i], m.shrink[i], m.variance[i]).1
            };
            self.at.shrink[i]
                + (if upper { second.max(0.0) + 1e-9 } else { second.min(0.0) - 1e-9 })
                    * reach[i]
                    * reach[i]
                    / 12.0
        };
        (0..self.t.len()).map(bound).collect()
    }
}
