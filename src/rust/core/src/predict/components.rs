//! The distribution of new rows' linear predictors under each component of a posterior.

use super::chunk::{Chunk, Linear};
use super::effects::Effects;
use super::errors::ComponentErrors;
use super::posterior::{Mixture, Posterior};
use super::request::Drawn;
use crate::error::{lost, require, Result};
use crate::limits::Limits;
use crate::linalg::{self, column, view, view_of, Matrix, View};
use crate::model::{Conditionals, Layout, Marginals, Model, ModelSpec, Owner, PriorSpec, UnitSpec};
use crate::work;
use std::collections::BTreeMap;
use std::ops::Range;

/// Where the first predictor's distribution comes from.
enum Source<'a> {
    Draws(View<'a>),
    Moments(&'a Mixture),
    /// Already computed for all the rows: means, and packed covariances by group.
    Table(Matrix, Vec<Vec<f64>>),
}

/// The components of a posterior, ready for one query.
pub struct Components<'a> {
    source: Source<'a>,
    /// The components' weights and errors.
    pub errors: ComponentErrors,
    /// The levels' effects, if the query has groups.
    pub effects: Option<Effects<'a>>,
}

const MISMATCH: &str = "The saved posterior does not match the model.";

fn from_sites<'a>(
    spec: &ModelSpec,
    mixture: &Mixture,
    query: &UnitSpec,
    limits: &Limits,
) -> Result<Source<'a>> {
    let model = Model::new(spec, false, limits)?;
    mixture.check_sites(&model)?;
    let width = if matches!(spec.prior, PriorSpec::States(_) | PriorSpec::Grouped(_)) {
        0
    } else {
        3 * model.units.rows()
    };
    limits.reserve(
        query.design.rows() as f64 * (width + 2 * mixture.weights.len()) as f64,
        "Predicting this many rows at once",
        "Predict them in parts.",
    )?;
    let project = |k: usize| {
        mixture.with_gaussian(&model, k, |_, absorbed, sites| absorbed.project(&sites.shift, query))
    };
    let all = 0..mixture.weights.len();
    let marginals: Vec<Marginals> = if crate::hyper::is_small(&model) {
        work::try_map(all, project)?
    } else {
        all.map(project).collect::<Result<_>>()?
    };
    let means =
        Matrix::from_fn(marginals.len(), query.design.rows(), |k, row| marginals[k].mean[row]);
    Ok(Source::Table(means, marginals.into_iter().map(|marginals| marginals.cov).collect()))
}

/// Draws that share the prior's part of θ are extended to the new rows together: by a joint draw
/// if the prediction is `drawn`, and otherwise by each unit's conditional distribution.
fn from_draws<'a>(
    spec: &ModelSpec,
    draws: View<'a>,
    theta: View,
    query: &UnitSpec,
    drawn: Option<Drawn>,
    limits: &Limits,
    group: &mut [usize],
) -> Result<Source<'a>> {
    require(draws.ncols() == spec.coefficients() - spec.effects(), MISMATCH)?;
    if matches!(spec.prior, PriorSpec::Regression(_) | PriorSpec::Grouped(_)) {
        return Ok(Source::Draws(draws));
    }
    let model = Model::new(spec, false, limits)?;
    require(theta.nrows() == model.unknowns(), MISMATCH)?;
    limits.reserve(
        draws.nrows() as f64 * query.design.rows() as f64 * if drawn.is_some() { 5.0 } else { 3.0 },
        "Predicting this many rows at once",
        "Predict them in parts.",
    )?;
    let scales = |k: usize| model.parameters.of(Owner::Space, column(theta, k));
    let mut groups: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    (0..draws.nrows()).for_each(|k| {
        groups.entry(scales(k).iter().map(|x| x.to_bits()).collect()).or_default().push(k)
    });
    let extended = work::try_map(groups.values(), |members| {
        let some = (groups.len() > 1)
            .then(|| Matrix::from_fn(members.len(), draws.ncols(), |i, j| draws[(members[i], j)]));
        let extension = model.space.extension().ok_or_else(|| lost("the prediction"))?;
        let (theta, draws) = (scales(members[0]), some.as_ref().map_or(draws, view));
        let Some(Drawn { seeds, .. }) = drawn else { return extension.extend(theta, draws, query) };
        let seeds: Vec<_> = members.iter().map(|&k| seeds.level.child(k)).collect();
        Ok(Conditionals { means: extension.draw(theta, draws, query, &seeds)?, cov: Vec::new() })
    })?;
    let (mut means, mut covs) = (linalg::zeros(draws.nrows(), query.design.rows()), Vec::new());
    for (g, (members, Conditionals { means: found, cov })) in
        groups.values().zip(extended).enumerate()
    {
        members.iter().for_each(|&k| group[k] = g);
        means.column_iter_mut().zip(found.column_iter()).for_each(|(mut all, found)| {
            members.iter().zip(found).for_each(|(&k, &value)| all[k] = value)
        });
        covs.extend((!cov.is_empty()).then_some(cov));
    }
    Ok(Source::Table(means, covs))
}

