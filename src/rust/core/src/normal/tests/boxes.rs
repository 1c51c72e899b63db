//! Box probabilities and their derivatives, against closed forms and brute-force quadrature.

use crate::error::Error;
use crate::linalg::Matrix;
use crate::normal::{box_mass, Bound, BoxMass};
use crate::simd::under_each;
use crate::testing::quadrature::FactorNormal;
use crate::testing::{Checks, Random};
use std::f64::consts::PI;

const INF: f64 = f64::INFINITY;
const HALF_LINES: &[f64] = &[INF];
const MIXED: &[f64] = &[INF, INF, INF, 3.0, 0.5, 1e-5, 0.0];

/// Bounds on either side, whose ends have sd `spread`.
fn bounds(random: &mut Random, dim: usize, spread: f64, widths: &[f64]) -> Vec<Bound> {
    let mut bound = || {
        let (end, width) = (spread * random.normal(), random.pick(widths));
        random.pick(&[Bound::new(end, end + width), Bound::new(end - width, end)])
    };
    (0..dim).map(|_| bound()).collect()
}

/// `box_mass` of the same problem about a mean that is not zero.
fn shifted_mass(normal: &FactorNormal) -> BoxMass {
    let cov = normal.cov();
    let mean: Vec<f64> = cov.diagonal().iter().map(|variance| 0.5 * variance.sqrt()).collect();
    let moved =
        |(bound, mean): (&Bound, &f64)| Bound { lower: bound.lower + bound.sign * mean, ..*bound };
    let bounds: Vec<Bound> = normal.bounds.iter().zip(&mean).map(moved).collect();
    box_mass(&mean, &cov, &bounds, None).unwrap_or_else(|error| panic!("{normal:?}: {error}"))
}

/// Compares the log mass, the slope and the curvature, each to its own tolerance. The derivatives
/// are in units of the coordinates' sds, and relative once they exceed one.
fn compare(
    checks: &mut Checks,
    normal: &FactorNormal,
    [on_mass, on_slope, on_curvature]: [f64; 3],
) {
    checks.case = format!("{normal:?}");
    let (want, sd) = (normal.mass(), normal.cov().diagonal().map(f64::sqrt));
    // Rounding a correlation near ±1 already changes the log mass by this much.
    let least = normal.own.iter().zip(&sd).map(|(own, sd)| own / sd).fold(1.0, f64::min);
    let rounding = 2e-15 * want.log_mass.abs().max(1.0) / (least * least);
    // The reference curvature is what is left of two terms of size 1/least².
    let cancelled = 1e-12 / (least * least);
    let unit = |i: usize| 1.0 / sd[i] + want.curvature[(i, i)].abs().sqrt();
    under_each(|| {
        let got = shifted_mass(normal);
        checks.close("log mass", got.log_mass, want.log_mass, on_mass + rounding);
        for i in 0..sd.len() {
            let tolerance = (on_slope + rounding) * (unit(i) + want.slope[i].abs());
            checks.close(format_args!("slope {i}"), got.slope[i], want.slope[i], tolerance);
            for j in 0..sd.len() {
                let (got, want) = (got.curvature[(i, j)], want.curvature[(i, j)]);
                let tolerance = (on_curvature + rounding + cancelled) * unit(i) * unit(j);
                checks.close(format_args!("curvature {i}, {j}"), got, want, tolerance);
            }
        }
    });
}

const EXACT: [f64; 3] = [1e-9, 1e-8, 1e-6];

