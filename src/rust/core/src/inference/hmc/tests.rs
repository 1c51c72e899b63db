//! The targets against the likelihood as written, and their gradients against differences.

use super::conditional::{Conditional, Guidance, Guide};
use super::coordinates::{Coordinates, Nudge};
use super::joint::{Joint, Regression};
use super::multilevel::Multilevel;
use super::target::Target;
use crate::inference::ep;
use crate::limits::Limits;
use crate::linalg::batch::{lane_of, Lanes, LANES, ZERO};
use crate::linalg::{view_mut_of, Cholesky, Matrix};
use crate::model::factor::Pass;
use crate::model::{
    chart, Covariance, ErrorSpec, FamilySpec, Model, Owner, RegressionPrior, Scale, ShapeValue,
    Utilities, SHAPE_STEP,
};
use crate::testing::{processes, seeded, settings, states, Checks, Problem, Random};
use crate::work::Seed;
use proptest::prelude::*;

/// Unknown errors of every kind: scales with correlations, or a choice covariance under a Wishart
/// prior or another.
fn unknown_errors(random: &mut Random, size: usize) -> ErrorSpec {
    let half_df = 0.5 * size as f64 + random.between(0.5, 3.0);
    let kind = if size > 1 { random.below(3) } else { 0 };
    let shape = |j: usize| if kind == 1 { half_df - 0.5 * (j + 1) as f64 } else { 1.5 };
    let priors = [
        Scale::Exponential(0.7),
        Scale::HalfT(3.0, 2.0),
        Scale::InverseGamma(2.0, 3.0),
        Scale::LogNormal(0.2, 0.5),
        Scale::Known(1.3),
    ];
    let scale =
        |i: usize| if kind > 0 { Scale::Known(1.0) } else { random.pick(&priors[..4 + i.min(1)]) };
    let scales = (0..size).map(scale).collect();
    let choice = Utilities { rows: (0..size).collect(), concentration: half_df };
    ErrorSpec {
        covariance: Covariance {
            utilities: (kind > 0).then_some(choice).into_iter().collect(),
            ..Covariance::new(scales, |_, j| shape(j))
        },
        skew: (random.below(3) == 0).then(|| random.normals(size)),
        ..ErrorSpec::default()
    }
}

fn prepare(problem: &Problem) -> Model {
    Model::new(&problem.spec(), false, &Limits::default()).unwrap()
}

/// The log density and its gradient, with every chain at `position` under the same shifts.
fn evaluate(target: &dyn Target, position: &[f64], held: &[f64], seed: u64) -> (Lanes, Vec<f64>) {
    let spread = |values: &[f64]| values.iter().map(|&x| [x; LANES]).collect::<Vec<_>>();
    let (mut density, mut gradient) = (target.density(LANES), vec![ZERO; position.len()]);
    density.shifts().redraw(&mut Seed(seed).stream(), false);
    let logs = density.evaluate(Pass::Value, &spread(position), &spread(held), &mut gradient);
    (logs.unwrap(), lane_of(&gradient, 0))
}

/// The gradient, and the same by differences.
fn gradients(target: &dyn Target, position: &[f64], held: &[f64]) -> [Vec<f64>; 2] {
    const STEP: f64 = 1e-5;
    let moved = |j: usize, by: f64| {
        let mut position = position.to_vec();
        position[j] += by;
        evaluate(target, &position, held, 1).0[0]
    };
    let want: Vec<f64> =
        (0..position.len()).map(|j| (moved(j, STEP) - moved(j, -STEP)) / (2.0 * STEP)).collect();
    [evaluate(target, position, held, 1).1, want]
}

fn check_gradient(target: &dyn Target, position: &[f64], held: &[f64]) {
    let [got, want] = gradients(target, position, held);
    Checks::default().entries("the gradient", &got, &want, 2e-6);
}

fn near(random: &mut Random, centre: &[f64]) -> Vec<f64> {
    centre.iter().map(|centre| centre + 0.4 * random.normal()).collect()
}

