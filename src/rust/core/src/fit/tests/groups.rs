//! Groups against the same model as one dense regression, and cutpoints against plain bounds.

use crate::fit::Method;
use crate::inference::ep;
use crate::limits::Limits;
use crate::linalg::{view, view_mut, Matrix};
use crate::model::{Cutpoints, Model, ParameterBlock, PriorSpec};
use crate::predict::{LevelDraws, Posterior};
use crate::testing::{seeded, settings, Checks, Problem, Random};
use proptest::prelude::*;

const SHAPES: [&[[usize; 2]]; 4] =
    [&[[6, 1]], &[[2, 1], [6, 2]], &[[3, 2], [12, 1], [6, 1], [5, 1]], &[[4, 3], [4, 1]]];

fn grouped(random: &mut Random, size: usize, kinds: &str) -> Problem {
    let mut problem = Problem::simulate(random, [24, size, 3], kinds);
    problem.count[..3].copy_from_slice(&[2.0, 0.0, 3.0]);
    let (shapes, is_shuffled) = (random.pick(&SHAPES), random.below(2) == 0);
    problem.grouped(random, shapes, is_shuffled)
}

fn prepare(problem: &Problem) -> Model {
    Model::new(&problem.spec(), false, &Limits::default()).unwrap()
}

fn near_typical(model: &Model, random: &mut Random) -> Vec<f64> {
    model.typical().iter().map(|centre| centre + 0.4 * random.normal()).collect()
}

fn run_ep(model: &Model, theta: &[f64]) -> ep::Ep {
    ep::run(&model.at(theta).unwrap(), None, settings(Method::Ep).stopping, false).unwrap().state
}

fn evidence_slopes(model: &Model, theta: &[f64]) -> Vec<f64> {
    let moved = |j: usize, by: f64| {
        let mut theta = theta.to_vec();
        theta[j] += by;
        run_ep(model, &theta).log_evidence
    };
    (0..theta.len()).map(|j| (moved(j, 1e-4) - moved(j, -1e-4)) / 2e-4).collect()
}

/// Each unit's log probability, with the units' levels moved along so that new pairs of them meet.
fn predictions(fitted: &Problem, query: &Problem, posterior: &Posterior) -> Vec<f64> {
    let all = super::averages(&fitted.spec(), posterior, &query.spec().units, &Limits::default());
    all.unwrap().swap_remove(0)
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn groups_equal_a_dense_regression(seed: u64, size in 1..3usize, method in 0..3usize) {
        let (random, mut checks) = (&mut Random::new(seed), Checks::default());
        let mut problem = grouped(random, size, "scips");
        let theta = near_typical(&prepare(&problem), random);
        let models = problem.known_and_dense(&theta);
        let method = [Method::Ep, Method::Mf, Method::Pfm][method];
        let [(got, draws), (want, _)] = models.each_ref().map(|own| own.fit(&settings(method), 5).unwrap());
        checks.entries("the means", &got.moments.mean, &want.moments.mean, 1e-6);
        checks.entries("the variances", &got.moments.variance, &want.moments.variance, 1e-6);
        checks.close("the evidence", got.report.log_evidence, want.report.log_evidence, 1e-6);

        let mut fixed = Matrix::zeros(5, 3);
        crate::fit::fit(&models[0].spec(), &settings(method), view_mut(&mut fixed)).unwrap();
        checks.matrices("the draws without effects", &fixed, &draws.columns(0, 3).into_owned(), 1e-9);

        problem.groups[0].0.rotate_left(7);
        let queries = problem.known_and_dense(&theta);
        let none = Matrix::zeros(0, 5);
        let mut left = view(&draws).subcols(3, draws.ncols() - 3);
        let PriorSpec::Grouped(prior) = &models[0].prior else { unreachable!() };
        let terms = prior.terms.iter().map(|term| {
            let (draws, rest) = left.split_at_col(term.effects());
            left = rest;
            Some(LevelDraws { levels: None, draws })
        });
        let by_terms = Posterior::Draws(view(&draws).subcols(0, 3), view(&none), terms.collect());
        let by_draws = Posterior::Draws(view(&draws), view(&none), Vec::new());
        for pair in [[got.posterior, want.posterior], [Some(by_terms), Some(by_draws)]] {
            let [Some(sparse), Some(dense)] = pair else { continue };
            let want = predictions(&models[1], &queries[1], &dense);
            checks.entries("the predictions", &predictions(&models[0], &queries[0], &sparse), &want, 1e-6);
        }
    }

    #[test]
    fn the_evidence_has_its_gradient_in_the_groups_covariances(seed: u64, size in 1..3usize) {
        let random = &mut Random::new(seed);
        let model = prepare(&grouped(random, size, "scips"));
        let theta = near_typical(&model, random);
        let got = run_ep(&model, &theta).prior_gradient.unwrap();
        Checks::default().entries("the gradient", &got, &evidence_slopes(&model, &theta), 1e-5);
    }

    #[test]
    fn cutpoints_equal_plain_bounds_and_the_evidence_has_their_gradient(seed: u64, size in 1..4usize) {
        let (random, mut checks) = (&mut Random::new(seed), Checks::default());
        let problem = Problem::simulate(random, [15, size, 2], "scips").ordered(random, 5);
        let model = prepare(&problem);
        let theta = near_typical(&model, random);
        let (state, mut got) = (run_ep(&model, &theta), vec![0.0; 3]);
        let plain = run_ep(&prepare(&problem.with_plain_bounds(&theta)), &[]);
        checks.close("the evidence", state.log_evidence, plain.log_evidence, 1e-7);
        model.errors.add_cutpoint_gradient(&theta, &state.cutpoint_gradient, &mut got);
        checks.entries("the gradient", &got, &evidence_slopes(&model, &theta), 1e-5);
    }
}

#[test]
fn the_prior_of_exchangeable_cutpoints_has_a_mass_of_one() {
    for df in [3.0, f64::INFINITY] {
        let start = vec![0.0, 1.0, 2.0];
        let set = Cutpoints { mean: vec![0.4; 3], sd: vec![1.7; 3], df, start, intercept: None };
        let grid = || (-200..100).map(|step| 0.1 * f64::from(step));
        let density = |a: f64, b: f64| set.log_density(&[a, b], &mut [0.0; 2]).exp();
        let mass: f64 = grid().flat_map(|a| grid().map(move |b| 0.01 * density(a, b))).sum();
        Checks::default().close("the mass", mass, 1.0, 1e-6);
    }
}
