//! Latent draws for scalar factors. A factor with a count needs one draw per copy, but the Gaussian
//! sees only their mean.

use crate::error::Result;
use crate::limits::Limits;
use crate::model::Part;
use crate::normal::{fill_uniform, truncated_draws};
use crate::simd::kernel;
use crate::work::{self, Stream};
use std::ops::Range;

const PIECE: usize = 512;

/// The scalar factors' copies.
pub struct Copies {
    lower: Vec<f64>,
    /// Empty if every factor is a half-line.
    width: Vec<f64>,
    /// The rows that are repeated, each with one over its count.
    repeated: Vec<(usize, f64)>,
    /// For each copy after a row's first, its place in `repeated`. Neighbours differ where they can,
    /// so that their sums do not wait on each other.
    extra: Vec<u32>,
}

/// Refuses methods that would hold too many latent draws.
pub fn reserve(part: &Part, each: f64, limits: &Limits) -> Result<()> {
    limits.reserve(
        each * part.total_rows(),
        "One latent value for each censored row, counting weights,",
        "Use `method = \"ep\"`.",
    )
}

kernel! {
    fn standardise<F>(a: &mut [f64], lower: &[f64], centre: &[f64], sd: &[f64]) {
        for (((a, lower), centre), sd) in a.iter_mut().zip(lower).zip(centre).zip(sd) {
            *a = (lower - centre) / sd;
        }
    }
}

impl Copies {
    /// Lists the copies.
    pub fn new(part: &Part) -> Copies {
        Copies::of_rows(part, 0..part.layout.scalars)
    }

    /// Lists the copies of some of the scalars.
    pub fn of_rows(part: &Part, rows: Range<usize>) -> Copies {
        let (scalars, bounds, counts) =
            (rows.len(), &part.bounds[rows.clone()], &part.weight[rows]);
        let repeated: Vec<(usize, f64)> = (0..scalars)
            .filter(|&row| counts[row] > 1.0)
            .map(|row| (row, 1.0 / counts[row]))
            .collect();
        let (mut extra, mut left, mut listed): (Vec<u32>, Vec<u32>, f64) =
            (Vec::new(), (0..repeated.len() as u32).collect(), 1.0);
        while !left.is_empty() {
            extra.extend(&left);
            listed += 1.0;
            left.retain(|&k| counts[repeated[k as usize].0] > listed);
        }
        let width = if bounds.iter().all(|bound| bound.width.is_infinite()) {
            Vec::new()
        } else {
            bounds.iter().map(|bound| bound.width).collect()
        };
        Copies { lower: bounds.iter().map(|bound| bound.lower).collect(), width, repeated, extra }
    }

    /// Standard draws beyond `a`, for the factors in `rows`.
    fn standard(
        &self,
        a: &[f64],
        rows: impl Iterator<Item = usize>,
        sd: &[f64],
        stream: &mut Stream,
        out: &mut [f64],
    ) {
        let width: Option<Vec<f64>> =
            (!self.width.is_empty()).then(|| rows.map(|row| self.width[row] / sd[row]).collect());
        fill_uniform(stream, out);
        truncated_draws(a, width.as_deref(), out, None);
    }

    /// Draws every copy from N(`centre`, `sd`²) within its bounds. Writes each row's mean, and the sum
    /// of its copies' squares about that mean if they are repeated. `within` must start at zero.
    pub fn draw(
        &self,
        centre: &[f64],
        sd: &[f64],
        stream: &mut Stream,
        mean: &mut [f64],
        within: &mut [f64],
    ) {
        let [mut a, mut drawn] = [[0.0; PIECE]; 2];
        for at in work::pieces(0..self.lower.len(), PIECE) {
            let (a, drawn) = (&mut a[..at.len()], &mut drawn[..at.len()]);
            standardise(a, &self.lower[at.clone()], &centre[at.clone()], &sd[at.clone()]);
            self.standard(a, at.clone(), sd, stream, drawn);
            mean[at.clone()].copy_from_slice(&centre[at.clone()]);
            crate::simd::add_products(&mut mean[at.clone()], &sd[at], drawn);
        }
        // For each repeated row, in standard units: its bound, its first draw, and the sums of the
        // other draws' distances from that and of their squares.
        let start = |&(row, _): &(usize, f64)| {
            let rate = 1.0 / sd[row];
            [(self.lower[row] - centre[row]) * rate, (mean[row] - centre[row]) * rate, 0.0, 0.0]
        };
        let mut sums: Vec<[f64; 4]> = self.repeated.iter().map(start).collect();
        for places in self.extra.chunks(PIECE) {
            let (a, drawn) = (&mut a[..places.len()], &mut drawn[..places.len()]);
            a.iter_mut().zip(places).for_each(|(a, &k)| *a = sums[k as usize][0]);
            self.standard(
                a,
                places.iter().map(|&k| self.repeated[k as usize].0),
                sd,
                stream,
                drawn,
            );
            for (&k, x) in places.iter().zip(drawn) {
                let [_, first, sum, squares] = &mut sums[k as usize];
                let apart = *x - *first;
                (*sum, *squares) = (*sum + apart, *squares + apart * apart);
            }
        }
        for (&(row, share), [_, _, sum, squares]) in self.repeated.iter().zip(sums) {
            mean[row] += sd[row] * sum * share;
            within[row] = sd[row] * sd[row] * (squares - sum * sum * share);
        }
    }
}