/// A regression's log density at a random point, on eight sets of shifts for each seed, less the
/// log prior and likelihood as they are written.
fn excesses(problem: &Problem, random: &mut Random, seeds: u64) -> Vec<f64> {
    let (model, limits) = (prepare(problem), Limits::default());
    let reduced = model.space.reduce(&model.units, &[]).unwrap().unwrap();
    let (cols, chart) = (problem.design.ncols(), chart(&model.errors, true));
    let (raw, theta) = (near(random, &vec![0.0; cols]), near(random, &model.typical()));
    let of = Regression { model: &model, reduced: &reduced, chart: Some(&*chart), limits: &limits };
    let (target, mut beta) = (Joint::new(of, &theta, &raw, 4).unwrap(), raw.clone());
    model.space.finish_draws(view_mut_of(&mut beta, 1, cols));
    let want = problem.log_prior(&beta, 1.0)
        + problem.regression().sd.iter().map(|sd| sd.ln()).sum::<f64>()
        + problem.log_likelihood(&beta, &model.errors.covariance.at(&theta))
        + model.log_prior(&theta);
    let position = [raw, theta].concat();
    (0..seeds)
        .flat_map(|seed| evaluate(&target, &position, &[], seed).0)
        .map(|log| log - want)
        .collect()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_regression_has_the_gradient_of_its_density(
        seed: u64,
        size in 1..7usize,
        kinds in prop::sample::select(vec!["s", "c", "i", "p", "scipn", "ssspsis"]),
        is_known: bool,
        is_ordered: bool,
    ) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [9, size, 3], kinds);
        problem.count[..3].copy_from_slice(&[1.3, 0.0, 9.0]);
        if !is_known {
            problem.errors = unknown_errors(random, size);
        }
        if is_ordered {
            problem = problem.ordered(random, 4);
        }
        let (model, limits) = (prepare(&problem), Limits::default());
        let reduced = model.space.reduce(&model.units, &[]).unwrap().unwrap();
        let chart = chart(&model.errors, false);
        let chart = (model.unknowns() > 0).then_some(&*chart);
        let of = Regression { model: &model, reduced: &reduced, chart, limits: &limits };
        let target = Joint::new(of, &model.typical(), &[0.0; 3], random.pick(&[4, 8, 32])).unwrap();
        check_gradient(&target, &near(random, &[vec![0.0; 3], model.typical()].concat()), &[]);
    }

    #[test]
    fn every_space_has_the_gradient_of_its_density(seed: u64, size in 1..4usize, space in 0..5usize) {
        let random = &mut Random::new(seed);
        let mut problem = match space {
            0 => Problem::simulate(random, [8, size, 3], "scips"),
            1 => Problem::simulate(random, [3, size, 12], "ssi"),
            2 => processes(random, 5, size)[0].clone(),
            3 => states(random, 5, size)[0].clone(),
            _ => Problem::simulate(random, [8, size, 2], "scips").grouped(random, &[[4, 2]], false),
        };
        problem.errors = unknown_errors(random, size);
        let (model, limits) = (prepare(&problem), Limits::default());
        let (theta, chart) = (model.typical(), chart(&model.errors, true));
        let stopping = settings(crate::fit::Method::Ep).stopping;
        let sites = ep::run(&model.at(&theta).unwrap(), None, stopping, false).unwrap().state.sites;
        let guides = [Guide::new(&model, &theta, &sites, &theta).unwrap()];
        let moving = if model.units.points.layout.rows() == 0 { model.parameters.count(Owner::Errors) } else { 0 };
        let by = Guidance {
            model: &model,
            guides: &guides,
            spread: &Cholesky::from_lower(Matrix::identity(theta.len(), theta.len())),
            chart: Some(&*chart),
            moving,
            held: theta.len() - moving,
            limits: &limits,
        };
        let point = near(random, &[vec![0.0; guides[0].normals()], theta].concat());
        let (position, held) = point.split_at(point.len() - by.held);
        check_gradient(&Conditional::new(by, 4).unwrap(), position, held);
    }

    #[test]
    fn a_grouped_model_has_the_gradient_of_its_density(seed: u64, size in 1..4usize, is_ordered: bool, is_shuffled: bool) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [12, size, 2], "scips");
        problem.errors = unknown_errors(random, size);
        if is_ordered {
            problem = problem.ordered(random, 4);
        }
        let model = prepare(&problem.grouped(random, &[[2, 3], [6, 2], [3, 1]], is_shuffled));
        let (theta, stopping) = (model.typical(), settings(crate::fit::Method::Ep).stopping);
        let sites = ep::run(&model.at(&theta).unwrap(), None, stopping, false).unwrap().state.sites;
        let nudges: Vec<_> = theta.iter().map(|_| Nudge { step: 0.3, sites: sites.clone() }).collect();
        let by = Coordinates::new(&model, &theta, &sites, &nudges).unwrap();
        let target = Multilevel::new(&by, 4, &Limits::default()).unwrap();
        check_gradient(&target, &near(random, &[vec![0.0; by.normals()], theta].concat()), &[]);
    }

    #[test]
    fn a_law_has_the_gradient_of_its_density(seed: u64, family in 0..5usize, is_skewed: bool, kind in 0..3usize) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [12, 1, 3], "scipn");
        problem.count[..3].copy_from_slice(&[2.0, 0.0, 9.0]);
        problem.errors = ErrorSpec { skew: None, ..unknown_errors(random, 1) };
        if kind == 0 {
            problem = problem.ordered(random, 4);
        }
        let family = crate::family::FAMILIES[family];
        let shape = |shape: &crate::family::Shape| match shape.name {
            "skew" => is_skewed.then_some(ShapeValue::Unknown(1.0, 3.0)),
            _ => Some(ShapeValue::Unknown(2.0, 0.3)),
        };
        let (shapes, prior) = (family.shapes().iter().map(shape).collect(), RegressionPrior::independent(vec![0.5, 0.3]));
        problem.errors.family = Some(FamilySpec::new(family, shapes, &[Some(prior)]).unwrap());
        let (scales, mut spec) = (random.matrix(12, 2), problem.spec());
        spec.units.later_designs = vec![Some(crate::linalg::view(&scales))];
        let moved = |ends: &[f64], by: f64| ends.iter().map(|end| end + by).collect();
        spec.units.limits = (kind == 1).then(|| [moved(&problem.lower, -0.7), moved(&problem.upper, 0.4)]);
        let limits = Limits::default();
        let model = Model::new(&spec, false, &limits).unwrap();
        let (reduced, chart) = (model.space.reduce(&model.units, &[]).unwrap().unwrap(), chart(&model.errors, true));
        let of = Regression { model: &model, reduced: &reduced, chart: Some(&*chart), limits: &limits };
        let target = Joint::new(of, &model.typical(), &[0.0; 3], 4).unwrap();
        let [got, want] = gradients(&target, &near(random, &[vec![0.0; 3], model.typical()].concat()), &[]);
        let (exact, mut checks) = (3 + model.unknowns() - model.parameters.places(&["skew", "df"]).len(), Checks::default());
        checks.entries("the gradient", &got[..exact], &want[..exact], 2e-6);
        // The shapes' is itself a one-sided difference. It is biased in proportion to its step, and divides
        // a skewed tail's rounding of 1e-12 by that step.
        let rounding = problem.count.iter().sum::<f64>() * 1e-12 / SHAPE_STEP;
        for (got, want) in got.iter().zip(&want).skip(exact) {
            checks.close("a shape's slope", *got, *want, rounding + 10.0 * SHAPE_STEP * want.abs());
        }
    }

    #[test]
    fn the_density_is_prior_times_likelihood(seed: u64, size in 1..3usize) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [12, size, 2], "scipnss");
        problem.count[..3].copy_from_slice(&[2.0, 0.0, 9.0]);
        problem.errors = ErrorSpec { skew: None, ..unknown_errors(random, size) };
        Checks::default().close("the log density", excesses(&problem, random, 1)[0], 0.0, 1e-8);
    }

    /// The logarithm's density must be θ's times the Jacobian of the map between them.
    #[test]
    fn both_charts_of_a_choice_covariance_have_one_prior(seed: u64, size in 2..6usize) {
        const STEP: f64 = 1e-4;
        let random = &mut Random::new(seed);
        let errors = unknown_errors(random, size);
        let (chart, at) = (chart(&errors, false), near(random, errors.parameters().typical()));
        let moved = |j: usize, by: f64| {
            let mut at = at.clone();
            at[j] += by;
            chart.theta(&at)
        };
        let rise = |i: usize, j: usize, by: f64| moved(j, by)[i] - moved(j, -by)[i];
        let slope = |i: usize, j: usize| (8.0 * rise(i, j, STEP) - rise(i, j, 2.0 * STEP)) / (12.0 * STEP);
        let jacobian = Matrix::from_fn(at.len(), at.len(), slope).determinant().abs().ln();
        let (point, theta, mut checks) = (chart.at(&at).unwrap(), chart.theta(&at), Checks::default());
        checks.matrices("the covariance", &point.cov, &errors.covariance.at(&theta), 1e-11);
        checks.close("the log prior", point.log_prior, errors.parameters().log_prior(&theta) + jacobian, 1e-7);
    }
}

