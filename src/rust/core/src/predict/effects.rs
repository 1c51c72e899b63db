//! What the levels of some groups add to new rows' linear predictors.

use super::chunk::{Chunk, Linear};
use super::request::Drawn;
use crate::error::{require, Result};
use crate::linalg::{column, Matrix, Vector, View};
use crate::model::{Block, GroupedPrior, ModelSpec, Owner, PriorSpec, UnitSpec};
use crate::normal::fill_normal;
use crate::simd::add_scaled;

/// The effects under each component.
pub struct Effects<'a> {
    prior: &'a GroupedPrior,
    /// The draws of the effects, unless the components hold the known levels already.
    draws: Option<View<'a>>,
    /// For each term with a new level and each component, a root of the caller's effects' covariance.
    roots: Vec<Vec<Matrix>>,
    /// How to draw new levels' effects, unless they are averaged over.
    drawn: Option<Drawn>,
}

impl<'a> Effects<'a> {
    /// `None` if the query has no groups. `theta` has a column for each of `count` components.
    pub fn new(
        spec: &'a ModelSpec,
        query: &UnitSpec,
        (theta, count): (View, usize),
        draws: Option<View<'a>>,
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
        let (parameters, terms) = (spec.parameters(), || prior.terms.iter().zip(&query.groups));
        require(
            theta.nrows() == parameters.unknowns(),
            "The saved posterior does not match the model.",
        )?;
        let is_needed =
            terms().any(|(term, members)| members.level.iter().any(|&level| term.knows(level)));
        let (fixed, draws) = (query.design.cols(), draws.filter(|_| is_needed));
        require(
            draws.is_none_or(|draws| draws.ncols() == spec.coefficients()),
            "Predictions for known levels need the draws of their effects.",
        )?;
        let roots = terms().zip(prior.entries()).map(|((term, members), at)| {
            let root = |k: usize| {
                let free = if at.is_empty() {
                    &[]
                } else {
                    &parameters.of(Owner::Space, column(theta, k))[at.clone()]
                };
                &term.map * super::errors::lower_root(&term.covariance.at(free))
            };
            let has_new = members.level.iter().any(|&level| !term.knows(level));
            (0..if has_new { count } else { 0 }).map(root).collect()
        });
        let draws = draws.map(|draws| draws.subcols(fixed, spec.effects()));
        Ok(Some(Effects { prior, draws, roots: roots.collect(), drawn }))
    }

    /// Adds one unit's effects to a chunk's means, or for a new level perhaps to its covariances.
    pub fn add(&self, query: &UnitSpec, block: &Block, chunk: &mut Chunk) {
        let (count, size, mut first) = (chunk.predictors[0].means.nrows(), block.rows.len(), 0);
        for (t, (term, members)) in self.prior.terms.iter().zip(&query.groups).enumerate() {
            let (level, design) =
                (members.level[block.unit], members.design.subrows(block.rows.start, size));
            let Linear { means, covs } = &mut chunk.predictors[term.predictor];
            if means.is_empty() {
                *means = Matrix::zeros(count, chunk.span.rows.len());
            }
            let means =
                &mut means.as_mut_slice()[(block.rows.start - chunk.span.rows.start) * count..];
            let start = first;
            first += term.effects();
            if term.knows(level) {
                let start = start + (level as usize - 1) * term.size();
                for (row, means) in design.row_iter().zip(means.chunks_exact_mut(count)) {
                    for (draws, (j, &z)) in self.draws.iter().cycle().zip(row.iter().enumerate()) {
                        add_scaled(means, z, column(*draws, start + j));
                    }
                }
                continue;
            }
            let (design, mut loadings) =
                (crate::linalg::owned(design), Matrix::zeros(size, term.size()));
            let drawn = self.drawn.filter(|drawn| level > 0 || drawn.missing_levels);
            let mut normals = Vector::zeros(if drawn.is_some() { count * term.size() } else { 0 });
            if let Some(Drawn { seeds, .. }) = drawn {
                let seed = if level == 0 {
                    seeds.unit.child(block.unit)
                } else {
                    seeds.level.child(level as usize)
                };
                fill_normal(&mut seed.child(t).stream(), normals.as_mut_slice());
            } else if covs.is_empty() {
                *covs = vec![vec![0.0; chunk.span.packed.len()].into(); count];
            }
            for (k, root) in self.roots[t].iter().enumerate() {
                design.mul_to(root, &mut loadings);
                for i in 0..size {
                    if drawn.is_some() {
                        means[i * count + k] +=
                            loadings.row(i).tr_dot(&normals.rows(k * term.size(), term.size()));
                    } else {
                        let cov =
                            &mut covs[k].to_mut()[block.packed.start - chunk.span.packed.start..];
                        (0..size).for_each(|j| {
                            cov[i * size + j] += loadings.row(i).dot(&loadings.row(j))
                        });
                    }
                }
            }
        }
    }
}
