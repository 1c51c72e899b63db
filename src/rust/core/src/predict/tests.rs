//! Predictions from given draws, against the same sums written out in full.

use super::*;
use crate::family::{Link, FAMILIES};
use crate::limits::Limits;
use crate::linalg::{view, Matrix};
use crate::model::{
    Covariance, ErrorSpec, FamilySpec, GroupedPrior, Membership, ModelSpec, PriorSpec, TermPrior,
};
use crate::normal::{log_cdf, Bound, Wanted, LOG_ROOT_TWO_PI};
use crate::testing::quadrature::coordinate;
use crate::testing::{Checks, Problem, Random};
use crate::work::Seed;

const EACH: Request = Request::Each(Wanted { log: true, slopes: true });

/// The answer to a `request` about a model's own units, which have nothing in θ.
fn ask(model: &ModelSpec, draws: &Matrix, request: &Request) -> Vec<Matrix> {
    let (query, theta) = (&model.units, Matrix::zeros(0, draws.nrows()));
    let shapes = request.shapes(draws.nrows(), &query.layout, &(0..query.layout.units()));
    let mut parts: Vec<Matrix> =
        shapes.iter().map(|&(rows, cols)| Matrix::zeros(rows, cols)).collect();
    let mut targets: Vec<&mut [f64]> = parts.iter_mut().map(Matrix::as_mut_slice).collect();
    let posterior = Posterior::Draws(view(draws), view(&theta), Vec::new());
    let seeds = Seeds { unit: Seed(1), level: Seed(2) };
    let fitted = Fitted { model, posterior: &posterior, rows: query.design.rows() };
    predict(&Question { fitted, query, request, seeds }, &Limits::default(), &mut targets).unwrap();
    parts
}

/// Scalar units of every kind with an error of sd 1, and some draws of their two coefficients.
fn scalars(units: usize, draws: usize) -> (Problem, Matrix) {
    let random = &mut Random::new(3);
    let mut problem = Problem::simulate(random, [units, 1, 2], "spicssn");
    problem.errors = ErrorSpec::known(Matrix::identity(1, 1));
    (problem, 0.4 * random.matrix(draws, 2))
}

fn family(name: &str) -> Option<FamilySpec> {
    let family = *FAMILIES.iter().find(|family| family.name() == name)?;
    FamilySpec::new(family, vec![None; family.shapes().len()], &[None]).ok()
}

#[test]
fn a_normal_box_and_the_normal_family_give_each_draws_probability_and_their_average() {
    let ((problem, draws), mut checks) = (scalars(14, 21), Checks::default());
    let offset = Random::new(5).normals(14);
    let linear =
        Matrix::from_fn(21, 14, |k, i| problem.design.row(i).dot(&draws.row(k)) + offset[i]);
    let want = Matrix::from_fn(21, 14, |k, i| {
        coordinate(Bound::new(problem.lower[i], problem.upper[i]), linear[(k, i)], 1.0)[0]
    });
    let mut model = problem.spec();
    model.units.offset = Some(offset.into());
    let means = ask(&model, &draws, &EACH).swap_remove(1);
    for spec in [None, family("gaussian")] {
        model.errors.family = spec;
        let each = ask(&model, &draws, &EACH);
        checks.matrices("the log probabilities", &each[0], &want, 1e-9);
        checks.matrices("the means", &each[1], &means, 1e-9);
        let average = ask(&model, &draws, &Request::Average { with_mean: true });
        for (i, logs) in want.column_iter().enumerate() {
            let masses = logs.map(f64::exp);
            checks.close("the average", average[0][i], masses.mean().ln(), 1e-9);
            checks.close(
                "its mean",
                average[1][i],
                masses.dot(&means.column(i)) / masses.sum(),
                1e-9,
            );
            checks.close("the predictor", average[2][i], linear.column(i).mean(), 1e-12);
        }
    }
}

#[test]
fn repeated_units_change_no_answer() {
    let ((problem, draws), mut checks) = (scalars(7, 120), Checks::default());
    let repeated = problem.select(&[0, 0, 4, 5, 1, 0, 2, 2]);
    for spec in [None, family("extreme")] {
        let mut model = repeated.spec();
        model.errors.family = spec;
        let all = ask(&model, &draws, &EACH).swap_remove(0);
        // Under so few draws every unit is worked out.
        let few = ask(&model, &draws.rows(0, 3).into_owned(), &EACH).swap_remove(0);
        checks.matrices("the first draws", &all.rows(0, 3).into_owned(), &few, 1e-13);
        let average = ask(&model, &draws, &Request::Average { with_mean: false }).swap_remove(0);
        let want = Matrix::from_fn(1, 8, |_, i| all.column(i).map(f64::exp).mean().ln());
        checks.matrices("the averages", &average, &want, 1e-12);
    }
}

