//! Processes and states against the regression on all their values, and fits on several threads.

use super::{assert_same, in_place, samplers, APPROXIMATIONS};
use crate::fit::{Method, Settings};
use crate::inference::iid::Algorithm;
use crate::linalg::{Matrix, Vector};
use crate::model::{
    ErrorSpec, PriorSpec, ProcessPrior, RegressionPrior, Scale, Shape, StateNoise, StatePrior, Term,
};
use crate::testing::{on_threads, seeded, settings, Checks, Problem, Random};
use proptest::prelude::*;

/// The regression in which column j of a unit belongs to coefficient `place(unit, j)`.
fn stacked(
    problem: &Problem,
    place: impl Fn(usize, usize) -> usize,
    mean: Vec<f64>,
    cov: Matrix,
) -> Problem {
    let mut design = Matrix::zeros(problem.design.nrows(), mean.len());
    for (i, row) in problem.design.row_iter().enumerate() {
        row.iter()
            .enumerate()
            .for_each(|(j, &x)| design[(i, place(i / problem.errors.dim(), j))] = x);
    }
    let independent = RegressionPrior::independent(vec![1.0; mean.len()]);
    let prior = PriorSpec::Regression(RegressionPrior { mean, cov: Some(cov), ..independent });
    Problem { design, prior, inputs: None, time: None, ..problem.clone() }
}

/// Two processes and a mean with one coefficient, and the same model as a regression.
fn process(random: &mut Random, units: usize, size: usize) -> [Problem; 2] {
    let mut problem = Problem::simulate(random, [units, size, 3], "scips");
    let (inputs, shape) = (
        random.matrix(units, 2),
        random.pick(&[Shape::Rbf, Shape::Matern(1), Shape::Matern(3), Shape::Matern(5)]),
    );
    let kernel = Matrix::from_fn(units, units, |i, j| {
        let apart = inputs.row(i) - inputs.row(j);
        let r = (apart[0] / 0.4).hypot(apart[1] / 0.7);
        let correlation = match shape {
            Shape::Rbf => (-0.5 * r * r).exp(),
            Shape::Matern(1) => (-r).exp(),
            Shape::Matern(3) => (1.0 + 3f64.sqrt() * r) * (-3f64.sqrt() * r).exp(),
            Shape::Matern(_) => {
                (1.0 + 5f64.sqrt() * r + 5.0 * r * r / 3.0) * (-5f64.sqrt() * r).exp()
            }
        };
        1.44 * correlation + 0.25 * inputs.row(i).dot(&inputs.row(j))
    });
    let mut cov =
        Matrix::identity(2, 2).kronecker(&kernel).insert_row(0, 0.0).insert_column(0, 0.0);
    cov[0] = 4.0;
    let mean = (0..cov.nrows()).map(|j| if j == 0 { 0.3 } else { 0.0 }).collect();
    let regression =
        stacked(&problem, |unit, j| if j == 2 { 0 } else { 1 + j * units + unit }, mean, cov);

    let lengths = vec![Scale::Known(0.4), Scale::Known(0.7)];
    let terms =
        vec![Term::Stationary(shape, Scale::Known(1.2), lengths), Term::Linear(Scale::Known(0.5))];
    let mean = RegressionPrior { mean: vec![0.3], ..RegressionPrior::independent(vec![2.0]) };
    problem.prior = PriorSpec::Process(ProcessPrior { outputs: 2, terms, mean, anchors: 0 });
    problem.inputs = Some(inputs);
    [problem, regression]
}

/// Two states seen at random times, and the same model as a regression.
fn states(random: &mut Random, units: usize, size: usize) -> [Problem; 2] {
    let (mut problem, times) = (Problem::simulate(random, [units, size, 2], "scips"), units + 1);
    let time: Vec<usize> = (0..units).map(|_| 1 + random.below(times)).collect();
    let transition: Vec<Matrix> = (0..times).map(|_| random.matrix(2, 2) * 0.5).collect();
    let noise: Vec<Matrix> = (0..times).map(|_| random.covariance(2) * 0.5).collect();
    let (initial_mean, initial_cov) = (random.normals(2), random.covariance(2));

    // Each state as its mean plus a linear map of the standardised initial state and steps.
    let root = |cov: &Matrix| cov.clone().cholesky().unwrap().l();
    let (mut mean, mut map) = (
        Vector::from(initial_mean.clone()),
        root(&initial_cov).resize_horizontally(2 * times + 2, 0.0),
    );
    let (mut means, mut maps) = (Vec::new(), Matrix::zeros(2 * times, 2 * times + 2));
    for t in 0..times {
        (mean, map) = (&transition[t] * mean, &transition[t] * map);
        map.columns_mut(2 * t + 2, 2).copy_from(&root(&noise[t]));
        means.extend(mean.iter());
        maps.rows_mut(2 * t, 2).copy_from(&map);
    }
    let regression =
        stacked(&problem, |unit, j| 2 * (time[unit] - 1) + j, means, &maps * maps.transpose());

    let noise = StateNoise::Known(noise);
    problem.prior =
        PriorSpec::States(StatePrior { times, transition, noise, initial_mean, initial_cov });
    problem.time = Some(time);
    [problem, regression]
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn approximations_equal_those_of_the_stacked_regression(seed: u64, units in 1..10usize, size in 1..5usize) {
        let mut random = Random::new(seed);
        for mut pair in [process(&mut random, units, size), states(&mut random, units, size)] {
            pair.iter_mut().for_each(|problem| problem.count[0] = 3.0);
            assert_same(&pair[0], &pair[1], &in_place(pair[1].design.ncols(), 1.0), 0.0);
        }
    }
}

