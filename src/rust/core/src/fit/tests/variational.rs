//! Both variational methods against plain coordinate ascent, and the order of their bounds.

use crate::fit::Method;
use crate::linalg::{Matrix, Vector};
use crate::normal::{interval, LOG_ROOT_TWO_PI};
use crate::testing::{seeded, settings, Checks, Problem, Random, Reference};
use proptest::prelude::*;

/// With β integrated out, z is normal with precision P. Each factor is a truncated normal of
/// precision Pᵢᵢ under PFM, and of the error's precision under MF.
fn coordinate_ascent(problem: &Problem, partial: bool) -> Reference {
    let (x, prior, rows) = (&problem.design, problem.regression(), problem.design.nrows());
    let noise = problem.errors.covariance.known.as_ref().unwrap()[0];
    let (start, spread) = (Vector::from(prior.mean.clone()), Vector::from(prior.sd.clone()));
    let omega = Matrix::from_diagonal(&spread.map(|sd| sd * sd));
    let joint =
        (x * &omega * x.transpose() + Matrix::identity(rows, rows) * noise).cholesky().unwrap();
    let (precision, centre) = (joint.inverse(), x * &start);

    // E z − centre, var z, and each factor's entropy less half its precision times its variance.
    let [mut mean, mut variance, mut extra] = [(); 3].map(|()| Vector::zeros(rows));
    for i in (0..rows).cycle().take(3000 * rows) {
        let (lower, upper) = (problem.lower[i] - centre[i], problem.upper[i] - centre[i]);
        if lower == upper {
            mean[i] = lower;
            continue;
        }
        let own = if partial { precision[(i, i)] } else { 1.0 / noise };
        let (location, sd) = (mean[i] - precision.column(i).dot(&mean) / own, own.powf(-0.5));
        let (sign, end) = if lower.is_finite() { (1.0, lower) } else { (-1.0, upper) };
        let m = interval(sign * (end - location) / sd, (upper - lower) / sd);
        (mean[i], variance[i]) = (location + sign * sd * m.mean, m.variance / own);
        extra[i] = m.log_mass + 0.5 * m.mean * m.mean + sd.ln() + LOG_ROOT_TWO_PI;
    }
    let gain = &omega * x.transpose() * &precision;
    let scatter = &gain * Matrix::from_diagonal(&variance) * gain.transpose();
    let log_density = -0.5 * (mean.dot(&(&precision * &mean)) + joint.ln_determinant())
        - rows as f64 * LOG_ROOT_TWO_PI;
    Reference {
        log_mass: log_density + extra.sum(),
        mean: (start + &gain * mean).data.into(),
        cov: &omega - gain * x * &omega + scatter * f64::from(partial),
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn newton_reaches_the_fixed_point_of_coordinate_ascent(seed: u64, rows in 1..16usize, cols in 1..16usize) {
        let (mut checks, mut random) = (Checks::default(), Random::new(seed));
        let kinds = random.pick(&["s", "sc", "scip"]);
        let problem = Problem::simulate(&mut random, [rows, 1, cols], kinds);
        for method in [Method::Mf, Method::Pfm] {
            checks.case = format!("{method:?}");
            let want = coordinate_ascent(&problem, method == Method::Pfm);
            let fit = problem.fit(&settings(method), 0).unwrap().0;
            checks.close("the bound", fit.report.log_evidence, want.log_mass, 1e-8);
            checks.entries("the means", &fit.moments.mean, &want.mean, 1e-6);
            checks.matrices("the covariance", &fit.moments.cov.unwrap(), &want.cov, 1e-6);
        }
    }

    #[test]
    fn bounds_rise_and_stay_in_order_below_the_evidence(seed: u64, units in 1..9usize, size in 1..6usize, cols in 1..20usize) {
        let (mut checks, mut random) = (Checks::default(), Random::new(seed));
        let kinds = random.pick(&["s", "sc", "scipn"]);
        let problem = Problem::simulate(&mut random, [units, size, cols], kinds);
        let [mf, pfm, exact] = [(Method::Mf, 0), (Method::Pfm, 0), (Method::Iid, 500)]
            .map(|(method, draws)| problem.fit(&settings(method), draws).unwrap().0.report);
        for report in [&mf, &pfm] {
            let bounds = report.bounds.as_ref().unwrap();
            checks.holds("a bound fell", report.converged && bounds.is_sorted());
            checks.close("the last bound", bounds[bounds.len() - 1], report.log_evidence, 1e-12);
        }
        let evidence = exact.log_evidence + 4.5 * exact.log_evidence_se.unwrap();
        checks.at_most("MF's bound", mf.log_evidence, pfm.log_evidence + 1e-9);
        checks.at_most("PFM's bound", pfm.log_evidence, evidence + 1e-9);
    }
}
