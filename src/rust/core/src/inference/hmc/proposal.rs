//! Proposals for the held part of θ. A mixture of multivariate t distributions stands for its posterior, as
//! in the independence sampler of Tierney (1994), and also sets the size of a random walk's steps.

use crate::error::Result;
use crate::linalg::{self, view, Cholesky, Matrix, Vector};
use crate::normal::{fill_normal, log_sum_exp, uniform};
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::PI;

/// The degrees of freedom. A log scale's posterior has an exponential tail, which a normal would miss.
const DF: usize = 6;
const WHAT: &str = "the spread of the scales";
/// The number of warm-up draws that become components, and their sds as a share of the posterior's.
const KERNELS: usize = 64;
const BANDWIDTH: f64 = 0.5;

/// One t distribution of the mixture, with the Cholesky factor of its scale matrix.
#[derive(Clone)]
struct StudentComponent {
    weight: f64,
    centre: Vector,
    factor: Cholesky,
}

/// A mixture of t distributions that proposes the held part of θ.
#[derive(Clone)]
pub struct Proposal {
    /// The first `peaks` components are at θ's peaks, greatest first.
    components: Vec<StudentComponent>,
    peaks: usize,
}

fn normals(dim: usize, stream: &mut Stream) -> Vector {
    let mut values = Vector::zeros(dim);
    fill_normal(stream, values.as_mut_slice());
    values
}

impl Proposal {
    /// The mixture with a component at each of some peaks, given their centres and covariances.
    pub fn new(peaks: Vec<(Vector, Matrix)>) -> Result<Proposal> {
        let (count, weight) = (peaks.len(), 1.0 / peaks.len() as f64);
        let component = |(centre, cov)| {
            Ok(StudentComponent { weight, centre, factor: Cholesky::new(cov, WHAT)? })
        };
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

    /// A better mixture, given some `draws` in rows. It has the peaks, and a component with the draws' mean
    /// and covariance. In few dimensions it also has a kernel estimate, which follows a skewed or curved
    /// posterior, with centres that are shrunk so as to keep the covariance (West 1993).
    pub fn refined(&self, draws: &Matrix) -> Result<Proposal> {
        let (count, mean) = (draws.nrows() as f64, draws.row_mean_tr());
        let first = self.components[0].factor.lower();
        let sum = linalg::centred_gram(view(draws), mean.as_slice());
        let factor =
            Cholesky::new((sum + 10.0 * first * first.transpose()) / (count + 10.0), WHAT)?;
        let kernels = if self.dim() <= 3 { KERNELS.min(draws.nrows()) } else { 0 };
        let (on_peaks, on_kernels) =
            (if self.peaks > 1 { 0.4 } else { 0.05 }, if kernels > 0 { 0.45 } else { 0.0 });
        let peak = |peak: &StudentComponent| StudentComponent {
            weight: on_peaks / self.peaks as f64,
            ..peak.clone()
        };
        let mut components: Vec<StudentComponent> =
            self.components[..self.peaks].iter().map(peak).collect();
        let narrow = Cholesky::from_lower(factor.lower() * BANDWIDTH);
        components.push(StudentComponent {
            weight: 1.0 - on_peaks - on_kernels,
            centre: mean.clone(),
            factor,
        });
        components.extend((0..kernels).map(|k| {
            let draw = draws.row(k * draws.nrows() / kernels).transpose();
            let centre = &mean + (draw - &mean) * (1.0 - BANDWIDTH * BANDWIDTH).sqrt();
            StudentComponent { weight: on_kernels / kernels as f64, centre, factor: narrow.clone() }
        }));
        Ok(Proposal { components, peaks: self.peaks })
    }

    /// An independent draw.
    pub fn draw(&self, stream: &mut Stream) -> Vector {
        let mut left = uniform(stream);
        let is_chosen = |component: &&StudentComponent| {
            left -= component.weight;
            left < 0.0
        };
        let chosen = self.components.iter().find(is_chosen).unwrap_or(&self.components[0]);
        let stretch = (DF as f64 / normals(DF, stream).norm_squared()).sqrt();
        &chosen.centre + chosen.factor.lower() * normals(self.dim(), stream) * stretch
    }

    /// A symmetric step of a random walk, from nearly the best length to a fifth of it.
    pub fn step(&self, stream: &mut Stream) -> Vector {
        let learnt = self.components.get(self.peaks).filter(|_| self.peaks == 1);
        let length = 2.4 / (self.dim() as f64).sqrt() * 0.2f64.powf(uniform(stream).powi(2));
        learnt.unwrap_or(&self.components[0]).factor.lower() * normals(self.dim(), stream) * length
    }

    /// The log density of [`Self::draw`].
    pub fn log_density(&self, at: &[f64]) -> f64 {
        let (df, dim) = (DF as f64, at.len() as f64);
        let term = |component: &StudentComponent| {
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
