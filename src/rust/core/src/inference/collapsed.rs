//! The latent rows z of a Gibbs chain, and the two ways to refresh them.
//!
//! Albert and Chib draw z given f. Holmes and Held integrate f out and draw one row at a time: z
//! then has precision Λ = S⁻¹ − S⁻¹CS⁻¹, where C is the covariance of f given z, and
//! Λ(z − its prior mean) = S⁻¹(z − E[f | z]).

use super::copies::Copies;
use crate::error::Result;
use crate::linalg::{column, view, Matrix};
use crate::model::{Absorbed, Block, Canonical, Part};
use crate::normal::{fill_uniform, truncated_draws, uniform, Bound};
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};

/// The latent rows.
#[derive(Clone)]
pub struct Latent {
    /// Each row's mean over its copies.
    pub mean: Vec<f64>,
    /// Each scalar's sum of squares about that mean.
    within: Vec<f64>,
    /// Each copy whose values are kept, and where they start in `values`. Those are the blocks', and
    /// the scalars' too under Holmes and Held.
    kept: Vec<(Block, usize)>,
    values: Vec<f64>,
}

/// Latent rows after a change of scale.
pub struct Stretched {
    /// The rows.
    pub latent: Latent,
    /// The log Jacobian of the change.
    pub log_jacobian: f64,
}

/// One draw from N(centre, sd²) within a bound.
fn draw_within(bound: Bound, centre: f64, sd: f64, stream: &mut Stream) -> f64 {
    let (standard, mut x) = (bound.standardise(centre, sd), [uniform(stream)]);
    truncated_draws(
        &[standard.lower],
        standard.width.is_finite().then_some(&[standard.width][..]),
        &mut x,
        None,
    );
    centre + bound.sign * sd * x[0]
}

impl Latent {
    /// Starts each row from its own distribution given `f`.
    pub fn new(model: &Canonical, f: &[f64], keep_scalars: bool, stream: &mut Stream) -> Latent {
        let (part, layout) = (&*model.factors, &model.factors.layout);
        let (mut kept, mut values) = (Vec::new(), Vec::new());
        for block in layout.all().skip(if keep_scalars { 0 } else { layout.scalars }) {
            let cov = &model.noise.cov[part.pattern[block.unit] as usize];
            for _ in 0..part.weight[block.rows.start] as usize {
                kept.push((block.clone(), values.len()));
                for (k, row) in block.rows.clone().enumerate() {
                    let bound = part.bounds[row];
                    values.push(if bound.is_point() {
                        bound.lower
                    } else {
                        draw_within(bound, f[row], cov[(k, k)].sqrt(), stream)
                    });
                }
            }
        }
        let mut latent = Latent {
            mean: vec![0.0; layout.rows()],
            within: vec![0.0; layout.scalars],
            kept,
            values,
        };
        latent.average(part);
        latent
    }

    fn average(&mut self, part: &Part) {
        let Some(first) = self.kept.first().map(|(block, _)| block.rows.start) else { return };
        self.mean[first..].fill(0.0);
        for (block, start) in &self.kept {
            let share = 1.0 / part.weight[block.rows.start];
            self.mean[block.rows.clone()]
                .iter_mut()
                .zip(&self.values[*start..])
                .for_each(|(mean, value)| *mean += share * value);
        }
    }

