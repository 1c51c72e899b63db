//! The standard normal.

use super::interface::{Law, LawKind, Logs, Shapes, Want};
use super::skewed::Skewed;
use crate::linalg::batch::{Lanes, ZERO};
use crate::linalg::tables::{amend, exp, ln, table};
use crate::normal::{half_line_slopes, log_cdf_in_place, tail_exponent, LOG_ROOT_TWO_PI};

/// The normal and skew-normal laws.
pub const NORMAL: LawKind = LawKind {
    name: "gaussian",
    build,
    draw: super::draws::spherical,
    has_df: false,
    can_skew: true,
    is_log_concave: true,
    cost: 2.0,
};

fn build(shapes: Shapes) -> Box<dyn Law> {
    match shapes.skew {
        Some(skew) => Box::new(Skewed::new(NormalLaw, NormalLaw, None, skew)),
        None => Box::new(NormalLaw),
    }
}

struct NormalLaw;

impl Law for NormalLaw {
    fn density(&self, x: &[Lanes]) -> Logs {
        Logs {
            log: table(x.len(), |i, l| -0.5 * x[i][l] * x[i][l] - LOG_ROOT_TWO_PI),
            slope: table(x.len(), |i, l| -x[i][l]),
        }
    }

    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes> {
        let mut log = table(x.len(), |i, l| -x[i][l].abs());
        log_cdf_in_place(log.as_flattened_mut());
        log
    }

    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes> {
        exp(table(x.len(), |i, l| -0.5 * x[i][l] * x[i][l] - LOG_ROOT_TWO_PI - log_unit[i][l]))
    }

    fn points(&self, a: &[Lanes], _sign: &[f64], want: Want) -> Logs {
        let mut log = if want == Want::Slopes { Vec::new() } else { a.to_vec() };
        amend(&mut log, std::iter::repeat(()), |a, (), _| -0.5 * a * a - LOG_ROOT_TWO_PI);
        Logs { log, slope: if want == Want::Log { Vec::new() } else { a.to_vec() } }
    }

    fn half_lines(&self, a: &[Lanes], _sign: &[f64], want: Want) -> Logs {
        let (mut slope, mut factor) = (vec![ZERO; a.len()], vec![ZERO; a.len()]);
        half_line_slopes(a.as_flattened(), slope.as_flattened_mut(), factor.as_flattened_mut());
        if want == Want::Slopes {
            return Logs { log: Vec::new(), slope };
        }
        let mut log = ln(factor);
        amend(&mut log, a, |log, a, l| log + tail_exponent(a[l]));
        Logs { log, slope }
    }
}
