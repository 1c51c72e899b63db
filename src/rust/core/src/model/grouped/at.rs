//! The grouped Gaussian at one θ, and its factor.

use super::level_draws::LevelGaussian;
use super::{EffectRows, Grouped, LevelRequest, RowSource, TermPrecision};
use crate::error::Result;
use crate::linalg::arrow::Arrow;
use crate::linalg::{self, reborrow, view, view_mut, view_mut_of, Matrix, View, ViewMut};
use crate::model::coefficient::gram;
use crate::model::{
    Absorbed, Detail, Gaussian, Marginals, Noise, Part, PriorGradient, Sampler, Solution, Space,
    Spread, Step, Summarise, Summary, UnitSpec, Units,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Seed, Stream};
use rand::Rng;
use std::sync::{Arc, OnceLock};

/// The prior times the points at one θ: everything except the precision matrix, which factoring uses up.
pub(super) struct Base<'a> {
    pub space: &'a Grouped,
    pub factors: &'a Part,
    theta: Vec<f64>,
    pub terms: Vec<TermPrecision>,
    shift: Vec<f64>,
    /// The log constant, without the 2π terms that the integral cancels.
    constant: f64,
}

/// The prior times the points, with the entries of its sparse precision.
pub(super) struct SparseNatural<'a> {
    base: Arc<Base<'a>>,
    precision: Vec<f64>,
}

/// Adds a matrix to the block on the diagonal that starts at `first`.
fn add_block(space: &Grouped, first: usize, block: &Matrix, matrix: &mut [f64]) {
    for j in 0..block.ncols() {
        let start = space.sparsity.place(first + j, first + j).expect("the diagonal has a place");
        (j..block.nrows()).for_each(|i| matrix[start + i - j] += block[(i, j)]);
    }
}

/// Adds AᵀTA over the factors, for the sites' packed precision T.
pub(super) fn add_sites(space: &Grouped, factors: &Part, sites: &[f64], matrix: &mut [f64]) {
    let (rows, weights) = (&space.factors, factors.weigh(sites, 1));
    rows.effects.add_gram(&factors.layout, (&space.sparsity, &rows.pairs), &weights, matrix);
    add_block(space, space.effects(), &gram(space.fixed.factor_rows(), factors, sites), matrix);
}

impl<'a> SparseNatural<'a> {
    pub fn new(
        space: &'a Grouped,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<SparseNatural<'a>> {
        let covs = space.prior.covariances(theta);
        let terms = covs.iter().map(TermPrecision::new).collect::<Result<Vec<_>>>()?;
        let fixed = space.regression().with_points(units, noise, theta, constant);
        let (mut precision, mut constant) = (vec![0.0; space.sparsity.places()], fixed.constant);
        add_block(space, space.effects(), &fixed.precision, &mut precision);
        for at in &space.placed {
            let term = &terms[at.term];
            constant -= 0.5 * at.levels as f64 * term.log_det;
            for level in 0..at.levels {
                add_block(space, at.level(level).start, &term.precision, &mut precision);
            }
        }
        let (points, rows, mut shift) = (&units.points, &space.points, vec![0.0; space.effects()]);
        let weights = points.weigh(&noise.precisions(points), 1).into_owned();
        rows.effects.add_gram(
            &points.layout,
            (&space.sparsity, &rows.pairs),
            &weights,
            &mut precision,
        );
        rows.effects
            .add_transposed(&points.layout.multiply(&weights, &points.values()), &mut shift);
        shift.extend(fixed.shift);
        let base =
            Base { space, factors: &units.factors, theta: theta.to_vec(), terms, shift, constant };
        Ok(SparseNatural { base: Arc::new(base), precision })
    }

    /// [`Gaussian::absorb`], with the result as its concrete type.
    pub fn factor(&self, sites: &[f64]) -> Result<SparseFactor<'a>> {
        let mut precision = self.precision.clone();
        add_sites(self.base.space, self.base.factors, sites, &mut precision);
        SparseFactor::new(self.base.clone(), precision)
    }

    /// [`Self::factor`], from the `gram` matrix that [`add_sites`] adds.
    pub fn factor_with(mut self, gram: &[f64]) -> Result<SparseFactor<'a>> {
        add_scaled(&mut self.precision, 1.0, gram);
        SparseFactor::new(self.base, self.precision)
    }
}

