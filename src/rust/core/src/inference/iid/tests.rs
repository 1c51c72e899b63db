//! The envelope is above the target, and each step of the argument for that holds by brute force.

use super::cubic::Tensor;
use super::curvature::RowCurvatures;
use super::envelope::row_squeeze::{GREATEST, SIXTH};
use super::radial::Radial;
use super::{envelope, Algorithm, Exact};
use crate::error::{Error, Result};
use crate::fit::{Method, Settings};
use crate::limits::Limits;
use crate::linalg::{view, view_mut, Matrix, Vector};
use crate::model::Model;
use crate::normal::{interval, LOG_ROOT_TWO_PI};
use crate::testing::{settings, Checks, Problem, Random};
use crate::tmvn::rejection::{self, Proposer, WeightedTarget};
use crate::work::Seed;

const INF: f64 = f64::INFINITY;

/// c(δ) = 2 ∫₀¹ (1 − s) w(t + sδ) ds, by Simpson's rule.
fn mean_curvature(t: f64, width: f64, delta: f64) -> f64 {
    let steps = 2 * (10.0 + 30.0 * delta.abs()) as usize;
    let term = |k: usize| {
        let (s, weight) = (k as f64 / steps as f64, if k == 0 { 1.0 } else { [2.0, 4.0][k % 2] });
        weight * (1.0 - s) * interval(-(t + s * delta), width).shrink
    };
    2.0 * (0..steps).map(term).sum::<f64>() / (3 * steps) as f64
}

#[test]
fn curvature_bounds_hold_within_their_reach() {
    /// Simpson's error.
    const SLACK: f64 = 1e-8;
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    for _ in 0..1500 {
        let t = random.normal() * random.pick(&[1.0, 3.0, 15.0, 1e3]);
        let width = random.pick(&[INF, INF, INF, 1e-4, 0.7, 5.0, 30.0]);
        let reach = random.scale(0.3) * random.pick(&[1e-8, 1e-3, 0.1, 1.0, 3.0, 15.0]);
        checks.case = format!("t = {t}, width = {width}, reach = {reach}");
        let rows = RowCurvatures::new(vec![t], vec![width]);
        let (least, greatest, cubic) =
            (rows.least(&[reach])[0], rows.greatest(&[reach])[0], rows.cubic(0));
        let [low, high] = [false, true].map(|upper| rows.remainder(&[reach], upper)[0]);
        for delta in (-5..=5).map(|k| reach * f64::from(k) / 5.0) {
            let c = mean_curvature(t, width, delta);
            checks.at_most("the least c", least, c + SLACK);
            checks.at_most("the greatest c", c, greatest + SLACK);
            if cubic != 0.0 {
                checks.at_most("the least remainder", low, c - 2.0 * cubic * delta + SLACK);
                checks.at_most("the greatest remainder", c - 2.0 * cubic * delta, high + SLACK);
            }
        }
        if width.is_infinite() {
            checks.close("the least c is attained", least, mean_curvature(t, width, reach), 1e-4);
        }
    }
}

#[test]
fn the_quintic_misses_by_a_bounded_multiple_of_the_sixth_power() {
    let mut checks = Checks::default();
    for t in (-400..=240).map(|k| f64::from(k) / 20.0) {
        let (rows, at) = (RowCurvatures::new(vec![t], vec![INF]), interval(-t, INF));
        let [third, fourth, fifth] = rows.taylor(0);
        for (coefficient, most) in [third, fourth, fifth].into_iter().zip(GREATEST) {
            checks.at_most("a coefficient", coefficient.abs(), most);
        }
        for x in [-30.0, -4.0, -1.0, -0.2, -0.1, 0.1, 0.2, 1.0, 4.0, 30.0_f64] {
            checks.case = format!("t = {t}, δ = {x}");
            let fall = at.log_mass + at.mean * x - interval(-t - x, INF).log_mass;
            let quintic = x * x * (0.5 * at.shrink + x * (third + x * (fourth + x * fifth)));
            let multiple = (fall - quintic) / x.powi(6);
            checks.at_most("the least multiple", SIXTH.0, multiple);
            checks.at_most("the greatest multiple", multiple, SIXTH.1);
        }
    }
}

