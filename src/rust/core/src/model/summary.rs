//! The coefficients' moments, from the Gaussian at one θ to what the caller gets.

use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{self, column, Matrix, View};
use crate::work;

/// How much of the coefficients' covariance is wanted. A space may give more where that is free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detail {
    /// The variances of one Gaussian, which will not be averaged with others.
    Variances,
    /// The variances of a mixture.
    MixtureVariances,
    /// All of it.
    Covariance,
}

/// A covariance, or as much of it as is affordable.
#[derive(Clone, Debug)]
pub enum Spread {
    /// All of it.
    Dense(Matrix),
    /// The variances.
    Diagonal(Vec<f64>),
}

/// Moments in a form that averages over a mixture, and that only the space can finish.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The mean.
    pub mean: Vec<f64>,
    /// The covariance.
    pub spread: Spread,
    /// The multiple of the prior's covariance that `spread` leaves out.
    pub prior_share: f64,
}

/// Moments of the caller's coefficients.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Their means.
    pub mean: Vec<f64>,
    /// Their variances.
    pub variance: Vec<f64>,
    /// Their covariance, if it is cheap or was asked for.
    pub cov: Option<Matrix>,
}

impl Summary {
    /// Makes this summary, of weight `own`, into its mixture with `other`, of weight `weight`.
    pub fn blend(&mut self, own: f64, other: &Summary, weight: f64) {
        let share = weight / (own + weight);
        let apart: Vec<f64> =
            other.mean.iter().zip(&self.mean).map(|(other, own)| other - own).collect();
        let between = share * (1.0 - share);
        let n = apart.len();
        let (entries, others, dense) = match (&mut self.spread, &other.spread) {
            (Spread::Dense(own), Spread::Dense(other)) => {
                (own.as_mut_slice(), other.as_slice(), true)
            }
            (Spread::Diagonal(own), Spread::Diagonal(other)) => (&mut own[..], &other[..], false),
            _ => unreachable!("one space makes one kind of spread"),
        };
        for (j, (entries, others)) in
            entries.chunks_mut(n.max(1)).zip(others.chunks(n.max(1))).enumerate()
        {
            for i in 0..n {
                entries[i] += share * (others[i] - entries[i])
                    + between * apart[i] * apart[if dense { j } else { i }];
            }
        }
        self.mean.iter_mut().zip(&apart).for_each(|(mean, apart)| *mean += share * apart);
        self.prior_share += share * (other.prior_share - self.prior_share);
    }
}

impl Moments {
    /// Those of draws in rows, with their covariance if `dense`.
    pub fn of_draws(draws: View, dense: bool, limits: &Limits) -> Result<Moments> {
        let (count, cols) = draws.shape();
        let degrees = (count as f64 - 1.0).max(1.0);
        let pairs = work::map(work::pieces(0..cols, (1 << 17) / count.max(1)), |columns| {
            let each = |values: &[f64]| {
                let mean = values[0] + crate::simd::sum_about(values, values[0], 1) / count as f64;
                (mean, crate::simd::sum_about(values, mean, 2) / degrees)
            };
            columns.map(|j| each(column(draws, j))).collect::<Vec<_>>()
        });
        let (mean, variance): (Vec<f64>, Vec<f64>) = pairs.into_iter().flatten().unzip();
        if dense {
            limits.reserve(
                3.0 * (cols as f64).powi(2),
                "The covariance of all the coefficients",
                "Use the draws of the ones that you need.",
            )?;
        }
        let cov = dense.then(|| linalg::centred_gram(draws, &mean) / degrees);
        Ok(Moments { mean, variance, cov })
    }

    /// Of this mean and spread.
    pub fn new(mean: Vec<f64>, spread: Spread) -> Moments {
        let variance = spread.variances();
        Moments {
            mean,
            variance,
            cov: if let Spread::Dense(cov) = spread { Some(cov) } else { None },
        }
    }
}

impl Spread {
    /// The variances.
    pub fn variances(&self) -> Vec<f64> {
        match self {
            Spread::Dense(cov) => cov.diagonal().data.into(),
            Spread::Diagonal(variances) => variances.clone(),
        }
    }
}
