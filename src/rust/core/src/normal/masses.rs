//! The probabilities of many intervals, or many orthants, at once.

use super::quadrants::quadrant_slopes;
use super::slopes::{half_line_chances, interval_slopes};
use super::{exp_in_place, log_cdf_in_place};

/// What is wanted of each region.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wanted {
    /// The log of its probability, and not the probability.
    pub log: bool,
    /// The slopes of that log in the normal's mean.
    pub slopes: bool,
}

/// The probabilities or their logs, and each coordinate's slopes if they are wanted.
pub type Masses = (Vec<f64>, Vec<Vec<f64>>);

/// For a standard normal on each (a, a + width). Without `width`, they are half-lines.
pub fn interval_masses(a: &[f64], width: Option<&[f64]>, wanted: Wanted) -> Masses {
    let blank = || vec![0.0; a.len()];
    let logs = || {
        let mut logs: Vec<f64> = a.iter().map(|a| -a).collect();
        log_cdf_in_place(&mut logs);
        logs
    };
    if width.is_none() && wanted.log && !wanted.slopes {
        return (logs(), Vec::new());
    }
    let (mut mass, mut mean) = (blank(), blank());
    if let Some(width) = width {
        interval_slopes(a, width, &mut mean, &mut blank(), &mut mass);
        if !wanted.log {
            exp_in_place(&mut mass);
        }
    } else {
        half_line_chances(a, &mut mean, &mut mass);
        mass = if wanted.log { logs() } else { mass };
    }
    (mass, vec![mean])
}

/// For each region X > a, Y > b of standard normals with the correlation `rho`.
pub fn quadrant_masses(bounds: [&[f64]; 2], rho: &[f64], wanted: Wanted) -> Masses {
    let mut mass = vec![0.0; rho.len()];
    let mut slopes = [(); 3].map(|()| vec![0.0; if wanted.slopes { rho.len() } else { 0 }]);
    quadrant_slopes(bounds, rho, wanted, &mut mass, slopes.each_mut().map(Vec::as_mut_slice));
    (mass, slopes.into_iter().take(if wanted.slopes { 2 } else { 0 }).collect())
}
