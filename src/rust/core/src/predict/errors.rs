//! What θ says of new units' errors under each component of a posterior.

use super::each::{pick, Values};
use super::law::Laws;
use crate::error::Result;
use crate::linalg::{column, Matrix, View};
use crate::model::{ModelSpec, Owner, UnitSpec};
use crate::work;

/// One pattern's errors, with the extra row of skewed errors last.
pub struct PatternErrors {
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Values>>,
    /// Its Cholesky factor: one, or one for each component. A selection has none.
    pub roots: Vec<Matrix>,
}

/// For all the components.
pub struct ComponentErrors {
    /// Their weights, which sum to one.
    pub weights: Vec<f64>,
    /// Each one's group. A group shares the covariance of its linear predictors.
    pub group: Vec<usize>,
    /// By pattern.
    pub patterns: Vec<PatternErrors>,
    /// Each cutpoint's values.
    pub cutpoints: Vec<Values>,
    /// The errors' law, if the model has one.
    pub laws: Option<Laws>,
}

/// A lower triangular root. A new row may have no error of its own, as a reference class has none, and
/// then its column is zero.
pub fn lower_root(cov: &Matrix) -> Matrix {
    let mut root = cov.lower_triangle();
    for j in 0..root.ncols() {
        let (done, mut rest) = root.columns_range_pair_mut(..j, j);
        let mut own = rest.rows_range_mut(j..);
        done.column_iter().for_each(|earlier| own.axpy(-earlier[j], &earlier.rows_range(j..), 1.0));
        own *= if own[0] > 1e-15 * cov[(j, j)] { own[0].sqrt().recip() } else { 0.0 };
    }
    root
}

impl ComponentErrors {
    /// `theta` has a column for each weight, unless it is empty.
    pub fn new(
        spec: &ModelSpec,
        query: &UnitSpec,
        theta: View,
        weights: Vec<f64>,
        group: Vec<usize>,
    ) -> Result<ComponentErrors> {
        let (errors, parameters, count) = (&spec.errors, spec.errors.parameters(), weights.len());
        let of = |owner, k: usize| {
            parameters.of(owner, if theta.nrows() == 0 { &[] } else { column(theta, k) })
        };
        let extended: Vec<Matrix> = (0..if parameters.unknowns() == 0 { 1 } else { count })
            .map(|k| errors.extended(of(Owner::Covariance, k)))
            .collect();
        let patterns = work::try_map(&query.patterns, |pattern| {
            let pattern = if errors.skew.is_some() { pattern.skewed() } else { pattern.clone() };
            let all: Vec<Matrix> = extended.iter().map(|own| pattern.covariance(own)).collect();
            let entry = |i: usize, j: usize| all.iter().map(|cov| cov[(i, j)]).collect();
            Ok(PatternErrors {
                cov: (0..all[0].nrows()).map(|i| (0..=i).map(|j| entry(i, j)).collect()).collect(),
                roots: all.iter().map(lower_root).collect(),
            })
        })?;
        let ordered = if errors.cutpoints.is_empty() { 0 } else { count };
        let cuts: Vec<_> =
            (0..ordered).map(|k| errors.cutpoints_at(of(Owner::Cutpoints, k))).collect();
        let cutpoint = |j: usize| cuts.iter().map(|own| own[j]).collect();
        let of_law = |k: usize| of(Owner::Family, k);
        Ok(ComponentErrors {
            laws: errors.law.as_ref().map(|law| Laws::new(law, count, of_law)),
            cutpoints: (0..cuts.first().map_or(0, Vec::len)).map(cutpoint).collect(),
            weights,
            group,
            patterns,
        })
    }

    /// The `picked` components, which may repeat. They serve for probabilities, and not for averages or draws.
    pub fn select(&self, picked: &[usize]) -> ComponentErrors {
        let each = |all: &Vec<Values>| all.iter().map(|own| pick(own, picked)).collect();
        let pattern = |own: &PatternErrors| PatternErrors {
            cov: own.cov.iter().map(each).collect(),
            roots: Vec::new(),
        };
        ComponentErrors {
            weights: Vec::new(),
            group: picked.iter().map(|&k| self.group[k]).collect(),
            patterns: self.patterns.iter().map(pattern).collect(),
            cutpoints: each(&self.cutpoints),
            laws: self.laws.as_ref().map(|laws| laws.pick(picked)),
        }
    }
}