#[test]
fn orthants_have_their_closed_forms() {
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    let positive = [Bound::new(0.0, INF); 3];
    for rho in [-1.0 + 1e-8, -0.999, -0.93, -0.92, -0.4, 0.0, 0.6, 0.92, 0.93, 1.0 - 1e-8f64] {
        let want = ((-rho).acos() / (2.0 * PI)).ln();
        let cov = Matrix::from_row_slice(2, 2, &[1.0, rho, rho, 1.0]);
        let got = box_mass(&[0.0; 2], &cov, &positive[..2], None).unwrap().log_mass;
        checks.close(format_args!("rho = {rho}"), got, want, 1e-9);
        let root = rho.abs().sqrt();
        let brute = FactorNormal::one(&[root, root.copysign(rho)], positive[..2].to_vec()).mass();
        checks.close(
            "the quadrature itself",
            brute.log_mass,
            want,
            1e-11 + 1e-16 / (1.0 - rho.abs()),
        );
    }
    for case in 0..600 {
        let mut root = random.matrix(3, 3);
        root.column_mut(2).scale_mut([1.0, 0.1, 0.01][case % 3]);
        let cov = &root * root.transpose();
        let angle =
            |(i, j): (usize, usize)| (cov[(i, j)] / (cov[(i, i)] * cov[(j, j)]).sqrt()).asin();
        let want = 0.125 + [(0, 1), (0, 2), (1, 2)].map(angle).iter().sum::<f64>() / (4.0 * PI);
        let got = box_mass(&[0.0; 3], &cov, &positive, None).unwrap().log_mass;
        checks.close(format_args!("{:?}", cov.as_slice()), got.exp(), want, 1e-9 * want + 1e-14);
    }
}

/// One factor, with loadings up to `closest` from ±1.
fn one_factor(dim: usize, cases: usize, spreads: &[f64], closest: &[f64]) {
    let (mut checks, mut random) = (Checks::default(), Random::new(dim as u64));
    for case in 0..cases {
        let (gap, spread) = (random.pick(closest), random.pick(spreads));
        let mut loading = || random.pick(&[-1.0, 1.0]) * (1.0 - gap * random.between(0.1, 1.0));
        let loadings: Vec<f64> = (0..dim).map(|_| loading()).collect();
        let bounds = bounds(&mut random, dim, spread, [HALF_LINES, MIXED][case % 2]);
        let normal = FactorNormal::one(&loadings, bounds).rescaled(|_| random.scale(4.0));
        compare(&mut checks, &normal, EXACT);
    }
}

#[test]
fn two_dimensions_are_exact() {
    one_factor(2, 1500, &[0.5, 2.0, 5.0, 30.0], &[1.0, 0.2, 0.05]);
}

#[test]
fn two_dimensions_are_exact_at_correlations_near_one() {
    one_factor(2, 600, &[1e-3, 0.1, 1.0, 4.0], &[1e-2, 1e-4, 1e-7]);
}

#[test]
fn three_dimensions_are_exact() {
    one_factor(3, 600, &[0.5, 2.0, 5.0, 30.0], &[1.0, 0.2, 0.05]);
}

#[test]
fn three_dimensions_are_exact_at_correlations_near_one() {
    one_factor(3, 200, &[1e-3, 0.1, 1.0, 4.0], &[1e-2, 1e-4, 1e-7]);
}

#[test]
fn two_and_three_dimensions_are_exact_a_thousand_sds_out() {
    for dim in [2, 3] {
        one_factor(dim, 200, &[100.0, 1000.0], &[1.0, 0.2, 0.02]);
    }
}

#[test]
fn three_dimensions_are_exact_for_any_pattern_of_correlations() {
    let (mut checks, mut random) = (Checks::default(), Random::new(6));
    for case in 0..30 {
        let (own, spread) = ([1.0, 0.2, 0.01][case % 3], random.pick(&[0.5, 2.0, 6.0]));
        let loadings = (0..3).map(|_| [random.normal(), random.normal()]).collect();
        let bounds = bounds(&mut random, 3, spread, [HALF_LINES, MIXED][case % 2]);
        compare(&mut checks, &FactorNormal { loadings, own: vec![own; 3], bounds }, EXACT);
    }
}

