//! Small models against quadrature, under every method.

use super::{samplers, APPROXIMATIONS};
use crate::fit::{Fit, Method, Settings};
use crate::inference::iid::Algorithm;
use crate::linalg::Matrix;
use crate::model::{Covariance, ErrorSpec, Scale};
use crate::normal::{log_cdf, Bound};
use crate::testing::quadrature::coordinate;
use crate::testing::{settings, Checks, Problem, Random, Reference};
use statrs::distribution::{Beta, Continuous, Exp, InverseGamma, LogNormal, StudentsT};

const DRAWS: usize = 20_000;

fn simulate(shape: [usize; 3], kinds: &str) -> Problem {
    Problem::simulate(&mut Random::new(1), shape, kinds)
}

/// The coefficients' draws, then those of θ's one entry if it has one.
fn with_theta(fit: &Fit, draws: Matrix, theta: fn(&[f64]) -> f64) -> Matrix {
    let Some(hyper) = &fit.hyper else { return draws };
    let cols = draws.ncols();
    let mut all = draws.insert_column(cols, 0.0);
    for (i, row) in hyper.draws.transpose().column_iter().enumerate() {
        all[(i, cols)] = theta(row.as_slice());
    }
    all
}

/// `theta` maps a draw of θ as users know it to the reference's last coordinate.
fn check_every_method(problem: &Problem, want: &Reference, theta: fn(&[f64]) -> f64) {
    let (mut checks, mut samplers) = (Checks::default(), samplers());
    let (rows, cols) = problem.design.shape();
    if problem.errors.dim() == 1 && problem.errors.skew.is_none() && rows >= cols {
        samplers.push(Settings { sampler: Some(Algorithm::Envelope), ..settings(Method::Iid) });
    }
    for settings in samplers {
        let (fit, draws) = problem.fit(&settings, DRAWS).unwrap();
        checks.case = fit.report.algorithm.into();
        checks.holds(
            "exactness is misreported",
            fit.report.exact == (settings.method == Method::Iid),
        );
        checks.entries("the means", &fit.moments.mean, draws.row_mean().as_slice(), 1e-10);
        if let Some(se) = fit.report.log_evidence_se {
            // The grid over θ leaves out a little mass.
            let se = se + if fit.hyper.is_some() { 2e-5 } else { 0.0 };
            checks.estimate("the log evidence", fit.report.log_evidence, want.log_mass, se);
        }
        checks.draws(&with_theta(&fit, draws, theta), want);
    }

    let [ep, mf, pfm] = APPROXIMATIONS.map(|method| {
        checks.case = format!("{method:?}");
        let (fit, draws) = problem.fit(&settings(method), DRAWS).unwrap();
        checks.holds(
            "did not converge, or claims to be exact",
            fit.report.converged && !fit.report.exact,
        );
        let (mean, cov) = (fit.moments.mean, fit.moments.cov.unwrap());
        let own = Reference { log_mass: fit.report.log_evidence, mean, cov };
        checks.draws(&draws, &own);
        let (on_mean, on_sd) = if method == Method::Ep { (0.02, 0.04) } else { (0.4, 0.5) };
        for j in 0..cols {
            checks.close(format_args!("mean {j}"), own.mean[j], want.mean[j], on_mean * want.sd(j));
            checks.relative(format_args!("sd {j}"), own.sd(j), want.sd(j), on_sd);
        }
        own.log_mass
    });
    checks.case.clear();
    checks.close("EP's log evidence", ep, want.log_mass, 0.03);
    checks.at_most("MF's bound", mf, pfm);
    checks.at_most("PFM's bound", pfm, want.log_mass + 1e-8);
}

fn check_known(problem: &Problem) {
    check_every_method(problem, &problem.reference(), |_| f64::NAN);
}

#[test]
fn probit() {
    check_known(&simulate([20, 1, 2], "s"));
}

#[test]
fn points_half_lines_and_intervals_with_counts() {
    let mut problem = simulate([14, 1, 2], "scipn");
    problem.count[..5].copy_from_slice(&[3.0, 0.0, 2.0, 4.0, 2.0]);
    check_known(&problem);
}

