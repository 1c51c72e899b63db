//! The linear predictors of a run of new units, under each component of a posterior.

use crate::linalg::{column, view, Matrix};
use crate::model::Block;
use std::borrow::Cow;

/// The distribution of one linear predictor.
#[derive(Clone, Default)]
pub struct Linear<'a> {
    /// The means, with a row for each component and a column for each row of the run. A predictor after the
    /// first has an empty matrix if it has neither coefficients nor effects.
    pub means: Matrix,
    /// The packed covariances within units, for each group of components. Empty if they are all zero.
    pub covs: Vec<Cow<'a, [f64]>>,
}

/// The linear predictors of a run of units.
#[derive(Clone)]
pub struct Chunk<'a> {
    /// The run's place among the units.
    pub span: Block,
    /// Each of the family's predictors. The second leaves out the logs of the errors' and the units' scales.
    pub predictors: Vec<Linear<'a>>,
}

impl Chunk<'_> {
    /// Whether every predictor is known under each component.
    pub fn is_certain(&self) -> bool {
        self.predictors.iter().all(|linear| linear.covs.is_empty())
    }

    /// Makes a run of like units, from `first` on, into that one unit under many components. Each unit in turn
    /// gives `each` of them, whose numbers are in `picked`.
    pub fn select(&self, first: &Block, picked: &[usize], each: usize) -> Chunk<'_> {
        let (size, start) = (first.rows.len(), first.rows.start - self.span.rows.start);
        let means = |all: &Matrix| {
            let mut means = Vec::with_capacity(picked.len() * size);
            for j in 0..size {
                for (unit, picked) in picked.chunks(each).enumerate() {
                    let all = column(view(all), start + unit * size + j);
                    means.extend(picked.iter().map(|&k| all[k]));
                }
            }
            Matrix::from_vec(picked.len(), size, means)
        };
        let predictors = self.predictors.iter().map(|linear| Linear {
            means: if linear.means.is_empty() { Matrix::default() } else { means(&linear.means) },
            covs: linear.covs.iter().map(|packed| packed[..].into()).collect(),
        });
        Chunk {
            span: Block { rows: first.rows.clone(), ..self.span.clone() },
            predictors: predictors.collect(),
        }
    }
}