impl Gaussian for SparseNatural<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        Ok(Box::new(self.factor(precision)?))
    }
}

/// The Gaussian with the sites' precisions absorbed.
pub(super) struct SparseFactor<'a> {
    pub base: Arc<Base<'a>>,
    pub factor: Arrow<'a>,
    selected: OnceLock<Vec<f64>>,
}

impl<'a> SparseFactor<'a> {
    fn new(base: Arc<Base<'a>>, precision: Vec<f64>) -> Result<SparseFactor<'a>> {
        let factor = Arrow::new(&base.space.sparsity, precision, "the posterior's precision")?;
        Ok(SparseFactor { base, factor, selected: OnceLock::new() })
    }

    fn selected(&self) -> Result<&Vec<f64>> {
        work::cached(&self.selected, || self.factor.selected_inverse())
    }

    /// Lᵀ times the mean.
    pub fn whitened(&self, shift: &[f64]) -> Vec<f64> {
        self.whitened_from(self.base.space.transpose_times(&self.base.factors.weigh_rows(shift)))
    }

    /// Lᵀ times the mean, from Aᵀν.
    pub fn whitened_from(&self, mut total: Vec<f64>) -> Vec<f64> {
        add_scaled(&mut total, 1.0, &self.base.shift);
        self.factor.forward(&mut total);
        total
    }

    pub fn log_mass_of(&self, whitened: &[f64]) -> f64 {
        self.base.constant + 0.5 * dot(whitened, whitened) - self.factor.log_det()
    }

    pub fn mean(&self, shift: &[f64]) -> Vec<f64> {
        let mut mean = self.whitened(shift);
        self.factor.backward(&mut mean);
        mean
    }

    /// The factors' linear predictors at the covariance times `x`.
    fn response_to(&self, mut x: Vec<f64>) -> Vec<f64> {
        self.factor.forward(&mut x);
        self.factor.backward(&mut x);
        self.base.space.times(false, &x)
    }

    /// The first place and the size of each block of a summary, in the order of elimination.
    fn summary_blocks(&self) -> Vec<(usize, usize)> {
        let space = self.base.space;
        let mut placed = space.placed.clone();
        placed.sort_by_key(|at| at.term);
        let levels =
            placed.iter().flat_map(|at| (0..at.levels).map(|l| (at.level(l).start, at.size)));
        [(space.effects(), space.sparsity.border)].into_iter().chain(levels).collect()
    }

    /// The covariance of each block that comes from the shifts' packed `scatter`. It takes a solve
    /// for every coefficient.
    fn scattered(&self, scatter: &[f64]) -> Result<Vec<f64>> {
        let Base { space, factors, .. } = &*self.base;
        let weights = factors.weigh(scatter, 1);
        let blocks = work::try_map(self.summary_blocks(), |(first, size)| {
            let unit = |j: usize| (0..space.sparsity.size).map(|i| f64::from(i == j)).collect();
            let moves: Vec<_> = (first..first + size).map(|j| self.response_to(unit(j))).collect();
            let weighted = moves.iter().map(|response| factors.layout.multiply(&weights, response));
            Ok(weighted
                .flat_map(|response| moves.iter().map(move |other| dot(&response, other)))
                .collect::<Vec<_>>())
        })?;
        Ok(blocks.concat())
    }

    /// Fills a batch of draws. The fixed coefficients' draws do not depend on what else is wanted.
    fn draw(
        &self,
        centre: &[f64],
        shifts: Option<View>,
        stream: &mut Stream,
        (mut draws, f): (ViewMut, Option<ViewMut>),
    ) {
        let Base { space, factors, .. } = &*self.base;
        let (count, cols, effects) = (draws.nrows(), space.sparsity.border, space.effects());
        let first = if draws.ncols() > cols || f.is_some() { 0 } else { effects };
        let mut white = linalg::zeros(count, effects + cols - first);
        let (of_effects, fixed) = white.as_mut_slice().split_at_mut(count * (effects - first));
        fill_normal(stream, fixed);
        fill_normal(&mut Seed(stream.next_u64()).stream(), of_effects);
        linalg::add_to_rows(view_mut(&mut white), &centre[first..]);
        for (i, row) in shifts.iter().flat_map(|shifts| shifts.row_iter().enumerate()) {
            let row: Vec<f64> = row.iter().copied().collect();
            let mut pulled = space.transpose_times(&factors.weigh_rows(&row));
            self.factor.forward(&mut pulled);
            white
                .row_mut(i)
                .iter_mut()
                .zip(&pulled[first..])
                .for_each(|(value, more)| *value += more);
        }
        if first > 0 {
            self.factor.border().backward_rows(view_mut(&mut white));
            return draws.copy_from(view(&white));
        }
        self.factor.backward_rows(&mut white, 0..space.sparsity.size, |j| j);
        for [placed, given, length] in space.runs() {
            if given < draws.ncols() {
                reborrow(&mut draws)
                    .subcols_mut(given, length)
                    .copy_from(view(&white).subcols(placed, length));
            }
        }
        let Some(mut f) = f else { return };
        for (i, row) in white.row_iter().enumerate() {
            let values = space.times(false, &row.iter().copied().collect::<Vec<_>>());
            values.into_iter().enumerate().for_each(|(j, value)| f[(i, j)] = value);
        }
    }
}

impl Absorbed for SparseFactor<'_> {
    fn solve(&self, shift: &[f64]) -> Solution {
        let mut mean = self.whitened(shift);
        let log_mass = self.log_mass_of(&mean);
        self.factor.backward(&mut mean);
        Solution { mean: self.base.space.times(false, &mean), log_mass }
    }