#[test]
fn the_tensor_sums_the_cubes_and_its_norm_bounds_them() {
    let (mut checks, mut random) = (Checks::default(), Random::new(2));
    for [rows, dim] in [[1, 1], [3, 2], [40, 5], [1300, 11]] {
        checks.case = format!("{rows} × {dim}");
        let (design, whiten) =
            (random.matrix(rows, dim).add_scalar(0.5), random.matrix(dim, dim).lower_triangle());
        let (weights, white) =
            (Vector::from(random.normals(rows)).add_scalar(0.5), &design * whiten.transpose());
        let tensor = Tensor::new(view(&design), view(&whiten), weights.as_slice()).unwrap();
        let mut points = random.matrix(dim, 30);
        // The power method climbs to the directions in which the tensor is largest.
        for _ in 0..20 {
            points.column_iter_mut().for_each(|mut point| _ = point.normalize_mut());
            let along = &white * &points;
            let want = along.map(|x| x.powi(3)).tr_mul(&weights);
            checks.entries(
                "values",
                &tensor.values(view(&points.transpose())),
                want.as_slice(),
                1e-11,
            );
            checks.at_most("a value", want.amax(), tensor.norm);
            points = white.tr_mul(&along.map_with_location(|i, _, x| weights[i] * x * x));
        }
    }
}

#[test]
fn the_radial_law_covers_a_gaussian_and_recovers_its_mass() {
    let mut checks = Checks::default();
    for dim in [1, 2, 7, 60] {
        checks.case = format!("p = {dim}");
        let lambda = |radius: f64| Ok(1.0 / (1.0 + 0.01 * radius));
        let radial = Radial::new(dim, 0.0, 1e-6, 0.15, lambda).unwrap();
        let [radii, floors] = radial.draws(50_000, &mut Seed(3).stream());
        let chances: Vec<f64> =
            radii.iter().zip(floors).map(|(r, floor)| (floor - 0.5 * r * r).exp()).collect();
        chances.iter().for_each(|&chance| checks.at_most("a chance", chance, 1.0));
        checks.average(
            "acceptance",
            &chances,
            (dim as f64 * LOG_ROOT_TWO_PI - radial.log_mass).exp(),
        );
    }
}

/// Checks every envelope at its own proposals, and counts the limits that squeezes gave.
fn check_envelopes(checks: &mut Checks, problem: &Problem) -> Result<usize> {
    let model = Model::new(&problem.spec(), false, &Limits::default()).unwrap();
    let (form, mut squeezed) = (model.at(&[]).unwrap(), 0);
    for (name, envelope) in envelope::every_kind(&form)? {
        let proposals = envelope.proposals(1500, &mut Seed(4).stream());
        // A fall is a difference of log densities, each of differences from the bounds.
        let largest = form.factors.bounds.iter().fold(0.0, |a, b| b.lower.abs().max(a));
        let rounding = 1e-9 + 1e-14 * (envelope.log_bound().abs() + largest);
        let squeezes = envelope.squeezes.iter();
        let limits: Vec<_> =
            squeezes.map(|x| x.limits(view(&proposals.white), &proposals.radii)).collect();
        for (i, fall) in
            envelope.falls(view(&envelope.moves(&proposals.white))).into_iter().enumerate()
        {
            let slack = rounding + 1e-12 * fall.abs();
            checks.at_most(
                format_args!("the {name} envelope's fall"),
                proposals.floor[i],
                fall + slack,
            );
            for (low, high) in limits.iter().filter_map(|limits| limits[i]) {
                checks.at_most("the lower squeeze", low, fall + slack);
                checks.at_most("the upper squeeze", fall, high + slack);
                squeezed += 1;
            }
        }
    }
    Ok(squeezed)
}

#[test]
fn the_envelope_is_never_below_the_target_on_random_problems() {
    let (mut checks, mut random, mut squeezed) = (Checks::default(), Random::new(5), 0);
    for case in 0..120 {
        let cols = random.pick(&[1, 1, 2, 2, 3, 5, 9]);
        let (rows, kinds) =
            (cols + random.pick(&[1, 5, 40, 400]), random.pick(&["s", "sc", "i", "scip"]));
        checks.case = format!("case {case}, {rows} × {cols}, {kinds}");
        let mut problem = Problem::simulate(&mut random, [rows, 1, cols], kinds);
        problem.regression_mut().sd.iter_mut().for_each(|sd| *sd *= random.scale(1.5));
        problem.count.iter_mut().for_each(|count| *count = random.pick(&[1.0, 1.0, 1.0, 7.0]));
        squeezed += check_envelopes(&mut checks, &problem).unwrap();
        if case % 6 == 0 {
            crate::simd::under_each(|| _ = check_envelopes(&mut checks, &problem).unwrap());
        }
    }
    assert!(squeezed > 100_000, "only {squeezed} proposals had a squeeze");
}

