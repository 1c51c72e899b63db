//! Draws and probabilities against closed forms and one-factor quadrature.

use super::*;
use crate::error::Error;
use crate::linalg::view_mut;
use crate::simd::under_each;
use crate::testing::quadrature::FactorNormal;
use crate::testing::{on_threads, Checks, Random};
use statrs::function::gamma::ln_gamma;

const INF: f64 = f64::INFINITY;

fn draw(cov: Matrix, bounds: &[Bound], count: usize, limits: &Limits) -> Result<Matrix> {
    let mut draws = Matrix::from_element(count, bounds.len(), f64::NAN);
    sample(cov, bounds, Seed(1), limits, view_mut(&mut draws)).map(|()| draws)
}

fn positive(dim: usize) -> Vec<Bound> {
    vec![Bound::new(0.0, INF); dim]
}

/// Half-lines on both sides, intervals and free coordinates.
fn mixed(dim: usize) -> FactorNormal {
    let mut random = Random::new(dim as u64);
    let loadings: Vec<f64> = (0..dim).map(|_| random.between(-0.9, 0.9)).collect();
    let bound = |i: usize| {
        let end = random.normal();
        [Bound::new(end, INF), Bound::new(-INF, end), Bound::new(end, end + 1.5), Bound::FREE]
            [i % 4]
    };
    FactorNormal::one(&loadings, (0..dim).map(bound).collect())
}

fn cases() -> Vec<(&'static str, FactorNormal)> {
    let close = (1.0 - 1e-8f64).sqrt();
    let all = |dim: usize, lower: f64, upper: f64| {
        FactorNormal::one(&vec![0.7; dim], vec![Bound::new(lower, upper); dim])
    };
    vec![
        ("one coordinate", all(1, 1.0, 2.5)),
        ("no bounds", all(5, -INF, INF)),
        ("mixed", mixed(7)),
        ("several panels", mixed(61)),
        ("far above", all(6, 40.0, INF)),
        ("far below", all(6, -INF, -300.0)),
        ("narrow", all(5, 3.0, 3.01)),
        ("unequal variances", mixed(9).rescaled(|i| 10f64.powi(2 * i as i32 - 8))),
        ("correlations near 1", FactorNormal::one(&[close; 5], positive(5))),
        (
            "correlations near −1",
            FactorNormal::one(&[close, -close, 0.5, 0.3], vec![Bound::new(-0.5, INF); 4]),
        ),
    ]
}

#[test]
fn draws_stay_in_bounds_and_have_the_right_moments() {
    let mut checks = Checks::default();
    for (name, normal) in cases() {
        checks.case = name.into();
        let want = normal.truncated();
        under_each(|| {
            let draws = draw(normal.cov(), &normal.bounds, 10_000, &Limits::default()).unwrap();
            checks.draws(&draws, &want);
            for (values, bound) in draws.column_iter().zip(&normal.bounds) {
                let upper = if bound.is_free() { INF } else { bound.lower + bound.width };
                let inside = |x: &f64| (bound.lower..=upper).contains(&(bound.sign * x));
                checks.holds("a draw is out of bounds", values.iter().all(inside));
            }
            let first = draws.column(0).add_scalar(-want.mean[0]);
            let lagged: Vec<f64> =
                first.as_slice().windows(2).map(|pair| pair[0] * pair[1]).collect();
            checks.average("the covariance of successive draws", &lagged, 0.0);
        });
    }
}

/// The standard error is itself estimated from 16 replicates, so it gets half as much again.
fn check_probability(
    checks: &mut Checks,
    cov: &Matrix,
    bounds: &[Bound],
    tolerance: f64,
    want: f64,
) {
    let got = probability(cov, bounds, tolerance, Seed(2)).unwrap();
    checks.at_most("the relative error", got.relative_error, tolerance);
    checks.estimate("the log probability", got.log, want, 1.5 * got.relative_error);
}

#[test]
fn probabilities_are_within_their_stated_error() {
    let mut checks = Checks::default();
    for (name, normal) in cases() {
        checks.case = name.into();
        check_probability(&mut checks, &normal.cov(), &normal.bounds, 1e-3, normal.mass().log_mass);
    }
}

