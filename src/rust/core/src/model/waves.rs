//! A random function with a stationary kernel's covariance, as a sum of waves.
//!
//! By Bochner's theorem k(x − x′) = E cos(ω·(x − x′)), with ω from the kernel's spectrum. So a sum of
//! waves with random frequencies, uniform phases and Rayleigh amplitudes has exactly that covariance
//! (random Fourier features: Rahimi and Recht 2007).
//! Given its frequencies it is a Gaussian process, and otherwise nearly so. It is fixed by its seed,
//! so its values agree wherever and in however many calls it is evaluated.
//!
//! Given a process's values at nearby inputs, the variance that remains comes from the spectrum's far
//! tail. The frequencies are therefore stratified under a wider distribution, and weighted.

use super::KernelShape;
use crate::normal::{fill_normal, uniform};
use crate::simd::{add_scaled, dot, fma, kernel};
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::{LN_2, TAU};

/// The number of waves in a function.
const WAVES: usize = 256;

/// Taylor's coefficients of sin(x)/x in x², which reach double precision for |x| ≤ π/2.
const SINE: [f64; 11] = {
    let (mut all, mut k) = ([1.0; 11], 1);
    while k < all.len() {
        all[k] = -all[k - 1] / (2 * k * (2 * k + 1)) as f64;
        k += 1;
    }
    all
};

kernel! {
    /// Replaces angles, given in turns, by their cosines.
    fn cosines<F>(turns: &mut [f64]) {
        // Adding and subtracting this rounds to a whole number.
        const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
        for turn in turns {
            let part = (*turn - ((*turn + ROUNDER) - ROUNDER)).abs();
            let x = TAU * (0.25 - if part < 0.5 { part } else { 0.5 });
            let mut sum = 0.0;
            for coefficient in SINE.iter().rev() {
                sum = fma::<F>(sum, x * x, *coefficient);
            }
            *turn = x * sum;
        }
    }
}

/// The distribution of a frequency's length, for a length scale of 1.
struct Spectrum {
    shape: KernelShape,
    dim: f64,
    log_constant: f64,
}

/// A frequency's length, and the spectrum's density there over the density that it was drawn from.
struct Radius {
    length: f64,
    weight: f64,
}

impl Spectrum {
    /// A frequency is standard normal for the RBF kernel, and Student's t with 2ν degrees of freedom for Matérn's.
    fn new(shape: KernelShape, dim: usize) -> Spectrum {
        let half = 0.5 * dim as f64;
        let of_shape = match shape {
            KernelShape::Rbf => -half * LN_2,
            KernelShape::Matern(order) => {
                let df = f64::from(order);
                ln_gamma(half + 0.5 * df) - ln_gamma(0.5 * df) - half * df.ln()
            }
        };
        Spectrum { shape, dim: dim as f64, log_constant: LN_2 - ln_gamma(half) + of_shape }
    }

    /// The length at quantile `u` of the wider distribution. That is uniform for the RBF kernel, over all
    /// but 1e-10 of the spectrum, and log-logistic for Matérn's.
    fn radius(&self, u: f64) -> Radius {
        let typical = self.dim.sqrt();
        let (length, spacing, log_decay) = match self.shape {
            KernelShape::Rbf => {
                let low = (typical - 4.5).max(0.0);
                let width = typical + 8.0 - low;
                let length = low + width * u;
                (length, width, -0.5 * length * length)
            }
            KernelShape::Matern(order) => {
                let (df, length) = (f64::from(order), 2.5 * typical * u / (1.0 - u));
                let log_decay = -0.5 * (df + self.dim) * (length * length / df).ln_1p();
                (length, length / (u * (1.0 - u)), log_decay)
            }
        };
        let log_density = self.log_constant + (self.dim - 1.0) * length.ln() + log_decay;
        Radius { length, weight: spacing * log_density.exp() }
    }
}

/// One random function of variance 1.
pub struct Waves {
    /// The frequencies in turns per length scale: those of all the waves along one input, then along the next.
    frequencies: Vec<f64>,
    /// Each wave's phase, in turns.
    phases: Vec<f64>,
    amplitudes: Vec<f64>,
}

impl Waves {
    /// Draws a function of `dim` inputs.
    pub fn draw(shape: KernelShape, dim: usize, stream: &mut Stream) -> Waves {
        let spectrum = Spectrum::new(shape, dim);
        let (mut frequencies, mut direction) = (vec![0.0; WAVES * dim], vec![0.0; dim]);
        let (mut phases, mut amplitudes) = (vec![0.0; WAVES], vec![0.0; WAVES]);
        for wave in 0..WAVES {
            let u = ((wave as f64 + uniform(stream)) / WAVES as f64).min(1.0 - f64::EPSILON);
            let Radius { length, weight } = spectrum.radius(u);
            fill_normal(stream, &mut direction);
            let norm = direction.iter().map(|x| x * x).sum::<f64>().sqrt().max(1e-100);
            for (j, x) in direction.iter().enumerate() {
                frequencies[j * WAVES + wave] = x / norm * length / TAU;
            }
            phases[wave] = uniform(stream);
            amplitudes[wave] = (-2.0 * uniform(stream).ln() * weight / WAVES as f64).sqrt();
        }
        Waves { frequencies, phases, amplitudes }
    }

    /// Its value at a point, whose coordinates are in length scales.
    pub fn at(&self, point: impl Iterator<Item = f64>) -> f64 {
        let mut turns = [0.0; WAVES];
        turns.copy_from_slice(&self.phases);
        for (x, frequencies) in point.zip(self.frequencies.chunks_exact(WAVES)) {
            add_scaled(&mut turns, x, frequencies);
        }
        cosines(&mut turns);
        dot(&turns, &self.amplitudes)
    }
}
