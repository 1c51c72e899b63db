//! The rules against sums over a fine grid, on normal models whose evidence has a closed form.

use super::climb::Search;
use super::evaluator::Evaluator;
use super::nodes::moments;
use super::quantiles::NodeQuantiles;
use super::{
    cubature, peaks, prior_points, ridges, standard_points, weights, Explorer, Node, Rule,
};
use crate::fit::Method;
use crate::limits::Limits;
use crate::linalg::{bfgs_update, Matrix, Vector};
use crate::model::{Covariance, Model, Owner, Scale};
use crate::normal::quantile;
use crate::testing::{settings, Checks, Problem, Random, Reference};
use crate::work::Seed;

const PRIOR: Scale = Scale::LogNormal(0.0, 0.6);

/// Units of `size` rows, seen as `kinds`, with unknown scales and correlations and one coefficient.
fn problem(units: usize, size: usize, kinds: &str) -> Problem {
    let mut problem = Problem::simulate(&mut Random::new(3), [units, size, 1], kinds);
    problem.errors = Covariance::new(vec![PRIOR; size], |_, _| 3.0).into();
    problem
}

fn prepare(problem: &Problem) -> Model {
    Model::new(&problem.spec(), false, &Limits::default()).unwrap()
}

fn evaluator(model: &Model) -> Evaluator<'_> {
    Evaluator { model, stopping: settings(Method::Ep).stopping, peak: None }
}

/// The log evidence at θ when every row is seen exactly. The log density of the one coefficient is a
/// parabola, so three values give its integral.
fn log_evidence(problem: &Problem, model: &Model, theta: &[f64]) -> f64 {
    let cov = model.errors.covariance.at(model.parameters.of(Owner::Covariance, theta));
    let scale = model.parameters.place("prior_sd").map_or(1.0, |j| theta[j].exp());
    let [low, middle, high] = [[-1.0], [0.0], [1.0]]
        .map(|beta| problem.log_prior(&beta, scale) + problem.log_likelihood(&beta, &cov));
    let (slope, precision) = (0.5 * (high - low), 2.0 * middle - low - high);
    middle + 0.5 * (slope * slope / precision + (std::f64::consts::TAU / precision).ln())
}

/// θ's posterior, summed over this many `steps` on each axis within `reach` of `centre`.
fn reference(
    problem: &Problem,
    model: &Model,
    centre: &[f64],
    reach: f64,
    steps: usize,
) -> Reference {
    let (dim, step) = (centre.len(), 2.0 * reach / steps as f64);
    Reference::from_terms((0..steps.pow(dim as u32)).map(|index| {
        let place = |j: usize| (index / steps.pow(j as u32) % steps) as f64;
        let theta: Vec<f64> = (0..dim).map(|j| centre[j] - reach + step * place(j)).collect();
        let log = log_evidence(problem, model, &theta) + model.log_prior(&theta);
        (theta, log + dim as f64 * step.ln())
    }))
}

/// Checks the mean and sd of each entry of weighted `thetas`, to within `error` sds.
fn check_moments(
    checks: &mut Checks,
    thetas: &[&[f64]],
    shares: &[f64],
    want: &Reference,
    error: f64,
) {
    let (mean, cov) = moments(thetas.iter().copied(), shares);
    for j in 0..mean.len() {
        checks.close("a mean", mean[j], want.mean[j], error * want.sd(j));
        checks.relative("an sd", cov[(j, j)].sqrt(), want.sd(j), error);
    }
}

fn check_nodes(checks: &mut Checks, nodes: &[Node], want: &Reference, error: f64) {
    let found = weights(nodes);
    checks.close("the log evidence", found.log_total, want.log_mass, error);
    let thetas: Vec<&[f64]> = nodes.iter().map(|node| &node.theta[..]).collect();
    check_moments(checks, &thetas, &found.shares, want, error);
}

#[test]
fn each_rule_integrates_theta_and_its_draws_follow_the_nodes() {
    let mut with_prior_sd = problem(12, 1, "p");
    with_prior_sd.regression_mut().scale = PRIOR;
    let mut checks = Checks::default();
    for (problem, rule, error) in [
        (problem(12, 1, "p"), Rule::Grid, 1e-3),
        (with_prior_sd, Rule::Grid, 0.01),
        (problem(12, 2, "p"), Rule::Importance, 0.05),
    ] {
        let model = prepare(&problem);
        checks.case = format!("{} unknowns", model.unknowns());
        let explorer = Explorer::new(&model, true, settings(Method::Ep).stopping).precise(true);
        let nodes = explorer.nodes().unwrap().unwrap();
        checks.holds(
            "the rule is wrong or failed",
            nodes.rule == rule && nodes.converged && nodes.is_precise,
        );
        checks.holds("only one unknown makes a line", nodes.is_line() == (model.unknowns() == 1));
        let want = reference(&problem, &model, &model.typical(), 3.6, 36);
        check_nodes(&mut checks, &nodes.nodes, &want, error);

        // Every node has as many draws, which then take its weight.
        let labels: Vec<usize> = (0..40_000).map(|k| k % nodes.nodes.len()).collect();
        let (draws, shares) =
            (nodes.continuous(&labels, &mut Seed(1).stream()), weights(&nodes.nodes).shares);
        let thetas: Vec<&[f64]> = draws.iter().map(Vec::as_slice).collect();
        let shares: Vec<f64> = labels.iter().map(|&k| shares[k]).collect();
        check_moments(&mut checks, &thetas, &shares, &want, error + 0.01);
    }
}

