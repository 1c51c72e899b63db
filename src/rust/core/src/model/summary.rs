//! The coefficients' moments, from the Gaussian at one θ to what the caller gets.

use super::{Block, Layout};
use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{self, column, Matrix, View};
use crate::work;
use std::sync::Arc;

/// How much of the coefficients' covariance is wanted. A space may give more where that is free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detail {
    /// The variances of one Gaussian, which will not be averaged with others.
    Variances,
    /// The variances of a Gaussian that will be mixed with others, for which a space may need to keep more.
    MixtureVariances,
    /// The whole covariance matrix.
    Covariance,
}

/// A covariance, or as much of it as is affordable.
#[derive(Clone, Debug)]
pub enum Spread {
    /// The whole matrix.
    Dense(Matrix),
    /// The variances.
    Diagonal(Vec<f64>),
    /// The blocks on its diagonal, packed.
    Blocks(Arc<Layout>, Vec<f64>),
}

/// Moments in a space's internal terms. Summaries can be mixed, and [`Space::finish`](super::Space::finish) turns
/// one into the caller's [`Moments`].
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
    /// Their covariance, if it is cheap or was asked for. It leaves out the levels' effects.
    pub cov: Option<Matrix>,
}

impl Summary {
    /// Makes this summary, of weight `held_weight`, into its mixture with `other`, of weight `weight`.
    pub fn blend(&mut self, held_weight: f64, other: &Summary, weight: f64) {
        let share = weight / (held_weight + weight);
        let apart: Vec<f64> =
            other.mean.iter().zip(&self.mean).map(|(other, mean)| other - mean).collect();
        let between = share * (1.0 - share);
        let mix = |entries: &mut [f64], others: &[f64], apart: &[f64]| {
            let side = apart.len().max(1);
            for ((entries, others), right) in
                entries.chunks_mut(side).zip(others.chunks(side)).zip(apart)
            {
                for ((entry, other), left) in entries.iter_mut().zip(others).zip(apart) {
                    *entry += share * (other - *entry) + between * left * right;
                }
            }
        };
        match (&mut self.spread, &other.spread) {
            (Spread::Dense(entries), Spread::Dense(other)) => {
                mix(entries.as_mut_slice(), other.as_slice(), &apart)
            }
            (Spread::Diagonal(entries), Spread::Diagonal(other)) => {
                for ((entry, other), apart) in entries.iter_mut().zip(other).zip(&apart) {
                    *entry += share * (other - *entry) + between * apart * apart;
                }
            }
            (Spread::Blocks(layout, entries), Spread::Blocks(_, other)) => {
                for Block { rows, packed, .. } in layout.all() {
                    mix(&mut entries[packed.clone()], &other[packed], &apart[rows]);
                }
            }
            _ => unreachable!("one space makes one kind of spread"),
        }
        self.mean.iter_mut().zip(&apart).for_each(|(mean, apart)| *mean += share * apart);
        self.prior_share += share * (other.prior_share - self.prior_share);
    }
}

impl Moments {
    /// The moments of `draws` in rows, with the covariance of the first `dense` columns.
    pub fn of_draws(draws: View, dense: usize, limits: &Limits) -> Result<Moments> {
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
        if dense > 0 {
            limits.reserve(
                3.0 * (dense as f64).powi(2),
                "The covariance of all the coefficients",
                "Use the draws of the ones that you need.",
            )?;
        }
        let cov = (dense > 0)
            .then(|| linalg::centred_gram(draws.subcols(0, dense), &mean[..dense]) / degrees);
        Ok(Moments { mean, variance, cov })
    }

    /// The moments with this `mean` and `spread`. They have a covariance matrix only if the spread is dense.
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
            Spread::Blocks(layout, packed) => layout
                .all()
                .flat_map(|block| {
                    packed[block.packed].iter().step_by(block.rows.len() + 1).copied()
                })
                .collect(),
        }
    }
}