    /// Albert and Chib's step. Blocks take one Gibbs pass over their rows, with row k of all the
    /// blocks drawn together.
    pub fn refresh_given(
        &mut self,
        model: &Canonical,
        copies: &Copies,
        sd: &[f64],
        f: &[f64],
        stream: &mut Stream,
    ) {
        copies.draw(f, sd, stream, &mut self.mean, &mut self.within);
        let part = &*model.factors;
        let sds: Vec<Vec<f64>> = model
            .noise
            .precision
            .iter()
            .take(if self.kept.is_empty() { 0 } else { usize::MAX })
            .map(|precision| precision.diagonal().iter().map(|x| x.sqrt().recip()).collect())
            .collect();
        for kept in self.kept.chunks(256) {
            let [mut a, mut width, mut u] = [[0.0; 256]; 3];
            let mut targets = [(0, 0.0, 0.0); 256];
            for k in 0..kept.iter().map(|(block, _)| block.rows.len()).max().unwrap_or(0) {
                let mut n = 0;
                for (block, start) in kept.iter().filter(|(block, _)| {
                    k < block.rows.len() && !part.bounds[block.rows.start + k].is_point()
                }) {
                    let (size, pattern) = (block.rows.len(), part.pattern[block.unit] as usize);
                    let (precision, z, sd) = (
                        &model.noise.precision[pattern].as_slice()[k * size..][..size],
                        &self.values[*start..][..size],
                        sds[pattern][k],
                    );
                    let pull: f64 = precision
                        .iter()
                        .zip(z)
                        .zip(&f[block.rows.clone()])
                        .map(|((entry, z), f)| entry * (z - f))
                        .sum();
                    let centre = z[k] - pull * sd * sd;
                    let bound = part.bounds[block.rows.start + k].standardise(centre, sd);
                    (a[n], width[n], targets[n]) =
                        (bound.lower, bound.width, (start + k, centre, bound.sign * sd));
                    n += 1;
                }
                fill_uniform(stream, &mut u[..n]);
                truncated_draws(
                    &a[..n],
                    width[..n].iter().any(|width| width.is_finite()).then_some(&width[..n]),
                    &mut u[..n],
                    None,
                );
                targets[..n]
                    .iter()
                    .zip(&u)
                    .for_each(|(&(at, centre, scale), x)| self.values[at] = centre + scale * x);
            }
        }
        self.average(part);
    }

    /// Holmes and Held's sweep. `mean` is E[f | z] at the start.
    pub fn refresh_collapsed(
        &mut self,
        model: &Canonical,
        coupling: &Coupling,
        mean: &[f64],
        stream: &mut Stream,
    ) -> Result<()> {
        let (part, columns) = (&*model.factors, view(&coupling.columns));
        // E[f | z] has moved by `moved` if C is dense, or by `columns`ᵀ · `moved` if it has a thin root.
        let mut moved = vec![0.0; columns.nrows()];
        for (index, (block, start)) in self.kept.iter().enumerate() {
            if index % 4096 == 0 {
                work::check()?;
            }
            let (size, precision) =
                (block.rows.len(), &model.noise.precision[part.pattern[block.unit] as usize]);
            for (k, row) in
                block.rows.clone().enumerate().filter(|&(_, row)| !part.bounds[row].is_point())
            {
                let (precision, z) =
                    (&precision.as_slice()[k * size..][..size], &mut self.values[*start..][..size]);
                let expected = |row: usize| {
                    mean[row]
                        + if coupling.is_root {
                            dot(column(columns, row), &moved)
                        } else {
                            moved[row]
                        }
                };
                let pull: f64 = block
                    .rows
                    .clone()
                    .enumerate()
                    .map(|(j, row)| precision[j] * (z[j] - expected(row)))
                    .sum();
                let sd = coupling.sd[row];
                let new = draw_within(part.bounds[row], z[k] - pull * sd * sd, sd, stream);
                block.rows.clone().zip(precision).for_each(|(row, entry)| {
                    add_scaled(&mut moved, entry * (new - z[k]), column(columns, row))
                });
                z[k] = new;
            }
        }
        self.average(part);
        Ok(())
    }

    /// The rows with each scalar's distance from the end of its half-line multiplied by `factor`.
    /// `None` if copies are kept one by one.
    pub fn stretched(&self, part: &Part, factor: f64) -> Option<Stretched> {
        let (mut stretched, mut copies) = (self.kept.is_empty().then(|| self.clone())?, 0.0);
        for (((mean, within), bound), count) in
            stretched.mean.iter_mut().zip(&mut stretched.within).zip(&part.bounds).zip(&part.weight)
        {
            if bound.width.is_infinite() {
                *mean = bound.lower + factor * (*mean - bound.lower);
                *within *= factor * factor;
                copies += count;
            }
        }
        Some(Stretched { latent: stretched, log_jacobian: copies * factor.ln() })
    }

