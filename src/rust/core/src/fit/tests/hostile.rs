//! Random, badly scaled problems give finite results or an error, never a panic or NaN.

use super::{samplers, APPROXIMATIONS};
use crate::error::{Error, Result};
use crate::fit::{Method, Settings};
use crate::linalg::{view, Matrix};
use crate::model::{
    Covariance, Drift, ErrorSpec, KernelShape, KernelTerm, PriorSpec, ProcessPrior,
    RegressionPrior, Scale, StateNoise, StatePrior,
};
use crate::predict::Posterior;
use crate::testing::{seeded, settings, Checks, Problem, Random};
use proptest::prelude::*;

/// Makes valid models whose every scale is within `decades` powers of ten of one.
struct Maker {
    random: Random,
    decades: f64,
}

impl Maker {
    fn one_in(&mut self, chances: usize) -> bool {
        self.random.below(chances) == 0
    }

    /// Half of the sizes are ordinary, so that an extreme one is not always hidden by another.
    fn size(&mut self) -> f64 {
        let decades = self.random.pick(&[0.3, self.decades]);
        self.random.scale(decades)
    }

    fn scale(&mut self) -> Scale {
        let size = self.size();
        match self.random.below(20) {
            0 => Scale::Exponential(1.0 / size),
            1 => Scale::HalfT(3.0, size),
            2 => Scale::InverseGamma(2.0, size * size),
            3 => Scale::LogNormal(size.ln(), 1.0),
            _ => Scale::Known(size),
        }
    }

    /// Its correlations may be close to ±1.
    fn covariance(&mut self, dim: usize) -> Matrix {
        let common = self.random.matrix(dim, 1) * self.size().min(1e4);
        let cov = self.random.covariance(dim) + &common * common.transpose();
        let sd: Vec<f64> = (0..dim).map(|i| self.size() / cov[(i, i)].sqrt()).collect();
        cov.map_with_location(|i, j, entry| entry * (sd[i] * sd[j]))
    }

    fn errors(&mut self, dim: usize) -> ErrorSpec {
        let mut errors = ErrorSpec::known(self.covariance(dim));
        if self.one_in(2) {
            let shape = if dim == 2 && self.one_in(2) { 2.0 } else { f64::NAN };
            let scales = (0..dim).map(|_| self.scale()).collect();
            errors = Covariance::new(scales, |_, _| shape).into();
        }
        errors.skew =
            self.one_in(8).then(|| (0..dim).map(|_| self.random.normal() * self.size()).collect());
        errors
    }

    fn regression(&mut self, cols: usize) -> RegressionPrior {
        let mut prior = RegressionPrior::independent(vec![1.0; cols]);
        prior.mean =
            (0..cols).map(|_| self.random.pick(&[0.0, 0.0, 1.0, -1.0]) * self.size()).collect();
        if cols > 0 && self.one_in(4) {
            prior.cov = Some(self.covariance(cols));
        } else {
            prior.sd = (0..cols).map(|_| self.size()).collect();
        }
        prior
    }

    fn set_prior(&mut self, problem: &mut Problem, kind: usize) {
        let (units, cols) = (problem.count.len(), problem.design.ncols());
        problem.prior = match kind {
            0 => PriorSpec::Regression(RegressionPrior {
                scale: self.scale(),
                ..self.regression(cols)
            }),
            1 => {
                // Rounding makes some inputs equal.
                let inputs = self.random.matrix(units, 2).map(f64::round) * self.size();
                problem.inputs = Some(inputs);
                let shape = self.random.pick(&[
                    KernelShape::Rbf,
                    KernelShape::Matern(1),
                    KernelShape::Matern(5),
                ]);
                let mut terms =
                    vec![KernelTerm::Stationary(shape, self.scale(), vec![self.scale()], None)];
                terms.extend(self.one_in(4).then(|| KernelTerm::Linear(self.scale(), None)));
                let outputs = cols.min(1 + self.random.below(2));
                let mean = self.regression(cols - outputs);
                PriorSpec::Process(ProcessPrior { outputs, terms, mean, anchors: 0 })
            }
            _ => {
                let times = 1 + self.random.below(8);
                problem.time = Some((0..units).map(|_| 1 + self.random.below(times)).collect());
                let noise = match self.random.below(4) {
                    0 if cols < 3 => {
                        let scales = (0..cols).map(|_| self.scale()).collect();
                        StateNoise::Scaled(Drift { scales, map: Matrix::identity(cols, cols) })
                    }
                    1 => StateNoise::Known(vec![Matrix::zeros(cols, cols)]),
                    _ => StateNoise::Known(vec![self.covariance(cols)]),
                };
                let moved = self.random.matrix(cols, cols) * self.random.pick(&[0.0, 0.3]);
                let transition =
                    vec![moved + Matrix::identity(cols, cols) * self.random.pick(&[0.0, 1.0, 1.0])];
                let (initial_mean, initial_cov) =
                    (self.regression(cols).mean, self.covariance(cols));
                PriorSpec::States(StatePrior {
                    times,
                    transition,
                    noise,
                    initial_mean,
                    initial_cov,
                })
            }
        };
    }

