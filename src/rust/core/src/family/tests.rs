//! Identities that every family must meet, and the wrappers against closed forms and brute force.

use super::observations::between_half_lines;
use super::*;
use crate::linalg::batch::{in_every_lane, Lanes, LANES};
use crate::normal::{log_cdf, Bound, LOG_ROOT_TWO_PI};
use crate::testing::Checks;

const INF: f64 = f64::INFINITY;
const ANYWHERE: [f64; 2] = [-INF, INF];

/// A family at plain shapes and predictors.
struct Case {
    family: &'static dyn Family,
    properties: Properties,
    distribution: Box<dyn Distribution>,
    predictors: Vec<f64>,
}

impl Case {
    /// With `is_whole`, the optional shapes are given too.
    fn new(family: &'static dyn Family, is_whole: bool) -> Case {
        let value = |shape: &Shape| if shape.range == ShapeRange::Real { -1.5 } else { 12.0 };
        let shape = |shape: &Shape| (is_whole || !shape.is_optional).then(|| [value(shape); LANES]);
        let shapes: Vec<Option<Lanes>> = family.shapes().iter().map(shape).collect();
        Case {
            family,
            properties: family.properties(&shapes.iter().map(Option::is_some).collect::<Vec<_>>()),
            distribution: family.at(&shapes),
            predictors: (0..family.predictors().len()).map(|k| 1.2 - 0.9 * k as f64).collect(),
        }
    }

    /// The predictors, with predictor k moved `by` some amount. Part of the first is an offset.
    fn at(&self, k: usize, by: f64) -> Predictors {
        let mut values = self.predictors.clone();
        values[0] -= 0.5;
        values[k] += by;
        Predictors {
            offsets: vec![0.5],
            values: values.iter().map(|&x| vec![[x; LANES]]).collect(),
        }
    }

    fn row(&self, [lower, upper]: [f64; 2], limits: [f64; 2]) -> Row<'_> {
        let (family, properties, distribution) =
            (self.family, self.properties, &*self.distribution);
        Row { family, properties, distribution, bound: Bound::new(lower, upper), limits }
    }

    fn log(&self, ends: [f64; 2], limits: [f64; 2]) -> f64 {
        self.row(ends, limits).given(&self.at(0, 0.0), &[], false).log[0][0]
    }

    /// The probability between two ends and the mean there, from the probabilities of points alone.
    fn by_points(&self, [lower, upper]: [f64; 2]) -> [f64; 2] {
        let (lower, upper, mut sums) = (lower.max(-80.0), upper.min(80.0), [0.0; 2]);
        let steps = if self.properties.is_count { upper - lower } else { 4000.0 };
        for k in (0..=steps as i32).map(f64::from) {
            let y = lower + (upper - lower) * k / steps;
            let simpson = if k % steps == 0.0 { 1.0 } else { 2.0 + 2.0 * (k % 2.0) };
            let weight = simpson * (upper - lower) / (3.0 * steps);
            let weight = if self.properties.is_count { f64::from(y >= 0.0) } else { weight };
            let mass = weight * self.log([y; 2], ANYWHERE).exp();
            sums = [sums[0] + mass, sums[1] + mass * y];
        }
        [sums[0], sums[1] / sums[0]]
    }
}

fn for_each_case(test: impl Fn(&Case, &mut Checks)) {
    let mut checks = Checks::default();
    for (&family, is_whole) in FAMILIES.iter().flat_map(|family| [(family, false), (family, true)])
    {
        checks.case = format!("{} with all its shapes: {is_whole}", family.name());
        test(&Case::new(family, is_whole), &mut checks);
    }
}

#[test]
fn ranges_and_means_are_sums_over_points() {
    for_each_case(|case, checks| {
        for ends in [ANYWHERE, [2.0, INF], [-INF, 3.0], [1.0, 4.0], [6.0, 8.0]] {
            let ([mass, mean], given) =
                (case.by_points(ends), case.row(ends, ANYWHERE).given(&case.at(0, 0.0), &[], true));
            checks.close(
                format_args!("the probability of {ends:?}"),
                given.log[0][0],
                mass.ln(),
                1e-5,
            );
            checks.close(format_args!("the mean in {ends:?}"), given.means[0][0], mean, 1e-5);
        }
        let truncated = case.by_points([2.0, 4.0])[0] / case.by_points([1.0, 6.0])[0];
        checks.close("a truncated range", case.log([2.0, 4.0], [1.0, 6.0]), truncated.ln(), 1e-6);
    });
}

