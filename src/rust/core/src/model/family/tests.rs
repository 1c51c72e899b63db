//! Whole fits through a family, against quadrature and against normal boxes.

use crate::fit::{fit, Method};
use crate::linalg::{view, view_mut, Matrix};
use crate::model::{
    Covariance, ErrorSpec, FamilySpec, GroupedPrior, ModelSpec, PriorSpec, TermPrior,
};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::testing::{settings, Checks, Problem, Random, Reference};

/// EP's means and log evidence.
fn by_ep(spec: &ModelSpec) -> Vec<f64> {
    let mut none = Matrix::zeros(0, spec.coefficients());
    let found = fit(spec, &settings(Method::Ep), view_mut(&mut none)).unwrap();
    [found.moments.mean, vec![found.report.log_evidence]].concat()
}

/// Rows 0 and 1 differ only in their offsets, so they must not be merged.
#[test]
fn offsets_and_scales_mean_the_same_to_a_family_and_to_a_normal_box() {
    let (random, mut checks) = (&mut Random::new(4), Checks::default());
    let problem = Problem::simulate(random, [19, 1, 2], "spci")
        .select(&[&[0][..], &Vec::from_iter(0..19)].concat());
    let (offset, mut scale) =
        (random.normals(20), Vec::from_iter((0..20).map(|_| random.scale(0.3))));
    scale[1] = scale[0];
    let mut plain = problem.spec();
    plain.units.scale = Some(scale.into());
    let mut with_offset = plain.clone();
    with_offset.units.offset = Some(offset.clone().into());
    for ends in [&mut plain.units.lower, &mut plain.units.upper] {
        *ends = ends.iter().zip(&offset).map(|(end, offset)| end - offset).collect();
    }
    checks.entries("a box with offsets", &by_ep(&with_offset), &by_ep(&plain), 1e-9);
    with_offset.errors.family = Some(FamilySpec::gaussian());
    checks.entries("a family with offsets", &by_ep(&with_offset), &by_ep(&plain), 1e-5);
}

/// The coefficients are an intercept, and two levels' effects on the log scale.
#[test]
fn groups_in_the_scale_match_quadrature() {
    const SD: f64 = 0.6;
    let (random, mut checks) = (&mut Random::new(7), Checks::default());
    let mut problem = Problem::simulate(random, [12, 1, 1], "pcips");
    problem.errors = ErrorSpec::known(Matrix::identity(1, 1));
    problem.count[3] = 2.0;
    let halves = [0, 6].map(|first| problem.select(&Vec::from_iter(first..first + 6)));
    let want = Reference::on_grid(3, 5.0, |at| {
        let level = |(half, effect): (&Problem, &f64)| {
            half.log_likelihood(&at[..1], &Matrix::from_element(1, 1, (2.0 * effect).exp()))
                - (0.5 * (effect / SD).powi(2) + SD.ln() + LOG_ROOT_TWO_PI)
        };
        problem.log_prior(&at[..1], 1.0) + halves.iter().zip(&at[1..]).map(level).sum::<f64>()
    });

    let (ones, covariance) =
        (Matrix::from_element(12, 1, 1.0), Matrix::from_element(1, 1, SD * SD));
    let term = TermPrior {
        levels: 2,
        covariance: Covariance::known(covariance),
        map: Matrix::identity(1, 1),
        predictor: 1,
    };
    let mut spec = problem.spec();
    spec.errors.family = Some(FamilySpec::gaussian());
    spec.prior =
        PriorSpec::Grouped(GroupedPrior { fixed: problem.regression().clone(), terms: vec![term] });
    spec.units.groups = vec![crate::model::Membership {
        level: (0..12).map(|i| 1 + i / 6).collect(),
        design: view(&ones),
    }];
    let mut draws = Matrix::zeros(20_000, 3);
    let report = fit(&spec, &settings(Method::Hmc), view_mut(&mut draws)).unwrap().report;
    checks.draws(&draws, &want);
    checks.estimate(
        "the log evidence",
        report.log_evidence,
        want.log_mass,
        report.log_evidence_se.unwrap(),
    );
    let refusal = fit(&spec, &settings(Method::Ep), view_mut(&mut draws)).err();
    checks.holds("EP ran", refusal.is_some_and(|error| error.to_string().contains("log-concave")));
}