    fn problem(&mut self, kind: usize) -> Problem {
        let size = self.random.pick(&[1, 1, 1, 1, 2, 2, 3, 4]);
        let shape = [
            1 + self.random.below(12 / size),
            size,
            1 + self.random.below(if kind == 0 { 8 } else { 3 }),
        ];
        let kinds = self.random.pick(&["s", "c", "p", "i", "scipn"]);
        let mut problem = Problem::simulate(&mut self.random, shape, kinds);
        if self.one_in(5) {
            let first = problem.design.column(0).into_owned();
            problem.design.set_column(shape[2] - 1, &(first * self.random.pick(&[0.0, 1.0])));
        }
        (0..shape[2]).for_each(|j| problem.design.column_mut(j).scale_mut(self.size()));
        let (spread, centre) = (self.size(), self.random.pick(&[0.0, 1.0]) * self.size());
        problem
            .lower
            .iter_mut()
            .chain(&mut problem.upper)
            .for_each(|end| *end = centre + spread * *end);
        problem.count[0] = self.random.pick(&[1.0, 1.0, 1.0, 0.0, 6.0]);
        problem.errors = self.errors(size);
        if problem.errors.covariance.unknowns() > 0
            && problem.lower.iter().zip(&problem.upper).any(|(a, b)| a == b)
        {
            // Exact repeats of a response could make the posterior of the errors improper.
            problem.count[0] = problem.count[0].min(1.0);
        }
        self.set_prior(&mut problem, kind);
        problem
    }
}

/// Fits and predicts, and checks every number that comes back.
fn check_fit(checks: &mut Checks, problem: &Problem, settings: &Settings) -> Result<()> {
    let (fit, draws) = problem.fit(settings, 24)?;
    let mut finite = |what: &str, values: &[f64]| {
        checks.holds(format_args!("{what} not finite"), values.iter().all(|x| x.is_finite()))
    };
    finite("draws", draws.as_slice());
    finite("means", &fit.moments.mean);
    finite("variances", &fit.moments.variance);
    finite("covariances", fit.moments.cov.unwrap_or_default().as_slice());
    finite("evidence", &[fit.report.log_evidence, fit.report.log_evidence_se.unwrap_or(0.0)]);
    finite("acceptance", fit.report.acceptance.as_slice());
    let mut thetas = Matrix::zeros(0, 0);
    if let Some(hyper) = &fit.hyper {
        finite("θ's draws", hyper.draws.as_slice());
        hyper.nodes.iter().for_each(|nodes| finite("θ's weights", &nodes.weights));
        let given = hyper.given.as_ref().unwrap_or(&hyper.draws);
        thetas = fit.parameters.thetas(&fit.parameters.keys(), view(given))?;
    }
    let posterior =
        fit.posterior.unwrap_or(Posterior::Draws(view(&draws), view(&thetas), Vec::new()));
    let spec = problem.spec();
    let parts = super::averages(&spec, &posterior, &spec.units, &settings.limits)?;
    parts.iter().for_each(|part| finite("predictions", part));
    Ok(())
}

/// Tries one method, chosen by the seed. Only a badly scaled problem may fail numerically.
fn check(seed: u64, kind: usize, decades: f64) {
    let (mut checks, mut maker) = (Checks::default(), Maker { random: Random::new(seed), decades });
    let problem = maker.problem(kind);
    let mut methods = samplers();
    methods.extend(APPROXIMATIONS.into_iter().chain([Method::Iid, Method::Auto]).map(settings));
    let mut settings = maker.random.pick(&methods);
    (settings.limits.seconds, settings.warmup) = (0.02, Some(5));
    (settings.stopping.tolerance, settings.stopping.iterations) = (1e-6, 50);
    (settings.integrate, settings.separation) = (!maker.one_in(4), kind == 0);
    checks.case = format!("check({seed}, {kind}, {decades:?}), {:?}", settings.method);
    if let Err(error) = check_fit(&mut checks, &problem, &settings) {
        let is_fair = match error {
            Error::Limit(_) => matches!(settings.method, Method::Iid | Method::Auto),
            Error::Numerical(_) => decades > 1.0,
            _ => false,
        };
        checks.holds(error, is_fair);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn ordinary_problems_are_fitted(seed: u64, kind in 0..3usize) {
        check(seed, kind, 1.0);
    }

    #[test]
    fn badly_scaled_problems_are_fitted_or_refused(seed: u64, kind in 0..3usize, decades in prop::sample::select(vec![3.0, 6.0, 12.0, 60.0])) {
        check(seed, kind, decades);
    }
}
