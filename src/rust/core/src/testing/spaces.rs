//! Processes and states, each beside the regression on all their values.

use super::{Problem, Random};
use crate::linalg::{Matrix, Vector};
use crate::model::{
    KernelShape, KernelTerm, PriorSpec, ProcessPrior, RegressionPrior, Scale, StateNoise,
    StatePrior,
};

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
pub fn processes(random: &mut Random, units: usize, size: usize) -> [Problem; 2] {
    let mut problem = Problem::simulate(random, [units, size, 3], "scips");
    let (inputs, shape) = (
        random.matrix(units, 2),
        random.pick(&[
            KernelShape::Rbf,
            KernelShape::Matern(1),
            KernelShape::Matern(3),
            KernelShape::Matern(5),
        ]),
    );
    let kernel = Matrix::from_fn(units, units, |i, j| {
        let apart = inputs.row(i) - inputs.row(j);
        let r = (apart[0] / 0.4).hypot(apart[1] / 0.7);
        let correlation = match shape {
            KernelShape::Rbf => (-0.5 * r * r).exp(),
            KernelShape::Matern(1) => (-r).exp(),
            KernelShape::Matern(3) => (1.0 + 3f64.sqrt() * r) * (-3f64.sqrt() * r).exp(),
            KernelShape::Matern(_) => {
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
    let terms = vec![
        KernelTerm::Stationary(shape, Scale::Known(1.2), lengths, None),
        KernelTerm::Linear(Scale::Known(0.5), None),
    ];
    let mean = RegressionPrior { mean: vec![0.3], ..RegressionPrior::independent(vec![2.0]) };
    problem.prior = PriorSpec::Process(ProcessPrior { outputs: 2, terms, mean, anchors: 0 });
    problem.inputs = Some(inputs);
    [problem, regression]
}

/// Two states seen at random times, and the same model as a regression.
pub fn states(random: &mut Random, units: usize, size: usize) -> [Problem; 2] {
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
