//! What θ says of new units' errors under each component of a posterior.

use super::family::ComponentFamilies;
use super::interpolation::Interpolation;
use super::values::{map, pick, shared_if_equal, Values};
use crate::error::Result;
use crate::linalg::batch::LANES;
use crate::linalg::tables::table;
use crate::linalg::{column, Matrix, View};
use crate::model::{ModelSpec, Owner, UnitSpec};
use crate::work;

/// One pattern's errors, with the extra row of skewed errors last.
pub struct PatternErrors {
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Values>>,
    /// Its Cholesky factor, in the same form. A selection has none.
    pub root: Vec<Vec<Values>>,
    /// The reciprocal of each row's sd.
    pub rates: Vec<Values>,
    /// The log of each row's sd.
    pub log_sds: Vec<Values>,
}

/// The errors under all the components.
pub struct ComponentErrors {
    /// The components' weights, which sum to one.
    pub weights: Vec<f64>,
    /// Each component's group. A group shares the covariance of its linear predictors.
    pub group: Vec<usize>,
    /// The errors of each of the query's patterns.
    pub patterns: Vec<PatternErrors>,
    /// Each cutpoint's values.
    pub cutpoints: Vec<Values>,
    /// The model's family, if it has one.
    pub families: Option<ComponentFamilies>,
    /// The coefficients of the family's later predictors, with a row for each component. A selection has none.
    pub coefficients: Matrix,
    /// How probabilities are interpolated between the components. A selection's never are.
    pub interpolation: Interpolation,
}

/// The lower triangles of some matrices, by rows.
fn lower_entries(all: &[Matrix]) -> Vec<Vec<Values>> {
    let entry = |i: usize, j: usize| shared_if_equal(all.iter().map(|one| one[(i, j)]).collect());
    (0..all[0].nrows()).map(|i| (0..=i).map(|j| entry(i, j)).collect()).collect()
}

/// A lower triangular root. A new row may have no error at all, as a reference class has none, and
/// then its column is zero.
pub fn lower_root(cov: &Matrix) -> Matrix {
    let mut root = cov.lower_triangle();
    for j in 0..root.ncols() {
        let (done, mut rest) = root.columns_range_pair_mut(..j, j);
        let mut below = rest.rows_range_mut(j..);
        done.column_iter()
            .for_each(|earlier| below.axpy(-earlier[j], &earlier.rows_range(j..), 1.0));
        below *= if below[0] > 1e-15 * cov[(j, j)] { below[0].sqrt().recip() } else { 0.0 };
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
            let all: Vec<Matrix> = extended.iter().map(|cov| pattern.covariance(cov)).collect();
            let cov = lower_entries(&all);
            let of_variances =
                |f: fn(f64) -> f64| (0..cov.len()).map(|i| map(&cov[i][i], f)).collect();
            Ok(PatternErrors {
                root: lower_entries(&all.iter().map(lower_root).collect::<Vec<_>>()),
                rates: of_variances(|variance| variance.sqrt().recip()),
                log_sds: of_variances(|variance| 0.5 * variance.ln()),
                cov,
            })
        })?;
        let ordered = if errors.cutpoints.is_empty() { 0 } else { count };
        let cuts: Vec<_> =
            (0..ordered).map(|k| errors.cutpoints_at(of(Owner::Cutpoints, k))).collect();
        let cutpoint = |j: usize| shared_if_equal(cuts.iter().map(|all| all[j]).collect());
        let (mut families, mut coefficients) = (None, Matrix::default());
        if let Some(family) = &errors.family {
            let (size, entry) =
                (family.coefficient_count(), |j: usize, k: usize| of(Owner::Family, k)[j]);
            let shapes = (size..parameters.count(Owner::Family))
                .map(|j| (0..count).map(|k| entry(j, k)).collect());
            families = Some(ComponentFamilies::new(family, shapes.collect()));
            let batch = |first: usize| {
                family.coefficients(&table(size, |j, l| entry(j, (first + l).min(count - 1))))
            };
            let batches: Vec<_> = (0..count).step_by(LANES).map(batch).collect();
            coefficients = Matrix::from_fn(count, size, |k, j| batches[k / LANES][j][k % LANES]);
        }
        Ok(ComponentErrors {
            families,
            coefficients,
            cutpoints: (0..cuts.first().map_or(0, Vec::len)).map(cutpoint).collect(),
            weights,
            group,
            patterns,
            interpolation: Interpolation::default(),
        })
    }

    /// The `picked` components, which may repeat. They serve for probabilities, and not for averages or draws.
    pub fn select(&self, picked: &[usize]) -> ComponentErrors {
        let each = |all: &Vec<Values>| all.iter().map(|values| pick(values, picked)).collect();
        let pattern = |errors: &PatternErrors| PatternErrors {
            cov: errors.cov.iter().map(each).collect(),
            root: Vec::new(),
            rates: each(&errors.rates),
            log_sds: each(&errors.log_sds),
        };
        ComponentErrors {
            weights: Vec::new(),
            group: picked.iter().map(|&k| self.group[k]).collect(),
            patterns: self.patterns.iter().map(pattern).collect(),
            cutpoints: each(&self.cutpoints),
            families: self.families.as_ref().map(|families| families.select(picked)),
            coefficients: Matrix::default(),
            interpolation: Interpolation::default(),
        }
    }
}
