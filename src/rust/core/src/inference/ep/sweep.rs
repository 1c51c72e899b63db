//! One update of every site from its cavity.

use super::quadrature::{self, RunSites};
use super::tempered::TemperedRow;
use super::totals::Totals;
use super::{BiasCorrections, Ep, WHAT};
use crate::error::{lost, Result};
use crate::linalg::{Matrix, Vector};
use crate::model::{Block, Canonical, Marginals};
use crate::normal::{box_mass, box_mass_with, interval_moments, ln_in_place, Bound, MomentSlices};
use crate::simd::{dot, kernel};
use crate::work;
use std::ops::Range;

/// One thread's share of a sweep.
pub(super) struct Piece<'a> {
    pub(super) units: Range<usize>,
    pub(super) precision: &'a mut [f64],
    pub(super) shift: &'a mut [f64],
    pub(super) inner: &'a mut [[f64; 2]],
    pub(super) corrections: &'a BiasCorrections,
}

/// The cavities of some scalars.
struct ScalarCavities {
    /// The cavity's variance over the marginal's.
    growth: Vec<f64>,
    mean: Vec<f64>,
    variance: Vec<f64>,
    /// The variance of the row's error.
    noise: Vec<f64>,
    /// One over the sd of the latent row under the cavity.
    rate: Vec<f64>,
    /// Its lower bound, standardised.
    a: Vec<f64>,
}

kernel! {
    /// From the marginals' means and variances, and the sites' precisions and shifts.
    fn scalar_cavities<F>(marginals: [&[f64]; 2], sites: [&[f64]; 2], bounds: &[Bound], noise: Vec<f64>) -> ScalarCavities {
        let n = noise.len();
        let [mut growth, mut mean, mut variance, mut rate, mut a] = std::array::from_fn(|_| vec![0.0; n]);
        for (((growth, variance), cov), precision) in growth.iter_mut().zip(&mut variance).zip(marginals[1]).zip(sites[0]) {
            let kept = 1.0 - cov * precision;
            *growth = 1.0 / if kept > 1e-14 { kept } else { 1e-14 };
            *variance = cov * *growth;
        }
        for ((((mean, marginal), cov), shift), growth) in mean.iter_mut().zip(marginals[0]).zip(marginals[1]).zip(sites[1]).zip(&growth) {
            *mean = (marginal - cov * shift) * growth;
        }
        for (((((a, rate), variance), noise), mean), bound) in a.iter_mut().zip(&mut rate).zip(&variance).zip(&noise).zip(&mean).zip(bounds) {
            *rate = 1.0 / (variance + noise).sqrt();
            *a = (bound.lower - mean) * *rate;
        }
        ScalarCavities { growth, mean, variance, noise, rate, a }
    }
}

kernel! {
    /// Moves each site by `step` of the way to the one that matches its tilted moments.
    fn move_sites<F>(precision: &mut [f64], shift: &mut [f64], cavities: &ScalarCavities, tilted: &MomentSlices, step: f64) {
        let (n, c) = (precision.len(), cavities);
        let (mean, variance, noise, rate) = (&c.mean[..n], &c.variance[..n], &c.noise[..n], &c.rate[..n]);
        let (slope, left, shrink) = (&tilted.mean[..n], &tilted.variance[..n], &tilted.shrink[..n]);
        let shift = &mut shift[..n];
        for i in 0..n {
            let new = shrink[i] / (noise[i] + variance[i] * left[i]);
            precision[i] += step * (new - precision[i]);
            shift[i] += step * (new * mean[i] + (1.0 + new * variance[i]) * slope[i] * rate[i] - shift[i]);
        }
    }
}