#[test]
fn the_cubature_takes_a_narrow_posterior_and_declines_a_skewed_one() {
    let place = |model: &Model| {
        cubature::place(evaluator(model), &peaks::find(evaluator(model), true, None).unwrap())
            .unwrap()
    };
    let narrow = problem(2000, 1, "p");
    let model = prepare(&narrow);
    let nodes = place(&model).expect("the posterior is nearly normal");
    let want = reference(&narrow, &model, &nodes[0].theta, 0.2, 80);
    check_nodes(&mut Checks::default(), &nodes, &want, 0.03);
    // Its sd of 0.13 is within the limit, so only the check of the tails can decline it.
    assert!(place(&prepare(&problem(30, 1, "p"))).is_none());
}

#[test]
fn a_declined_cubature_raises_the_predicted_work() {
    let random = &mut Random::new(5);
    let problem = Problem::simulate(random, [3000, 1, 2], "s").grouped(random, &[[3, 2]], true);
    let model = prepare(&problem);
    let explorer = Explorer::new(&model, true, settings(Method::Ep).stopping);
    let hoped = (explorer.nominal_nodes(), explorer.seconds());
    explorer.settle_rule().unwrap();
    assert_eq!((hoped.0, explorer.nominal_nodes()), (6.0, 250.0));
    assert!(explorer.seconds() > 2.0 * hoped.1);
}

#[test]
fn empirical_bayes_finds_the_greatest_evidence() {
    let problem = problem(40, 2, "p");
    let model = prepare(&problem);
    let explorer = Explorer::new(&model, false, settings(Method::Ep).stopping);
    let nodes = explorer.nodes().unwrap().unwrap();
    assert!(nodes.rule == Rule::Mode && nodes.nodes.len() == 1);
    for (j, step) in (0..3).flat_map(|j| [(j, -0.01), (j, 0.01)]) {
        let (top, mut moved) = (&nodes.nodes[0].theta, nodes.nodes[0].theta.clone());
        moved[j] += step;
        assert!(log_evidence(&problem, &model, &moved) < log_evidence(&problem, &model, top));
    }
}

#[test]
fn the_gradient_with_fixed_sites_is_that_of_ep_run_again() {
    let mut problem = problem(15, 2, "scip").ordered(&mut Random::new(1), 4);
    problem.regression_mut().scale = PRIOR;
    let model = prepare(&problem);
    let search = Search::of_posterior(evaluator(&model));
    let moved = |j: usize, step: f64| {
        let mut theta = model.typical();
        theta[j] += step;
        search.evaluator.at(theta, None).unwrap().unwrap()
    };
    let slope = |j| (search.height(&moved(j, 1e-4)) - search.height(&moved(j, -1e-4))) / 2e-4;
    let want: Vec<f64> = (0..model.unknowns()).map(slope).collect();
    let got = search.gradient(&moved(0, 0.0)).unwrap();
    Checks::default().entries("the gradient", got.as_slice(), &want, 1e-5);
}

#[test]
fn bfgs_learns_a_quadratic_from_conjugate_steps() {
    let precision = Random::new(2).covariance(3);
    let steps = precision.clone().symmetric_eigen().eigenvectors;
    let mut cov = Matrix::identity(3, 3);
    for step in steps.column_iter().map(Vector::from) {
        bfgs_update(&mut cov, &step, &(&precision * &step));
    }
    Checks::default().matrices("the inverse", &cov, &precision.try_inverse().unwrap(), 1e-10);
}

#[test]
fn quantiles_between_nodes_are_a_normals() {
    let logs: Vec<f64> = (0..25).map(|k| -0.125 * f64::from(k - 12).powi(2)).collect();
    let (quantiles, mut checks) = (NodeQuantiles::new(&logs), Checks::default());
    let masses: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
    for node in 7..18 {
        let below = masses[..node].iter().sum::<f64>() + 0.3 * masses[node];
        let want = 12.0 + 2.0 * quantile(below / masses.iter().sum::<f64>());
        checks.close("a quantile", quantiles.within(node, 0.3), want, 2e-3);
    }
}

#[test]
fn a_valley_in_a_ridge_parts_two_peaks() {
    let normal = |x: f64, mean: f64| (-2.0 * (x - mean).powi(2)).exp();
    let height = |x: f64| (normal(x, -2.0) + 3.0 * normal(x, 2.5)).ln();
    let heights: Vec<f64> = (0..34).map(|k| height(-4.8 + 0.3 * f64::from(k))).collect();
    let found = ridges::peak_moments(&heights, -4.8, 0.3).concat();
    Checks::default().entries("the moments", &found, &[2.5, 0.25, -2.0, 0.25], 2e-3);
}

#[test]
fn standard_points_and_prior_points_have_their_moments() {
    let mut checks = Checks::default();
    let points = standard_points(5, 20, 1).unwrap();
    checks.matrices(
        "the covariance",
        &(points.tr_mul(&points) / 40.0),
        &Matrix::identity(5, 5),
        1e-12,
    );
    checks.at_most("the mean", points.row_sum().amax(), 1e-12);
    let particles = prior_points(&prepare(&problem(5, 1, "p"))).unwrap();
    let found =
        Reference::from_terms(particles.into_iter().map(|point| (point.theta, point.log_weight)));
    checks.entries("the prior's moments", &[found.mean[0], found.sd(0)], &[0.0, 0.6], 1e-4);
}