#[test]
fn quantiles_and_draws_follow_the_mixture_of_truncated_gumbel_laws() {
    let ((problem, draws), mut checks) = (scalars(1, 20_000), Checks::default());
    let mut model = problem.spec();
    model.errors.family = family("gumbel");
    model.units.limits = Some([vec![-0.5].into(), vec![f64::INFINITY].into()]);
    let linear = &draws * problem.design.transpose();
    let above = |y: f64, mean: f64| -(-(mean - y).exp()).exp_m1();
    let probabilities = vec![1e-4, 0.3, 0.5, 0.999];
    let found = ask(&model, &draws, &Request::Quantiles(probabilities.clone())).swap_remove(0);
    let simulated = ask(&model, &draws, &Request::Latent).swap_remove(0);
    for (&y, probability) in found.iter().zip(probabilities) {
        let share = linear.map(|mean| 1.0 - above(y, mean) / above(-0.5, mean)).mean();
        checks.close(
            "the share below",
            share,
            probability,
            1e-4 * probability.min(1.0 - probability),
        );
    }
    checks.average("the draws below", simulated.map(|y| f64::from(y < found[1])).as_slice(), 0.3);
    checks.at_most("the limit", -0.5, simulated.min());
}

#[test]
fn a_new_level_of_the_scale_is_averaged_over() {
    const SD: f64 = 0.5;
    let ((mut problem, draws), mut checks) = (scalars(1, 9), Checks::default());
    (problem.lower[0], problem.upper[0]) = (2.0, f64::INFINITY);
    let (ones, covariance) = (Matrix::identity(1, 1), Matrix::from_element(1, 1, SD * SD));
    let term = TermPrior {
        levels: 4,
        covariance: Covariance::known(covariance),
        map: ones.clone(),
        predictor: 1,
    };
    let mut model = problem.spec();
    model.errors.family = family("gaussian");
    model.prior =
        PriorSpec::Grouped(GroupedPrior { fixed: problem.regression().clone(), terms: vec![term] });
    model.units.groups = vec![Membership { level: vec![0], design: view(&ones) }];
    model.units.scale = Some(vec![1.5].into());
    let by_brute_force = |mean: f64| {
        let term =
            |z: f64| log_cdf((mean - 2.0) / (1.5 * (SD * z).exp())) - 0.5 * z * z - LOG_ROOT_TWO_PI;
        (-900..=900).map(|k| 0.01 * term(0.01 * f64::from(k)).exp()).sum::<f64>().ln()
    };
    let want = (&draws * problem.design.transpose()).map(by_brute_force);
    checks.matrices("the log probabilities", &ask(&model, &draws, &EACH)[0], &want, 1e-5);
    let sigma = ask(&model, &draws, &Request::AverageParameter { index: 1, link: Link::Log });
    checks.close("the log scale", sigma[0][0], 1.5f64.ln(), 1e-14);
    checks.close("the scale", sigma[1][0], 1.5 * (0.5 * SD * SD).exp(), 1e-14);
}

#[test]
fn a_few_points_stand_in_for_the_draws_of_a_narrow_posterior() {
    let ((problem, draws), mut checks) = (scalars(5000, 400), Checks::default());
    let (model, draws) = (problem.spec(), 0.1 * draws);
    let (average, all) =
        (ask(&model, &draws, &Request::Average { with_mean: false }), ask(&model, &draws, &EACH));
    let mut largest = 0.0_f64;
    for (got, logs) in average[0].iter().zip(all[0].column_iter()) {
        let masses = logs.map(f64::exp);
        largest =
            largest.max((got.exp() - masses.mean()).abs() / (masses.variance().sqrt() + 1e-9));
    }
    checks.at_most("the error in posterior sds", largest, 0.02);
    checks.holds("every draw was used", largest > 1e-4);
}

#[test]
fn a_smooth_function_is_interpolated_and_a_rough_one_is_not() {
    use super::interpolation::{Interpolation, Mass, FOR_VALUES};
    use super::values::of;
    let (random, mut checks) = (&mut Random::new(4), Checks::default());
    let interpolation = Interpolation { error: FOR_VALUES, uses: 1e6 };
    let smooth: fn([f64; 4]) -> f64 = |[a, b, c, d]| log_cdf(a - 2.0 * b * d) + (c * a).sin();
    let rough: fn([f64; 4]) -> f64 = |[a, b, ..]| (a - 0.7).abs() + b;
    for varied in 1..=3 {
        let input = |j: usize| {
            random
                .normals(if j < varied { 3001 } else { 1 })
                .iter()
                .map(|z| 0.7 + 0.01 * z)
                .collect()
        };
        let inputs: Vec<Vec<f64>> = (0..4).map(input).collect();
        let under = |f: fn([f64; 4]) -> f64, inputs: &[Vec<f64>], count: usize| -> Vec<f64> {
            (0..count).map(|k| f(std::array::from_fn(|j| *of(&inputs[j], k)))).collect()
        };
        let found = |f: fn([f64; 4]) -> f64| {
            let slices: Vec<&[f64]> = inputs.iter().map(Vec::as_slice).collect();
            interpolation.of(&slices, (3001, 100.0), Mass::LogDensity, &|inputs, numbers| {
                Ok(vec![under(f, &inputs, numbers.len())])
            })
        };
        crate::simd::under_each(|| {
            let [got, want] = [found(smooth).unwrap().swap_remove(0), under(smooth, &inputs, 3001)]
                .map(|values| Matrix::from_vec(3001, 1, values));
            checks.matrices("the values", &got, &want, 1e-8);
        });
        checks.holds("a kink was interpolated", found(rough).is_none());
    }
}