#[test]
fn points_and_free_coordinates_leave_three_bounded_ones_exact() {
    let (mut checks, mut random) = (Checks::default(), Random::new(7));
    for _ in 0..40 {
        let mut all = bounds(&mut random, 3, 1.0, MIXED);
        all.extend(bounds(&mut random, 2, 1.0, &[0.0]));
        all.push(Bound::FREE);
        let bounds = random.permutation(6).into_iter().map(|i| all[i]).collect();
        let loadings: Vec<f64> = (0..6).map(|_| random.between(-0.95, 0.95)).collect();
        compare(&mut checks, &FactorNormal::one(&loadings, bounds), EXACT);
    }
}

fn larger(random: &mut Random, dim: usize, rho: f64) -> FactorNormal {
    let loadings: Vec<f64> = (0..dim).map(|_| rho.sqrt() * random.between(0.97, 1.0)).collect();
    let (spread, widths) = (random.pick(&[0.3, 1.0, 3.0]), random.pick(&[HALF_LINES, &[INF, 1.0]]));
    let mut bounds = bounds(random, dim, spread, widths);
    // EP is at its worst when every bound faces the same way.
    if random.below(2) == 0 {
        bounds.iter_mut().for_each(|bound| bound.sign = 1.0);
    }
    FactorNormal::one(&loadings, bounds)
}

/// These are approximate, and the tolerances state how good the approximation is.
#[test]
fn four_to_eight_dimensions_are_close() {
    let (mut checks, mut random) = (Checks::default(), Random::new(8));
    for (rho, tolerances) in [(0.0, EXACT), (0.5, [1e-3, 2e-3, 5e-3]), (0.85, [1e-2, 2e-2, 5e-2])] {
        for case in 0..100 {
            compare(&mut checks, &larger(&mut random, 4 + case % 5, rho), tolerances);
        }
    }
}

/// Within a thin box the normal is nearly uniform. EP needs that small covariance, which is what is
/// left of Σ − Σ·curvature·Σ, and its Σ is symmetric only to rounding.
#[test]
fn thin_boxes_in_many_dimensions_keep_their_small_covariance() {
    let (mut checks, mut random) = (Checks::default(), Random::new(10));
    for case in 0..90 {
        let (dim, width) = (4 + case % 5, [5e-2, 1e-2, 2e-3][case % 3]);
        checks.case = format!("{dim} coordinates of width {width}");
        let (cov, bounds) = (random.covariance(dim), bounds(&mut random, dim, 0.5, &[width]));
        let rounded = &cov + random.matrix(dim, dim) * 1e-12;
        let got = box_mass(&vec![0.0; dim], &rounded, &bounds, None).unwrap().curvature;
        let uniform = Matrix::identity(dim, dim) * (width * width / 12.0);
        checks.matrices("the covariance", &(&cov - &cov * got * &cov), &uniform, 0.02);
    }
}

#[test]
fn a_covariance_that_rounding_has_ruined_is_an_error() {
    for (dim, variance) in [(1, -1e-9), (2, -1e-9), (3, -1e-9), (3, f64::NAN), (5, -1e-9)] {
        let mut cov = Matrix::identity(dim, dim).add_scalar(0.5);
        cov[0] = variance;
        let result = box_mass(&vec![0.0; dim], &cov, &vec![Bound::new(1.0, 2.0); dim], None);
        assert!(matches!(result, Err(Error::Numerical(_))), "{dim} coordinates");
    }
}

/// The inner iteration stops at a change of 1e-4.
#[test]
fn a_warm_start_does_not_change_the_answer() {
    let (mut checks, mut random) = (Checks::default(), Random::new(9));
    let (mut warm, mean) = ([[0.0; 2]; 6], [0.0; 6]);
    for _ in 0..100 {
        let normal = larger(&mut random, 6, 0.7);
        let [cold, warmed] = [None, Some(&mut warm[..])]
            .map(|start| box_mass(&mean, &normal.cov(), &normal.bounds, start).unwrap());
        checks.close("log mass", warmed.log_mass, cold.log_mass, 1e-6);
        checks.entries("slope", warmed.slope.as_slice(), cold.slope.as_slice(), 1e-4);
    }
}
