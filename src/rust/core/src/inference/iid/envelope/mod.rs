//! The radial envelope: rejection sampling of β itself, which gets better as n grows.
//!
//! Write δ = mode + L⁻ᵀu. The log density falls from the mode by ½uᵀPu + Σ hᵢ(aᵢᵀu), and
//! |aᵢᵀu| ≤ |aᵢ||u|. So bounds on each factor's curvature within that reach give a matrix whose least
//! eigenvalue is the λ(R) that `radial` needs. The methods vignette has the whole argument.

mod peak;

use super::cubic::Tensor;
use super::radial::Radial;
use super::{Algorithm, Demand, Exact, Prepared};
use crate::error::Result;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::{self, row_dots, view, view_mut, view_mut_of, Matrix, View, ViewMut};
use crate::model::{Canonical, Quadratic};
use crate::normal::{fill_normal, interval_log_total, uniform};
use crate::simd::{add_scaled, kernel};
use crate::tmvn::rejection::{Batch, Pilot, Proposer};
use crate::work::{self, Seed, Stream};
use peak::Laplace;

/// The rows and the proposals whose likelihood terms stay in cache together.
const TILE: (usize, usize) = (256, 24);

/// A batch of proposals after their tests.
struct Decided {
    batch: Batch,
    /// How many needed the data.
    on_data: usize,
}

fn data_seconds(rows: f64, dim: f64) -> f64 {
    rows * (2.0 * KERNEL + dim * FLOP)
}

fn setup_seconds(rows: f64, dim: f64) -> f64 {
    1e-4 + 20.0 * (rows * (6.0 * KERNEL + dim * dim * FLOP) + 10.0 * dim.powi(3) * FLOP)
}

fn tensor_seconds(rows: f64, dim: f64) -> f64 {
    setup_seconds(rows, dim) + (0.6 * rows + 30.0 * dim) * dim.powi(3) * FLOP
}

/// The nominal seconds if every proposal were accepted, or `None` if the envelope does not apply.
pub fn least_seconds(model: &Canonical, job: Demand) -> Option<f64> {
    let design = model.gaussian.quadratic().filter(|_| model.factors.layout.is_scalar())?.design;
    let (rows, dim) = (design.nrows() as f64, design.ncols() as f64);
    let sampling = (job.draws as f64 * data_seconds(rows, dim))
        .min(job.forms as f64 * tensor_seconds(rows, dim));
    (dim > 0.0).then_some(job.forms as f64 * setup_seconds(rows, dim) + sampling)
}

/// Bounds on the fall from both sides, within `radius`.
struct Squeeze {
    tensor: Tensor,
    radius: f64,
    matrices: [Matrix; 2],
    slope: Vec<f64>,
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
    squeeze: Option<Squeeze>,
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

/// Proposals, and what is known of each before the data are touched.
pub struct Proposals {
    /// δ − mode, in rows.
    pub moves: Matrix,
    /// How far the log envelope has fallen.
    pub floor: Vec<f64>,
    /// Bounds on how far the log target has, where there is a squeeze.
    pub range: Vec<Option<(f64, f64)>>,
}

impl Envelope<'_> {
    /// Draws from the envelope.
    pub fn proposals(&self, count: usize, stream: &mut Stream) -> Proposals {
        let mut white = linalg::zeros(count, self.mode.len());
        fill_normal(stream, white.as_mut_slice());
        let (radii, floor): (Vec<f64>, Vec<f64>) =
            (0..count).map(|_| self.radial.draw(stream)).unzip();
        let stretch: Vec<f64> = row_dots(view(&white), view(&white))
            .iter()
            .zip(&radii)
            .map(|(squared, radius)| radius / squared.sqrt())
            .collect();
        white.as_mut_slice().chunks_exact_mut(count).for_each(|values| {
            values.iter_mut().zip(&stretch).for_each(|(value, stretch)| *value *= stretch)
        });
        let white = view(&white);
        let range = self.squeeze.as_ref().map_or(vec![None; count], |squeeze| {
            let mut odd = squeeze.tensor.values(white);
            add_scaled(&mut odd, -1.0, &linalg::times(white, &squeeze.slope));
            let [low, high] = [0, 1].map(|side| {
                row_dots(view(&linalg::product(white, view(&squeeze.matrices[side]))), white)
            });
            (0..count)
                .map(|i| {
                    (radii[i] <= squeeze.radius)
                        .then_some((odd[i] + 0.5 * low[i], odd[i] + 0.5 * high[i]))
                })
                .collect()
        });
        Proposals { moves: linalg::product(white, view(&self.whiten)), floor, range }
    }

