//! Proposals for the held part of θ: a mixture of Student's t that stands for its posterior.

use crate::error::Result;
use crate::linalg::{self, view, Cholesky, Matrix, Vector};
use crate::normal::{fill_normal, log_sum_exp, uniform};
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::PI;

/// The degrees of freedom. A log scale's posterior has an exponential tail, which a normal would miss.
const DF: usize = 6;
const WHAT: &str = "the spread of the scales";
/// The warm-up draws that become components, and their sds as a share of the whole's.
const KERNELS: usize = 64;
const BANDWIDTH: f64 = 0.5;

#[derive(Clone)]
struct Student {
    weight: f64,
    centre: Vector,
    factor: Cholesky,
}

/// The mixture.
#[derive(Clone)]
pub struct Proposal {
    /// The first ones are at the peaks, greatest first.
    components: Vec<Student>,
    peaks: usize,
}

fn normals(dim: usize, stream: &mut Stream) -> Vector {
    let mut values = Vector::zeros(dim);
    fill_normal(stream, values.as_mut_slice());
    values
}

impl Proposal {
    /// About peaks of these centres and covariances.
    pub fn new(peaks: Vec<(Vector, Matrix)>) -> Result<Proposal> {
        let (count, weight) = (peaks.len(), 1.0 / peaks.len() as f64);
        let component =
            |(centre, cov)| Ok(Student { weight, centre, factor: Cholesky::new(cov, WHAT)? });
        Ok(Proposal {
            components: peaks.into_iter().map(component).collect::<Result<_>>()?,
            peaks: count,
        })
    }

    pub fn dim(&self) -> usize {
        self.components[0].centre.len()
    }

    /// The centre of one of the peaks, taken in turn, and a normal step from it.
    pub fn start(&self, turn: usize, stream: &mut Stream) -> [Vector; 2] {
        let peak = &self.components[turn % self.peaks];
        [peak.centre.clone(), peak.factor.lower() * normals(self.dim(), stream)]
    }

    /// The mixture after these draws in rows: the peaks, their own mean and covariance, and in few
    /// dimensions a kernel estimate, which follows a skewed or curved posterior.
    pub fn refined(&self, draws: &Matrix) -> Result<Proposal> {
        let (count, mean) = (draws.nrows() as f64, draws.row_mean_tr());
        let first = self.components[0].factor.lower();
        let sum = linalg::centred_gram(view(draws), mean.as_slice());
        let factor =
            Cholesky::new((sum + 10.0 * first * first.transpose()) / (count + 10.0), WHAT)?;
        let kernels = if self.dim() <= 3 { KERNELS.min(draws.nrows()) } else { 0 };
        let (on_peaks, on_kernels) =
            (if self.peaks > 1 { 0.4 } else { 0.05 }, if kernels > 0 { 0.45 } else { 0.0 });
        let peak =
            |peak: &Student| Student { weight: on_peaks / self.peaks as f64, ..peak.clone() };
        let mut components: Vec<Student> = self.components[..self.peaks].iter().map(peak).collect();
        let narrow = Cholesky::from_lower(factor.lower() * BANDWIDTH);
        components.push(Student {
            weight: 1.0 - on_peaks - on_kernels,
            centre: mean.clone(),
            factor,
        });
        components.extend((0..kernels).map(|k| {
            let draw = draws.row(k * draws.nrows() / kernels).transpose();
            let centre = &mean + (draw - &mean) * (1.0 - BANDWIDTH * BANDWIDTH).sqrt();
            Student { weight: on_kernels / kernels as f64, centre, factor: narrow.clone() }
        }));
        Ok(Proposal { components, peaks: self.peaks })
    }

    /// An independent draw.
    pub fn draw(&self, stream: &mut Stream) -> Vector {
        let mut left = uniform(stream);
        let is_chosen = |component: &&Student| {
            left -= component.weight;
            left < 0.0
        };
        let chosen = self.components.iter().find(is_chosen).unwrap_or(&self.components[0]);
        let stretch = (DF as f64 / normals(DF, stream).norm_squared()).sqrt();
        &chosen.centre + chosen.factor.lower() * normals(self.dim(), stream) * stretch
    }

    /// A symmetric step of a random walk, from nearly the best length to a fifth of it.
    pub fn step(&self, stream: &mut Stream) -> Vector {
        let own = self.components.get(self.peaks).filter(|_| self.peaks == 1);
        let length = 2.4 / (self.dim() as f64).sqrt() * 0.2f64.powf(uniform(stream).powi(2));
        own.unwrap_or(&self.components[0]).factor.lower() * normals(self.dim(), stream) * length
    }

    pub fn log_density(&self, at: &[f64]) -> f64 {
        let (df, dim) = (DF as f64, at.len() as f64);
        let term = |component: &Student| {
            let mut white = Vector::from_column_slice(at) - &component.centre;
            component.factor.forward(white.as_mut_slice());
            component.weight.ln()
                - component.factor.log_det()
                - 0.5 * (df + dim) * (white.norm_squared() / df).ln_1p()
        };
        log_sum_exp(&self.components.iter().map(term).collect::<Vec<_>>())
            + (ln_gamma(0.5 * (df + dim)) - ln_gamma(0.5 * df) - 0.5 * dim * (df * PI).ln())
    }
}