/// Three rows have an exact probability to compare with. A weight must not be a power of one estimate.
#[test]
fn simulated_probabilities_are_unbiased() {
    let mut checks = Checks::default();
    for (seed, kinds) in ["s", "sis", "i"].into_iter().enumerate() {
        let random = &mut Random::new(seed as u64);
        let mut problem = Problem::simulate(random, [4, 3, 2], kinds);
        problem.count[0] = 5.0;
        problem.errors = ErrorSpec { skew: None, ..unknown_errors(random, 3) };
        let ratios: Vec<f64> =
            excesses(&problem, random, 2000).iter().map(|log| log.exp()).collect();
        checks.case = kinds.into();
        checks.holds("nothing was simulated", ratios[0] != ratios[1]);
        checks.average("the estimate over the truth", &ratios, 1.0);
    }
}

/// The mean of the estimates at a weight of one is the probability, whose root a weight of ½ must give.
#[test]
fn a_fractional_power_of_a_simulated_probability_has_no_visible_bias() {
    let mut checks = Checks::default();
    for seed in 0..6 {
        let [whole, half] = [1.0, 0.5].map(|weight| {
            let random = &mut Random::new(seed);
            let mut problem = Problem::simulate(random, [1, 5, 2], "s");
            problem.count[0] = weight;
            problem.errors = ErrorSpec { skew: None, ..unknown_errors(random, 5) };
            excesses(&problem, random, 4000).iter().map(|log| log.exp()).collect::<Vec<f64>>()
        });
        let [whole, half] =
            [whole, half].map(|ratios| crate::diagnostics::mean_and_variance(&ratios));
        let relative_variance = half[1] / half[0].powi(2) + 0.25 * whole[1] / whole[0].powi(2);
        let se = (relative_variance / (4000 * LANES) as f64).sqrt();
        checks.estimate("the log of the root", half[0].ln(), 0.5 * whole[0].ln(), se);
    }
}
