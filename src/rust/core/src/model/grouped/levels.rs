//! A map from standard normals to the coefficients that follows the groups' covariances without
//! factoring again, for a batch of chains.
//!
//! Solving with the factor at the mode draws each level given the coefficients after it, with a
//! precision that is the prior's plus the data's information J. The map keeps J and each level's dependence
//! on later coefficients, and puts in the prior of the current θ.
//! A level with much data then stays where it is, and one with little scales with its sd. For the first
//! term this is the exact conditional distribution under the Gaussian at every θ.

use super::at::SparseNatural;
use super::{Grouped, Placed};
use crate::error::Result;
use crate::linalg::batch::{keep_lanes, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::{self, roots, view, BatchMatrix, Matrix, Vector};
use crate::model::{Model, Owner, Sites};
use crate::simd::{add_scaled, kernel};
use std::ops::Range;

/// About how many effects of a crossed term make a panel.
const PANEL: usize = 48;

/// Some consecutive levels of one term.
struct Panel {
    /// The levels, as if they were a term.
    at: Placed,
    /// Their entries of the map's `information`.
    entries: Range<usize>,
    /// What the coefficients after the panel add to its shifts, if those weights are not among the links. A
    /// crossed term depends on all of them, and a product is several times quicker than so many links.
    later: Option<BatchMatrix>,
}

impl Panel {
    /// The terms in panels, each with whether its term was cut up. Only a long term in the dense block is.
    fn all(space: &Grouped) -> Vec<(Placed, bool)> {
        let mut panels = Vec::new();
        for at in &space.placed {
            let is_cut = at.first >= space.sparsity.sparse() && at.levels * at.size > PANEL;
            let levels = if is_cut { PANEL.div_ceil(at.size) } else { at.levels };
            panels.extend(crate::work::pieces(0..at.levels, levels).map(|some| {
                (Placed { first: at.level(some.start).start, levels: some.len(), ..*at }, is_cut)
            }));
        }
        panels
    }

    /// The places of its effects.
    fn effects(&self) -> Range<usize> {
        self.at.first..self.at.level(self.at.levels).start
    }

    /// Writes the part of its shifts that is not from the links, if it has one.
    fn start_shifts(&self, values: &[Lanes], shifts: &mut [Lanes]) {
        if let Some(later) = &self.later {
            later.times(&values[self.effects().end..], &mut shifts[self.effects()]);
        }
    }

    /// That part of the shift of effect `j`, among the `products` that were written.
    #[inline(always)]
    fn product(&self, products: &[Lanes], j: usize) -> Lanes {
        if self.later.is_some() {
            products[j]
        } else {
            ZERO
        }
    }
}

/// The map from standard normals to a grouped model's coefficients. Its vectors are in the order of elimination.
pub struct LevelMap {
    panels: Vec<Panel>,
    /// The number of effects, which the fixed coefficients follow.
    pub effects: usize,
    /// Each level's information J, term after term.
    information: Vec<f64>,
    /// Each coefficient's shift when all the coefficients after its level are zero.
    shifts: Vec<f64>,
    /// For each coefficient, the later ones that lower its shift: where its list ends, and their places and weights.
    ends: Vec<usize>,
    links: Vec<(u32, f64)>,
    /// Each fixed coefficient's variance given those after it.
    pub variances: Vec<f64>,
    /// The Gaussian's mean.
    pub mean: Vec<f64>,
    /// The columns of the factor.
    columns: Vec<Vec<(usize, f64)>>,
}

/// A batch's working values.
pub struct LevelState {
    /// What multiplies each fixed coefficient's shift. The caller sets it.
    pub gains: Vec<Lanes>,
    /// What multiplies each fixed coefficient's normal. The caller sets it.
    pub sds: Vec<Lanes>,
    /// The diagonal of the map's Jacobian.
    pub rates: Vec<Lanes>,
    /// Each level's factor G, and G⁻¹ times its shift.
    roots: Vec<Lanes>,
    centres: Vec<Lanes>,
    /// What a panel's product adds to each shift, and on the way back the gradient in that shift.
    products: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Grouped {
    /// The terms, in the order of elimination.
    pub fn placed(&self) -> &[Placed] {
        &self.placed
    }

    /// The places and entries of a factor's row among the effects, term after term in that order.
    pub fn effects_of(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.factors.effects.row(row)
    }
}

impl LevelMap {
    /// The map for a grouped model's Gaussian at `theta` times these `sites`.
    pub fn new(model: &Model, space: &Grouped, theta: &[f64], sites: &Sites) -> Result<LevelMap> {
        let (noise, scales) = (model.noise(theta)?, model.parameters.of(Owner::Prior, theta));
        let absorbed = SparseNatural::new(space, &model.units, &noise, scales, 0.0)?
            .factor(&sites.precision)?;
        let (centre, effects) = (absorbed.whitened(&sites.shift), space.effects());
        let columns: Vec<_> = (0..centre.len()).map(|j| absorbed.factor.column(j)).collect();
        let (mut information, mut shifts, mut variances) = (Vec::new(), Vec::new(), Vec::new());
        let (mut ends, mut links) = (vec![0], Vec::new());
        // Adds a block's shifts and its links to the coefficients before `end`. It returns the block's precision,
        // and adds to `later` each effect's weights of the coefficients from `end` on.
        let mut add = |block: Range<usize>, end: usize, later: &mut Vec<f64>| {
            let (block_columns, size) = (&columns[block.clone()], block.len());
            let entry = |i: usize, j: usize| if i < j { 0.0 } else { block_columns[j][i - j].1 };
            let root = Matrix::from_fn(size, size, entry);
            shifts.extend(&(&root * Vector::from_column_slice(&centre[block])));
            // A level's columns have the same rows after it.
            for i in 0..size {
                for (k, &(row, _)) in block_columns[0][size..].iter().enumerate() {
                    let weight: f64 =
                        (0..=i).map(|j| root[(i, j)] * block_columns[j][size - j + k].1).sum();
                    if row < end {
                        links.push((row as u32, weight));
                    } else {
                        later.push(-weight);
                    }
                }
                ends.push(links.len());
            }
            &root * root.transpose()
        };
        let (mut panels, mut later, all) = (Vec::new(), Vec::new(), centre.len());
        for (at, is_cut) in Panel::all(space) {
            let (first, rows) = (information.len(), at.levels * at.size);
            let end = if is_cut { at.first + rows } else { all };
            later.clear();
            for level in 0..at.levels {
                let precision = add(at.level(level), end, &mut later);
                information.extend(&(precision - &absorbed.base.terms[at.term].precision));
            }
            let product = || BatchMatrix::new(rows, all - end, |i, j| later[i * (all - end) + j]);
            let entries = first..information.len();
            panels.push(Panel { at, entries, later: is_cut.then(product) });
        }
        variances.extend((effects..all).map(|j| add(j..j + 1, all, &mut later)[0].recip()));
        let mean = absorbed.mean(&sites.shift);
        Ok(LevelMap { panels, effects, information, shifts, ends, links, variances, mean, columns })
    }

    /// The change in the normals that makes a small change `apart` in the coefficients, at the map's θ.
    pub fn normals_for(&self, apart: &[f64]) -> Vec<f64> {
        self.columns
            .iter()
            .map(|column| column.iter().map(|&(i, entry)| entry * apart[i]).sum())
            .collect()
    }

    /// The precision and the shift of the fixed coefficients with the effects integrated out, after
    /// dividing by a standard normal prior.
    pub fn fixed_information(&self) -> (Matrix, Vec<f64>) {
        let size = self.variances.len();
        let mut root = Matrix::zeros(size, size);
        for (j, column) in self.columns[self.effects..].iter().enumerate() {
            column.iter().for_each(|&(i, entry)| root[(i - self.effects, j)] = entry);
        }
        let precision = linalg::outer_square(view(&root));
        let shift = linalg::times(view(&precision), &self.mean[self.effects..]);
        (precision - Matrix::identity(size, size), shift)
    }

    /// Makes the map leave the fixed coefficients as they are, for a caller that whitens them itself.
    pub fn pass_fixed(&mut self) {
        let end = self.ends[self.effects];
        self.ends[self.effects..].fill(end);
        self.shifts[self.effects..].fill(0.0);
        self.variances.fill(1.0);
    }

    /// The inverse of [`Self::place`].
    pub fn unplace(&self, precisions: &[Vec<Lanes>], state: &mut LevelState, values: &mut [Lanes]) {
        // Placing a copy computes the levels' Cholesky factors. A shift reads only later coefficients, so
        // the earlier ones can be overwritten first.
        self.place(precisions, state, &mut values.to_vec());
        for panel in &self.panels {
            let (at, roots) = (&panel.at, &state.roots[panel.entries.clone()]);
            for (level, root) in roots.chunks_exact(at.size * at.size).enumerate() {
                let mut centre: Vec<Lanes> = at
                    .level(level)
                    .map(|j| self.shift::<false>(j, panel.product(&state.products, j), values))
                    .collect();
                roots::forward::<false>(root, &mut centre);
                let effects = &mut values[at.level(level)];
                roots::transposed_times(root, effects);
                add_scaled(effects.as_flattened_mut(), -1.0, centre.as_flattened());
            }
        }
        for (j, (gain, sd)) in (self.effects..).zip(state.gains.iter().zip(&state.sds)) {
            let shift = self.shift::<false>(j, ZERO, values);
            values[j] = lanes!(l => (values[j][l] - gain[l] * shift[l]) / sd[l]);
        }
    }

    /// Room for a batch.
    pub fn state(&self) -> LevelState {
        let [gains, sds] = [(); 2].map(|()| vec![ZERO; self.variances.len()]);
        let [rates, centres] = [(); 2].map(|()| vec![ZERO; self.shifts.len()]);
        let largest = self.panels.iter().map(|panel| panel.at.size.pow(2)).max().unwrap_or(0);
        let has_products = self.panels.iter().any(|panel| panel.later.is_some());
        let products = vec![ZERO; if has_products { self.effects } else { 0 }];
        let (roots, scratch) = (vec![ZERO; self.information.len()], vec![ZERO; 2 * largest]);
        LevelState { gains, sds, rates, roots, centres, products, scratch }
    }

    /// Coefficient `j`'s shift, given those after its level and its panel's `product`.
    #[inline(always)]
    fn shift<const F: bool>(&self, j: usize, product: Lanes, values: &[Lanes]) -> Lanes {
        let (mut even, mut odd) = ([self.shifts[j]; LANES], product);
        let (pairs, rest) = pulp::as_arrays::<2, _>(&self.links[self.ends[j]..self.ends[j + 1]]);
        for &[(i, first), (k, second)] in pairs {
            even = mul_add::<F>([-first; LANES], values[i as usize], even);
            odd = mul_add::<F>([-second; LANES], values[k as usize], odd);
        }
        for &(i, weight) in rest {
            odd = mul_add::<F>([-weight; LANES], values[i as usize], odd);
        }
        lanes!(l => even[l] + odd[l])
    }

    /// Adds a gradient in [`Self::shift`] to the `gradient` in the later coefficients.
    #[inline(always)]
    fn unshift<const F: bool>(&self, j: usize, by_shift: Lanes, gradient: &mut [Lanes]) {
        for &(i, weight) in &self.links[self.ends[j]..self.ends[j + 1]] {
            gradient[i as usize] = mul_add::<F>([-weight; LANES], by_shift, gradient[i as usize]);
            keep_lanes();
        }
    }

    /// With GGᵀ a level's precision and h its shift, its effects are G⁻ᵀ(G⁻¹h + u).
    #[inline(always)]
    fn place_panel<const F: bool>(
        &self,
        size: usize,
        panel: &Panel,
        prior: &[Lanes],
        state: &mut LevelState,
        values: &mut [Lanes],
    ) {
        let (at, square, order) = (&panel.at, size * size, &(0..size).collect::<Vec<_>>()[..size]);
        let (prior, sum) = (&prior[..square], &mut state.scratch[..square]);
        for level in (0..at.levels).rev() {
            let (first, entry) = (at.first + level * size, panel.entries.start + level * square);
            for (k, sum) in sum.iter_mut().enumerate() {
                *sum = lanes!(l => prior[k][l] + self.information[entry + k]);
            }
            let (root, centre) =
                (&mut state.roots[entry..][..square], &mut state.centres[first..][..size]);
            roots::factorise::<F>(sum, order, root);
            for (k, centre) in centre.iter_mut().enumerate() {
                let product = panel.product(&state.products, first + k);
                *centre = self.shift::<F>(first + k, product, values);
            }
            roots::forward::<F>(root, centre);
            for k in 0..size {
                values[first + k] = lanes!(l => centre[k][l] + values[first + k][l]);
                state.rates[first + k] = root[k * size + k];
            }
            roots::backward::<F>(root, &mut values[first..][..size]);
        }
    }

    /// Carries a gradient back through [`Self::place_panel`], with the gradient of the log Jacobian added.
    #[inline(always)]
    fn pull_back_panel<const F: bool>(
        &self,
        size: usize,
        panel: &Panel,
        values: &[Lanes],
        state: &mut LevelState,
        [gradient, by_prior]: [&mut [Lanes]; 2],
    ) {
        let (at, square, order) = (&panel.at, size * size, &(0..size).collect::<Vec<_>>()[..size]);
        let (by_root, by_shift) = state.scratch.split_at_mut(square);
        let (by_shift, by_prior) = (&mut by_shift[..size], &mut by_prior[..square]);
        for level in 0..at.levels {
            let (first, entry) = (at.first + level * size, panel.entries.start + level * square);
            let (root, centre) = (&state.roots[entry..][..square], &state.centres[first..][..size]);
            let (values, slopes) = (&values[first..][..size], &mut gradient[first..][..size]);
            roots::forward::<F>(root, slopes);
            by_shift.copy_from_slice(slopes);
            roots::backward::<F>(root, by_shift);
            for i in 0..size {
                for j in 0..=i {
                    let rate = if i == j { root[i * size + i] } else { ZERO };
                    by_root[i * size + j] = lanes!(l => -values[i][l] * slopes[j][l] - by_shift[i][l] * centre[j][l] - rate[l]);
                }
            }
            roots::unfactorise::<F>(root, by_root, order, by_prior);
            for (k, &by_shift) in by_shift.iter().enumerate() {
                self.unshift::<F>(first + k, by_shift, gradient);
            }
            if panel.later.is_some() {
                state.products[first..][..size].copy_from_slice(by_shift);
            }
        }
        if let Some(later) = &panel.later {
            let effects = panel.effects();
            later.add_transposed(&state.products[effects.clone()], &mut gradient[effects.end..]);
        }
    }

    /// Turns `values` from normals into coefficients, under each term's prior `precisions` and the state's
    /// `gains` and `sds`. It writes the state's `rates`.
    pub fn place(&self, precisions: &[Vec<Lanes>], state: &mut LevelState, values: &mut [Lanes]) {
        place(self, precisions, state, values);
    }

    /// Turns a `gradient` at the `values` that were last placed into one in the normals. To `by_precisions` it
    /// adds what comes through the map, and the gradient of the log Jacobian.
    pub fn pull_back(
        &self,
        values: &[Lanes],
        state: &mut LevelState,
        gradient: &mut [Lanes],
        by_precisions: &mut [Vec<Lanes>],
    ) {
        pull_back(self, values, state, gradient, by_precisions);
    }
}

kernel! {
    fn place<F>(map: &LevelMap, precisions: &[Vec<Lanes>], state: &mut LevelState, values: &mut [Lanes]) {
        for k in (0..map.variances.len()).rev() {
            let (j, gain, sd) = (map.effects + k, state.gains[k], state.sds[k]);
            let shift = map.shift::<F>(j, ZERO, values);
            values[j] = lanes!(l => gain[l] * shift[l] + sd[l] * values[j][l]);
            state.rates[j] = sd;
        }
        for panel in map.panels.iter().rev() {
            let prior = &precisions[panel.at.term];
            panel.start_shifts(values, &mut state.products);
            // The usual sizes are passed as constants, so that the loops unroll.
            match panel.at.size {
                1 => map.place_panel::<F>(1, panel, prior, state, values),
                2 => map.place_panel::<F>(2, panel, prior, state, values),
                size => map.place_panel::<F>(size, panel, prior, state, values),
            }
        }
    }
}

kernel! {
    fn pull_back<F>(map: &LevelMap, values: &[Lanes], state: &mut LevelState, gradient: &mut [Lanes], by_precisions: &mut [Vec<Lanes>]) {
        for panel in &map.panels {
            let out = [&mut *gradient, &mut by_precisions[panel.at.term][..]];
            match panel.at.size {
                1 => map.pull_back_panel::<F>(1, panel, values, state, out),
                2 => map.pull_back_panel::<F>(2, panel, values, state, out),
                size => map.pull_back_panel::<F>(size, panel, values, state, out),
            }
        }
        for k in 0..map.variances.len() {
            let (j, gain, sd) = (map.effects + k, state.gains[k], state.sds[k]);
            let slope = gradient[j];
            map.unshift::<F>(j, lanes!(l => gain[l] * slope[l]), gradient);
            gradient[j] = lanes!(l => sd[l] * slope[l]);
        }
    }
}
