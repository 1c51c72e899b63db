//! Student's t on ν degrees of freedom.
//!
//! Near zero, P(e > x) = ½ − x f(x) ₂F₁((ν + 1)/2, 1; 3/2; x²/(ν + x²)), a series of positive terms.
//! Further out it is f(x) (ν + x²)/(νx) ₂F₁(½, 1; ν/2 + 1; −ν/x²), and Gauss's continued fraction for
//! that has positive terms too. Neither cancels, for any ν or x, and each has a fixed length.

use super::interface::{Law, LawKind, Logs, Shapes, Want};
use super::skewed::Skewed;
use crate::linalg::batch::{keep_lanes, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::tables::{amend, exp, ln, ln_1p, pick, table};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::kernel;
use std::iter::repeat;

/// The t and skew-t laws.
pub const STUDENT: LawKind = LawKind {
    name: "t",
    build,
    draw: super::draws::spherical,
    has_df: true,
    can_skew: true,
    is_log_concave: false,
    cost: 3.0,
};

/// The number of terms in the series, and in the continued fraction.
const TERMS: usize = 32;

fn build(shapes: Shapes) -> Box<dyn Law> {
    // The first moment's antiderivative has a pole at 1, so its differences are taken just below.
    let df = shapes.df.map(|df| if df == 1.0 { 1.0 - 1e-9 } else { df });
    match shapes.skew {
        Some(skew) => Box::new(Skewed::new(
            Student::new(df),
            Student::new(df.map(|df| df + 1.0)),
            Some(df),
            skew,
        )),
        None => Box::new(Student::new(df)),
    }
}

struct Student {
    df: Lanes,
    /// The log density at zero.
    log_height: Lanes,
    /// The x² from which the continued fraction is used in place of the series.
    border: Lanes,
    /// The coefficients of the series and of the continued fraction, last first.
    series: [Lanes; TERMS],
    fraction: [Lanes; TERMS],
}

/// ln(Γ(h + ½)/(Γ(h) √h)), by its asymptotic series once h is raised to 16. A difference of ln Γ would
/// lose its digits for large h.
fn log_gamma_ratio(h: f64) -> f64 {
    let (mut raised, mut factor) = (h, 1.0);
    while raised < 16.0 {
        factor *= raised / (raised + 0.5);
        raised += 1.0;
    }
    let r = raised.powi(-2);
    let series = -1.0 / 8.0
        + r * (1.0 / 192.0 + r * (-1.0 / 640.0 + r * (17.0 / 14336.0 - r * 31.0 / 18432.0)));
    series / raised + (factor * (raised / h).sqrt()).ln()
}

impl Student {
    fn new(df: Lanes) -> Student {
        let (mut series, mut fraction, mut term) = ([ZERO; TERMS], [ZERO; TERMS], [1.0; LANES]);
        for k in 0..TERMS {
            // The series is in νx²/(ν + x²) and the fraction in 1/x², so that both have a limit in ν.
            series[TERMS - 1 - k] = term;
            let (n, m) = (k as f64, (k.div_ceil(2)) as f64);
            term = lanes!(l => term[l] * (0.5 * (df[l] + 1.0) + n) / ((1.5 + n) * df[l]));
            fraction[TERMS - 1 - k] = lanes!(l => {
                let h = 0.5 * df[l];
                let top = pick(k % 2 == 0, (0.5 + m) * (h + m), m * (h - 0.5 + m));
                df[l] * top / ((h + n) * (h + n + 1.0))
            });
        }
        Student {
            df,
            log_height: df.map(|df| log_gamma_ratio(0.5 * df) - LOG_ROOT_TWO_PI),
            border: df.map(|df| 9.0 * df / (df + 16.0)),
            series,
            fraction,
        }
    }

    fn log_density(&self, x: &[Lanes]) -> Vec<Lanes> {
        let (rate, height) = (self.df.map(f64::recip), self.log_height);
        let (power, mut squares) = (self.df.map(|df| -0.5 * (df + 1.0)), x.to_vec());
        amend(&mut squares, repeat(()), move |x, (), l| x * x * rate[l]);
        let mut log = ln_1p(squares);
        amend(&mut log, repeat(()), move |log, (), l| height[l] + power[l] * log);
        log
    }

    /// The rate at which the log density falls with `sign` · x.
    fn falls(&self, x: &[Lanes], sign: f64) -> Vec<Lanes> {
        let (df, mut slope) = (self.df, x.to_vec());
        amend(&mut slope, repeat(()), move |x, (), l| sign * (df[l] + 1.0) * x / (df[l] + x * x));
        slope
    }
}

kernel! {
    /// A probability divided by the density at x: between 0 and |x| near zero, and otherwise beyond x.
    fn ratios<F>(law: &Student, x: &[Lanes], out: &mut [Lanes]) {
        for (x, out) in x.iter().zip(out) {
            let square = lanes!(l => x[l] * x[l]);
            let near = (0..LANES).filter(|&l| square[l] < law.border[l]).count();
            let (mut sum, mut top, mut bottom) = (ZERO, [1.0; LANES], [1.0; LANES]);
            if near > 0 {
                let y = lanes!(l => law.df[l] * square[l] / (law.df[l] + square[l]));
                let (twice, mut odd) = (lanes!(l => y[l] * y[l]), ZERO);
                for pair in law.series.chunks_exact(2) {
                    (odd, sum) = (mul_add::<F>(odd, twice, pair[0]), mul_add::<F>(sum, twice, pair[1]));
                    keep_lanes();
                }
                sum = mul_add::<F>(odd, y, sum);
            }
            if near < LANES {
                let w = lanes!(l => 1.0 / square[l]);
                for term in &law.fraction {
                    (top, bottom) = (bottom, mul_add::<F>(lanes!(l => term[l] * w[l]), top, bottom));
                }
            }
            *out = lanes!(l => {
                let far = (law.df[l] + square[l]) * top[l] / (law.df[l] * x[l].abs() * bottom[l]);
                pick(square[l] < law.border[l], x[l].abs() * sum[l], far)
            });
        }
    }
}

kernel! {
    /// Splits log P(e > a) into a term and the log of a factor, neither of which underflows. They replace the
    /// `log_densities` and the [`ratios`], and the rate at which it falls replaces the `densities`.
    fn split_tails<F>(border: Lanes, a: &[Lanes], log_densities: &mut [Lanes], ratios: &mut [Lanes], densities: &mut [Lanes]) {
        for (((&a, term), factor), slope) in a.iter().zip(log_densities).zip(ratios).zip(densities) {
            let (log_density, ratio, density) = (*term, *factor, *slope);
            let mut parts = [ZERO; 3];
            for l in 0..LANES {
                let (is_near, mass) = (a[l] * a[l] < border[l], density[l] * ratio[l]);
                let is_far_up = !is_near & (a[l] > 0.0);
                let factor = pick(is_near, 0.5 - mass.copysign(a[l]), pick(is_far_up, ratio[l], 1.0 - mass));
                // Far down, the term is what the factor lost to rounding.
                parts[0][l] = pick(is_near, 0.0, pick(is_far_up, log_density[l], (1.0 - factor) - mass));
                (parts[1][l], parts[2][l]) = (factor, pick(is_far_up, 1.0, density[l]) / factor);
            }
            [*term, *factor, *slope] = parts;
            keep_lanes();
        }
    }
}

impl Law for Student {
    fn density(&self, x: &[Lanes]) -> Logs {
        Logs { log: self.log_density(x), slope: self.falls(x, -1.0) }
    }

    fn points(&self, a: &[Lanes], _sign: &[f64], want: Want) -> Logs {
        Logs {
            log: if want == Want::Slopes { Vec::new() } else { self.log_density(a) },
            slope: if want == Want::Log { Vec::new() } else { self.falls(a, 1.0) },
        }
    }

    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes> {
        self.half_lines(&table(x.len(), |i, l| x[i][l].abs()), &[], Want::Log).log
    }

    fn half_lines(&self, a: &[Lanes], _sign: &[f64], want: Want) -> Logs {
        let (mut added, mut factor) = (self.log_density(a), vec![ZERO; a.len()]);
        ratios(self, a, &mut factor);
        let mut slope = exp(added.clone());
        split_tails(self.border, a, &mut added, &mut factor, &mut slope);
        if want == Want::Slopes {
            return Logs { log: Vec::new(), slope };
        }
        let mut log = ln(factor);
        amend(&mut log, &added, |log, added, l| log + added[l]);
        Logs { log, slope }
    }

    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes> {
        let log = self.log_density(x);
        let density = exp(table(x.len(), |i, l| log[i][l] - log_unit[i][l]));
        table(x.len(), |i, l| density[i][l] * (self.df[l] + x[i][l] * x[i][l]) / (self.df[l] - 1.0))
    }

    fn has_mean(&self) -> [bool; LANES] {
        self.df.map(|df| df > 1.0)
    }

    fn feature_width(&self) -> f64 {
        self.df.iter().fold(1.0, |least, df| f64::min(least, 0.35 * df.sqrt()))
    }
}
