//! Latent draws for scalar factors. A factor with a count needs one draw per copy, but the Gaussian
//! sees only their mean.

use crate::error::Result;
use crate::limits::Limits;
use crate::model::Part;
use crate::normal::{fill_uniform, truncated_draws};
use crate::simd::kernel;
use crate::work::{self, Stream};

const PIECE: usize = 512;

/// The scalar factors' copies.
pub struct Copies {
    /// The row of each copy. Empty if no count exceeds one.
    rows: Vec<u32>,
    lower: Vec<f64>,
    /// Empty if every factor is a half-line.
    width: Vec<f64>,
    /// One over each row's count.
    share: Vec<f64>,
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
        let scalars = part.layout.scalars;
        let (bounds, counts) = (&part.bounds[..scalars], &part.count[..scalars]);
        let rows = (0..if part.repeats { scalars } else { 0 })
            .flat_map(|row| std::iter::repeat_n(row as u32, counts[row] as usize))
            .collect();
        let width = if part.two_sided().is_empty() {
            Vec::new()
        } else {
            bounds.iter().map(|bound| bound.width).collect()
        };
        Copies {
            rows,
            lower: bounds.iter().map(|bound| bound.lower).collect(),
            width,
            share: counts.iter().map(|count| 1.0 / count).collect(),
        }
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
        let n = self.lower.len();
        let (mean, within) = (&mut mean[..n], &mut within[..n]);
        let [mut a, mut width, mut u] = [[0.0; PIECE]; 3];
        if self.rows.is_empty() {
            for at in work::pieces(0..n, PIECE) {
                let (a, u) = (&mut a[..at.len()], &mut u[..at.len()]);
                standardise(a, &self.lower[at.clone()], &centre[at.clone()], &sd[at.clone()]);
                (at.clone().zip(&mut width))
                    .take(self.width.len())
                    .for_each(|(i, width)| *width = self.width[i] / sd[i]);
                fill_uniform(stream, u);
                truncated_draws(a, (!self.width.is_empty()).then_some(&width[..at.len()]), u, None);
                mean[at.clone()].copy_from_slice(&centre[at.clone()]);
                crate::simd::add_products(&mut mean[at.clone()], &sd[at], u);
            }
            return;
        }
        // Sum each copy's excess over its bound, or over the centre if that is inside: both are small.
        let mut start = vec![0.0; n];
        standardise(&mut start, &self.lower, centre, sd);
        mean.fill(0.0);
        within.fill(0.0);
        for rows in self.rows.chunks(PIECE) {
            let (a, u) = (&mut a[..rows.len()], &mut u[..rows.len()]);
            a.iter_mut().zip(rows).for_each(|(a, &row)| *a = start[row as usize]);
            width
                .iter_mut()
                .zip(rows)
                .take(if self.width.is_empty() { 0 } else { PIECE })
                .for_each(|(width, &row)| *width = self.width[row as usize] / sd[row as usize]);
            fill_uniform(stream, u);
            truncated_draws(a, (!self.width.is_empty()).then_some(&width[..rows.len()]), u, None);
            for ((&row, x), a) in rows.iter().zip(u).zip(a) {
                let excess = *x - a.max(0.0);
                mean[row as usize] += excess;
                within[row as usize] += excess * excess;
            }
        }
        for i in 0..n {
            let excess = mean[i] * self.share[i];
            within[i] = sd[i] * sd[i] * (within[i] - excess * mean[i]);
            mean[i] = centre[i] + sd[i] * (start[i].max(0.0) + excess);
        }
    }
}