    /// How far the log target has fallen at each row of `moves`.
    pub fn falls(&self, moves: View) -> Vec<f64> {
        let (part, count) = (&*self.model.factors, moves.nrows());
        let mut falls =
            row_dots(view(&linalg::product(moves, view(self.gaussian.precision))), moves);
        falls
            .iter_mut()
            .zip(linalg::times(moves, &self.gaussian_slope))
            .for_each(|(fall, rise)| *fall = 0.5 * *fall - rise);
        let points = Matrix::from_fn(self.mode.len(), count, |j, i| self.mode[j] + moves[(i, j)]);
        let sums = work::map(
            work::pieces(0..if count == 0 { 0 } else { part.layout.scalars }, 64 * TILE.0),
            |rows| {
                let (mut sums, mut values) = (vec![0.0; count], vec![0.0; TILE.0 * TILE.1]);
                for rows in work::pieces(rows, TILE.0).take_while(|_| work::check().is_ok()) {
                    let (n, bounds) = (rows.len(), &part.bounds[rows.clone()]);
                    let (lower, rate): (Vec<f64>, Vec<f64>) = rows
                        .clone()
                        .map(|i| {
                            (
                                part.bounds[i].lower,
                                1.0 / self.model.noise.sd[part.pattern[i] as usize],
                            )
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
            },
        );
        (0..count)
            .map(|i| {
                falls[i] + (self.log_likelihood - sums.iter().map(|sums| sums[i]).sum::<f64>())
            })
            .collect()
    }

    /// Proposes and decides. A settled proposal estimates the
    /// acceptance rate by its approximate chance, corrected whenever that would have decided wrongly.
    fn run(&self, count: usize, stream: &mut Stream) -> Decided {
        let Proposals { moves, floor, range } = self.proposals(count, stream);
        let level: Vec<f64> = floor.iter().map(|floor| floor - uniform(stream).ln()).collect();
        let mut falls: Vec<f64> = range
            .iter()
            .map(|range| range.map_or(f64::NAN, |(low, high)| 0.5 * (low + high)))
            .collect();
        let guesses = falls.clone();
        let open: Vec<usize> = (0..count)
            .filter(|&i| range[i].is_none_or(|(low, high)| low <= level[i] && level[i] <= high))
            .collect();
        open.iter()
            .zip(self.falls(view(&moves.select_rows(&open))))
            .for_each(|(&i, fall)| falls[i] = fall);

        let chosen: Vec<usize> = (0..count).filter(|&i| falls[i] < level[i]).collect();
        let mut accepted = moves.select_rows(&chosen);
        linalg::add_to_rows(view_mut(&mut accepted), &self.mode);
        let estimate = |i: usize| {
            let guess = if range[i].is_some() { guesses[i] } else { falls[i] };
            (floor[i] - guess).min(0.0).exp() + f64::from(falls[i] < level[i])
                - f64::from(guess < level[i])
        };
        Decided { batch: Batch::new(accepted, (0..count).map(estimate)), on_data: open.len() }
    }

    fn seconds(&self, share_on_data: f64) -> f64 {
        let dim = self.mode.len() as f64;
        let squeeze = if self.squeeze.is_some() { (dim + 20.0) * dim * dim * FLOP } else { 0.0 };
        (25.0 + 2.0 * dim) * KERNEL
            + 4.0 * dim * dim * FLOP
            + squeeze
            + share_on_data * data_seconds(self.gaussian.design.nrows() as f64, dim)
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
        (400_000 / self.mode.len().pow(2)).clamp(48, 240)
    }

    /// Grows until it has seen a few acceptances' worth, or has used its time.
    fn pilot(&self, seed: Seed) -> Result<Pilot> {
        let size = if self.squeeze.is_some() { 96 } else { 12 };
        let (mut accepted, mut on_data, mut tried) = (0.0, 0, 0);
        for batches in [0..2, 2..8, 8..32, 32..128] {
            for Decided { batch, on_data: used } in
                work::try_map(batches, |batch| Ok(self.run(size, &mut seed.child(batch).stream())))?
            {
                (accepted, on_data, tried) =
                    (accepted + batch.total().max(0.0), on_data + used, tried + size);
            }
            if accepted > 3.0
                || tried as f64 * self.seconds(on_data as f64 / tried as f64) > self.pilot_seconds
            {
                break;
            }
        }
        Ok(Pilot {
            acceptance: (accepted / tried as f64).min(1.0),
            seconds: self.seconds((on_data as f64 + 0.5) / tried as f64),
        })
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

/// The plain envelope and the cubic one.
#[cfg(test)]
pub fn both<'a>(model: &'a Canonical) -> Result<[Envelope<'a>; 2]> {
    let peak = Laplace::new(model)?;
    Ok([peak.plain_envelope()?, peak.cubic_envelope()?])
}

/// Builds the plain envelope, and the cubic one too if sampling would cost more than that does.
pub fn prepare<'a>(model: &'a Canonical, job: Demand, seed: Seed) -> Result<Prepared<'a>> {
    let peak = Laplace::new(model)?;
    let (rows, dim) = (peak.rate.len() as f64, peak.mode.len() as f64);
    let ready = |mut envelope: Envelope<'a>, setup: f64| -> Result<Prepared<'a>> {
        // A sampler that is quick enough would have accepted several proposals by then.
        let enough = 5.0 * job.limits.seconds / job.draws.max(1) as f64;
        envelope.pilot_seconds = envelope.pilot_seconds.min(enough);
        Ok(Prepared {
            algorithm: Algorithm::Envelope,
            pilot: envelope.pilot(seed)?,
            sampler: Box::new(envelope),
            setup,
        })
    };
    let plain = ready(peak.plain_envelope()?, setup_seconds(rows, dim))?;
    let extra = tensor_seconds(rows, dim);
    let affordable = extra < (0.1 * job.limits.seconds).min(3.0) / job.forms as f64
        || (extra < 0.2 * job.limits.seconds / job.forms as f64 && rows > dim.powi(3) / 100.0);
    if plain.pilot.seconds_for(job.draws) < 1.5 * job.forms as f64 * extra
        || !affordable
        || job.limits.reserve(6.0 * dim.powi(3), "", "").is_err()
    {
        return Ok(plain);
    }
    match peak.cubic_envelope() {
        Ok(cubic) => ready(cubic, plain.setup + extra).map(|cubic| {
            if cubic.pilot.seconds_for(1) < plain.pilot.seconds_for(1) {
                cubic
            } else {
                plain
            }
        }),
        Err(crate::error::Error::Numerical(_)) => Ok(plain),
        Err(error) => Err(error),
    }
}
