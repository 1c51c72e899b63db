//! Changes to a regression that must not change its posterior.

use super::{assert_same, in_place};
use crate::linalg::Matrix;
use crate::testing::{seeded, Problem, Random};
use proptest::prelude::*;

/// A tall or wide regression, with scalar units or blocks, and a source of further choices.
fn problems() -> impl Strategy<Value = (u64, [usize; 3], &'static str)> {
    let size = prop::sample::select(vec![1, 1, 1, 2, 3, 5]);
    let shape = (1..14usize, size, 1..14usize).prop_map(<[usize; 3]>::from);
    (any::<u64>(), shape, prop::sample::select(vec!["s", "c", "sc", "scipn", "ipss"]))
}

fn build((seed, shape, kinds): (u64, [usize; 3], &str)) -> (Problem, usize, Random) {
    let mut random = Random::new(seed);
    let mut problem = Problem::simulate(&mut random, shape, kinds);
    // Some half-lines say nothing at all, so that their sites are rounding errors.
    for (lower, upper) in problem.lower.iter_mut().zip(&mut problem.upper) {
        if (*upper - *lower).is_infinite() && random.below(4) == 0 {
            let slack = random.between(10.0, 200.0);
            (*lower, *upper) = (*lower - slack, *upper + slack);
        }
    }
    (problem, shape[2], random)
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_order_of_units_does_not_matter(case in problems()) {
        let (problem, cols, mut random) = build(case);
        let shuffled = problem.select(&random.permutation(problem.count.len()));
        assert_same(&problem, &shuffled, &in_place(cols, 1.0), 0.0);
    }

    #[test]
    fn the_order_of_columns_does_not_matter(case in problems()) {
        let (problem, cols, mut random) = build(case);
        let (order, mut shuffled) = (random.permutation(cols), problem.clone());
        shuffled.design = problem.design.select_columns(&order);
        let (from, to) = (problem.regression(), shuffled.regression_mut());
        (to.mean, to.sd) = order.iter().map(|&j| (from.mean[j], from.sd[j])).unzip();
        let pairs: Vec<_> = (0..cols).map(|j| (order[j], j, 1.0)).collect();
        assert_same(&problem, &shuffled, &pairs, 0.0);
    }

    /// The repeats are moved apart by a rounding error, or they would be found and counted.
    #[test]
    fn a_count_is_that_many_repeats(case in problems()) {
        let (mut problem, cols, mut random) = build(case);
        let counts: Vec<usize> = problem.count.iter().map(|_| random.below(4)).collect();
        let copies = counts.iter().enumerate().flat_map(|(unit, &count)| vec![unit; count]);
        let mut repeated = problem.select(&copies.collect::<Vec<_>>());
        problem.count = counts.iter().map(|&count| count as f64).collect();
        assert_same(&problem, &repeated, &in_place(cols, 1.0), 0.0);
        repeated.design.apply(|x| *x *= 1.0 + 1e-12 * random.normal());
        assert_same(&problem, &repeated, &in_place(cols, 1.0), 0.0);
    }

    #[test]
    fn mirroring_the_responses_mirrors_the_posterior(case in problems()) {
        let (problem, cols, _) = build(case);
        let negated = |values: &[f64]| values.iter().map(|x| -x).collect();
        let (lower, upper) = (negated(&problem.upper), negated(&problem.lower));
        let mut mirrored = Problem { lower, upper, ..problem.clone() };
        mirrored.regression_mut().mean = negated(&problem.regression().mean);
        assert_same(&problem, &mirrored, &in_place(cols, -1.0), 0.0);
    }

    #[test]
    fn units_of_measurement_do_not_matter(case in problems()) {
        let (problem, cols, mut random) = build(case);
        let (mut other, response, mut pairs) = (problem.clone(), random.scale(9.0), Vec::new());
        other.lower.iter_mut().chain(&mut other.upper).for_each(|bound| *bound *= response);
        *other.errors.covariance.known.as_mut().unwrap() *= response * response;
        for j in 0..cols {
            let predictor = random.scale(9.0);
            other.design.column_mut(j).scale_mut(predictor);
            other.regression_mut().mean[j] *= response / predictor;
            other.regression_mut().sd[j] *= response / predictor;
            pairs.push((j, j, predictor / response));
        }
        let points = problem.lower.iter().zip(&problem.upper).filter(|(a, b)| a == b).count();
        assert_same(&problem, &other, &pairs, points as f64 * response.ln());
    }

    /// Columns of zeros make the design wide, which moves the fit to observation space.
    #[test]
    fn coefficient_space_equals_observation_space(case in problems(), dense: bool) {
        let (mut problem, cols, mut random) = build(case);
        let (mut padded, width) = (problem.clone(), cols + problem.design.nrows());
        padded.design.resize_horizontally_mut(width, 0.0);
        let prior = padded.regression_mut();
        prior.mean.resize(width, 0.5);
        prior.sd.resize(width, 2.0);
        prior.centring.resize(width, Vec::new());
        if dense {
            let cov: Matrix = random.covariance(width);
            let leading = cov.view((0, 0), (cols, cols)).into_owned();
            for (prior, cov) in [(prior, cov), (problem.regression_mut(), leading)] {
                prior.sd.fill(1.0);
                prior.cov = Some(cov);
            }
        }
        assert_same(&problem, &padded, &in_place(cols, 1.0), 0.0);
    }
}