/// With correlation ½ an orthant has probability 1/(d + 1). A random walk stays positive for d
/// steps with probability C(2d, d)/4ᵈ (Sparre Andersen).
#[test]
fn orthants_have_their_closed_forms_up_to_a_thousand_dimensions() {
    let mut checks = Checks::default();
    for (dim, tolerance) in [(2, 1e-8), (3, 1e-8), (4, 1e-4), (13, 1e-3), (100, 1e-2), (1000, 5e-2)]
    {
        checks.case = format!("d = {dim}");
        let d = dim as f64;
        let equal = Matrix::from_fn(dim, dim, |i, j| if i == j { 2.0 } else { 1.0 });
        check_probability(&mut checks, &equal, &positive(dim), tolerance, -(d + 1.0).ln());
        if dim <= 100 {
            let walk = Matrix::from_fn(dim, dim, |i, j| i.min(j) as f64 + 1.0);
            let want = ln_gamma(2.0 * d + 1.0) - 2.0 * ln_gamma(d + 1.0) - d * 4f64.ln();
            check_probability(&mut checks, &walk, &positive(dim), tolerance, want);
        }
    }
}

#[test]
fn no_proposal_weighs_more_than_the_bound() {
    let mut checks = Checks::default();
    for (name, normal) in cases() {
        checks.case = name.into();
        let (tilting, mut stream) =
            (Tilting::new(normal.cov(), &normal.bounds).unwrap(), Seed(3).stream());
        let uniforms = |_: usize, out: &mut [f64]| crate::normal::fill_uniform(&mut stream, out);
        let gaps = tilting.run(vec![INF; 5000], uniforms, |_, _| {}).gap;
        let (bound, want) = (tilting.log_bound(), normal.mass().log_mass);
        let rounding = 1e-10 * want.abs().max(1.0);
        assert_eq!(gaps.len(), 5000);
        gaps.iter().for_each(|gap| checks.at_most("a log weight", -gap, rounding));
        checks.at_most("the log mass", want, bound + rounding);
    }
}

/// The sampler is told the weights of two targets, and not their masses.
#[test]
fn a_sum_of_targets_is_sampled_in_proportion_to_mass() {
    let mut checks = Checks::default();
    let terms = [(mixed(8), 5.0), (FactorNormal::one(&[0.9; 8], positive(8)), 0.0)];
    let tiltings = terms.each_ref().map(|term| Tilting::new(term.0.cov(), &term.0.bounds).unwrap());
    let targets = [0, 1].map(|k| WeightedTarget {
        proposer: &tiltings[k],
        pilot: tiltings[k].pilot(Seed(4)).unwrap(),
        log_weight: terms[k].1,
    });
    let got = rejection::sample(&targets, 20_000, Seed(5), &Limits::default(), "").unwrap();
    let [first, second] = terms.map(|(normal, weight)| (weight + normal.mass().log_mass).exp());
    let labels: Vec<f64> = got.labels.iter().map(|&k| k as f64).collect();
    checks.average("the second target's share", &labels, second / (first + second));
    checks.estimate("the log mass", got.log_mass, (first + second).ln(), got.se);
    assert_eq!(got.batches[1].iter().map(Matrix::nrows).sum::<usize>(), got.labels.iter().sum());
}

#[test]
fn threads_do_not_change_the_result() {
    let normal = mixed(40);
    let [one, two] = [1, 2].map(|threads| {
        on_threads(threads, || {
            let draws = draw(normal.cov(), &normal.bounds, 3000, &Limits::default()).unwrap();
            (draws, probability(&normal.cov(), &normal.bounds, 1e-3, Seed(1)).unwrap().log)
        })
    });
    assert!(one == two);
}

#[test]
fn impossible_requests_are_refused() {
    let (normal, brief) = (mixed(30), Limits { seconds: 1e-6, ..Limits::default() });
    assert!(matches!(draw(normal.cov(), &normal.bounds, 1000, &brief), Err(Error::Limit(_))));
    let singular = Matrix::from_element(4, 4, 1.0);
    assert!(matches!(
        draw(singular, &positive(4), 1, &Limits::default()),
        Err(Error::Numerical(_))
    ));
    let point = probability(&Matrix::identity(1, 1), &[Bound::new(1.0, 1.0)], 1e-3, Seed(1));
    assert_eq!(point.unwrap().log, -INF);
}
