//! What the levels of some groups add to new rows' linear predictors.

use super::chunk::{Chunk, Linear};
use super::errors::lower_root;
use super::posterior::LevelDraws;
use super::request::Drawn;
use crate::error::{require, Result};
use crate::linalg::{column, owned, Matrix, Vector, View};
use crate::model::{Block, GroupedPrior, ModelSpec, Owner, Parameters, PriorSpec, UnitSpec};
use crate::normal::fill_normal;
use crate::simd::add_scaled;

/// The effects under each component.
pub struct Effects<'a> {
    prior: &'a GroupedPrior,
    parameters: Parameters,
    /// Each component's θ, in columns.
    theta: View<'a>,
    /// The draws of known levels, by term. Components that are not draws hold those levels already.
    draws: Option<&'a [Option<LevelDraws<'a>>]>,
    /// For each term with a new level and each component, a root of the caller's effects' covariance.
    roots: Vec<Vec<Matrix>>,
    /// How to draw new levels' effects, unless they are averaged over.
    drawn: Option<Drawn>,
}

/// A predictor's means from a unit's first row on, and its covariances. The means are zeros if it had none.
fn predictor_from<'c, 'a>(
    chunk: &'c mut Chunk<'a>,
    predictor: usize,
    block: &Block,
) -> (&'c mut [f64], &'c mut Vec<std::borrow::Cow<'a, [f64]>>) {
    let count = chunk.predictors[0].means.nrows();
    let Linear { means, covs } = &mut chunk.predictors[predictor];
    if means.is_empty() {
        *means = Matrix::zeros(count, chunk.span.rows.len());
    }
    (&mut means.as_mut_slice()[(block.rows.start - chunk.span.rows.start) * count..], covs)
}

