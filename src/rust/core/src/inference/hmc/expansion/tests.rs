//! The series against differences of the posterior, and the polynomial against the posterior that it stands for.

use super::climb::peaks;
use super::frame::Frame;
use super::knots::Knots;
use super::kriging::Kriging;
use super::map::Polynomial;
use super::regression::Regression;
use super::source::Expandable;
use crate::inference::hmc::joint_peak::{probe, start};
use crate::inference::hmc::posterior::errors_chart;
use crate::inference::hmc::target::Target;
use crate::inference::hmc::tests::{builder, gradients, near, prepare, unknown_errors};
use crate::linalg::batch::{in_every_lane, lane_of, LANES};
use crate::linalg::{Degree, Matrix, Vector};
use crate::model::factor::Pass;
use crate::model::{Covariance, ErrorSpec, Scale};
use crate::testing::{seeded, Checks, Problem, Random};
use proptest::prelude::*;

fn height(source: &dyn Expandable, point: Vector) -> f64 {
    probe(source.posterior(), vec![point]).unwrap()[0].height
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_series_has_the_derivatives_of_the_posterior(
        seed: u64,
        size in 1..3usize,
        kinds in prop::sample::select(vec!["s", "c", "i", "scipn"]),
        is_known: bool,
        is_ordered: bool,
    ) {
        const SCALE: f64 = 0.01;
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [30, size, 10], kinds);
        problem.count[..3].copy_from_slice(&[1.3, 0.0, 9.0]);
        if !is_known {
            problem.errors = ErrorSpec { skew: None, ..unknown_errors(random, size) };
        }
        if is_ordered {
            problem = problem.ordered(random, 4);
        }
        let model = prepare(&problem);
        let (reduced, chart) = (model.space.reduce(&model.units, &[]).unwrap().unwrap(), errors_chart(&model, false));
        let source = Regression::new(builder(&model, chart.as_deref()), &reduced, None).unwrap();
        let centre = Vector::from_vec([vec![0.1; 10], model.typical()].concat());
        let (dim, free) = (centre.len(), (0..centre.len()).collect());
        let frame = Frame { centre, axes: random.matrix(dim, dim).upper_triangle() * (SCALE / dim as f64), free };
        let (series, z) = (source.series(&frame, Degree::Cubic).unwrap(), Vector::from_vec(random.normals(dim)));

        // Differences of the first three orders along a line, each of which a cubic gets exactly.
        let differences = |f: &dyn Fn(f64) -> f64| {
            [f(0.0), (f(1.0) - f(-1.0)) / SCALE, (f(1.0) + f(-1.0) - 2.0 * f(0.0)) / SCALE.powi(2), (f(2.0) - 2.0 * f(1.0) + 2.0 * f(-1.0) - f(-2.0)) / SCALE.powi(3)]
        };
        let got = differences(&|t| series.about(&(&z * t)).value);
        let want = differences(&|t| height(&source, &frame.centre + &frame.axes * &z * t));
        for (order, tolerance) in [1e-10, 1e-6, 1e-3, 2e-2].into_iter().enumerate() {
            Checks::default().close("a difference", got[order], want[order], tolerance);
        }
        let (units, logs) = ([1, 4, 5], source.unit_logs(&in_every_lane(frame.centre.as_slice())).unwrap());
        let units: Vec<usize> = units.into_iter().filter(|&unit| unit < logs.len()).collect();
        let [some, none] = [&units[..], &[]].map(|units| height(&*source.keeping(units).unwrap(), frame.centre.clone()));
        Checks::default().close("the kept units", units.iter().map(|&unit| logs[unit][0]).sum(), some - none, 1e-9);
    }
}

#[test]
fn knots_give_the_posterior_times_the_jacobian_and_its_gradient() {
    let random = &mut Random::new(3);
    let mut problem = Problem::simulate(random, [3000, 2, 3], "sc");
    let covariance = Covariance::new(vec![Scale::Known(1.0), Scale::Exponential(0.7)], |_, _| 1.5);
    problem.errors = ErrorSpec { covariance, ..ErrorSpec::default() };
    let model = prepare(&problem);
    let (reduced, chart) =
        (model.space.reduce(&model.units, &[]).unwrap().unwrap(), errors_chart(&model, false));
    let source = Regression::new(builder(&model, chart.as_deref()), &reduced, None).unwrap();
    let (first, cov) = start(&model, &reduced, &model.typical()).unwrap();
    let peak = peaks(&source, vec![Frame::of_normal(first, cov).unwrap()]).unwrap().remove(0).frame;
    let mut knots = Knots::new(&source, &peak, vec![3, 4]).unwrap();
    assert!(knots.spread(&source, 200).unwrap() && knots.refine(&source, 200).unwrap());
    let kept = source.keeping(&[0, 7, 8]).unwrap();
    let polynomial = Polynomial::new(&knots, &*kept).unwrap();
    let target = Target::new(kept.into_posterior(), &polynomial);

    let place = Vector::from_vec(vec![0.7, -1.4]);
    let position = [&near(random, &[0.0; 3])[..], knots.values(&place).as_slice()].concat();
    let mut density = target.density(LANES);
    let got = density.evaluate(Pass::Value, &in_every_lane(&position), &[]).unwrap()[0];
    let root = knots.frames_at(&knots.kriging().unwrap(), &[place])[0].root();
    let want = height(&source, Vector::from_vec(lane_of(&density.posterior.values, 0)))
        + root.determinant().ln();
    assert!((got - want).abs() < 2e-3, "{got} is not {want}");
    let [got, want] = gradients(&target, &position, &[]);
    Checks::default().entries("the gradient", &got, &want, 2e-3);
}

#[test]
fn kriging_interpolates_a_smooth_function_and_knows_its_own_misses() {
    let f = |place: &Vector| (0.3 * place[0]).sin() * (0.2 * place[1]).exp();
    let places: Vec<Vector> =
        (0..49).map(|k| Vector::from_vec(vec![(k % 7 - 3) as f64, (k / 7 - 3) as f64])).collect();
    let fit = |places: &[Vector], at: &Vector| {
        let kriging = Kriging::new(places.to_vec(), &vec![1.0; places.len()], 2.0).unwrap();
        let values = Matrix::from_iterator(1, places.len(), places.iter().map(f));
        (
            (kriging.coefficients(values.clone()) * kriging.basis.values(at))[0],
            kriging.left_out(values).unwrap(),
        )
    };
    let between = Vector::from_vec(vec![0.5, -1.3]);
    let (value, misses) = fit(&places, &between);
    assert!((value - f(&between)).abs() < 1e-3);
    let miss = f(&places[48]) - fit(&places[..48], &places[48]).0;
    assert!((misses[48] / miss - 1.0).abs() < 0.05, "{} is not {miss}", misses[48]);
}