/// Moves each site by `step` of the way to its update. A step of zero collects the totals instead.
pub(super) fn update_scalars(
    model: &Canonical,
    marginals: &Marginals,
    piece: Piece,
    step: f64,
) -> Totals {
    let (first, rows) = (piece.units.start, piece.units);
    let (n, bounds, pattern) =
        (rows.len(), &model.factors.bounds[rows.clone()], &model.factors.pattern[rows.clone()]);
    let (mean, cov, weight) =
        (&marginals.mean[rows.clone()], &marginals.cov[rows.clone()], &model.factors.weight[rows]);
    let (precision, shift) = (&mut piece.precision[..n], &mut piece.shift[..n]);
    let noise = model.noise.scalar_variances(pattern);
    let cavities = scalar_cavities([mean, cov], [precision, shift], bounds, noise);
    let mut tilted = interval_moments(&cavities.a, |i| bounds[i].width * cavities.rate[i]);
    let tempered = |i: usize, site: [f64; 2]| TemperedRow::new(model, marginals, first + i, site);
    if step > 0.0 {
        // The closed form runs over every row without a branch, and fractions then replace its sites.
        let fractions: Vec<(usize, [f64; 2])> = (0..n)
            .take_while(|_| model.factors.is_weighted)
            .filter(|&i| weight[i] < 1.0)
            .map(|i| {
                let site = [precision[i], shift[i]];
                let new = tempered(i, site).new_site();
                (i, [0, 1].map(|k| site[k] + step * (new[k] - site[k])))
            })
            .collect();
        move_sites(precision, shift, &cavities, &tilted, step);
        for (i, site) in fractions {
            [precision[i], shift[i]] = site;
        }
        return Totals::default();
    }
    let ScalarCavities { growth: mut undo, mean: cavity_mean, rate, a, .. } = cavities;
    let (mut totals, mut by_variance) = (Totals::new(model), vec![0.0; n]);
    ln_in_place(&mut undo);
    for i in 0..n {
        if weight[i] < 1.0 {
            tilted.log_mass[i] = tempered(i, [precision[i], shift[i]]).add_to(&mut totals);
            continue;
        }
        let pull = shift[i] - precision[i] * cavity_mean[i];
        totals.log_evidence += weight[i]
            * (tilted.log_mass[i]
                - 0.5 * (cov[i] * pull * pull + cavity_mean[i] * (shift[i] + pull) - undo[i]));
        by_variance[i] = 0.5 * (tilted.mean[i].powi(2) - tilted.shrink[i]) * rate[i].powi(2);
        if let Some(cut) = model.factors.cut(first + i) {
            let (mean, width) = (tilted.mean[i], bounds[i].width);
            let by_width = (mean * (a[i] - mean) + tilted.shrink[i]) / width;
            cut.add_gradient(
                -weight[i] * mean * rate[i],
                weight[i] * by_width,
                &mut totals.by_cutpoints,
            );
        }
    }
    let mut done = 0;
    for run in pattern.chunk_by(|a, b| a == b) {
        totals.gradient_of(run[0] as usize, 1)[0] +=
            dot(&by_variance[done..][..run.len()], &weight[done..]);
        done += run.len();
    }
    Totals { log_masses: tilted.log_mass, ..totals }
}

/// A block's marginal without one copy of its site.
///
/// A block of weight w holds w copies, and its probability has a closed form only at a power of one. So
/// a whole copy is removed even if w < 1, which is power EP (Minka 2004). Where that would take more than
/// half of the marginal's precision, less is removed, but never less than the block holds.
pub(super) struct Cavity {
    pub(super) mean: Vector,
    pub(super) cov: Matrix,
}

impl Cavity {
    pub(super) fn new(
        block: &Block,
        marginals: &Marginals,
        (precision, shift): (&Matrix, &Vector),
        weight: f64,
    ) -> Result<Cavity> {
        let share = (0.5 / block.of(&marginals.cov).dot(precision).abs()).max(weight).min(1.0);
        Cavity::without(block, marginals, (precision, shift), share)
    }

    /// The marginal without this `share` of one copy of the site.
    fn without(
        block: &Block,
        marginals: &Marginals,
        (precision, shift): (&Matrix, &Vector),
        share: f64,
    ) -> Result<Cavity> {
        let mut cov = block.of(&marginals.cov);
        let mut mean = Vector::from_column_slice(&marginals.mean[block.rows.clone()]);
        mean.gemv(-share, &cov, shift, 1.0);
        let keep = identity_plus(-share, &cov, precision).lu();
        if !(keep.solve_mut(&mut cov) && keep.solve_mut(&mut mean)) {
            return Err(lost(WHAT));
        }
        Ok(Cavity { mean, cov })
    }

    /// The log of the mean, under this cavity, of the site exp(νᵀf − ½fᵀTf).
    fn log_site(&self, precision: &Matrix, shift: &Vector) -> Result<f64> {
        let pull = shift - precision * &self.mean;
        let growth = identity_plus(1.0, &self.cov, precision).lu();
        let moved = growth.solve(&(&self.cov * &pull)).ok_or_else(|| lost(WHAT))?;
        Ok(0.5 * (pull.dot(&moved) + self.mean.dot(&(shift + &pull)) - growth.determinant().ln()))
    }
}

