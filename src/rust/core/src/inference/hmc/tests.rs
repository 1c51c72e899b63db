//! The posterior against the likelihood as written, and the gradients and Jacobians against differences.

use super::map::{Identity, Map};
use super::maps::{ConditionalWhitening, Displacement, LevelWhitening, RootSpline, Shear, SiteSet};
use super::posterior::{errors_chart, BatchPosterior, PosteriorBuilder};
use super::target::Target;
use super::{Ridge, ThetaPeak};
use crate::inference::ep;
use crate::limits::Limits;
use crate::linalg::batch::{in_every_lane, lane_of, Lanes, LANES};
use crate::linalg::{view_mut_of, Cholesky, Matrix};
use crate::model::factor::Pass;
use crate::model::{
    chart, Chart, Covariance, ErrorSpec, FamilySpec, Model, Owner, PriorSpec, RegressionPrior,
    Scale, ShapeValue, Utilities, SHAPE_STEP,
};
use crate::testing::{processes, seeded, settings, states, Checks, Problem, Random};
use crate::work::Seed;
use proptest::prelude::*;
use std::sync::LazyLock;

/// Unknown errors of every kind: scales with correlations, or a choice covariance under a Wishart
/// prior or another.
pub(super) fn unknown_errors(random: &mut Random, size: usize) -> ErrorSpec {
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

pub(super) fn prepare(problem: &Problem) -> Model {
    Model::new(&problem.spec(), false, &Limits::default()).unwrap()
}

/// The log density and its gradient, with every chain at `position` under the same shifts.
fn evaluate(target: &Target, position: &[f64], held: &[f64], seed: u64) -> (Lanes, Vec<f64>) {
    let mut density = target.density(LANES);
    density.redraw(&mut Seed(seed).stream(), false);
    let logs = density.evaluate(Pass::Value, &in_every_lane(position), &in_every_lane(held));
    (logs.unwrap(), lane_of(density.gradient(), 0))
}

pub(super) fn builder<'a>(model: &'a Model, chart: Option<&'a dyn Chart>) -> PosteriorBuilder<'a> {
    static LIMITS: LazyLock<Limits> = LazyLock::new(Limits::default);
    PosteriorBuilder { model, units: &model.units, chart, limits: &LIMITS }
}

/// Checks that the target's density is the posterior times the determinant of the map's differences.
fn check_jacobian(target: &Target, position: &[f64]) {
    const STEP: f64 = 1e-5;
    let (mut at, mut map) = (BatchPosterior::new(&target.posterior), target.map.batch(LANES));
    at.redraw(&mut Seed(1).stream(), false);
    let mut image = |j: usize, by: f64| {
        at.values = in_every_lane(position);
        at.values[j][0] += by;
        map.place(&mut at).unwrap();
        crate::linalg::Vector::from_vec(lane_of(&at.values, 0))
    };
    let columns: Vec<_> =
        (0..position.len()).map(|j| (image(j, STEP) - image(j, -STEP)) / (2.0 * STEP)).collect();
    image(0, 0.0);
    let want = at.evaluate(Pass::Value).unwrap()[0]
        + Matrix::from_columns(&columns).determinant().abs().ln();
    Checks::default().close("the log density", evaluate(target, position, &[], 1).0[0], want, 1e-6);
}

/// A peak at `theta`, with a random ridge along each of two of its entries.
fn peak_with_ridges(random: &mut Random, theta: &[f64]) -> ThetaPeak {
    let ridge = |entry: usize| {
        let knot = |k: usize| {
            let mut knot = near(random, theta);
            knot[entry] = theta[entry] + 0.9 * (k as f64 - 3.2);
            knot
        };
        Ridge { entry, step: 0.9, knots: (0..7).map(knot).collect() }
    };
    ThetaPeak { theta: theta.to_vec(), ridges: (0..2).map(ridge).collect(), ..ThetaPeak::default() }
}

/// The gradient, and the same by differences.
pub(super) fn gradients(target: &Target, position: &[f64], held: &[f64]) -> [Vec<f64>; 2] {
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

fn check_gradient(target: &Target, position: &[f64], held: &[f64]) {
    let [got, want] = gradients(target, position, held);
    Checks::default().entries("the gradient", &got, &want, 2e-6);
}

pub(super) fn near(random: &mut Random, centre: &[f64]) -> Vec<f64> {
    centre.iter().map(|centre| centre + 0.4 * random.normal()).collect()
}

/// A regression's log density at a random point, on eight sets of shifts for each seed, less the
/// log prior and likelihood as they are written.
fn excesses(problem: &Problem, random: &mut Random, seeds: u64) -> Vec<f64> {
    let model = prepare(problem);
    let reduced = model.space.reduce(&model.units, &[]).unwrap().unwrap();
    let (cols, chart) = (problem.design.ncols(), chart(&model.errors, true));
    let (raw, theta) = (near(random, &vec![0.0; cols]), near(random, &model.typical()));
    let posterior = builder(&model, Some(&*chart)).regression(&reduced, &theta, &raw, 4).unwrap();
    let (target, mut beta) = (Target::new(posterior, &Identity), raw.clone());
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
        let model = prepare(&problem);
        let reduced = model.space.reduce(&model.units, &[]).unwrap().unwrap();
        let (chart, points) = (errors_chart(&model, false), random.pick(&[4, 8, 32]));
        let posterior = builder(&model, chart.as_deref()).regression(&reduced, &model.typical(), &[0.0; 3], points);
        let target = Target::new(posterior.unwrap(), &Identity);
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
        let model = prepare(&problem);
        let (theta, chart) = (model.typical(), chart(&model.errors, true));
        let stopping = settings(crate::fit::Method::Ep).stopping;
        let sites = ep::run(&model.at(&theta).unwrap(), None, stopping, false).unwrap().state.sites;
        let sets = [SiteSet::new(&model, &theta, &sites, &theta).unwrap()];
        let moving = if model.units.points.layout.rows() == 0 { model.parameters.count(Owner::Errors) } else { 0 };
        let (held, spread) = (theta.len() - moving, Cholesky::from_lower(Matrix::identity(theta.len(), theta.len())));
        let map = ConditionalWhitening::new(&model, &sets, spread, [moving, held]).unwrap();
        let posterior = builder(&model, Some(&*chart)).of_predictors(&theta, &map.central_predictors(), 4);
        let point = near(random, &[&vec![0.0; map.normals()][..], &theta].concat());
        let (position, held) = point.split_at(point.len() - held);
        check_gradient(&Target::new(posterior.unwrap(), &map), position, held);
    }

    #[test]
    fn a_grouped_model_has_the_gradient_of_its_density(seed: u64, size in 1..4usize, is_ordered: bool, is_shuffled: bool, is_scaled: bool) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [12, size, 2], "scips");
        problem.errors = unknown_errors(random, size);
        if is_ordered {
            problem = problem.ordered(random, 4);
        }
        let mut problem = problem.grouped(random, &[[2, 3], [6, 2], [3, 1]], is_shuffled);
        if let (PriorSpec::Grouped(prior), true) = (&mut problem.prior, is_scaled) {
            prior.fixed.scale = Scale::HalfT(3.0, 0.7);
        }
        let model = prepare(&problem);
        let (theta, stopping) = (model.typical(), settings(crate::fit::Method::Ep).stopping);
        let sites = ep::run(&model.at(&theta).unwrap(), None, stopping, false).unwrap().state.sites;
        let (space, chart) = (model.space.grouped().unwrap(), errors_chart(&model, true));
        let mut levels = LevelWhitening::new(&model, space, &theta, &sites).unwrap();
        levels.measure(&vec![0.3; theta.len()], |_| Ok(sites.clone())).unwrap();
        let posterior = builder(&model, chart.as_deref()).grouped(space, false, &theta, &levels.map.mean, 4);
        let target = Target::new(posterior.unwrap(), &levels);
        let position = near(random, &[&vec![0.0; levels.map.mean.len()][..], &theta].concat());
        check_gradient(&target, &position, &[]);
        check_jacobian(&target, &position);
        let (mut at, mut map) = (BatchPosterior::new(&target.posterior), levels.batch(LANES));
        at.values = in_every_lane(&position);
        map.place(&mut at).and_then(|()| map.unplace(&mut at)).unwrap();
        Checks::default().entries("the inverse", &lane_of(&at.values, 0), &position, 1e-9);
    }

    #[test]
    fn maps_along_ridges_have_their_gradient_and_jacobian(seed: u64) {
        let random = &mut Random::new(seed);
        let mut problem = Problem::simulate(random, [9, 2, 3], "scip");
        problem.errors.covariance = Covariance::new(vec![Scale::Exponential(0.7); 2], |_, _| 1.5);
        let model = prepare(&problem);
        let (reduced, chart) = (model.space.reduce(&model.units, &[]).unwrap().unwrap(), errors_chart(&model, true));
        let peak = peak_with_ridges(random, &model.typical());
        let root = |theta: &[f64]| {
            let entry = |i: usize, j: usize| 0.2 * (theta[i] - 0.5 * theta[j]).sin() + 0.5 * f64::from(i == j);
            Matrix::from_fn(3, 3, entry).upper_triangle()
        };
        let displacements = Displacement::along(&peak, |theta| Ok(theta.iter().map(|x| x.cos()).collect())).unwrap();
        let shear = Box::new(Shear { displacements, inner: Box::new(Identity) });
        let map = RootSpline::new((&[0.1, 0.0, -0.2], &root(&peak.theta)), &peak.ridges, |theta| Ok(root(theta)), shear).unwrap();
        let posterior = builder(&model, chart.as_deref()).regression(&reduced, &peak.theta, &[0.0; 3], 4);
        let target = Target::new(posterior.unwrap(), &map);
        let position = near(random, &[&[0.0; 3][..], &peak.theta].concat());
        check_gradient(&target, &position, &[]);
        check_jacobian(&target, &position);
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
        let model = Model::new(&spec, false, &Limits::default()).unwrap();
        let (reduced, chart) = (model.space.reduce(&model.units, &[]).unwrap().unwrap(), chart(&model.errors, true));
        let posterior = builder(&model, Some(&*chart)).regression(&reduced, &model.typical(), &[0.0; 3], 4);
        let target = Target::new(posterior.unwrap(), &Identity);
        let [got, want] = gradients(&target, &near(random, &[vec![0.0; 3], model.typical()].concat()), &[]);
        let (exact, mut checks) = (3 + model.unknowns() - model.parameters.places(&["skew", "df"]).len(), Checks::default());
        checks.entries("the gradient", &got[..exact], &want[..exact], 2e-6);
        // The gradient in a shape is itself a one-sided difference. It is biased in proportion to its step, and divides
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
