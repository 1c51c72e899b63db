//! Against values that `tools/normal-reference.py` computed in 120 digits.

use crate::normal::*;
use crate::simd::under_each;
use crate::testing::Checks;

/// The table's rows of one kind.
fn rows<const N: usize>(kind: &str) -> Vec<[f64; N]> {
    let parse = |line: &str| {
        let values: Vec<f64> = line.split_whitespace().map(|word| word.parse().unwrap()).collect();
        values.try_into().unwrap()
    };
    let lines = include_str!("reference.txt").lines();
    lines.filter_map(|line| line.strip_prefix(kind)).map(parse).collect()
}

#[test]
fn log_cdf_has_thirteen_digits_on_the_whole_line() {
    let (mut checks, table) = (Checks::default(), rows::<6>("tail"));
    under_each(|| {
        let mut values: Vec<f64> = table.iter().map(|row| -row[0]).collect();
        log_cdf_in_place(&mut values);
        for (&[a, _, want, ..], &value) in table.iter().zip(&values) {
            checks.case = format!("t = {}", -a);
            checks.relative("log Φ", log_cdf(-a), want, 1e-13);
            checks.relative("the kernel's log Φ", value, want, 1e-13);
        }
    });
}

#[test]
fn tail_moments_are_accurate_however_far_out() {
    let (mut checks, table) = (Checks::default(), rows::<6>("tail"));
    assert!([40.0, 1e3, 1e8].iter().all(|&a| table.iter().any(|row| row[0] == a)));
    for [a, _, log_mass, mean, variance, shrink] in table {
        checks.case = format!("a = {a}");
        let got = tail(a);
        checks.relative("log mass", got.log_mass, log_mass, 1e-13);
        checks.relative("the Mills ratio", got.mean, mean, 1e-13);
        checks.relative("variance", got.variance, variance, 1e-13);
        checks.relative("shrink", got.shrink, shrink, 1e-13);
    }
}

#[test]
fn infinite_and_huge_bounds_give_the_limits() {
    assert_eq!([log_cdf(f64::INFINITY), log_cdf(1e300)], [0.0; 2]);
    assert_eq!([log_cdf(f64::NEG_INFINITY), log_cdf(-1e300)], [f64::NEG_INFINITY; 2]);
    assert!(log_cdf(f64::NAN).is_nan());
    for whole in [interval(f64::NEG_INFINITY, f64::INFINITY), interval(-1e300, 2e300)] {
        assert_eq!(
            [whole.log_mass, whole.mean, whole.variance, whole.shrink],
            [0.0, 0.0, 1.0, 0.0]
        );
    }
    let far = tail(1e150);
    assert!((far.log_mass / -5e299 - 1.0).abs() < 1e-15 && far.mean == 1e150 && far.variance > 0.0);
}

#[test]
fn narrow_and_far_intervals_keep_their_moments() {
    let mut checks = Checks::default();
    for [a, width, log_mass, mean, variance, shrink] in rows("interval") {
        checks.case = format!("a = {a}, width = {width}");
        let got = interval(a, width);
        checks.relative("log mass", got.log_mass, log_mass, 1e-13);
        checks.close("mean", got.mean, mean, 1e-13 * (mean.abs() + variance.sqrt()));
        checks.relative("variance", got.variance, variance, 1e-12);
        checks.relative("shrink", got.shrink, shrink, 1e-12);
    }
}

#[test]
fn quantiles_match_the_table() {
    let mut checks = Checks::default();
    for [p, x] in rows("quantile") {
        checks.close(format_args!("the {p:e} quantile"), quantile(p), x, 1e-13 * x.abs().max(0.1));
    }
}

#[test]
fn truncated_draws_are_the_quantiles_of_their_uniforms() {
    let (mut checks, table) = (Checks::default(), rows::<4>("draw"));
    let half_lines: Vec<_> = table.iter().copied().filter(|row| row[1].is_infinite()).collect();
    under_each(|| {
        for (table, has_width) in [(&table, true), (&half_lines, false)] {
            let [a, width, mut x] =
                [0, 1, 2].map(|k| table.iter().map(|row| row[k]).collect::<Vec<_>>());
            truncated_draws(&a, has_width.then_some(&width), &mut x, None);
            for (&[a, width, u, want], &x) in table.iter().zip(&x) {
                checks.case = format!("a = {a}, width = {width}, u = {u}");
                let sd = interval(a, width).variance.sqrt();
                // Near either end, a rounding error in the mass moves the quantile by this much.
                let rounding = 1e-15 * (want.abs() + sd / u.min(1.0 - u));
                checks.close("the draw", x, want, 1e-8 * sd + rounding);
                checks.holds("the draw is out of bounds", a <= x && x <= a + width);
            }
        }
    });
}
