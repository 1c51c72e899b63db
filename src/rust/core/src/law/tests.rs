//! Against the densities as statrs writes them, and brute-force integrals of those.

use super::*;
use crate::linalg::batch::LANES;
use crate::normal::{log_cdf, log_sum_exp, LOG_ROOT_TWO_PI};
use crate::simd::under_each;
use crate::testing::Checks;
use statrs::distribution::{Continuous, ContinuousCDF, StudentsT};

const INF: f64 = f64::INFINITY;

const KINDS: [LawKind; 5] = [NORMAL, LOGISTIC, STUDENT, MINIMUM, MAXIMUM];

/// A law's place in [`KINDS`], its degrees of freedom and its skew.
type LawCase = (usize, f64, Option<f64>);

fn cases() -> Vec<LawCase> {
    let mut all = vec![(0, INF, None), (1, INF, None), (3, INF, None), (4, INF, None)];
    all.extend([0.6, 1.3, 2.0, 4.5, 11.0, 30.0, 300.0].map(|df| (2, df, None)));
    for skew in [-12.0, -1.5, 0.0, 0.3, 1.0, 4.0] {
        all.extend([(0, INF), (2, 1.3), (2, 5.0), (2, 40.0)].map(|(k, df)| (k, df, Some(skew))));
    }
    all
}

fn build((kind, df, skew): LawCase) -> Box<dyn Law> {
    (KINDS[kind].build)(Shapes { df: [df; LANES], skew: skew.map(|skew| [skew; LANES]) })
}

fn log_density((kind, df, skew): LawCase, x: f64) -> f64 {
    let t = |df: f64| StudentsT::new(0.0, 1.0, df).unwrap();
    let slanted = |log: &dyn Fn(f64) -> f64| skew.map_or(0.0, |skew| 2f64.ln() + log(skew * x));
    match kind {
        0 => -0.5 * x * x - LOG_ROOT_TWO_PI + slanted(&log_cdf),
        1 => -x.abs() - 2.0 * (-x.abs()).exp().ln_1p(),
        3 => x - x.exp(),
        4 => -x - (-x).exp(),
        _ => {
            t(df).ln_pdf(x)
                + slanted(&|w| t(df + 1.0).cdf(w * ((df + 1.0) / (df + x * x)).sqrt()).ln())
        }
    }
}

/// The log probability beyond x and the mean there, by the trapezoid rule in the log of the distance.
fn beyond(case: LawCase, x: f64) -> (f64, f64) {
    let (height, step, mut sums) = (log_density(case, x), 0.1, [0.0; 2]);
    for distance in (-350..1200).map(|k| (step * f64::from(k)).exp()) {
        let at = x + distance.copysign(x);
        let mass = step * distance * (log_density(case, at) - height).exp();
        sums = [sums[0] + mass, sums[1] + mass * at];
    }
    (height + sums[0].ln(), sums[1] / sums[0])
}

#[test]
fn densities_tails_and_means_hold_far_out() {
    let mut checks = Checks::default();
    for case in cases() {
        let law = build(case);
        for x in [0.01, 0.4, 0.8, 1.3, 1.9, 2.6, 3.2, 6.0, 25.0].into_iter().flat_map(|x| [x, -x]) {
            // So far into a doubly exponential tail, the integral by brute force has no digits.
            if log_density(case, x) < -1e6 {
                continue;
            }
            checks.case = format!("{case:?} at {x}");
            let ((log, mean), at) = (beyond(case, x), [[x; LANES]]);
            let slope = (log_density(case, x + 1e-5) - log_density(case, x - 1e-5)) / 2e-5;
            let tolerance = if case.2.is_some() { 1e-8 } else { 1e-11 };
            under_each(|| {
                checks.close(
                    "the density",
                    law.density(&at).log[0][0],
                    log_density(case, x),
                    1e-10,
                );
                checks.close(
                    "its slope",
                    law.density(&at).slope[0][0],
                    slope,
                    1e-5 * (1.0 + slope.abs()),
                );
                checks.close("the tail", law.log_beyond(&at)[0][0], log, tolerance);
            });
            if case.1 > 1.0 {
                let spans = Spans {
                    extent: Extent::HalfLine,
                    sign: &[x.signum()],
                    a: &[[x.abs(); LANES]],
                    width: &[],
                };
                checks.relative(
                    "the mean",
                    spans.means(&*law, &[[log; LANES]])[0][0],
                    mean.abs(),
                    1e-7,
                );
            }
        }
    }
}

