//! The radial envelope: rejection sampling of β itself, which gets better as n grows.
//!
//! Write δ = mode + L⁻ᵀu. The log density falls from the mode by ½uᵀPu + Σ hᵢ(aᵢᵀu), and
//! |aᵢᵀu| ≤ |aᵢ||u|. So bounds on each factor's curvature within that reach give a matrix whose least
//! eigenvalue is the λ(R) that `radial` needs. The methods vignette has the whole argument.

mod peak;
mod plan;
pub(super) mod row_squeeze;
mod squeeze;

use super::radial::Radial;
use super::Exact;
use crate::error::Result;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::{self, row_dots, view, view_mut, view_mut_of, Matrix, View, ViewMut};
use crate::model::{Canonical, Quadratic};
use crate::normal::{exp_in_place, fill_normal, fill_uniform, interval_log_total, ln_in_place};
use crate::simd::kernel;
use crate::tmvn::rejection::{Batch, Pilot, Proposer};
use crate::work::{self, Seed, Stream};
use squeeze::{quadratic_forms, Squeeze};
use std::borrow::Cow;

#[cfg(test)]
pub use plan::every_kind;
pub use plan::{least_seconds, prepare};

/// The rows and the proposals whose likelihood terms stay in cache together.
const TILE: (usize, usize) = (256, 24);

/// A batch of proposals after their tests.
struct Decided {
    batch: Batch,
    /// The nominal seconds that they took.
    seconds: f64,
}

/// The nominal seconds to make a proposal.
fn proposal_seconds(dim: f64) -> f64 {
    (12.0 + 1.5 * dim) * KERNEL
}

/// The nominal seconds to test one on these rows of the data.
fn data_seconds(rows: f64, dim: f64) -> f64 {
    rows * (KERNEL + dim * FLOP)
}

/// Some of a matrix's rows, in rising order.
fn picked<'a>(matrix: &'a Matrix, rows: &[usize]) -> Cow<'a, Matrix> {
    if rows.len() == matrix.nrows() {
        return Cow::Borrowed(matrix);
    }
    let mut entries = Vec::with_capacity(rows.len() * matrix.ncols());
    for column in matrix.as_slice().chunks_exact(matrix.nrows()) {
        entries.extend(rows.iter().map(|&i| column[i]));
    }
    Cow::Owned(Matrix::from_vec(rows.len(), matrix.ncols(), entries))
}

/// The sampler.
pub struct Envelope<'a> {
    model: &'a Canonical<'a>,
    gaussian: Quadratic<'a>,
    mode: Vec<f64>,
    whiten: Matrix,
    gaussian_slope: Vec<f64>,
    log_likelihood: f64,
    radial: Radial,
    log_bound: f64,
    /// The ways to settle a test without the data, cheapest first.
    pub squeezes: Vec<Box<dyn Squeeze>>,
    /// The proposals in each batch of a pilot.
    pilot_size: usize,
    /// The nominal seconds after which a pilot stops growing.
    pilot_seconds: f64,
}

kernel! {
    fn standardise<F>(values: &mut [f64], lower: &[f64], rate: &[f64]) {
        for ((value, lower), rate) in values.iter_mut().zip(lower).zip(rate) {
            *value = (*value - lower) * rate;
        }
    }
}

/// Draws from the envelope.
pub struct Proposals {
    /// u, in rows.
    pub white: Matrix,
    /// |u|.
    pub radii: Vec<f64>,
    /// How far the log envelope has fallen.
    pub floor: Vec<f64>,
}

