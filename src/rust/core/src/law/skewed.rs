//! The skew-normal and the skew-t (Azzalini and Capitanio 2003).
//!
//! With K(q) the chance that a spherical pair's squared radius exceeds q, the probability beyond x > 0
//! on the side that α = −c makes lighter is the wedge
//!
//!   J = (1/π) ∫ K(x²(1 + t²)) / (1 + t²) dt over t > c,
//!
//! and on the other side twice the symmetric probability less J. Where cx is small, J is the symmetric
//! probability less the integral over (0, c), by Gauss–Legendre. Elsewhere that would cancel, and J is
//! integrated in the logarithm of K, by Gauss–Laguerre. The relative error is under 1e-8.

use super::interface::{Law, Logs, Want};
use super::rules::{LAGUERRE, LAGUERRE_NODES, LEGENDRE, LEGENDRE_NODES};
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, ln, ln_1p, pick, table};
use std::f64::consts::{FRAC_1_PI, LN_2};

/// A skewed law. For the normal, every 1/ν below is zero.
pub struct Skewed<B> {
    /// The symmetric law.
    base: B,
    /// The law of the pair's second error given its first, in standard form.
    inner: B,
    /// 1/ν.
    rate: Lanes,
    is_normal: bool,
    skew: Lanes,
    /// The value of (cx)²/(1 + x²/ν) from which J is integrated directly, by Gauss–Laguerre.
    border: Lanes,
    /// At each of Laguerre's nodes: the gain in the squared radius over 1 + q/ν, and the weight.
    nodes: [[Lanes; 2]; LAGUERRE_NODES],
}

impl<B: Law> Skewed<B> {
    /// Skews the law `base`, which is a t on `df` degrees of freedom or else the normal.
    pub fn new(base: B, inner: B, df: Option<Lanes>, skew: Lanes) -> Skewed<B> {
        let rate = df.map_or(ZERO, |df| df.map(f64::recip));
        // The gain at which ln K has fallen by v ν/(ν + 1).
        let gain =
            |v: f64, l: usize| df.map_or(2.0 * v, |df| df[l] * (2.0 * v / (df[l] + 1.0)).exp_m1());
        let nodes = LAGUERRE.map(|(v, weight)| {
            let gain = lanes!(l => gain(v, l));
            let stretch = lanes!(l => 1.0 + gain[l] * rate[l]);
            [gain, lanes!(l => weight * stretch[l] * stretch[l].sqrt() / (1.0 + rate[l]))]
        });
        let border = lanes!(l => gain(f64::min(4.5, 0.8 / rate[l] + 0.8), l));
        Skewed { base, inner, rate, is_normal: df.is_none(), skew, border, nodes }
    }

    /// ln K at each of some squared radii.
    fn log_radial(&self, squares: Vec<Lanes>) -> Vec<Lanes> {
        if self.is_normal {
            return table(squares.len(), |i, l| -0.5 * squares[i][l]);
        }
        let log = ln_1p(table(squares.len(), |i, l| squares[i][l] * self.rate[l]));
        let power = self.rate.map(|rate| -0.5 / rate);
        table(log.len(), |i, l| power[l] * log[i][l])
    }

    /// ∫ K(x²(1 + t²)) / (K(x²) (1 + t²)) over (0, c). If c > 1, the pole at t = i is taken out, unless its
    /// residue is so large that it would cancel. Then c < 2, which is short enough without.
    fn within(&self, reduced: &[Lanes], log_radial: &[Lanes]) -> Vec<Lanes> {
        let (rows, c) = (reduced.len(), self.skew.map(f64::abs));
        let pole = exp(table(rows, |i, l| {
            pick((c[l] > 1.0) & (log_radial[i][l] > -6.0), -log_radial[i][l], f64::NEG_INFINITY)
        }));
        let spans = LEGENDRE.map(|(t, _)| c.map(|c| (c * t).powi(2)));
        let falls = exp(self.log_radial(table(rows * LEGENDRE_NODES, |k, l| {
            reduced[k / LEGENDRE_NODES][l] * spans[k % LEGENDRE_NODES][l]
        })));
        let weights: [Lanes; LEGENDRE_NODES] =
            std::array::from_fn(|k| lanes!(l => c[l] * LEGENDRE[k].1 / (1.0 + spans[k][l])));
        let missed = lanes!(l => c[l].atan() - weights.iter().map(|weight| weight[l]).sum::<f64>());
        let mut sums = table(rows, |i, l| pole[i][l] * missed[l]);
        for (k, weight) in weights.iter().enumerate() {
            sums = table(rows, |i, l| sums[i][l] + weight[l] * falls[i * LEGENDRE_NODES + k][l]);
        }
        sums
    }

