//! Models that own their data, so that a test can make and alter them.

use super::quadrature::coordinate;
use super::{Random, Reference};
use crate::error::Result;
use crate::fit::{fit, Fit, Method, Settings};
use crate::inference::Stopping;
use crate::limits::Limits;
use crate::linalg::{view, view_mut, Matrix};
use crate::model::{
    Design, ErrorSpec, Layout, Membership, ModelSpec, Pattern, PriorSpec, RegressionPrior, UnitSpec,
};
use crate::normal::{box_mass, Bound};
use crate::work::Seed;

const INF: f64 = f64::INFINITY;

/// Units with one row for each error.
#[derive(Clone)]
pub struct Problem {
    pub design: Matrix,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub count: Vec<f64>,
    pub errors: ErrorSpec,
    pub prior: PriorSpec,
    pub inputs: Option<Matrix>,
    pub time: Option<Vec<usize>>,
    /// Each grouping term's levels and design.
    pub groups: Vec<(Vec<u32>, Matrix)>,
    pub cuts: Option<Vec<[u32; 2]>>,
}

/// Tight enough that two routes to one fixed point agree to five digits.
pub fn settings(method: Method) -> Settings {
    Settings {
        method,
        seed: Seed(1),
        stopping: Stopping { tolerance: 1e-9, iterations: 500 },
        limits: Limits::default(),
        sampler: None,
        is_precise: method == Method::Auto,
        is_timed: false,
        expand: false,
        collapsed: false,
        chains: None,
        warmup: None,
        integrate: true,
        covariance: true,
        leave_one_out: false,
        importance: false,
        separation: false,
    }
}

/// The bounds on a latent value that is seen as a **p**oint, by its **s**ign, **c**ensored at zero,
/// in an **i**nterval, or **n**ot at all.
fn seen_as(kind: u8, z: f64) -> (f64, f64) {
    match kind {
        b's' | b'c' if z < 0.0 => (-INF, 0.0),
        b's' => (0.0, INF),
        b'p' | b'c' => (z, z),
        b'i' => (z.floor(), z.floor() + 1.0),
        _ => (-INF, INF),
    }
}

impl Problem {
    /// A regression with an intercept and known errors. The rows take their ways of being seen from
    /// `kinds` in turn.
    pub fn simulate(random: &mut Random, [units, size, cols]: [usize; 3], kinds: &str) -> Problem {
        let (rows, cov) = (units * size, random.covariance(size));
        let mut design = random.matrix(rows, cols);
        design.column_mut(0).fill(1.0);
        let linear = &design * random.matrix(cols, 1) * (0.7 / (cols as f64).sqrt());
        let errors = cov.clone().cholesky().unwrap().l() * random.matrix(size, units);
        let (lower, upper) = kinds
            .bytes()
            .cycle()
            .zip(0..rows)
            .map(|(k, i)| seen_as(k, linear[i] + errors[i]))
            .unzip();
        let mut prior =
            RegressionPrior::independent((0..cols).map(|_| random.scale(0.1)).collect());
        prior.mean = (0..cols).map(|_| 0.3 * random.normal()).collect();
        Problem {
            design,
            lower,
            upper,
            count: vec![1.0; units],
            errors: ErrorSpec::known(cov),
            prior: PriorSpec::Regression(prior),
            inputs: None,
            time: None,
            groups: Vec::new(),
            cuts: None,
        }
    }