    fn log_mass(&self, shift: &[f64]) -> f64 {
        self.log_mass_of(&self.whitened(shift))
    }

    fn variances(&self) -> Result<Vec<f64>> {
        let (Base { space, factors, .. }, selected) = (&*self.base, self.selected()?);
        let (rows, root) = (&space.factors, self.factor.border().inverse_factor()?);
        let (places, inverse) = ((&space.sparsity, &rows.pairs[..]), (&self.factor, &selected[..]));
        Ok(rows.effects.covariances(&factors.layout, places, inverse, view(&root)))
    }

    fn covariance(&self, rows: usize) -> Result<Matrix> {
        let Base { space, .. } = &*self.base;
        let columns = work::try_map(0..rows, |row| {
            let mut design_row = vec![0.0; space.effects()];
            space.factors.effects.row(row).for_each(|(j, z)| design_row[j] = z);
            design_row.extend(space.factors.effects.dense_row(row));
            Ok(self.response_to(design_row)[..rows].to_vec())
        })?;
        let mut cov = Matrix::from_vec(rows, rows, columns.concat());
        linalg::mirror(&mut cov);
        Ok(cov)
    }

    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>> {
        let centre = self.whitened(shift);
        Ok(Box::new(move |shifts, stream, draws, f| self.draw(&centre, shifts, stream, (draws, f))))
    }

    fn draw_levels(
        &self,
        shift: &[f64],
        fixed: View,
        request: &LevelRequest,
        out: ViewMut,
    ) -> Result<()> {
        let (space, centre) = (self.base.space, self.whitened(shift));
        let gaussian = LevelGaussian {
            terms: &space.prior.terms,
            placed: &space.placed,
            factor: &self.factor,
            centre,
        };
        gaussian.draw(&space.raw_fixed(fixed)?, request, out)
    }

