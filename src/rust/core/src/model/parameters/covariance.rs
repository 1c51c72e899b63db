//! Coordinates for the errors' covariance, with derivatives, for methods that follow a gradient.

use super::logarithm::Logarithm;
use super::{Group, Parameters};
use crate::linalg::Matrix;
use crate::model::errors::{utility_root, ErrorSpec};

/// Turns a symmetric gradient in the covariance into one in the coordinates, and adds the prior's.
type PullBack<'a> = dyn Fn(&Matrix) -> Vec<f64> + 'a;

/// The covariance at some coordinates.
pub struct ChartPoint<'a> {
    /// The covariance.
    pub cov: Matrix,
    /// The coordinates' log prior density.
    pub log_prior: f64,
    /// The way back from the covariance.
    pub pull_back: Box<PullBack<'a>>,
}

/// Coordinates in which any values give a valid covariance. Those of the errors' typical θ are the
/// same in every chart.
pub trait Chart: Send + Sync {
    /// The covariance there, or `None` where double precision gives out.
    fn at(&self, coordinates: &[f64]) -> Option<ChartPoint<'_>>;
    /// The same point as the errors' part of θ.
    fn theta(&self, coordinates: &[f64]) -> Vec<f64>;
}

/// The chart in which the covariance mixes best, or with `as_theta` that of θ itself.
pub fn chart(errors: &ErrorSpec, as_theta: bool) -> Box<dyn Chart> {
    if !errors.cutpoints.is_empty() || errors.law.is_some() {
        return Box::new(WithOthers {
            covariance: chart(
                &ErrorSpec { cutpoints: Vec::new(), law: None, ..errors.clone() },
                as_theta,
            ),
            first: errors.covariance_unknowns(),
            others: errors.other_parameters(),
        });
    }
    match (&errors.known, Logarithm::of(errors).filter(|_| !as_theta)) {
        (Some(cov), _) => Box::new(Known(cov.clone())),
        (_, Some(logarithm)) => Box::new(logarithm),
        _ => Box::new(PartialCorrelations {
            errors: errors.clone(),
            parameters: errors.parameters(),
        }),
    }
}

/// A covariance with no coordinates.
struct Known(Matrix);

impl Chart for Known {
    fn at(&self, _coordinates: &[f64]) -> Option<ChartPoint<'_>> {
        Some(ChartPoint {
            cov: self.0.clone(),
            log_prior: 0.0,
            pull_back: Box::new(|_| Vec::new()),
        })
    }

    fn theta(&self, _coordinates: &[f64]) -> Vec<f64> {
        Vec::new()
    }
}

/// A covariance's coordinates, and from `first` on θ's own for the cutpoints and the law. It adds only their prior.
struct WithOthers {
    covariance: Box<dyn Chart>,
    first: usize,
    others: Parameters,
}

impl Chart for WithOthers {
    fn at(&self, coordinates: &[f64]) -> Option<ChartPoint<'_>> {
        let (own, others) = coordinates.split_at(self.first);
        let ChartPoint { cov, log_prior, pull_back } = self.covariance.at(own)?;
        let mut by_others = vec![0.0; others.len()];
        let log_prior = log_prior + self.others.log_density(others, &mut by_others);
        log_prior.is_finite().then(|| ChartPoint {
            cov,
            log_prior,
            pull_back: Box::new(move |by_cov| [&pull_back(by_cov)[..], &by_others].concat()),
        })
    }

    fn theta(&self, coordinates: &[f64]) -> Vec<f64> {
        let (own, others) = coordinates.split_at(self.first);
        [&self.covariance.theta(own), others].concat()
    }
}

/// θ's own coordinates, in which each row of a root spends its length on one column after another.
struct PartialCorrelations {
    errors: ErrorSpec,
    parameters: Parameters,
}

impl PartialCorrelations {
    /// Adds the gradient in θ, given that in the root before its groups are mixed.
    fn add_gradient(&self, theta: &[f64], root: &Matrix, by_root: &Matrix, gradient: &mut [f64]) {
        let errors = &self.errors;
        // For each row, the gradient in the log of the length that is left, from its end backwards.
        let mut by_left = root.diagonal().component_mul(&by_root.diagonal());
        let mut left = root.diagonal();
        let first = theta.len() - errors.correlations.len();
        for (k, &(i, j, _)) in errors.correlations.iter().enumerate().rev() {
            let x = theta[first + k];
            gradient[first + k] += by_root[(i, j)] * left[i] / x.cosh() - x.tanh() * by_left[i];
            by_left[i] += by_root[(i, j)] * root[(i, j)];
            left[i] *= x.cosh();
        }
        let mut place = 0;
        for i in (0..errors.dim()).filter(|&i| errors.scales[i].is_unknown()) {
            gradient[place] += by_left[i];
            place += 1;
        }
        // A group is rescaled afterwards, so only the ratios of its lengths matter.
        for &row in errors.groups.iter().flat_map(|group| &group.rows[1..]) {
            gradient[place] += 0.5 * by_left[row];
            place += 1;
        }
    }
}

impl Chart for PartialCorrelations {
    fn at(&self, theta: &[f64]) -> Option<ChartPoint<'_>> {
        let (theta, unmixed) = (theta.to_vec(), self.errors.unmixed_root(theta));
        let root = self.errors.mix_groups(unmixed.clone());
        let mut by_prior = vec![0.0; theta.len()];
        let log_prior = self.parameters.log_density(&theta, &mut by_prior);
        let cov = &root * root.transpose();
        let pull_back = move |by_cov: &Matrix| {
            let mut by_root = 2.0 * by_cov * &root;
            for Group { rows, .. } in &self.errors.groups {
                let mixing = utility_root(rows.len());
                let (own, by_own) = (root.select_rows(rows), by_root.select_rows(rows));
                let factor = own.norm() / (&mixing * unmixed.select_rows(rows)).norm();
                let across = &by_own - &own * (by_own.dot(&own) / own.norm_squared());
                let back = mixing.tr_mul(&across) * factor;
                rows.iter().enumerate().for_each(|(k, &row)| by_root.set_row(row, &back.row(k)));
            }
            let mut gradient = by_prior.clone();
            self.add_gradient(&theta, &unmixed, &by_root, &mut gradient);
            gradient
        };
        (log_prior + cov.sum()).is_finite().then(|| ChartPoint {
            cov,
            log_prior,
            pull_back: Box::new(pull_back),
        })
    }

    fn theta(&self, coordinates: &[f64]) -> Vec<f64> {
        coordinates.to_vec()
    }
}