    pub fn spec(&self) -> ModelSpec<'_> {
        let (size, design) = (self.errors.dim(), Design::new(vec![view(&self.design)]).unwrap());
        let mut units = UnitSpec {
            weight: Some(self.count.as_slice().into()),
            patterns: vec![Pattern::Map(Matrix::identity(size, size))],
            inputs: self.inputs.as_ref().map(view),
            time: self.time.clone(),
            groups: self
                .groups
                .iter()
                .map(|(level, own)| Membership { level: level.clone(), design: view(own) })
                .collect(),
            cuts: self.cuts.clone(),
            ..UnitSpec::scalar(design, self.lower.as_slice().into(), self.upper.as_slice().into())
        };
        if size > 1 {
            units.layout = Layout::new(0, vec![size; self.count.len()]);
        }
        ModelSpec {
            units,
            errors: self.errors.clone(),
            prior: self.prior.clone(),
            log_constant: 0.0,
        }
    }

    /// The fit and its draws. Only a regression is asked for its covariance.
    pub fn fit(&self, settings: &Settings, draws: usize) -> Result<(Fit, Matrix)> {
        let spec = self.spec();
        let mut draws = Matrix::from_element(draws, spec.coefficients(), f64::NAN);
        let covariance = settings.covariance && matches!(self.prior, PriorSpec::Regression(_));
        Ok((fit(&spec, &Settings { covariance, ..*settings }, view_mut(&mut draws))?, draws))
    }

    pub fn regression(&self) -> &RegressionPrior {
        let PriorSpec::Regression(prior) = &self.prior else { panic!("not a regression") };
        prior
    }

    pub fn regression_mut(&mut self) -> &mut RegressionPrior {
        let PriorSpec::Regression(prior) = &mut self.prior else { panic!("not a regression") };
        prior
    }

    /// These units, in this order.
    pub fn select(&self, units: &[usize]) -> Problem {
        let size = self.errors.dim();
        let rows: Vec<usize> =
            units.iter().flat_map(|unit| unit * size..(unit + 1) * size).collect();
        Problem {
            design: self.design.select_rows(&rows),
            lower: rows.iter().map(|&i| self.lower[i]).collect(),
            upper: rows.iter().map(|&i| self.upper[i]).collect(),
            count: units.iter().map(|&unit| self.count[unit]).collect(),
            inputs: self.inputs.as_ref().map(|inputs| inputs.select_rows(units)),
            time: self.time.as_ref().map(|time| units.iter().map(|&unit| time[unit]).collect()),
            ..self.clone()
        }
    }

    /// One row's linear predictor.
    pub fn linear(&self, row: usize, beta: &[f64]) -> f64 {
        self.design.row(row).iter().zip(beta).map(|(x, beta)| x * beta).sum()
    }

    /// With Gaussian errors of covariance `cov`.
    pub fn log_likelihood(&self, beta: &[f64], cov: &Matrix) -> f64 {
        let (size, bound) = (cov.nrows(), |i: usize| Bound::new(self.lower[i], self.upper[i]));
        let term = |unit: usize| {
            if size == 1 {
                return coordinate(bound(unit), self.linear(unit, beta), cov[0].sqrt())[0];
            }
            let (mean, bounds): (Vec<f64>, Vec<Bound>) =
                (unit * size..(unit + 1) * size).map(|i| (self.linear(i, beta), bound(i))).unzip();
            box_mass(&mean, cov, &bounds, None).unwrap().log_mass
        };
        self.count.iter().enumerate().map(|(unit, count)| count * term(unit)).sum()
    }

    /// For independent coefficients, with their sds multiplied by `scale`.
    pub fn log_prior(&self, beta: &[f64], scale: f64) -> f64 {
        let RegressionPrior { mean, sd, .. } = self.regression();
        (0..mean.len())
            .map(|j| coordinate(Bound::new(beta[j], beta[j]), mean[j], scale * sd[j])[0])
            .sum()
    }

    /// Prior times likelihood, if nothing but the coefficients is unknown.
    pub fn log_joint(&self, beta: &[f64]) -> f64 {
        self.log_prior(beta, 1.0)
            + self.log_likelihood(beta, self.errors.covariance.known.as_ref().unwrap())
    }

    /// The posterior of a few coefficients.
    pub fn reference(&self) -> Reference {
        Reference::on_grid(self.design.ncols(), 12.0, |beta| self.log_joint(beta))
    }
}
