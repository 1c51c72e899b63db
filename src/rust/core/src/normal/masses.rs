//! The probabilities of many intervals, or many orthants, at once.

use super::orthant::{add_dependence, is_within_reach, trivariate, unless_cancelled};
use super::slopes::{half_line_chances, interval_slopes};
use super::{exp_in_place, log_cdf_in_place, small_box, ROOT_TWO_PI};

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
pub fn quadrant_masses([a, b]: [&[f64]; 2], rho: &[f64], wanted: Wanted) -> Masses {
    let upper = |a: &[f64]| interval_masses(a, None, Wanted { log: false, slopes: false }).0;
    let independent: Vec<f64> = upper(a).iter().zip(upper(b)).map(|(a, b)| a * b).collect();
    let mut mass = independent.clone();
    add_dependence(a, b, rho, &mut mass);
    let edge = |own: &[f64], other: &[f64]| {
        let given = |k: usize| (other[k] - rho[k] * own[k]) / (1.0 - rho[k] * rho[k]).sqrt();
        let mut density: Vec<f64> = own.iter().map(|x| -0.5 * x * x).collect();
        exp_in_place(&mut density);
        let beyond = upper(&(0..own.len()).map(given).collect::<Vec<_>>());
        density.iter().zip(beyond).map(|(density, beyond)| density * beyond / ROOT_TWO_PI).collect()
    };
    let mut slopes: Vec<Vec<f64>> =
        if wanted.slopes { vec![edge(a, b), edge(b, a)] } else { Vec::new() };
    let mut hard = Vec::new();
    for (k, mass) in mass.iter_mut().enumerate() {
        if !is_within_reach(a[k], b[k], rho[k]) || unless_cancelled(*mass, independent[k]).is_none()
        {
            hard.push(k);
            *mass = 1.0;
        }
    }
    slopes
        .iter_mut()
        .for_each(|own| own.iter_mut().zip(&mass).for_each(|(own, mass)| *own /= mass));
    if wanted.log {
        super::ln_in_place(&mut mass);
    }
    for k in hard {
        let exact = small_box([a[k], b[k]], [f64::INFINITY; 2], |_, _| rho[k]);
        mass[k] = if wanted.log { exact.log_mass } else { exact.log_mass.exp() };
        slopes.iter_mut().zip(exact.slope).for_each(|(all, own)| all[k] = own);
    }
    (mass, slopes)
}

/// The log probability that three standard normals exceed `a`. `rho[k]` is the correlation of the two
/// other than k.
pub fn octant_log_mass(a: [f64; 3], rho: [f64; 3]) -> f64 {
    let quick = a.iter().chain(&rho).all(|x| x.is_finite()).then(|| trivariate(a, rho)).flatten();
    quick.map_or_else(|| small_box(a, [f64::INFINITY; 3], |i, j| rho[3 - i - j]).log_mass, f64::ln)
}