    /// The rows after the cutpoints move. Each keeps its place within its interval, or its distance from
    /// the end of its half-line.
    pub fn carried(&self, from: &Part, to: &Part) -> Stretched {
        let factor = |row: usize| {
            let is_stretched = from.cut(row).is_some_and(|cut| cut.far.is_some());
            if is_stretched {
                to.bounds[row].width / from.bounds[row].width
            } else {
                1.0
            }
        };
        let carry = |row: usize, z: &mut f64| {
            let (old, new) = (from.bounds[row], to.bounds[row]);
            if from.cut(row).is_some() {
                *z = old.sign * (new.lower + factor(row) * (old.sign * *z - old.lower));
            }
        };
        let mut latent = self.clone();
        latent.mean.iter_mut().enumerate().for_each(|(row, z)| carry(row, z));
        latent.within.iter_mut().enumerate().for_each(|(row, sum)| *sum *= factor(row).powi(2));
        for (block, start) in &self.kept {
            block.rows.clone().zip(&mut latent.values[*start..]).for_each(|(row, z)| carry(row, z));
        }
        let logs = from.weight.iter().enumerate().map(|(row, count)| count * factor(row).ln());
        Stretched { latent, log_jacobian: logs.sum() }
    }

    /// Adds Σ (z − centre)(z − centre)ᵀ over all copies to each pattern's sum. No centre is zero.
    pub fn add_scatter(&self, part: &Part, centre: Option<&[f64]>, sums: &mut [Matrix]) {
        let centre = |row: usize| centre.map_or(0.0, |centre| centre[row]);
        let averaged = self.kept.first().map_or(part.layout.scalars, |(block, _)| block.unit);
        let mut first = 0;
        for run in part.pattern[..averaged].chunk_by(|a, b| a == b) {
            sums[run[0] as usize][0] += (first..first + run.len())
                .map(|i| self.within[i] + part.weight[i] * (self.mean[i] - centre(i)).powi(2))
                .sum::<f64>();
            first += run.len();
        }
        let mut residual = Vec::new();
        for (block, start) in &self.kept {
            residual.clear();
            residual.extend(
                block.rows.clone().zip(&self.values[*start..]).map(|(row, z)| z - centre(row)),
            );
            add_square(&mut sums[part.pattern[block.unit] as usize], 1.0, &residual);
        }
    }
}

/// sum += weight · xxᵀ.
pub fn add_square(sum: &mut Matrix, weight: f64, x: &[f64]) {
    for (column, &factor) in sum.as_mut_slice().chunks_exact_mut(x.len()).zip(x) {
        column.iter_mut().zip(x).for_each(|(entry, x)| *entry += weight * factor * x);
    }
}

/// How E[f | z] responds to each row's shift, at a cost of min(n, p) a row.
pub struct Coupling {
    /// C, or the transpose of its thin root.
    columns: Matrix,
    is_root: bool,
    /// Each row's sd given all the others.
    sd: Vec<f64>,
}

impl Coupling {
    /// From the Gaussian given z.
    pub fn new(model: &Canonical, absorbed: &dyn Absorbed) -> Result<Coupling> {
        let (part, variances) = (&*model.factors, absorbed.variances()?);
        let mut sd = Vec::with_capacity(part.layout.rows());
        for block in part.layout.all() {
            let (precision, size) =
                (&model.noise.precision[part.pattern[block.unit] as usize], block.rows.len());
            for (k, precision) in precision.as_slice().chunks_exact(size).enumerate() {
                let explained: f64 = variances[block.packed.clone()]
                    .chunks_exact(size)
                    .zip(precision)
                    .map(|(column, factor)| {
                        factor
                            * column.iter().zip(precision).map(|(c, entry)| c * entry).sum::<f64>()
                    })
                    .sum();
                sd.push((precision[k] - explained).max(1e-15 * precision[k]).sqrt().recip());
            }
        }
        Ok(match absorbed.low_rank() {
            Some(low_rank) => {
                Coupling { columns: low_rank.thin_root().transpose(), is_root: true, sd }
            }
            None => {
                Coupling { columns: absorbed.covariance(part.layout.rows())?, is_root: false, sd }
            }
        })
    }
}