type Change = (&'static str, fn(&mut Problem));

fn set_signs(problem: &mut Problem, by_column: usize) {
    for (i, x) in problem.design.column(by_column).iter().enumerate() {
        (problem.lower[i], problem.upper[i]) = if *x > 0.0 { (0.0, INF) } else { (-INF, 0.0) };
    }
}

const EXTREMES: [Change; 10] = [
    ("all responses equal", |p| set_signs(p, 0)),
    ("separation", |p| set_signs(p, 1)),
    ("a unit 50 sds on the wrong side", |p| (p.lower[0], p.upper[0]) = (50.0, INF)),
    ("an interval 1000 sds away", |p| (p.lower[0], p.upper[0]) = (-1001.0, -1000.0)),
    ("a row of great leverage", |p| p.design.row_mut(0).scale_mut(1e3)),
    ("a row of zeros", |p| p.design.row_mut(0).fill(0.0)),
    ("a column near 1e9", |p| p.design.column_mut(1).scale_mut(1e9)),
    ("collinear columns", |p| p.design.column_mut(1).fill(2.0)),
    ("counts of a million", |p| p.count.iter_mut().step_by(2).for_each(|count| *count = 1e6)),
    ("narrow and wide intervals", |p| {
        (p.lower[0], p.upper[0], p.lower[1], p.upper[1]) = (1.0, 1.0 + 1e-9, -1e6, 0.5)
    }),
];

#[test]
fn the_envelope_is_never_below_the_target_on_extreme_problems() {
    let (mut checks, mut random) = (Checks::default(), Random::new(6));
    for (name, change) in EXTREMES {
        for ([rows, cols], sd) in
            [([6, 2], 1.0), ([6, 2], 1e3), ([200, 2], 100.0), ([200, 4], 1e-3), ([200, 4], 10.0)]
        {
            checks.case = format!("{name}, {rows} × {cols}, prior sd {sd}");
            let mut problem = Problem::simulate(&mut random, [rows, 1, cols], "s");
            problem.regression_mut().sd.fill(sd);
            change(&mut problem);
            if let Err(error) = check_envelopes(&mut checks, &problem) {
                // It may decline if the prior's variance swamps the noise's beyond double precision.
                let swamped = sd * problem.design.amax() > 1e8;
                checks.holds(&error, swamped && matches!(error, Error::Numerical(_)));
            }
        }
    }
}

#[test]
fn each_envelope_gives_the_posterior_and_the_evidence() {
    let (mut checks, mut random, limits) = (Checks::default(), Random::new(7), Limits::default());
    for (rows, kinds) in [(4, "s"), (60, "s"), (25, "scip")] {
        let problem = Problem::simulate(&mut random, [rows, 1, 2], kinds);
        let (want, model) =
            (problem.reference(), Model::new(&problem.spec(), false, &limits).unwrap());
        let form = model.at(&[]).unwrap();
        for (name, envelope) in envelope::every_kind(&form).unwrap() {
            checks.case = format!("{name}, {rows} rows, {kinds}");
            let pilot = envelope.pilot(Seed(8)).unwrap();
            let target = WeightedTarget { proposer: &envelope, pilot, log_weight: 0.0 };
            let sample = rejection::sample(&[target], 40_000, Seed(9), &limits, "").unwrap();
            let mut draws = Matrix::zeros(40_000, 2);
            envelope.finish(&sample.batches[0], Seed(10), view_mut(&mut draws)).unwrap();
            model.space.finish_draws(view_mut(&mut draws));
            checks.draws(&draws, &want);
            checks.estimate("the log evidence", sample.log_mass, want.log_mass, sample.se);
        }
    }
}

#[test]
fn both_samplers_agree() {
    let (mut checks, mut random) = (Checks::default(), Random::new(11));
    for ([rows, cols], kinds) in [([50, 5], "s"), ([150, 10], "c"), ([60, 6], "scip")] {
        checks.case = format!("{rows} × {cols}, {kinds}");
        let mut problem = Problem::simulate(&mut random, [rows, 1, cols], kinds);
        problem.count[..5].fill(3.0);
        let [(a, first), (b, second)] =
            [(Algorithm::Tilting, 1), (Algorithm::Envelope, 2)].map(|(sampler, seed)| {
                let settings =
                    Settings { sampler: Some(sampler), seed: Seed(seed), ..settings(Method::Iid) };
                problem.fit(&settings, 10_000).map(|(fit, draws)| (fit.report, draws)).unwrap()
            });
        assert_eq!([a.algorithm, b.algorithm], ["tilting", "envelope"]);
        let se = a.log_evidence_se.unwrap().hypot(b.log_evidence_se.unwrap());
        checks.estimate("the log evidence", a.log_evidence, b.log_evidence, se);
        for (x, y) in first.column_iter().zip(second.column_iter()) {
            let centre = x.mean();
            for power in 1..=3 {
                let apart =
                    x.zip_map(&y, |x, y| (x - centre).powi(power) - (y - centre).powi(power));
                checks.average(
                    format_args!("the difference in moment {power}"),
                    apart.as_slice(),
                    0.0,
                );
            }
        }
    }
}
