//! The methods. Each reads the canonical form at one θ, and none knows which model built it.

mod collapsed;
mod copies;
pub mod ep;
pub mod filter;
pub mod gibbs;
pub mod hmc;
pub mod iid;
mod metropolis;
pub mod vb;
mod vb_draws;
mod vb_factors;

use crate::diagnostics::{chain_diagnostics, Mixing, Nesting};
use crate::error::Result;
use crate::linalg::{self, split_rows, view, view_mut, View, ViewMut};
use crate::model::factor::family_log_likelihoods;
use crate::model::{Absorbed, Canonical, Model, Sites};
use crate::normal::{box_mass, interval_log_total};
use crate::simd::dot;
use crate::work::{self, Seed, Stream};
use std::ops::Range;

/// When an iteration stops.
#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    /// The change, in posterior sds, that counts as none.
    pub tolerance: f64,
    /// The most iterations.
    pub iterations: usize,
}

/// How each fixed coefficient of some chains has mixed, and then each shown column of θ's table.
pub fn parameter_mixing(
    model: &Model,
    draws: View,
    thetas: &[Vec<f64>],
    chains: usize,
    nesting: Nesting,
) -> Result<Vec<Mixing>> {
    let mut mixing =
        chain_diagnostics(draws.subcols(0, model.fixed_coefficients()), chains, nesting)?;
    if thetas.first().is_some_and(|theta| !theta.is_empty()) {
        let columns = model.parameters.columns();
        let shown: Vec<usize> = (0..columns.len()).filter(|&k| columns[k].is_shown).collect();
        let values =
            model.parameters.values(thetas, |row, j| draws[(row, j)]).select_columns(&shown);
        mixing.extend(chain_diagnostics(view(&values), chains, nesting)?);
    }
    Ok(mixing)
}

/// Calls `fill` on batches of the rows of `draws`, each with its own stream. `width` is the number
/// of working values that one draw needs, besides some as long as the draw itself.
fn in_batches<T: Send>(
    model: &Canonical,
    draws: ViewMut,
    width: usize,
    seed: Seed,
    fill: impl Fn(Range<usize>, &mut Stream, ViewMut) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    // Each batch reads the whole design, so long draws still come in batches of some size.
    let fitting = |values: usize| (1 << 19) / values.max(1);
    let size = fitting(width).clamp(2, 240).min(fitting(model.coefficients).max(96));
    let pieces: Vec<Range<usize>> = work::pieces(0..draws.nrows(), size).collect();
    let parts = split_rows(draws, pieces.iter().map(Range::len));
    work::try_map(pieces.into_iter().zip(parts), |(piece, part)| {
        fill(piece.clone(), &mut seed.child(piece.start).stream(), part)
    })
}

/// Draws from the normal distribution with this `mean` and the covariance rootᵀ · `root`. They are those
/// of [`draw_gaussian`] if that is the Gaussian's [compact form](crate::model::LowRank::compact).
pub fn draw_normal(
    model: &Canonical,
    mean: &[f64],
    root: View,
    seed: Seed,
    draws: ViewMut,
) -> Result<()> {
    in_batches(model, draws, 0, seed, |rows, stream, mut part| {
        let mut normals = linalg::zeros(rows.len(), mean.len());
        crate::normal::fill_normal(stream, normals.as_mut_slice());
        linalg::assign_product(linalg::reborrow(&mut part), view(&normals), root);
        linalg::add_to_rows(part, mean);
        Ok(())
    })
    .map(drop)
}

/// Σ weight · log P(bounds | f) over the factors, but for those that follow a family.
fn log_likelihood(model: &Canonical, f: &[f64]) -> Result<f64> {
    let (factors, noise) = (&*model.factors, &model.noise);
    let sd = |row: usize| noise.sd[factors.pattern[row] as usize];
    let mut total = 0.0;
    if factors.family.is_none() {
        let mut terms: Vec<f64> =
            (0..factors.layout.scalars).map(|i| (f[i] - factors.bounds[i].lower) / sd(i)).collect();
        let two_sided: Vec<_> =
            factors.two_sided().into_iter().map(|(i, width)| (i, width / sd(i))).collect();
        let counts = factors.is_weighted.then_some(&factors.weight[..]);
        total = interval_log_total(&mut terms, &two_sided, counts);
    }
    for block in factors.layout.blocks() {
        let cov = &noise.cov[factors.pattern[block.unit] as usize];
        total += factors.weight[block.rows.start]
            * box_mass(&f[block.rows.clone()], cov, &factors.bounds[block.rows], None)?.log_mass;
    }
    Ok(total)
}

/// Draws raw coefficients from the Gaussian times `sites`, whose precision `absorbed` holds. With
/// `weigh`, returns each draw's log importance weight, whose mean estimates the evidence. It holds
/// what large blocks' probabilities lack in slope for each row, or is empty.
pub fn draw_gaussian(
    model: &Canonical,
    absorbed: &dyn Absorbed,
    sites: &Sites,
    seed: Seed,
    draws: ViewMut,
    weigh: Option<&[f64]>,
) -> Result<Vec<f64>> {
    if draws.nrows() == 0 {
        return Ok(Vec::new());
    }
    let (sampler, factors) = (absorbed.sampler(&sites.shift)?, &*model.factors);
    let Some(lacking) = weigh else {
        let draw = |_: Range<usize>, stream: &mut Stream, part: ViewMut| {
            sampler(None, stream, part, None);
            Ok(())
        };
        return in_batches(model, draws, 0, seed, draw).map(|_| Vec::new());
    };
    let (lacking, centre) = (factors.weigh_rows(lacking), absorbed.solve(&sites.shift));
    let log_mass = centre.log_mass - dot(&lacking, &centre.mean[..lacking.len()]);
    let (precision, shift) = (factors.weigh(&sites.precision, 1), factors.weigh_rows(&sites.shift));
    let weights = in_batches(model, draws, shift.len(), seed, |piece, stream, part| {
        let mut values = linalg::zeros(shift.len(), piece.len());
        sampler(None, stream, part, Some(view_mut(&mut values).transpose_mut()));
        let weight = |f: &[f64]| {
            Ok::<_, crate::error::Error>(
                log_mass
                    + log_likelihood(model, f)?
                    + 0.5 * factors.layout.quadratic(&precision, f)
                    + dot(&lacking, &f[..lacking.len()])
                    - dot(&shift, f),
            )
        };
        let by_family = family_log_likelihoods(factors, &model.noise, view(&values));
        (0..piece.len())
            .map(|j| Ok(by_family[j] + weight(linalg::column(view(&values), j))?))
            .collect::<Result<Vec<_>>>()
    })?;
    Ok(weights.concat())
}
