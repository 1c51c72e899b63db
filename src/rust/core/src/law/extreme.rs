//! The extreme-value laws (Gumbel 1958). A minimum z has P(z > x) = exp(−t), where t = eˣ, and a maximum
//! is −z. The upper tail of z is doubly exponential, and its lower tail is exponential.

use super::interface::{Law, LawKind, Logs, Want};
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::{exp, ln_1p, pick, table};

/// The law of a minimum, which is that of the log of a Weibull time.
pub const MINIMUM: LawKind = LawKind {
    name: "extreme",
    build: |_| Box::new(Extreme { side: 1.0 }),
    draw: |_, rows, stream| super::draws::extreme(1.0, rows, stream),
    has_df: false,
    can_skew: false,
    is_log_concave: true,
    cost: 2.5,
};

/// The law of a maximum, which gives a binary response the complementary log-log link.
pub const MAXIMUM: LawKind = LawKind {
    name: "gumbel",
    build: |_| Box::new(Extreme { side: -1.0 }),
    draw: |_, rows, stream| super::draws::extreme(-1.0, rows, stream),
    ..MINIMUM
};

const EULER: f64 = 0.577_215_664_901_532_9;
/// The terms of the power series, which are used for t ≤ 1.
const SERIES_TERMS: usize = 18;
/// The depth of the continued fraction, which is used for t ≥ 1. Its error is about exp(−4√(depth · t)).
const FRACTION_DEPTH: usize = 40;

/// 1/(k + 1)! for each k.
const INVERSE_FACTORIALS: [f64; SERIES_TERMS] = {
    let (mut all, mut k) = ([1.0; SERIES_TERMS], 1);
    while k < SERIES_TERMS {
        all[k] = all[k - 1] / (k + 1) as f64;
        k += 1;
    }
    all
};

/// The law of `side` · z.
struct Extreme {
    side: f64,
}

/// Σ coefficient(k) · (−t)ᵏ, at each t up to 1.
#[inline(always)]
fn series(t: &[Lanes], coefficient: impl Fn(usize) -> f64) -> Vec<Lanes> {
    let last_first: [f64; SERIES_TERMS] =
        std::array::from_fn(|k| coefficient(SERIES_TERMS - 1 - k));
    let mut sums = vec![[0.0; LANES]; t.len()];
    for c in last_first.chunks_exact(6) {
        sums = table(t.len(), |i, l| {
            let x = -pick(t[i][l] > 1.0, 1.0, t[i][l]);
            ((((sums[i][l] * x + c[0]) * x + c[1]) * x + c[2]) * x + c[3]) * x * x + c[4] * x + c[5]
        });
    }
    sums
}

/// log P(z > x) in the lanes that `is_upper`, and log P(z < x) in the others, with the sizes of their slopes.
/// For t ≤ 1 the second is x + ln((1 − e⁻ᵗ)/t), and the series of that ratio keeps its digits as t vanishes.
#[inline(always)]
fn tails(x: &[Lanes], is_upper: impl Fn(usize, usize) -> bool) -> Logs {
    let (rows, t) = (x.len(), exp(x.to_vec()));
    let (above, ratio) = (exp(table(rows, |i, l| -t[i][l])), series(&t, |k| INVERSE_FACTORIALS[k]));
    let is_small = |i: usize, l: usize| t[i][l] <= 1.0;
    let less_one = table(rows, |i, l| pick(is_small(i, l), ratio[i][l] - 1.0, -above[i][l]));
    let slope = table(rows, |i, l| {
        let lower = pick(is_small(i, l), 1.0, t[i][l]) * above[i][l] / (1.0 + less_one[i][l]);
        pick(is_upper(i, l), t[i][l], lower)
    });
    let log = ln_1p(less_one);
    let log = table(rows, |i, l| {
        pick(is_upper(i, l), -t[i][l], log[i][l] + pick(is_small(i, l), x[i][l], 0.0))
    });
    Logs { log, slope }
}

impl Extreme {
    /// The values of z at which this law's error is x.
    fn as_minimum(&self, x: &[Lanes]) -> Vec<Lanes> {
        table(x.len(), |i, l| self.side * x[i][l])
    }
}

impl Law for Extreme {
    fn density(&self, x: &[Lanes]) -> Logs {
        let t = exp(self.as_minimum(x));
        Logs {
            log: table(x.len(), |i, l| self.side * x[i][l] - t[i][l]),
            slope: table(x.len(), |i, l| self.side * (1.0 - t[i][l])),
        }
    }

    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes> {
        let z = self.as_minimum(x);
        tails(&z, |i, l| z[i][l].is_sign_positive()).log
    }

    /// By parts it is z e⁻ᵗ + E₁(t) above zero, and |z|(1 − e⁻ᵗ) + Ein(t) below. The exponential integrals
    /// have the continued fraction 6.9.1, in its even form, and the series 6.6.4 of the NIST Handbook
    /// (Olver and others 2010).
    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes> {
        let (rows, z) = (x.len(), self.as_minimum(x));
        let t = exp(z.clone());
        let mut fraction = table(rows, |i, l| t[i][l] + (2 * FRACTION_DEPTH + 1) as f64);
        for k in (1..=FRACTION_DEPTH).rev().map(|k| k as f64) {
            fraction = table(rows, |i, l| t[i][l] + (2.0 * k - 1.0) - k * k / fraction[i][l]);
        }
        let ratio = series(&t, |k| INVERSE_FACTORIALS[k]);
        let integral = series(&t, |k| INVERSE_FACTORIALS[k] / (k + 1) as f64);
        let is_upper = |i: usize, l: usize| z[i][l].is_sign_positive();
        let size =
            exp(table(rows, |i, l| pick(is_upper(i, l), -t[i][l], z[i][l]) - log_unit[i][l]));
        table(rows, |i, l| {
            let lower = integral[i][l] - z[i][l] * ratio[i][l];
            size[i][l] * pick(is_upper(i, l), z[i][l] + 1.0 / fraction[i][l], lower)
        })
    }

    fn mean(&self) -> Lanes {
        [-self.side * EULER; LANES]
    }

    /// The density is bounded in a strip of the complex plane half as wide as the logistic's.
    fn feature_width(&self) -> f64 {
        0.65
    }

    /// The general form divides the density by the tail, and in the upper tail their logs would cancel.
    fn half_lines(&self, a: &[Lanes], sign: &[f64], _want: Want) -> Logs {
        let z = table(a.len(), |i, l| self.side * sign[i] * a[i][l]);
        tails(&z, |i, _| self.side * sign[i] > 0.0)
    }
}
