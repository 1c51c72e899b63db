//! The additive representation: with β integrated out, the latent rows are one truncated normal.
//! Tilting draws them, and β given them is Gaussian.

use super::{Algorithm, Demand, Exact, Prepared, Setup};
use crate::error::Result;
use crate::inference::in_batches;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::{self, column, view, view_mut, Cholesky, Matrix, ViewMut};
use crate::model::Canonical;
use crate::normal::{Bound, LOG_ROOT_TWO_PI};
use crate::simd::{add_scaled, dot};
use crate::tmvn::rejection::Proposer;
use crate::tmvn::Tilting;
use crate::work::Seed;

/// Beyond this many rows, pilots on the leading rows come first, so that a refusal is quick.
const TRIAL_ROWS: f64 = 600.0;

struct TiltedLatent<'a> {
    model: &'a Canonical<'a>,
    tilting: Tilting,
    /// The factor row behind each tilted coordinate.
    rows: Vec<usize>,
    /// Each factor row's mean over copies when every tilted coordinate is zero.
    centre: Vec<f64>,
    log_weight: f64,
}

/// The nominal seconds for `rows` latent rows if every proposal were accepted.
pub fn least_seconds(rows: f64, job: Demand) -> f64 {
    job.forms as f64 * Tilting::setup_seconds(rows as usize)
        + job.draws as f64 * rows * (2.0 * KERNEL + rows * FLOP)
}

impl<'a> TiltedLatent<'a> {
    /// For the leading copies, up to about `most` rows of them.
    fn new(model: &'a Canonical, most: f64) -> Result<TiltedLatent<'a>> {
        let (part, layout) = (&*model.factors, &model.factors.layout);
        // Every copy's rows, as (copy, unit, row).
        let mut all = Vec::new();
        for (copy, block) in layout
            .all()
            .flat_map(|block| {
                std::iter::repeat_n(block.clone(), part.weight[block.rows.start] as usize)
            })
            .enumerate()
        {
            if all.len() as f64 >= most {
                break;
            }
            all.extend(block.rows.map(|row| (copy, block.unit, row)));
        }
        let (seen, open): (Vec<_>, Vec<_>) =
            all.iter().partition(|entry| part.bounds[entry.2].is_point());

        let prior = model.gaussian.absorb(&vec![0.0; layout.packed()])?;
        let (solution, cov) = (
            prior.solve(&vec![0.0; layout.rows()]),
            prior.covariance(all.last().map_or(0, |entry| entry.2 + 1))?,
        );
        let joint = |left: &[(usize, usize, usize)], right: &[(usize, usize, usize)]| {
            let noise = |unit: usize, i: usize, j: usize| {
                model.noise.cov[part.pattern[unit] as usize]
                    [(i - layout.rows_of(unit).start, j - layout.rows_of(unit).start)]
            };
            Matrix::from_fn(left.len(), right.len(), |i, j| {
                cov[(left[i].2, right[j].2)]
                    + if left[i].0 == right[j].0 {
                        noise(left[i].1, left[i].2, right[j].2)
                    } else {
                        0.0
                    }
            })
        };

        let factor = Cholesky::new(joint(&seen, &seen), "the covariance of the rows seen exactly")?;
        let mut white: Vec<f64> =
            seen.iter().map(|entry| part.bounds[entry.2].lower - solution.mean[entry.2]).collect();
        factor.forward(&mut white);
        let (mut cross, mut open_cov) = (joint(&open, &seen), joint(&open, &open));
        factor.forward_rows(view_mut(&mut cross));
        linalg::add_product(view_mut(&mut open_cov), -1.0, view(&cross), view(&cross).transpose());
        drop(cov);

        let rows: Vec<usize> = open.iter().map(|entry| entry.2).collect();
        let mut centre: Vec<f64> = part.bounds.iter().map(|bound| bound.lower).collect();
        rows.iter()
            .zip(linalg::times(view(&cross), &white))
            .for_each(|(&row, moved)| centre[row] = solution.mean[row] + moved);
        let bounds: Vec<Bound> =
            rows.iter().map(|&row| part.bounds[row].standardise(centre[row], 1.0)).collect();
        let log_weight = solution.log_mass
            - 0.5 * dot(&white, &white)
            - factor.log_det()
            - seen.len() as f64 * LOG_ROOT_TWO_PI;
        Ok(TiltedLatent {
            model,
            tilting: Tilting::new(open_cov, &bounds)?,
            rows,
            centre,
            log_weight,
        })
    }
}

/// Sets up tilting. More rows lower the acceptance rate, so a trial on some of them that is already
/// too slow ends the attempt.
pub fn prepare<'a>(model: &'a Canonical, job: Demand, seed: Seed) -> Result<Setup<'a>> {
    let total = model.factors.total_rows();
    let doubles = Tilting::setup_doubles(total as usize)
        + total * (job.forms as f64 * total + 1.2 * job.draws as f64);
    job.limits.reserve(doubles, "Exact sampling by tilting", "Use `method = \"ep\"`.")?;
    let mut most = TRIAL_ROWS;
    loop {
        let is_trial = 1.5 * most < total;
        let latent = TiltedLatent::new(model, if is_trial { most } else { total })?;
        let pilot = latent.tilting.pilot(seed)?;
        if !is_trial {
            return Ok(Setup::Ready(Prepared {
                algorithm: Algorithm::Tilting,
                sampler: Box::new(latent),
                pilot,
                setup: Tilting::setup_seconds(total as usize),
            }));
        }
        let seconds = least_seconds(total, job) + pilot.seconds_for(job.draws) * total / most;
        if seconds > job.limits.seconds {
            return Ok(Setup::TooSlow(seconds));
        }
        most *= 2.0;
    }
}

impl Exact for TiltedLatent<'_> {
    fn proposer(&self) -> &dyn Proposer {
        &self.tilting
    }

    fn log_weight(&self) -> f64 {
        self.log_weight
    }

    fn finish(&self, accepted: &[Matrix], seed: Seed, draws: ViewMut) -> Result<()> {
        let (part, layout) = (&*self.model.factors, &self.model.factors.layout);
        let absorbed = self.model.gaussian.absorb_noise(&self.model.noise, part)?;
        let precision = self.model.noise.precisions(part);
        let sampler = absorbed.sampler(&layout.multiply(&precision, &self.centre))?;
        in_batches(self.model, draws, layout.rows(), seed, |piece, stream, out| {
            let (mut shifts, mut first) = (linalg::zeros(piece.len(), layout.rows()), 0);
            for batch in accepted {
                let (from, to) = (piece.start.max(first), piece.end.min(first + batch.nrows()));
                for (k, &row) in self.rows.iter().enumerate().take_while(|_| from < to) {
                    let target = &mut shifts.as_mut_slice()[row * piece.len()..]
                        [from - piece.start..to - piece.start];
                    add_scaled(
                        target,
                        1.0 / part.weight[row],
                        &column(view(batch), k)[from - first..],
                    );
                }
                first += batch.nrows();
            }
            layout.multiply_rows(view_mut(&mut shifts), &precision);
            sampler(Some(view(&shifts)), stream, out, None);
            Ok(())
        })
        .map(drop)
    }
}
