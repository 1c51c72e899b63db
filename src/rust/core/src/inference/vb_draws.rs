//! Draws from a variational approximation. The partially factorised one is not Gaussian: each draw
//! takes z from its truncated normals, and then β given z.

use super::copies::{self, Copies};
use super::vb::Vb;
use super::{draw_gaussian, in_batches};
use crate::error::{lost, Result};
use crate::limits::Limits;
use crate::linalg::{self, view, view_mut, view_of, Matrix, Vector, View, ViewMut};
use crate::model::{Block, Canonical, LowRank};
use crate::normal::Bound;
use crate::simd::add_scaled;
use crate::tmvn::rejection::Proposer;
use crate::tmvn::Tilting;
use crate::work::{self, Seed, Stream};

/// The rows whose latent draws stay in cache together.
const TILE: usize = 2048;

/// The truncated normal of one block.
struct BlockFactor {
    block: Block,
    /// The rows that are not seen exactly, and their centred normal.
    open: Vec<usize>,
    tilting: Tilting,
    precision: Matrix,
    /// μ, with the values of the rows seen exactly.
    location: Vector,
}

impl BlockFactor {
    fn new(model: &Canonical, fit: &Vb, block: Block) -> Result<BlockFactor> {
        let (cov, bounds) = (
            &fit.family.cov[block.unit - fit.family.sd.len()],
            &model.factors.bounds[block.rows.clone()],
        );
        let mut location = cov * Vector::from_column_slice(&fit.parameters[block.rows.clone()]);
        let open: Vec<usize> = (0..bounds.len()).filter(|&i| !bounds[i].is_point()).collect();
        (0..bounds.len()).filter(|i| !open.contains(i)).for_each(|i| location[i] = bounds[i].lower);
        let centred: Vec<Bound> =
            open.iter().map(|&i| bounds[i].standardise(location[i], 1.0)).collect();
        let cov = cov.select_rows(&open).select_columns(&open);
        let precision =
            cov.clone().cholesky().ok_or_else(|| lost("the variational factors"))?.inverse();
        Ok(BlockFactor { block, open, tilting: Tilting::new(cov, &centred)?, precision, location })
    }

    /// One copy for each of `count` draws, as deviations from the location in rows.
    fn draw(&self, count: usize, stream: &mut Stream) -> Result<Matrix> {
        let (mut deviations, mut filled) = (Matrix::zeros(count, self.open.len()), 0);
        while filled < count {
            work::check()?;
            let accepted =
                self.tilting.propose((count - filled) * 9 / 8 + 4, 0.0, stream).into_accepted();
            let taken = accepted.nrows().min(count - filled);
            deviations.rows_mut(filled, taken).copy_from(&accepted.rows(0, taken));
            filled += taken;
        }
        Ok(deviations)
    }
}