    /// ln J, where cx is large.
    fn log_wedge(&self, x: &[Lanes]) -> Vec<Lanes> {
        let (rows, c2) = (x.len(), self.skew.map(|skew| skew * skew));
        let squares = table(rows, |i, l| x[i][l] * x[i][l]);
        let corner = table(rows, |i, l| squares[i][l] * (1.0 + c2[l]));
        let stretch = table(rows, |i, l| (1.0 + corner[i][l] * self.rate[l]) / squares[i][l]);
        let mut sums = vec![ZERO; rows];
        for [gain, weight] in &self.nodes {
            sums = table(rows, |i, l| {
                let t2 = c2[l] + stretch[i][l] * gain[l];
                sums[i][l] + weight[l] / (t2.sqrt() * (1.0 + t2))
            });
        }
        let (log, radial) = (
            ln(table(rows, |i, l| FRAC_1_PI * stretch[i][l] * sums[i][l])),
            self.log_radial(corner),
        );
        table(rows, |i, l| radial[i][l] + log[i][l])
    }

    /// log P(inner < w), and its derivative in w.
    fn inner_below(&self, w: &[Lanes], want: Want) -> Logs {
        self.inner.half_lines(&table(w.len(), |i, l| -w[i][l]), &vec![1.0; w.len()], want)
    }
}

impl<B: Law> Law for Skewed<B> {
    /// 2 f(x) P(inner < w), where w = αx √((ν + 1)/(ν + x²)).
    fn density(&self, x: &[Lanes]) -> Logs {
        let (rows, base) = (x.len(), self.base.density(x));
        let shrink = table(rows, |i, l| 1.0 / (1.0 + x[i][l] * x[i][l] * self.rate[l]));
        let slant = table(rows, |i, l| self.skew[l] * ((1.0 + self.rate[l]) * shrink[i][l]).sqrt());
        let below = self.inner_below(&table(rows, |i, l| slant[i][l] * x[i][l]), Want::Both);
        Logs {
            log: table(rows, |i, l| LN_2 + base.log[i][l] + below.log[i][l]),
            slope: table(rows, |i, l| {
                base.slope[i][l] + below.slope[i][l] * slant[i][l] * shrink[i][l]
            }),
        }
    }

    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes> {
        let (rows, symmetric) = (x.len(), self.base.log_beyond(x));
        let squares = table(rows, |i, l| x[i][l] * x[i][l]);
        let reduced = table(rows, |i, l| squares[i][l] / (1.0 + squares[i][l] * self.rate[l]));
        let is_far =
            |i: usize, l: usize| reduced[i][l] * self.skew[l] * self.skew[l] > self.border[l];
        let radial = self.log_radial(squares);
        let within = self.within(&reduced, &radial);
        let unit = exp(table(rows, |i, l| radial[i][l] - symmetric[i][l]));
        // The share of the symmetric probability that the lighter side gives to the heavier.
        let mut share = table(rows, |i, l| FRAC_1_PI * unit[i][l] * within[i][l]);
        let mut light = ln_1p(table(rows, |i, l| -share[i][l]));
        let far: Vec<usize> = (0..rows).filter(|&i| (0..LANES).any(|l| is_far(i, l))).collect();
        if !far.is_empty() {
            let wedge = self.log_wedge(&table(far.len(), |k, l| x[far[k]][l]));
            let logs = table(far.len(), |k, l| wedge[k][l] - symmetric[far[k]][l]);
            for ((&i, log), ratio) in far.iter().zip(&logs).zip(exp(logs.clone())) {
                light[i] = lanes!(l => pick(is_far(i, l), log[l], light[i][l]));
                share[i] = lanes!(l => pick(is_far(i, l), 1.0 - ratio[l], share[i][l]));
            }
        }
        let heavy = ln_1p(share);
        table(rows, |i, l| {
            let is_heavy = x[i][l].is_sign_positive() == (self.skew[l] > 0.0);
            symmetric[i][l] + pick(is_heavy, heavy[i][l], light[i][l])
        })
    }

    /// By parts: (ν + x²)/(ν − 1) f(x), plus or minus the mean times a tail of the inner law.
    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes> {
        let (rows, density, mean) = (x.len(), self.density(x).log, self.mean());
        let slant = lanes!(l => ((1.0 + self.skew[l].powi(2)) * (1.0 + self.rate[l])).sqrt());
        let tail = self.inner.log_beyond(&table(rows, |i, l| slant[l] * x[i][l]));
        let [density, tail] =
            [density, tail].map(|log| exp(table(rows, |i, l| log[i][l] - log_unit[i][l])));
        table(rows, |i, l| {
            density[i][l] * (1.0 + x[i][l] * x[i][l] * self.rate[l]) / (1.0 - self.rate[l])
                + x[i][l].signum() * mean[l] * tail[i][l]
        })
    }

    /// δ E|e|, for a symmetric e.
    fn mean(&self) -> Lanes {
        let half = self.base.moment_beyond(&[ZERO], &[ZERO])[0];
        lanes!(l => 2.0 * half[l] * self.skew[l] / (1.0 + self.skew[l].powi(2)).sqrt())
    }

    fn has_mean(&self) -> [bool; LANES] {
        self.base.has_mean()
    }

    fn feature_width(&self) -> f64 {
        let steepest = self.skew.iter().fold(0.0, |most, skew| skew.abs().max(most));
        self.base.feature_width() / steepest.hypot(1.0)
    }
}
