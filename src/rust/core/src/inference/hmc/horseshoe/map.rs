//! The map from standard normals to the fixed coefficients, given their prior variances.
//!
//! It is the Gaussian of that prior and the sites. A coefficient that is not linked is scaled on its own.

use super::information::Information;
use super::sum;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::roots;
use crate::linalg::tables::{ln, table};
use crate::model::factor::factorise;
use crate::simd::kernel;

/// The map of a batch: centre + sd · u, and for the linked ones L⁻ᵀ(centre + u).
#[derive(Default)]
pub struct Map {
    centre: Vec<Lanes>,
    sd: Vec<Lanes>,
    root: Vec<Lanes>,
    /// The log of its Jacobian.
    pub log_volume: Lanes,
}

kernel! {
    fn solve<F>(root: &[Lanes], x: &mut [Lanes], is_transposed: bool) {
        if is_transposed { roots::backward::<F>(root, x) } else { roots::forward::<F>(root, x) }
    }
}

/// Replaces the linked entries by `change` of them.
fn change_linked(of: &Information, values: &mut [Lanes], change: impl FnOnce(&mut [Lanes])) {
    let mut some: Vec<Lanes> = of.linked.iter().map(|&j| values[j]).collect();
    change(&mut some);
    of.linked.iter().zip(some).for_each(|(&j, own)| values[j] = own);
}

impl Map {
    /// Under these prior `variances`.
    pub fn new(of: &Information, variances: &[Lanes]) -> Map {
        let (cols, size) = (variances.len(), of.linked.len());
        let mut sd = table(cols, |j, l| {
            (variances[j][l] / (1.0 + of.precision[j] * variances[j][l])).sqrt()
        });
        let mut centre = table(cols, |j, l| sd[j][l] * sd[j][l] * of.shift[j]);
        let mut precision = table(size * size, |k, _| of.gram.as_slice()[k]);
        let (mut root, mut rates) = (vec![ZERO; size * size], sd.clone());
        for (k, &j) in of.linked.iter().enumerate() {
            precision[k * (size + 1)] =
                lanes!(l => of.gram[(k, k)] * (1.0 + 1e-9) + 1.0 / variances[j][l]);
            (centre[j], sd[j]) = ([of.shift[j]; LANES], [1.0; LANES]);
        }
        factorise(&precision, &(0..size).collect::<Vec<_>>(), &mut root);
        change_linked(of, &mut centre, |some| solve(&root, some, false));
        of.linked.iter().enumerate().for_each(|(k, &j)| rates[j] = root[k * (size + 1)]);
        Map { centre, sd, root, log_volume: sum(&ln(rates)) }
    }

    /// The coefficients at these `normals`.
    pub fn place(&self, of: &Information, normals: &[Lanes]) -> Vec<Lanes> {
        let mut values =
            table(normals.len(), |j, l| self.centre[j][l] + self.sd[j][l] * normals[j][l]);
        change_linked(of, &mut values, |some| solve(&self.root, some, true));
        values
    }

    /// The normals at these coefficients.
    pub fn unplace(&self, of: &Information, mut values: Vec<Lanes>) -> Vec<Lanes> {
        change_linked(of, &mut values, |some| roots::transposed_times(&self.root, some));
        table(values.len(), |j, l| (values[j][l] - self.centre[j][l]) / self.sd[j][l])
    }

    /// Turns a gradient in the coefficients into one in the normals.
    pub fn pull_back(&self, of: &Information, gradient: &mut [Lanes]) {
        change_linked(of, gradient, |some| solve(&self.root, some, false));
        gradient
            .iter_mut()
            .zip(&self.sd)
            .for_each(|(slope, sd)| *slope = lanes!(l => slope[l] * sd[l]));
    }
}
