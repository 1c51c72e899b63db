//! A start for EP or for Newton's method, in a regression whose rows far outnumber its coefficients.
//!
//! From no sites, the first sweeps only find the posterior's neighbourhood. The mode of a small sample of
//! the rows is as near, and costs less than one sweep.

use crate::linalg::{self, column, view, Cholesky, Matrix};
use crate::model::{Canonical, Marginals};
use crate::normal::interval_moments;
use crate::simd::{add_scaled, dot};

/// One row in this many is sampled, if that gives this many for each coefficient.
const SPACING: usize = 24;
const ROWS_EACH: usize = 100;

/// The predictors at that mode, as marginals with no spread. `None` for any other model.
pub fn near_mode(model: &Canonical) -> Option<Marginals> {
    let (part, gaussian) = (&*model.factors, model.gaussian.quadratic()?);
    let (rows, cols) = gaussian.design.shape();
    if !part.layout.is_scalar() || part.family.is_some() || rows < SPACING * ROWS_EACH * cols.max(8)
    {
        return None;
    }
    // Uneven steps, in case the rows have a period.
    let place =
        |k: usize| k * SPACING + ((k as f64 * 0.618_033_988_7).fract() * SPACING as f64) as usize;
    let sample: Vec<usize> = (0..rows / SPACING).map(place).collect();
    let design = Matrix::from_fn(sample.len(), cols, |k, j| column(gaussian.design, j)[sample[k]]);
    let rate = |k: usize| model.noise.sd[part.pattern[sample[k]] as usize].recip();
    let copies = |k: usize| SPACING as f64 * part.weight[sample[k]];
    let mut mode = vec![0.0; cols];
    for _ in 0..12 {
        let mut a = linalg::times(view(&design), &mode);
        a.iter_mut()
            .enumerate()
            .for_each(|(k, a)| *a = (part.bounds[sample[k]].lower - *a) * rate(k));
        let mut found = interval_moments(&a, |k| part.bounds[sample[k]].width * rate(k));
        for k in 0..sample.len() {
            found.mean[k] *= copies(k) * rate(k);
            found.shrink[k] *= copies(k) * rate(k) * rate(k);
        }
        let mut slope = linalg::transpose_times(view(&design), &found.mean);
        add_scaled(&mut slope, 1.0, gaussian.shift);
        add_scaled(&mut slope, -1.0, &linalg::times(view(gaussian.precision), &mode));
        let curvature = linalg::weighted_gram(view(&design), &found.shrink) + gaussian.precision;
        let mut step = slope.clone();
        Cholesky::new(curvature, super::WHAT).ok()?.solve(&mut step);
        add_scaled(&mut mode, 1.0, &step);
        // The step is now no larger than the sample's own error.
        if dot(&step, &slope) < (SPACING * cols) as f64 {
            return Some(Marginals {
                mean: linalg::times(gaussian.design, &mode),
                cov: vec![0.0; rows],
            });
        }
    }
    None
}