impl Vb<'_> {
    /// Draws for a regression on many scalars. β sees z only through the `design`'s product with it, so z is
    /// drawn a tile of rows at a time, and is never held whole.
    fn draw_by_tiles(
        &self,
        model: &Canonical,
        design: View,
        low_rank: &dyn LowRank,
        seed: Seed,
        mut draws: ViewMut,
    ) -> Result<()> {
        let (part, rows) = (&*model.factors, design.nrows());
        let tiles = work::map(work::pieces(0..rows, TILE), |tile| Copies::of_rows(part, tile));
        let (sampler, gains) =
            (self.absorbed.sampler(&vec![0.0; rows])?, part.weigh_rows(&self.sites.precision));
        let pulls = in_batches(
            model,
            linalg::reborrow(&mut draws),
            16 * TILE,
            seed,
            |piece, stream, out| {
                let mut pulls = linalg::zeros(design.ncols(), piece.len());
                let (mut shifts, mut within) = (vec![0.0; TILE * piece.len()], vec![0.0; TILE]);
                for (tile, copies) in work::pieces(0..rows, TILE).zip(&tiles) {
                    work::check()?;
                    let (centre, sd) =
                        (&self.parameters[tile.clone()], &self.family.sd[tile.clone()]);
                    for shift in shifts.chunks_exact_mut(tile.len()).take(piece.len()) {
                        copies.draw(centre, sd, stream, shift, &mut within);
                        shift.iter_mut().zip(&gains[tile.clone()]).for_each(|(z, gain)| *z *= gain);
                    }
                    let own = design.subrows(tile.start, tile.len()).transpose();
                    linalg::add_product(
                        view_mut(&mut pulls),
                        1.0,
                        own,
                        view_of(&shifts, tile.len(), piece.len()),
                    );
                }
                sampler(None, stream, out, None);
                Ok(pulls)
            },
        )?;
        let parts = linalg::split_rows(draws, pulls.iter().map(Matrix::ncols));
        pulls
            .iter()
            .zip(parts)
            .try_for_each(|(pulls, part)| low_rank.add_response(view(pulls).transpose(), part))
    }

    /// Draws raw coefficients. With `weigh`, returns each draw's log importance weight. The partially
    /// factorised density of β is intractable, so there the weight is that of z.
    pub fn draw(
        &self,
        model: &Canonical,
        seed: Seed,
        draws: ViewMut,
        weigh: bool,
        limits: &Limits,
    ) -> Result<Vec<f64>> {
        let (part, layout) = (&*model.factors, &model.factors.layout);
        if !self.partial || draws.nrows() == 0 {
            return draw_gaussian(
                model,
                &*self.absorbed,
                &self.sites,
                seed,
                draws,
                weigh.then_some(&[]),
            );
        }
        copies::reserve(part, 1.0, limits)?;
        let is_long = layout.is_scalar() && layout.rows() > 4 * TILE && !weigh;
        if let Some((quadratic, low_rank)) =
            model.gaussian.quadratic().zip(self.absorbed.low_rank()).filter(|_| is_long)
        {
            return self
                .draw_by_tiles(model, quadratic.design, low_rank, seed, draws)
                .map(|()| Vec::new());
        }
        let (copies, sd, rows) = (Copies::new(part), &self.family.sd, layout.rows());
        let blocks = work::try_map(layout.blocks(), |block| BlockFactor::new(model, self, block))?;
        let sampler = self.absorbed.sampler(&vec![0.0; rows])?;
        let constant =
            model.noise.log_heights(part) + self.family.log_volume + self.factors.log_mass;

        let weights = in_batches(model, draws, rows, seed, |piece, stream, out| {
            // Each draw's mean over copies, and Σ ½(z − μ)ᵀD(z − μ) − ½zᵀS⁻¹z over copies.
            let (mut means, mut energy) =
                (linalg::zeros(rows, piece.len()), vec![constant; piece.len()]);
            let mut within = vec![0.0; sd.len()];
            for (mean, energy) in
                means.as_mut_slice().chunks_exact_mut(rows.max(1)).zip(&mut energy)
            {
                work::check()?;
                copies.draw(&self.parameters, sd, stream, mean, &mut within);
                for i in 0..if weigh { sd.len() } else { 0 } {
                    let about =
                        |centre: f64| within[i] + part.weight[i] * (mean[i] - centre).powi(2);
                    *energy += 0.5
                        * (about(self.parameters[i]) / sd[i].powi(2)
                            - about(0.0) * self.sites.precision[i]);
                }
            }
            for factor in &blocks {
                let (first, count) =
                    (factor.block.rows.start, part.weight[factor.block.rows.start]);
                let site_precision = factor.block.of(&self.sites.precision);
                for _ in 0..count as usize {
                    let deviations = factor.draw(piece.len(), stream)?;
                    let mut latent = Matrix::from_fn(piece.len(), factor.location.len(), |_, i| {
                        factor.location[i]
                    });
                    factor.open.iter().zip(deviations.column_iter()).for_each(|(&i, deviation)| {
                        latent.column_mut(i).axpy(1.0, &deviation, 1.0)
                    });
                    means
                        .rows_mut(first, latent.ncols())
                        .zip_apply(&latent.transpose(), |mean, z| *mean += z / count);
                    for (values, precision, sign) in
                        [(&deviations, &factor.precision, 0.5), (&latent, &site_precision, -0.5)]
                            .into_iter()
                            .filter(|_| weigh)
                    {
                        add_scaled(
                            &mut energy,
                            sign,
                            &linalg::row_dots(view(&(values * precision)), view(values)),
                        );
                    }
                }
            }
            for (mean, energy) in
                means.as_mut_slice().chunks_exact_mut(rows.max(1)).zip(&mut energy)
            {
                let shift = layout.multiply(&self.sites.precision, mean);
                mean.copy_from_slice(&shift);
                *energy += if weigh { self.absorbed.log_mass(&shift) } else { 0.0 };
            }
            sampler(Some(view(&means).transpose()), stream, out, None);
            Ok(energy)
        })?;
        Ok(if weigh { weights.concat() } else { Vec::new() })
    }
}