#[test]
fn intervals_and_their_quantiles_match_simpsons_rule() {
    let mut checks = Checks::default();
    for case in cases() {
        let law = build(case);
        for (a, width) in [(-0.7, 1.1), (0.3, 0.5), (-1.4, 0.9), (0.5, 1e-9), (-1e-7, 3e-7)] {
            checks.case = format!("{case:?} from {a} for {width}");
            let integral = |width: f64, power: i32| {
                let weight = |k: i32| if k % 4000 == 0 { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
                let term = |x: f64| x.powi(power) * log_density(case, x).exp();
                (0..=4000).map(|k| weight(k) * term(a + width * f64::from(k) / 4000.0)).sum::<f64>()
                    * width
                    / 12_000.0
            };
            let (mass, ends) = (integral(width, 0), [[[a; LANES]], [[a + width; LANES]]]);
            let spans = Spans {
                extent: Extent::Interval,
                sign: &[1.0],
                a: &ends[0],
                width: &[[width; LANES]],
            };
            let log = spans.logs(&*law, Want::Log).log;
            checks.close("the probability", log[0][0], mass.ln(), 1e-7);
            checks.close(
                "the mean",
                spans.means(&*law, &log)[0][0],
                integral(width, 1) / mass,
                1e-7,
            );
            if width > 0.1 {
                let x = quantiles(&*law, [&ends[0], &ends[1]], &[[0.3; LANES]])[0][0];
                checks.close("the quantile's share", integral(x - a, 0) / mass, 0.3, 1e-7);
            }
        }
        for u in [1e-12, 0.02, 0.45, 0.6, 0.999] {
            let x = quantiles(&*law, [&[[-INF; LANES]], &[[INF; LANES]]], &[[u; LANES]])[0][0];
            let share = if x < 0.0 { u } else { 1.0 - u };
            checks.close(
                format_args!("the {u} quantile's tail"),
                beyond(case, x).0,
                share.ln(),
                1e-6,
            );
        }
    }
}

#[test]
fn extreme_half_lines_match_their_closed_forms_in_both_tails() {
    let mut checks = Checks::default();
    for (kind, side) in [(3, 1.0), (4, -1.0)] {
        let law = build((kind, INF, None));
        for a in [-600.0, -40.0, -3.0, -1e-9, 0.0, 0.2, 3.0, 40.0, 600.0_f64] {
            checks.case = format!("side {side} from {a}");
            let at = |sign: f64| law.half_lines(&[[a; LANES]], &[sign * side], Want::Both);
            let (light, heavy, t) = (at(1.0), at(-1.0), (-a).exp());
            checks.relative("the light tail", light.log[0][0], -a.exp(), 1e-14);
            checks.relative("its slope", light.slope[0][0], a.exp(), 1e-14);
            let log = (-(-t).exp_m1()).ln();
            checks.close("the heavy tail", heavy.log[0][0], log, 1e-14 * (1.0 + log.abs()));
            checks.relative("its slope", heavy.slope[0][0], t / t.exp_m1(), 1e-13);
        }
    }
}

/// A normal density or distribution function, averaged over a normal, has a closed form.
#[test]
fn clustered_nodes_integrate_a_sharp_feature_wherever_it_lies() {
    let mut checks = Checks::default();
    let features = [-30.0, -9.0, -2.0, 0.0, 0.4, 3.0, 6.5, 12.0];
    for width in [0.5, 0.05, 1e-3, 1e-9_f64] {
        let [nodes, log_weights] = clustered_nodes(features, 1.0 / width);
        checks.at_most("the number of nodes", nodes.len() as f64, 350.0);
        for (l, feature) in features.into_iter().enumerate() {
            checks.case = format!("a width of {width} at {feature}");
            let average = |log: &dyn Fn(f64) -> f64| {
                let term = |(x, weight): (&[f64; LANES], &[f64; LANES])| {
                    weight[l] + log((x[l] - feature) / width)
                };
                log_sum_exp(&nodes.iter().zip(&log_weights).map(term).collect::<Vec<_>>())
            };
            let sd = width.hypot(1.0);
            let density = -0.5 * (feature / sd).powi(2) + (width / sd).ln();
            checks.close("the density", average(&|z| -0.5 * z * z), density, 1e-4);
            checks.close("the probability", average(&log_cdf), log_cdf(-feature / sd), 1e-4);
        }
    }
}

#[test]
fn draws_have_the_laws_tails() {
    let (mut checks, stream) = (Checks::default(), &mut crate::work::Seed(1).stream());
    for case in cases() {
        let law = build(case);
        let shapes = Shapes { df: [case.1; LANES], skew: case.2.map(|skew| [skew; LANES]) };
        let draws = (KINDS[case.0].draw)(&[shapes], 2500, stream).into_flattened();
        for x in [-1.5, -0.3, 0.3, 1.5_f64] {
            let want = law.log_beyond(&[[x; LANES]])[0][0].exp();
            let got = draws.iter().filter(|&&draw| draw / x > 1.0).count() as f64 / 2e4;
            checks.close(
                format!("{case:?} beyond {x}"),
                got,
                want,
                4.5 * (want / 2e4).sqrt() + 1e-4,
            );
        }
    }
}