impl<'a> Effects<'a> {
    /// `None` if the query has no groups. `theta` has a column for each of `count` components.
    pub fn new(
        spec: &'a ModelSpec,
        query: &UnitSpec,
        (theta, count): (View<'a>, usize),
        draws: Option<&'a [Option<LevelDraws<'a>>]>,
        drawn: Option<Drawn>,
    ) -> Result<Option<Effects<'a>>> {
        let (PriorSpec::Grouped(prior), false) = (&spec.prior, query.groups.is_empty()) else {
            return require(query.groups.is_empty(), "The model has no groups.").map(|()| None);
        };
        prior.check(&query.groups)?;
        require(
            prior.terms.iter().all(|term| term.predictor < spec.errors.predictor_count()),
            "A grouping term is for a predictor that the model lacks.",
        )?;
        let parameters = spec.parameters();
        let mut given = prior.terms.iter().zip(draws.unwrap_or_default());
        require(
            theta.nrows() == parameters.unknowns()
                && given.all(|(term, draws)| {
                    draws.as_ref().is_none_or(|draws| draws.suits(term, count))
                }),
            "The saved posterior does not match the model.",
        )?;
        let mut effects = Effects { prior, parameters, theta, draws, roots: Vec::new(), drawn };
        for (t, (term, members)) in prior.terms.iter().zip(&query.groups).enumerate() {
            let has_new = members.level.iter().any(|&level| !term.knows(level));
            let root = |k: usize| &term.map * lower_root(&effects.covariance(t, k));
            let roots = (0..if has_new { count } else { 0 }).map(root).collect();
            effects.roots.push(roots);
        }
        Ok(Some(effects))
    }

    /// Fails if there are draws, but not of every known level in the query. One term may be `exempt`.
    pub fn check_known(&self, query: &UnitSpec, exempt: Option<usize>) -> Result<()> {
        let is_complete = |t: usize| {
            let is_lacking =
                |&level: &u32| self.prior.terms[t].knows(level) && self.known(t, level).is_none();
            exempt == Some(t) || !query.groups[t].level.iter().any(is_lacking)
        };
        require(
            self.draws.is_none() || (0..query.groups.len()).all(is_complete),
            "Predictions for known levels need the draws of their effects.",
        )
    }

    /// The draws of a known level's effects in term `t`, if they were given.
    fn known(&self, t: usize, level: u32) -> Option<View<'a>> {
        self.draws?.get(t)?.as_ref()?.of(level, self.prior.terms[t].size())
    }

    /// What takes the raw effects of term `t` to the caller's.
    pub fn map(&self, t: usize) -> &Matrix {
        &self.prior.terms[t].map
    }

    /// The covariance of a level's raw effects in term `t`, under component `k`.
    pub fn covariance(&self, t: usize, k: usize) -> Matrix {
        let entries = self.prior.entries().nth(t).expect("the model has this term");
        let theta = if self.theta.nrows() == 0 { &[] } else { column(self.theta, k) };
        self.prior.terms[t].covariance.at(&self.parameters.of(Owner::Space, theta)[entries])
    }

    /// Adds one unit's effects to a chunk's means, or for a new level perhaps to its covariances.
    pub fn add(&self, query: &UnitSpec, block: &Block, chunk: &mut Chunk) {
        for (t, (term, members)) in self.prior.terms.iter().zip(&query.groups).enumerate() {
            let level = members.level[block.unit];
            if !term.knows(level) {
                self.add_new_level(t, query, block, chunk);
            } else if let Some(values) = self.known(t, level) {
                self.add_level(t, values, query, block, chunk);
            }
        }
    }

    /// Adds the effects of a unit's level in term `t`. `values` has them in a row for each component.
    pub fn add_level(
        &self,
        t: usize,
        values: View,
        query: &UnitSpec,
        block: &Block,
        chunk: &mut Chunk,
    ) {
        let design = query.groups[t].design.subrows(block.rows.start, block.rows.len());
        let (means, _) = predictor_from(chunk, self.prior.terms[t].predictor, block);
        for (row, means) in design.row_iter().zip(means.chunks_exact_mut(values.nrows())) {
            row.iter().enumerate().for_each(|(j, &z)| add_scaled(means, z, column(values, j)));
        }
    }

    /// Adds a draw of the effects of a unit's new level in term `t`, or else their covariance.
    fn add_new_level(&self, t: usize, query: &UnitSpec, block: &Block, chunk: &mut Chunk) {
        let (term, members, roots) = (&self.prior.terms[t], &query.groups[t], &self.roots[t]);
        let (level, rows, count) = (members.level[block.unit], block.rows.len(), roots.len());
        let design = owned(members.design.subrows(block.rows.start, rows));
        let (packed, mut loadings) = (chunk.span.packed.clone(), Matrix::zeros(rows, term.size()));
        let (means, covs) = predictor_from(chunk, term.predictor, block);
        if let Some(Drawn { seeds, .. }) =
            self.drawn.filter(|drawn| level > 0 || drawn.missing_levels)
        {
            let seed = if level == 0 {
                seeds.unit.child(block.unit)
            } else {
                seeds.level.child(level as usize)
            };
            let mut normals = Vector::zeros(count * term.size());
            fill_normal(&mut seed.child(t).stream(), normals.as_mut_slice());
            for (k, root) in roots.iter().enumerate() {
                design.mul_to(root, &mut loadings);
                let normals = normals.rows(k * term.size(), term.size());
                (0..rows).for_each(|i| means[i * count + k] += loadings.row(i).tr_dot(&normals));
            }
            return;
        }
        if covs.is_empty() {
            *covs = vec![vec![0.0; packed.len()].into(); count];
        }
        for (root, cov) in roots.iter().zip(covs) {
            design.mul_to(root, &mut loadings);
            let cov = &mut cov.to_mut()[block.packed.start - packed.start..][..rows * rows];
            for (place, entry) in cov.iter_mut().enumerate() {
                *entry += loadings.row(place / rows).dot(&loadings.row(place % rows));
            }
        }
    }
}