/// Checks the methods that take fractional weights, and that the others refuse them.
fn check_fractions(mut problem: Problem, weights: &[f64]) {
    problem.count = weights.iter().copied().cycle().take(problem.count.len()).collect();
    let (want, mut checks) = (problem.reference(), Checks::default());
    let (fit, draws) = problem.fit(&settings(Method::Auto), DRAWS).unwrap();
    checks.draws(&draws, &want);
    let se = fit.report.log_evidence_se.unwrap();
    checks.estimate("the log evidence", fit.report.log_evidence, want.log_mass, se);
    let [ep, mf] =
        [Method::Ep, Method::Mf].map(|method| problem.fit(&settings(method), 0).unwrap().0);
    for j in 0..want.mean.len() {
        checks.close("EP's mean", ep.moments.mean[j], want.mean[j], 0.03 * want.sd(j));
        checks.relative("EP's sd", ep.moments.variance[j].sqrt(), want.sd(j), 0.04);
        checks.close("MF's mean", mf.moments.mean[j], want.mean[j], 0.4 * want.sd(j));
    }
    checks.close("EP's log evidence", ep.report.log_evidence, want.log_mass, 0.05);
    checks.at_most("MF's bound", mf.report.log_evidence, want.log_mass);
    for method in [Method::Iid, Method::Gibbs, Method::Pfm] {
        let refusal = problem.fit(&settings(method), DRAWS).err();
        checks
            .holds("no refusal", refusal.is_some_and(|error| error.to_string().contains("whole")));
    }
}

#[test]
fn blocks_with_fractional_weights() {
    let mut pairs = simulate([30, 2, 2], "sssipsn");
    pairs.errors = ErrorSpec::known(Matrix::from_row_slice(2, 2, &[1.0, 0.8, 0.8, 1.5]));
    check_fractions(pairs, &[0.2, 0.7, 1e-6, 0.5]);
    check_fractions(simulate([12, 3, 1], "sssspis"), &[0.3, 2.5, 1.0]);
}

#[test]
fn more_columns_than_rows() {
    let mut problem = simulate([2, 1, 3], "si");
    problem.count[1] = 2.0;
    check_known(&problem);
}

#[test]
fn pairs_of_correlated_responses() {
    let mut problem = simulate([8, 2, 2], "sssipsn");
    problem.errors = ErrorSpec::known(Matrix::from_row_slice(2, 2, &[1.0, 0.8, 0.8, 1.5]));
    problem.count[0] = 2.0;
    check_known(&problem);
}

#[test]
fn triples_of_correlated_responses() {
    check_known(&simulate([6, 3, 1], "sssspis"));
}

#[test]
fn skew_normal_errors() {
    let (mut problem, shape) = (simulate([10, 1, 2], "p"), 2.0);
    let sd = problem.errors.covariance.known.as_ref().unwrap()[0].sqrt();
    let want = Reference::on_grid(2, 12.0, |beta| {
        let tilt = |i: usize| log_cdf(shape * (problem.lower[i] - problem.linear(i, beta)) / sd);
        problem.log_joint(beta) + (0..10).map(|i| 2f64.ln() + tilt(i)).sum::<f64>()
    });
    problem.errors.skew = Some(vec![shape]);
    check_every_method(&problem, &want, |_| f64::NAN);
}