#[test]
fn draws_follow_those_of_the_stacked_regression() {
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    for size in [1, 2] {
        for (name, mut pair) in
            [("process", process(&mut random, 5, size)), ("states", states(&mut random, 5, size))]
        {
            pair.iter_mut().for_each(|problem| problem.count[0] = 3.0);
            for method in samplers().into_iter().chain(APPROXIMATIONS.map(settings)) {
                let exact = if method.method == Method::Gibbs { samplers()[0] } else { method };
                let (fit, got) = pair[0].fit(&method, 10_000).unwrap();
                let want = pair[1]
                    .fit(&Settings { seed: method.seed.child(1), ..exact }, 10_000)
                    .unwrap()
                    .1;
                checks.case = format!("{name}, size {size}, {}", fit.report.algorithm);
                for j in 0..got.ncols() {
                    let [x, y] = [&got, &want]
                        .map(|draws| draws.column(j).component_mul(&draws.column(j / 2)));
                    checks.average(
                        format_args!("mean {j}"),
                        (got.column(j) - want.column(j)).as_slice(),
                        0.0,
                    );
                    checks.average(format_args!("product {j}"), (x - y).as_slice(), 0.0);
                }
            }
        }
    }
}

fn check_threads(checks: &mut Checks, name: &str, problem: &Problem, methods: &[Settings]) {
    for mut method in methods.iter().copied() {
        (method.gibbs.warmup, method.covariance, method.stopping.tolerance) = (5, false, 1e-4);
        let run = |threads: usize, method: Settings| {
            let (fit, draws) = on_threads(threads, || problem.fit(&method, 300).unwrap());
            (draws, fit.moments.mean, fit.moments.variance, fit.report.log_evidence, fit.draw_theta)
        };
        checks.case = format!("{name}, {:?}", method.method);
        let one = run(1, method);
        checks.holds("the threads changed the fit", one == run(3, method));
        if name == "blocks" {
            checks.holds(
                "the seed is ignored",
                one.0 != run(1, Settings { seed: method.seed.child(0), ..method }).0,
            );
        }
    }
}

#[test]
fn one_seed_gives_one_result_on_any_number_of_threads() {
    let (mut checks, random) = (Checks::default(), &mut Random::new(2));
    let mut all = samplers();
    all.extend(APPROXIMATIONS.map(settings));
    let mut unknown = Problem::simulate(random, [60, 1, 3], "c");
    unknown.errors = ErrorSpec { scales: vec![Scale::Exponential(1.0)], ..ErrorSpec::default() };
    let mut several = Problem::simulate(random, [20, 2, 2], "c");
    let (scales, correlations) = (vec![Scale::Exponential(1.0); 2], vec![(1, 0, 2.0)]);
    several.errors = ErrorSpec { scales, correlations, ..ErrorSpec::default() };
    for (name, problem) in [
        ("wide", Problem::simulate(random, [90, 1, 1500], "c")),
        ("blocks", Problem::simulate(random, [8, 4, 5], "scip")),
        ("an unknown scale", unknown),
        ("an unknown covariance", several),
        ("process", process(random, 70, 1)[0].clone()),
        ("states", states(random, 70, 1)[0].clone()),
    ] {
        check_threads(&mut checks, name, &problem, &all);
    }
    all[0].sampler = Some(Algorithm::Envelope);
    check_threads(&mut checks, "tall", &Problem::simulate(random, [20_000, 1, 14], "sssc"), &all);
    check_threads(
        &mut checks,
        "many blocks",
        &Problem::simulate(random, [1500, 2, 3], "s"),
        &all[1..],
    );
}