impl<'a> Components<'a> {
    /// Checks a posterior against its model, and does whatever is shared by all the new rows.
    pub fn new(
        spec: &'a ModelSpec,
        posterior: &'a Posterior,
        query: &UnitSpec,
        drawn: Option<Drawn>,
        limits: &Limits,
    ) -> Result<Components<'a>> {
        let (theta, weights) = match posterior {
            Posterior::Draws(draws, theta, _) => {
                (*theta, vec![1.0 / draws.nrows() as f64; draws.nrows()])
            }
            Posterior::Moments(mixture) | Posterior::Sites(mixture) => {
                require(
                    [mixture.first.ncols(), mixture.second.ncols()] == [mixture.weights.len(); 2],
                    MISMATCH,
                )?;
                (view(&mixture.theta), mixture.weights.clone())
            }
        };
        let unknowns = spec.parameters().unknowns();
        require(
            !weights.is_empty()
                && theta.nrows() >= unknowns
                && (theta.ncols() == weights.len() || theta.nrows() == 0),
            MISMATCH,
        )?;
        let draws =
            if let Posterior::Draws(.., terms) = posterior { Some(&terms[..]) } else { None };
        let effects = Effects::new(spec, query, (theta, weights.len()), draws, drawn)?;
        let mut group: Vec<usize> = (0..weights.len()).collect();
        let source = match posterior {
            Posterior::Draws(draws, theta, _) => {
                from_draws(spec, *draws, *theta, query, drawn, limits, &mut group)?
            }
            Posterior::Sites(mixture) => from_sites(spec, mixture, query, limits)?,
            Posterior::Moments(mixture) => {
                mixture.check_moments(query.design.cols())?;
                Source::Moments(mixture)
            }
        };
        let errors = ComponentErrors::new(spec, query, theta, weights, group)?;
        Ok(Components { source, errors, effects })
    }

    /// The first predictor of some `units`, without its offsets and the effects that the components lack.
    fn first_predictor(&self, query: &UnitSpec, units: &Range<usize>) -> Linear<'_> {
        let (layout, span) = (&query.layout, query.layout.span(units));
        let design = || query.design.rows_of(span.rows.clone());
        let (means, covs) = match &self.source {
            Source::Draws(draws) => {
                (linalg::product(*draws, view(&design()).transpose()), Vec::new())
            }
            Source::Table(means, covs) => (
                linalg::owned(view(means).subcols(span.rows.start, span.rows.len())),
                covs.iter().map(|cov| cov[span.packed.clone()].into()).collect(),
            ),
            Source::Moments(mixture) => {
                let (design, scalars) =
                    (design(), units.end.min(layout.scalars).saturating_sub(units.start));
                let local = Layout::new(
                    scalars,
                    units.clone().skip(scalars).map(|unit| layout.rows_of(unit).len()),
                );
                let root = |k: usize| {
                    view_of(column(view(&mixture.second), k), design.ncols(), design.ncols())
                };
                let covs = (0..self.errors.weights.len())
                    .map(|k| {
                        Marginals::of(
                            view(&design),
                            &local,
                            column(view(&mixture.first), k),
                            root(k),
                        )
                        .cov
                        .into()
                    })
                    .collect();
                (linalg::product(view(&mixture.first).transpose(), view(&design).transpose()), covs)
            }
        };
        Linear { means, covs }
    }

    /// The linear predictors of some `units`.
    pub fn chunk(&self, query: &UnitSpec, units: &Range<usize>) -> Chunk<'_> {
        let (layout, span) = (&query.layout, query.layout.span(units));
        let mut predictors = vec![self.first_predictor(query, units)];
        if let Some(offset) = &query.offset {
            linalg::add_to_rows(
                linalg::view_mut(&mut predictors[0].means),
                &offset[span.rows.clone()],
            );
        }
        let columns = self.errors.families.iter().flat_map(|families| &families.spec.columns);
        for (before, columns) in columns.enumerate() {
            let means = query.later_designs.get(before).copied().flatten().map(|design| {
                let coefficients =
                    view(&self.errors.coefficients).subcols(columns.start, columns.len());
                linalg::product(
                    coefficients,
                    design.subrows(span.rows.start, span.rows.len()).transpose(),
                )
            });
            predictors.push(Linear { means: means.unwrap_or_default(), covs: Vec::new() });
        }
        let mut chunk = Chunk { span, predictors };
        if let Some(effects) = &self.effects {
            units.clone().for_each(|unit| effects.add(query, &layout.unit(unit), &mut chunk));
        }
        chunk
    }
}
