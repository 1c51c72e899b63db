//! The integrals over the levels against closed forms, and their gradient against differences.

use super::*;
use crate::linalg::{Matrix, Vector};
use crate::model::{chart, Covariance, Scale};
use crate::normal::{interval, LOG_ROOT_TWO_PI};
use crate::testing::{Problem, Random};

fn prepare(problem: &Problem) -> Model {
    Model::new(&problem.spec(), false, &Limits::default()).unwrap()
}

/// A point whose effects' sds are `factor` times their typical values.
fn point(model: &Model, random: &mut Random, factor: f64) -> Vec<f64> {
    let mut theta: Vec<f64> = model.typical().iter().map(|x| x + 0.2 * random.normal()).collect();
    model.parameters.places(&["sd"]).into_iter().for_each(|j| theta[j] += factor.ln());
    (0..model.fixed_coefficients()).map(|_| 0.3 * random.normal()).chain(theta).collect()
}

/// A level of one row has the probability of its bounds under the sum of the error and the effects.
#[test]
fn a_level_of_one_row_has_its_closed_form() {
    for (size, factor) in [(1, 1e-4), (1, 1.0), (1, 20.0), (2, 1e-4), (2, 1.0)] {
        let random = &mut Random::new(3);
        let problem = Problem::simulate(random, [40, 1, 2], "sipc");
        let model = prepare(&problem.grouped(random, &[[40, size]], false));
        let (space, values) = (integrable(&model).unwrap(), point(&model, random, factor));
        let all = LevelLikelihood::new(&model, space, None, &Limits::default()).unwrap();
        let lanes = in_every_lane(&values);
        let logs = all.suited(&values, 1e-7).unwrap().logs(&lanes).unwrap();
        let cov: Matrix = space.prior.covariances(&values[2..]).swap_remove(0);
        let error = model.noise(&values[2..]).unwrap().cov[0][0];
        let bounds = model.units.points.bounds.iter().chain(&model.units.factors.bounds);
        for (row, bound) in bounds.enumerate() {
            let (z, mut mean) = (Vector::from_column_slice(space.loadings(row)), [ZERO]);
            space.fixed_rows(&[row]).times(&lanes[..2], &mut mean);
            let sd = (error + z.dot(&(&cov * &z))).sqrt();
            let standard = bound.standardise(mean[0][0], sd);
            let expected = if bound.is_point() {
                -0.5 * standard.lower.powi(2) - sd.ln() - LOG_ROOT_TWO_PI
            } else {
                interval(standard.lower, standard.width).log_mass
            };
            let found = logs[space.level_of(row)][0];
            assert!((found - expected).abs() < 1e-6, "{size}, {factor}: {found} for {expected}");
        }
    }
}

#[test]
fn the_gradient_is_that_of_the_value() {
    for size in 1..=MOST_EFFECTS {
        let random = &mut Random::new(5);
        let mut problem = Problem::simulate(random, [90, 1, 3], "scip");
        problem.count[..3].copy_from_slice(&[2.0, 0.0, 0.4]);
        problem.errors.covariance = Covariance::new(vec![Scale::Exponential(1.0)], |_, _| 1.0);
        let model = prepare(&problem.grouped(random, &[[25, size]], true));
        let (space, values) = (integrable(&model).unwrap(), point(&model, random, 1.0));
        let errors = chart(&model.errors, true);
        let all = LevelLikelihood::new(&model, space, Some(&*errors), &Limits::default()).unwrap();
        let (all, at) = (all.suited(&values, 1e-8).unwrap(), in_every_lane(&values));
        let mut gradient = vec![ZERO; values.len()];
        all.evaluate(Pass::Value, &at, &mut gradient).unwrap();
        for (j, slope) in gradient.iter().enumerate() {
            let mut moved = at.clone();
            (moved[j][0], moved[j][1]) = (values[j] + 1e-4, values[j] - 1e-4);
            let logs = all.evaluate(Pass::Log, &moved, &mut gradient.clone()).unwrap();
            let expected = (logs[0] - logs[1]) / 2e-4;
            assert!((slope[0] - expected).abs() < 1e-3, "{size}, {j}: {slope:?} for {expected}");
        }
    }
}
