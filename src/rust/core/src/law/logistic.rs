//! The standard logistic. Everything is a function of exp(−|x|), which cannot overflow.

use super::interface::{Law, LawKind, Logs, Want};
use crate::linalg::batch::Lanes;
use crate::linalg::tables::{exp, ln_1p, pick, table};

/// The logistic law, which gives a binary response the logit link.
pub const LOGISTIC: LawKind = LawKind {
    name: "logistic",
    build: |_| Box::new(Logistic),
    has_df: false,
    can_skew: false,
    is_log_concave: true,
    cost: 1.5,
};

struct Logistic;

/// exp(−|x|), the odds of lying beyond x.
fn odds(x: &[Lanes]) -> Vec<Lanes> {
    exp(table(x.len(), |i, l| -x[i][l].abs()))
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
        let log = ln_1p(odds(x));
        table(x.len(), |i, l| -x[i][l].abs() - log[i][l])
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
        let (odds, mut logs) = (odds(a), Logs::default());
        if want != Want::Log {
            logs.slope =
                table(a.len(), |i, l| pick(a[i][l] > 0.0, 1.0, odds[i][l]) / (1.0 + odds[i][l]));
        }
        if want != Want::Slopes {
            let log = ln_1p(odds);
            logs.log = table(a.len(), |i, l| -pick(a[i][l] < 0.0, 0.0, a[i][l]) - log[i][l]);
        }
        logs
    }
}