    /// The gradient in a term's covariance Σ is ½Σ⁻¹(Σ E[bbᵀ] − levels · Σ)Σ⁻¹.
    fn prior_gradient(&self, shift: &[f64]) -> Result<Option<PriorGradient>> {
        const STEP: f64 = 1e-5;
        let Base { space, theta, terms, .. } = &*self.base;
        let (mean, selected, covs) =
            (self.mean(shift), self.selected()?, space.prior.covariances(theta));
        // The gradient in each Σ: first the whole, and then without the part due to the effects' means.
        let mut parts = [covs.clone(), covs.clone()];
        for at in &space.placed {
            let sum = |entry: &dyn Fn(usize, usize) -> f64| {
                let firsts = || (0..at.levels).map(|level| at.level(level).start);
                let total = Matrix::from_fn(at.size, at.size, |i, j| {
                    firsts().map(|k| entry(k + i, k + j)).sum()
                });
                0.5 * &terms[at.term].precision * total * &terms[at.term].precision
            };
            parts[1][at.term] = sum(&|i, j| self.factor.inverse_entry(selected, i, j))
                - 0.5 * at.levels as f64 * &terms[at.term].precision;
            parts[0][at.term] = &parts[1][at.term] + sum(&|i, j| mean[i] * mean[j]);
        }
        let slope = |j: usize, by_covs: &[Matrix]| {
            let linear = |step: f64| {
                let mut moved = theta.clone();
                moved[j] += step;
                space
                    .prior
                    .covariances(&moved)
                    .iter()
                    .zip(by_covs)
                    .map(|(cov, by)| cov.dot(by))
                    .sum::<f64>()
            };
            (linear(STEP) - linear(-STEP)) / (2.0 * STEP)
        };
        let scales = space.prior.scale_entries();
        let mut gradient = PriorGradient {
            slopes: (0..theta.len()).map(|j| slope(j, &parts[0])).collect(),
            determined: (0..theta.len())
                .map(|j| scales.contains(&j).then(|| -slope(j, &parts[1])))
                .collect(),
        };
        if space.prior.fixed.scale.is_unknown() {
            // The gradient in the log of the fixed coefficients' scale is their expected squared distance from
            // their prior mean, in prior sds, less their number.
            let (regression, first) = (space.regression(), space.effects());
            let (prior, mean) = (regression.prior(theta, 0.0), &mean[first..]);
            let cov = Matrix::from_fn(mean.len(), mean.len(), |i, j| {
                self.factor.inverse_entry(selected, first + i, first + j)
            });
            let determined = mean.len() as f64 - prior.precision.dot(&cov);
            let distance = dot(mean, &linalg::times(view(&prior.precision), mean))
                - 2.0 * dot(mean, &prior.shift)
                + regression.squared_prior_distance(theta);
            (gradient.slopes[0], gradient.determined[0]) =
                (distance - determined, Some(determined));
        }
        Ok(Some(gradient))
    }
}

impl Summarise for SparseFactor<'_> {
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>, _detail: Detail) -> Result<Summary> {
        let (space, selected) = (self.base.space, self.selected()?);
        let mut packed = Vec::with_capacity(space.blocks.packed());
        for (first, size) in self.summary_blocks() {
            for j in first..first + size {
                packed.extend(
                    (first..first + size).map(|i| self.factor.inverse_entry(selected, i, j)),
                );
            }
        }
        if let Some(scatter) = scatter {
            add_scaled(&mut packed, 1.0, &self.scattered(scatter)?);
        }
        let spread = Spread::Blocks(space.blocks.clone(), packed);
        Ok(Summary { mean: space.in_given_order(&self.mean(shift)), spread, prior_share: 0.0 })
    }

    /// The effects of new levels are left out.
    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        let (space, selected, mean) = (self.base.space, self.selected()?, self.mean(shift));
        let (given, cols) = (query.design.rows_of(0..query.design.rows()), space.sparsity.border);
        let mut fixed = mean[space.effects()..].to_vec();
        space.fixed.finish_draws(view_mut_of(&mut fixed, 1, cols));
        let dense = linalg::product(view(&given), view(&space.fixed_basis()).transpose());
        let placed = if query.groups.is_empty() { &[] } else { &space.placed[..] };
        let sources = query.layout.all().flat_map(|block| {
            block.rows.map(move |row| RowSource { unit: block.unit, row, predictor: 0, gain: 1.0 })
        });
        let rows =
            EffectRows::new(&space.prior.terms, placed, &query.groups, sources, view(&dense));
        let mut linear = linalg::times(view(&given), &fixed);
        rows.add_times(&mean, &mut linear);
        let root = self.factor.border().inverse_factor()?;
        let cov = rows.covariances(
            &query.layout,
            (&space.sparsity, &[]),
            (&self.factor, selected),
            view(&root),
        );
        Ok(Marginals { mean: linear, cov })
    }
}

impl Step for SparseFactor<'_> {
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        let mut draw = vec![0.0; self.base.shift.len()];
        fill_normal(stream, &mut draw);
        add_scaled(&mut draw, 1.0, &self.whitened(shift));
        self.factor.backward(&mut draw);
        f.copy_from_slice(&self.base.space.times(false, &draw));
        Ok(Some(self.base.space.in_given_order(&draw)))
    }

    fn point_values(&self, raw: &[f64]) -> Option<Vec<f64>> {
        let (space, mut values) = (self.base.space, raw.to_vec());
        for [placed, given, length] in space.runs() {
            values[placed..][..length].copy_from_slice(&raw[given..][..length]);
        }
        Some(space.times(true, &values))
    }
}