/// [`update_scalars`] for blocks.
pub(super) fn update_blocks(
    model: &Canonical,
    marginals: &Marginals,
    piece: Piece,
    step: f64,
) -> Result<Totals> {
    let (factors, mut totals) = (&model.factors, Totals::new(model));
    let span = factors.layout.span(&piece.units);
    for block in piece.units.map(|unit| factors.layout.unit(unit)) {
        let (size, pattern) = (block.rows.len(), factors.pattern[block.unit] as usize);
        let local = block.rows.start - span.rows.start..block.rows.end - span.rows.start;
        let (stored, stored_shift) = (
            &mut piece.precision[block.packed.start - span.packed.start..][..size * size],
            &mut piece.shift[local.clone()],
        );
        let (precision, shift) = (
            Matrix::from_column_slice(size, size, stored),
            Vector::from_column_slice(stored_shift),
        );

        let weight = factors.weight[block.rows.start];
        let cavity = Cavity::new(&block, marginals, (&precision, &shift), weight)?;
        let total = &cavity.cov + &model.noise.cov[pattern];
        let tilted = box_mass_with(
            cavity.mean.as_slice(),
            &total,
            &factors.bounds[block.rows.clone()],
            Some(&mut piece.inner[local]),
            |_, _, mass| piece.corrections.correct(block.unit - factors.layout.scalars, mass),
        )?;

        if step > 0.0 {
            let mut new = tilted.curvature;
            if !identity_plus(-1.0, &new, &cavity.cov).lu().solve_mut(&mut new) {
                return Err(lost(WHAT));
            }
            let mut tilted_mean = cavity.mean;
            tilted_mean.gemv(1.0, &cavity.cov, &tilted.slope, 1.0);
            let new_shift = &new * tilted_mean + tilted.slope;
            stored.iter_mut().enumerate().for_each(|(k, entry)| {
                *entry += step * (0.5 * (new[k] + new[(k / size, k % size)]) - *entry)
            });
            stored_shift
                .iter_mut()
                .zip(&new_shift)
                .for_each(|(entry, new)| *entry += step * (new - *entry));
        } else {
            totals.log_evidence +=
                weight * (tilted.log_mass - cavity.log_site(&precision, &shift)?);
            totals.log_masses.push(if weight < 1.0 {
                let Cavity { mean, cov } =
                    Cavity::without(&block, marginals, (&precision, &shift), weight)?;
                let bounds = &factors.bounds[block.rows.clone()];
                box_mass(mean.as_slice(), &(cov + &model.noise.cov[pattern]), bounds, None)?
                    .log_mass
            } else {
                tilted.log_mass
            });
            for (k, row) in block.rows.clone().enumerate() {
                let Some(cut) = factors.cut(row) else { continue };
                // Rescaling a row, with its mean and bounds, leaves the probability as it is.
                let (bound, slope) = (factors.bounds[row], tilted.slope[k]);
                let by_log_width = slope * (bound.sign * bound.lower - cavity.mean[k])
                    - slope * total.column(k).dot(&tilted.slope)
                    + total.column(k).dot(&tilted.curvature.column(k));
                let by_width = weight * by_log_width / bound.width;
                cut.add_gradient(-weight * bound.sign * slope, by_width, &mut totals.by_cutpoints);
            }
            let gradient = totals.gradient_of(pattern, size);
            gradient.ger(0.5 * weight, &tilted.slope, &tilted.slope, 1.0);
            crate::simd::add_scaled(
                gradient.as_mut_slice(),
                -0.5 * weight,
                tilted.curvature.as_slice(),
            );
        }
    }
    Ok(totals)
}

/// I + factor · AB.
fn identity_plus(factor: f64, a: &Matrix, b: &Matrix) -> Matrix {
    let mut result = Matrix::identity(a.nrows(), a.nrows());
    result.gemm(factor, a, b, 1.0);
    result
}

pub(super) fn update(
    model: &Canonical,
    marginals: &Marginals,
    state: &mut Ep,
    step: f64,
) -> Result<Vec<Totals>> {
    let layout = &model.factors.layout;
    let (pieces, corrections) = (model.factors.pieces(), &*state.corrections);
    let spans: Vec<_> = pieces.iter().map(|units| layout.span(units)).collect();
    let precisions =
        work::split(&mut state.sites.precision, spans.iter().map(|span| span.packed.len()));
    let shifts = work::split(&mut state.sites.shift, spans.iter().map(|span| span.rows.len()));
    let inners = work::split(
        &mut state.inner,
        spans.iter().map(|span| if span.unit < layout.scalars { 0 } else { span.rows.len() }),
    );
    let pieces = pieces.into_iter().zip(precisions).zip(shifts).zip(inners).map(
        |(((units, precision), shift), inner)| Piece {
            units,
            precision,
            shift,
            inner,
            corrections,
        },
    );
    work::try_map(pieces, |piece| match model.factors.family {
        _ if piece.units.start >= layout.scalars => update_blocks(model, marginals, piece, step),
        Some(_) => {
            let Piece { units: rows, precision, shift, .. } = piece;
            Ok(quadrature::update(model, marginals, RunSites { rows, precision, shift }, step))
        }
        None => Ok(update_scalars(model, marginals, piece, step)),
    })
}