impl Envelope<'_> {
    /// Draws from the envelope.
    pub fn proposals(&self, count: usize, stream: &mut Stream) -> Proposals {
        let mut white = linalg::zeros(count, self.mode.len());
        fill_normal(stream, white.as_mut_slice());
        let [radii, floor] = self.radial.draws(count, stream);
        let mut stretch = row_dots(view(&white), view(&white));
        stretch.iter_mut().zip(&radii).for_each(|(entry, radius)| *entry = radius / entry.sqrt());
        white.as_mut_slice().chunks_exact_mut(count).for_each(|values| {
            values.iter_mut().zip(&stretch).for_each(|(value, stretch)| *value *= stretch)
        });
        Proposals { white, radii, floor }
    }

    /// δ − mode for each row u of `white`.
    pub fn moves(&self, white: &Matrix) -> Matrix {
        linalg::product(view(white), view(&self.whiten))
    }

    /// How far the log target has fallen at each row of `moves`.
    pub fn falls(&self, moves: View) -> Vec<f64> {
        let (part, count) = (&*self.model.factors, moves.nrows());
        let mut falls = quadratic_forms(moves, self.gaussian.precision);
        falls
            .iter_mut()
            .zip(linalg::times(moves, &self.gaussian_slope))
            .for_each(|(fall, rise)| *fall = 0.5 * *fall - rise);
        let points = Matrix::from_fn(self.mode.len(), count, |j, i| self.mode[j] + moves[(i, j)]);
        let sums = work::map(work::pieces(0..part.layout.scalars, 64 * TILE.0), |rows| {
            let (mut sums, mut values) = (vec![0.0; count], vec![0.0; TILE.0 * TILE.1]);
            for rows in work::pieces(rows, TILE.0).take_while(|_| work::check().is_ok()) {
                let (n, bounds) = (rows.len(), &part.bounds[rows.clone()]);
                let (lower, rate): (Vec<f64>, Vec<f64>) = rows
                    .clone()
                    .map(|i| {
                        (part.bounds[i].lower, 1.0 / self.model.noise.sd[part.pattern[i] as usize])
                    })
                    .unzip();
                let two_sided: Vec<(usize, f64)> = (0..n)
                    .filter(|&i| bounds[i].width.is_finite())
                    .map(|i| (i, bounds[i].width * rate[i]))
                    .collect();
                let counts = Some(&part.weight[rows.clone()])
                    .filter(|weights| weights.iter().any(|&count| count != 1.0));
                for some in work::pieces(0..count, TILE.1) {
                    linalg::assign_product(
                        view_mut_of(&mut values, n, some.len()),
                        self.gaussian.design.subrows(rows.start, n),
                        view(&points).subcols(some.start, some.len()),
                    );
                    for (values, sum) in values.chunks_exact_mut(n).zip(&mut sums[some]) {
                        standardise(values, &lower, &rate);
                        *sum += interval_log_total(values, &two_sided, counts);
                    }
                }
            }
            sums
        });
        (0..count)
            .map(|i| {
                falls[i] + (self.log_likelihood - sums.iter().map(|sums| sums[i]).sum::<f64>())
            })
            .collect()
    }

    /// Proposes and decides. A proposal estimates the acceptance rate by its chance under the first guess at its
    /// fall, corrected whenever that guess would have decided wrongly.
    fn run(&self, count: usize, stream: &mut Stream) -> Decided {
        let Proposals { white, radii, floor } = self.proposals(count, stream);
        let mut level = vec![0.0; count];
        fill_uniform(stream, &mut level);
        ln_in_place(&mut level);
        level.iter_mut().zip(&floor).for_each(|(level, floor)| *level = floor - *level);

        let (mut falls, mut guesses) = (vec![f64::NAN; count], vec![f64::NAN; count]);
        let mut record = |i: usize, fall: f64| {
            falls[i] = fall;
            guesses[i] = if guesses[i].is_nan() { fall } else { guesses[i] };
        };
        let mut open: Vec<usize> = (0..count).collect();
        let mut seconds = count as f64 * proposal_seconds(self.mode.len() as f64);
        for squeeze in &self.squeezes {
            if open.is_empty() {
                break;
            }
            seconds += open.len() as f64 * squeeze.seconds();
            let radii: Vec<f64> = open.iter().map(|&i| radii[i]).collect();
            let mut limits = squeeze.limits(view(&picked(&white, &open)), &radii).into_iter();
            open.retain(|&i| {
                limits.next().flatten().is_none_or(|(low, high)| {
                    record(i, 0.5 * (low + high));
                    (low <= level[i]) & (level[i] <= high)
                })
            });
        }
        if !open.is_empty() {
            seconds += open.len() as f64 * self.data_seconds();
            let exact = self.falls(view(&self.moves(&picked(&white, &open))));
            open.iter().zip(exact).for_each(|(&i, fall)| record(i, fall));
        }

        let chosen: Vec<usize> = (0..count).filter(|&i| falls[i] < level[i]).collect();
        let mut accepted = self.moves(&picked(&white, &chosen));
        linalg::add_to_rows(view_mut(&mut accepted), &self.mode);
        let mut chances: Vec<f64> = (0..count).map(|i| (floor[i] - guesses[i]).min(0.0)).collect();
        exp_in_place(&mut chances);
        let estimate = |i: usize| {
            chances[i] + f64::from(falls[i] < level[i]) - f64::from(guesses[i] < level[i])
        };
        Decided { batch: Batch::new(accepted, (0..count).map(estimate)), seconds }
    }

    fn data_seconds(&self) -> f64 {
        let (rows, dim) = (self.gaussian.design.nrows() as f64, self.mode.len() as f64);
        data_seconds(rows, dim) + 4.0 * dim * dim * FLOP
    }

    /// The nominal seconds of a proposal that the first squeeze settles.
    fn least_seconds(&self) -> f64 {
        proposal_seconds(self.mode.len() as f64)
            + self.squeezes.first().map_or(0.0, |first| first.seconds())
    }
}

impl Proposer for Envelope<'_> {
    fn log_bound(&self) -> f64 {
        self.log_bound
    }

    fn dim(&self) -> usize {
        self.mode.len()
    }

    fn batch_size(&self, _acceptance: f64) -> usize {
        (400_000 / self.mode.len().pow(2)).clamp(64, 384).next_multiple_of(32)
    }

    /// Grows until it has seen a few acceptances' worth, or has used its time.
    fn pilot(&self, seed: Seed) -> Result<Pilot> {
        let size = self.pilot_size;
        let (mut accepted, mut seconds, mut tried) = (0.0, 0.0, 0.0);
        for batches in [0..2, 2..8, 8..32, 32..128] {
            let run = |batch: usize| Ok(self.run(size, &mut seed.child(batch).stream()));
            for decided in work::try_map(batches, run)? {
                accepted += decided.batch.total().max(0.0);
                (seconds, tried) = (seconds + decided.seconds, tried + size as f64);
            }
            if accepted > 3.0 || seconds > self.pilot_seconds {
                break;
            }
        }
        // A pilot may well have missed the few proposals that need the data.
        let seconds = (seconds + 0.5 * self.data_seconds()) / tried;
        Ok(Pilot { acceptance: (accepted / tried).min(1.0), seconds })
    }

    fn propose(&self, count: usize, _acceptance: f64, stream: &mut Stream) -> Batch {
        self.run(count, stream).batch
    }
}

impl Exact for Envelope<'_> {
    fn proposer(&self) -> &dyn Proposer {
        self
    }

    fn log_weight(&self) -> f64 {
        0.0
    }

    fn finish(&self, accepted: &[Matrix], _seed: Seed, draws: ViewMut) -> Result<()> {
        linalg::stack_into(draws, accepted);
        Ok(())
    }
}