#[test]
fn an_unknown_error_scale_under_each_prior() {
    type LogPrior = fn(f64) -> f64;
    let priors: [(Scale, LogPrior); 4] = [
        (Scale::Exponential(0.7), |s| Exp::new(0.7).unwrap().ln_pdf(s)),
        (Scale::HalfT(3.0, 2.0), |s| 2f64.ln() + StudentsT::new(0.0, 2.0, 3.0).unwrap().ln_pdf(s)),
        (Scale::InverseGamma(2.0, 3.0), |s| {
            (2.0 * s).ln() + InverseGamma::new(2.0, 3.0).unwrap().pdf(s * s).ln()
        }),
        (Scale::LogNormal(0.2, 0.5), |s| LogNormal::new(0.2, 0.5).unwrap().ln_pdf(s)),
    ];
    for (scale, log_density) in priors {
        let mut problem = simulate([24, 1, 1], "ccsi");
        problem.errors = Covariance::new(vec![scale], |_, _| 2.0).into();
        let want = Reference::on_grid(2, 8.0, |at| {
            let cov = Matrix::from_element(1, 1, (2.0 * at[1]).exp());
            problem.log_prior(at, 1.0)
                + problem.log_likelihood(&at[..1], &cov)
                + log_density(at[1].exp())
                + at[1]
        });
        check_every_method(&problem, &want, |sd| sd[0].ln());
    }
}

#[test]
fn an_unknown_prior_scale() {
    let mut problem = simulate([16, 1, 1], "sc");
    problem.regression_mut().scale = Scale::LogNormal(0.0, 0.4);
    let want = Reference::on_grid(2, 8.0, |at| {
        problem.log_prior(at, at[1].exp())
            + problem.log_likelihood(&at[..1], problem.errors.covariance.known.as_ref().unwrap())
            + coordinate(Bound::new(at[1], at[1]), 0.0, 0.4)[0]
    });
    check_every_method(&problem, &want, |scale| scale[0].ln());
}

#[test]
fn an_unknown_correlation() {
    let mut problem = simulate([10, 2, 1], "sssp");
    problem.errors = Covariance::new(vec![Scale::Known(1.0); 2], |_, _| 4.0).into();
    let want = Reference::on_grid(2, 6.0, |at| {
        let rho = at[1].tanh();
        problem.log_prior(at, 1.0)
            + problem.log_likelihood(&at[..1], &Matrix::from_row_slice(2, 2, &[1.0, rho, rho, 1.0]))
            + Beta::new(4.0, 4.0).unwrap().ln_pdf(0.5 + 0.5 * rho)
            + (0.5 - 0.5 * rho * rho).ln()
    });
    check_every_method(&problem, &want, |values| values[2].atanh());
}

/// With nothing censored all methods are exact, and with one censored unit EP and PFM still are.
#[test]
fn approximations_are_exact_where_they_should_be() {
    let mut checks = Checks::default();
    for (kinds, methods) in [
        ("p", &[Method::Iid, Method::Ep, Method::Mf, Method::Pfm][..]),
        ("sppp", &[Method::Ep, Method::Pfm]),
    ] {
        let problem = simulate([4, 1, 2], kinds);
        let want = problem.reference();
        for &method in methods {
            checks.case = format!("{kinds}, {method:?}");
            let fit = problem.fit(&settings(method), 0).unwrap().0;
            checks.close("the log evidence", fit.report.log_evidence, want.log_mass, 1e-7);
            checks.entries("the means", &fit.moments.mean, &want.mean, 1e-6);
            checks.matrices("the covariance", &fit.moments.cov.unwrap(), &want.cov, 1e-6);
        }
    }
}

#[test]
fn importance_weights_average_to_the_evidence() {
    let mut checks = Checks::default();
    for (shape, kinds) in [([12, 1, 2], "pppsi"), ([6, 2, 1], "ppspsi")] {
        let problem = simulate(shape, kinds);
        let want = problem.reference();
        for method in APPROXIMATIONS {
            checks.case = format!("{kinds}, {method:?}");
            let (fit, draws) =
                problem.fit(&Settings { importance: true, ..settings(method) }, DRAWS).unwrap();
            let logs = fit.report.log_weights.unwrap();
            let weights: Vec<f64> = logs.iter().map(|log| (log - want.log_mass).exp()).collect();
            let weighted: Vec<f64> =
                weights.iter().zip(&draws).map(|(w, x)| w * (x - want.mean[0])).collect();
            checks.average("the mean weight", &weights, 1.0);
            checks.average("the weighted mean's error", &weighted, 0.0);
        }
    }
}
