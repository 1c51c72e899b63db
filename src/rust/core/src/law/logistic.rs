//! The standard logistic. Everything is a function of exp(−|x|), which cannot overflow.

use super::interface::{Law, LawKind, Logs, Want};
use crate::linalg::batch::Lanes;
use crate::linalg::tables::{exp, ln_1p, pick, table};
use crate::normal::{exp_sum, ln_1p_of_ratio};
use crate::simd::kernel;

/// The logistic law, which gives a binary response the logit link.
pub const LOGISTIC: LawKind = LawKind {
    name: "logistic",
    build: |_| Box::new(Logistic),
    draw: super::draws::logistic,
    has_df: false,
    can_skew: false,
    is_log_concave: true,
    cost: 1.0,
};

struct Logistic;

/// exp(−|x|), the odds of lying beyond x.
fn odds(x: &[Lanes]) -> Vec<Lanes> {
    exp(table(x.len(), |i, l| -x[i][l].abs()))
}

/// log P(e > a), given the `ratio` of the odds to two more than the odds.
#[inline(always)]
fn log_tail<const F: bool>(a: f64, ratio: f64) -> f64 {
    -pick(a < 0.0, 0.0, a) - ln_1p_of_ratio::<F>(ratio)
}

kernel! {
    /// Writes log P(e > a) to `logs` and the rate at which it falls to `slopes`. One of them may be empty.
    fn upper_tails<F>(a: &[f64], logs: &mut [f64], slopes: &mut [f64]) {
        // The odds have a loop of their own, because one long loop would stall.
        for (a, odds) in a.iter().zip(if logs.is_empty() { &mut *slopes } else { &mut *logs }) {
            *odds = exp_sum::<F>(-a.abs(), 0.0);
        }
        if logs.is_empty() {
            for (&a, odds) in a.iter().zip(slopes) {
                *odds = pick(a > 0.0, 1.0, *odds) / (1.0 + *odds);
            }
        } else if slopes.is_empty() {
            for (&a, odds) in a.iter().zip(logs) {
                *odds = log_tail::<F>(a, *odds / (2.0 + *odds));
            }
        } else {
            for ((&a, odds), slope) in a.iter().zip(logs).zip(slopes) {
                let rate = 1.0 / ((1.0 + *odds) * (2.0 + *odds));
                *slope = pick(a > 0.0, 1.0, *odds) * (2.0 + *odds) * rate;
                *odds = log_tail::<F>(a, *odds * (1.0 + *odds) * rate);
            }
        }
    }
}

impl Law for Logistic {
    fn density(&self, x: &[Lanes]) -> Logs {
        let odds = odds(x);
        let slope =
            table(x.len(), |i, l| ((1.0 - odds[i][l]) / (1.0 + odds[i][l])).copysign(-x[i][l]));
        let log = ln_1p(odds);
        Logs { log: table(x.len(), |i, l| -x[i][l].abs() - 2.0 * log[i][l]), slope }
    }

    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes> {
        self.half_lines(&table(x.len(), |i, l| x[i][l].abs()), &[], Want::Log).log
    }

    /// By parts it is |x| P(e > |x|) + ln(1 + exp(−|x|)).
    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes> {
        let odds = odds(x);
        let (log, size) =
            (ln_1p(odds.clone()), exp(table(x.len(), |i, l| -x[i][l].abs() - log_unit[i][l])));
        table(x.len(), |i, l| {
            let odds = odds[i][l];
            size[i][l] * (x[i][l].abs() / (1.0 + odds) + pick(odds > 0.0, log[i][l] / odds, 1.0))
        })
    }

    fn feature_width(&self) -> f64 {
        1.3
    }

    fn half_lines(&self, a: &[Lanes], _sign: &[f64], want: Want) -> Logs {
        let mut logs = Logs::blank(a.len(), want);
        upper_tails(a.as_flattened(), logs.log.as_flattened_mut(), logs.slope.as_flattened_mut());
        logs
    }
}