#[test]
fn slopes_are_those_of_the_log_probabilities() {
    for_each_case(|case, checks| {
        let events = [[3.0, 3.0], [2.0, INF], [-INF, 3.0], [1.0, 4.0]].map(|ends| (ends, ANYWHERE));
        for (ends, limits) in
            events.into_iter().chain([([2.0; 2], [1.0, INF]), ([2.0, 3.0], [1.0, 5.0])])
        {
            let [bound, limit] = [ends, limits].map(|[a, b]| std::iter::once(Bound::new(a, b)));
            let seen = Observations::new(bound, limit, case.properties.is_count);
            let terms = |k, by, needs| seen.terms(&*case.distribution, &case.at(k, by), needs);
            let slopes = terms(0, 0.0, Needs { log: false, slopes: case.predictors.len() }).slopes;
            for (k, slope) in slopes.iter().enumerate() {
                let [up, down] = [1e-4, -1e-4].map(|by| terms(k, by, Needs::LOG).log[0][0]);
                checks.close(
                    format_args!("slope {k} of {ends:?}"),
                    slope[0][0],
                    (up - down) / 2e-4,
                    1e-5,
                );
            }
        }
    });
}

#[test]
fn quantiles_invert_the_distribution_function() {
    for_each_case(|case, checks| {
        for (limits, u) in
            [ANYWHERE, [2.0, INF], [1.0, 5.0]].into_iter().flat_map(|x| [(x, 0.03), (x, 0.9)])
        {
            let y = case.distribution.quantiles(limits, &case.at(0, 0.0), &[[u; LANES]])[0][0];
            let below =
                |y: f64| if y < limits[0] { 0.0 } else { case.log([limits[0], y], limits).exp() };
            if case.properties.is_count {
                checks
                    .holds(format_args!("{y} in {limits:?}"), below(y - 1.0) < u && u <= below(y));
            } else {
                checks.close(format_args!("the share below {y} in {limits:?}"), below(y), u, 1e-6);
            }
        }
    });
}

#[test]
fn intervals_from_half_lines_match_those_of_a_law_far_into_both_tails() {
    let (case, mut checks) = (Case::new(GAUSSIAN, false), Checks::default());
    for [lower, upper] in [[-0.5, 2.0], [30.0, 31.0], [-31.0, -30.0]] {
        let events = Events::new(std::iter::once(Bound::new(lower, upper))).unwrap();
        let (at, needs) = (case.at(0, 0.0), Needs { log: true, slopes: 2 });
        let got = between_half_lines(&*case.distribution, false, (&events, &at), needs);
        let want = case.distribution.terms(&events, &at, needs);
        checks.relative("the log", got.log[0][0], want.log[0][0], 1e-10);
        (0..2).for_each(|k| {
            checks.relative("a slope", got.slopes[k][0][0], want.slopes[k][0][0], 1e-9)
        });
    }
}

#[test]
fn a_normal_row_tilts_a_normal_predictor_as_conjugacy_says() {
    let (case, mut checks) = (Case::new(GAUSSIAN, false), Checks::default());
    for (sd, y) in [(0.2, 1.0), (2.0, -3.0), (2.0, 30.0), (1e6, 4e5_f64)] {
        checks.case = format!("an sd of {sd} and a response of {y}");
        let [means, sds] = [[0.0, 0.0], [sd, 0.0]].map(|values| in_every_lane(&values));
        let (got, total) =
            (case.row([y; 2], ANYWHERE).tilted([&means, &sds], &[], 1.0).unwrap(), sd * sd + 1.0);
        let log_mass = -0.5 * (y * y / total + total.ln()) - LOG_ROOT_TWO_PI;
        checks.close("the log mass", got.log_mass[0], log_mass, 1e-4);
        checks.close("the mean", got.mean[0], y * sd * sd / total, 1e-4);
        checks.relative("the variance", got.variance[0], sd * sd / total, 1e-3);
    }
}

#[test]
fn an_uncertain_scale_is_averaged_over() {
    let (case, mut checks) = (Case::new(GAUSSIAN, false), Checks::default());
    for (variance, log_sd) in [(0.0, 0.2), (0.6, 0.5), (0.6, 1.2_f64)] {
        let term = |z: f64| {
            let total = (variance + (2.0 * (0.3 + log_sd * z)).exp()).sqrt();
            0.01 * (log_cdf(-2.8 / total) - 0.5 * z * z - LOG_ROOT_TWO_PI).exp()
        };
        let want: f64 = (-900..=900).map(|k| term(0.01 * f64::from(k))).sum();
        let variances = [variance, log_sd * log_sd].map(|x| vec![[x; LANES]]);
        // A far limit changes no digit, but rules out the closed form in the first predictor.
        for limits in [ANYWHERE, [-1e9, INF]] {
            let got = case.row([4.0, INF], limits).average(case.at(0, 0.0), &variances, &[], false);
            checks.relative("the probability", got.unwrap().log[0][0].exp(), want, 1e-4);
        }
    }
}

#[test]
fn the_least_count_is_found_from_any_guess() {
    let mut checks = Checks::default();
    for want in [0.0, 1.0, 17.0, 1e9 + 3.0] {
        for guess in [f64::NAN, -4.0, 16.5, 1e12, INF] {
            let found = |limits| least_count(limits, guess, 1.0, |k| Ok(k >= want)).unwrap();
            checks.close("the count", found(ANYWHERE), want, 0.0);
            checks.close("the count within limits", found([5.0, 20.0]), want.clamp(5.0, 20.0), 0.0);
        }
    }
}
