//! The map from standard normals to the fixed coefficients, given their prior variances.
//!
//! It is the Gaussian of that prior and the sites. Only the most active coefficients keep their links to
//! one another: the rest are nearly always held near zero, and each is scaled on its own.

use super::reference::{Reference, Rows};
use crate::error::Result;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{ln, table};
use crate::linalg::{self, column, roots, view, Matrix};
use crate::model::LevelMap;
use crate::simd::{add_scaled, kernel, sum_pairs};

/// What the sites say of the fixed coefficients.
pub struct Information {
    /// Each one's precision given the effects, and with them integrated out.
    pub curvature: Vec<f64>,
    pub precision: Vec<f64>,
    shift: Vec<f64>,
    /// The linked ones, and their precision.
    pub linked: Vec<usize>,
    pub gram: Matrix,
}

impl Information {
    /// `levels` is the map of a grouped model at the reference.
    pub fn new(
        rows: &Rows,
        reference: &Reference,
        levels: Option<&LevelMap>,
    ) -> Result<Information> {
        let (units, sites, fixed) = (&rows.model.units, &reference.peak.ep.sites, rows.fixed);
        let exact = rows.model.noise(&reference.peak.theta)?.precisions(&units.points);
        let weights =
            [units.points.weigh_rows(&exact), units.factors.weigh_rows(&sites.precision)].concat();
        let cols = fixed.ncols();
        let curvature: Vec<f64> =
            (0..cols).map(|j| sum_pairs(column(fixed, j), &weights, |x, w| x * x * w)).collect();

        let is_shrunk = |j: &usize| rows.prior.columns.binary_search(j).is_ok();
        let mut linked: Vec<usize> = (0..cols).collect();
        linked.sort_by(|a, b| {
            is_shrunk(a)
                .cmp(&is_shrunk(b))
                .then(reference.activity[*b].total_cmp(&reference.activity[*a]))
        });
        // Factoring them costs about as much as a gradient.
        linked.truncate(((12 * fixed.nrows() * cols) as f64).cbrt().max(64.0) as usize);
        let (precision, gram, mut shift) = if let Some(levels) = levels {
            let (whole, mut slope) = levels.fixed_information();
            add_scaled(&mut slope, -1.0, &linalg::times(view(&whole), &reference.mean));
            (
                whole.diagonal().iter().map(|own| own.max(0.0)).collect(),
                whole.select_rows(&linked).select_columns(&linked),
                slope,
            )
        } else {
            let mut slopes =
                [units.points.values(), units.factors.weigh_rows(&sites.shift).into_owned()]
                    .concat();
            slopes
                .iter_mut()
                .zip(&weights)
                .take(exact.len())
                .for_each(|(value, weight)| *value *= weight);
            let fitted = linalg::times(fixed, &reference.mean);
            slopes
                .iter_mut()
                .zip(fitted.iter().zip(&weights))
                .for_each(|(slope, (f, weight))| *slope -= weight * f);
            let some = Matrix::from_fn(fixed.nrows(), linked.len(), |i, k| fixed[(i, linked[k])]);
            (
                curvature.clone(),
                linalg::weighted_gram(view(&some), &weights),
                linalg::transpose_times(fixed, &slopes),
            )
        };
        // The slope at the mean, carried to zero by the links that are kept.
        let pulled = linalg::times(
            view(&gram),
            &linked.iter().map(|&j| reference.mean[j]).collect::<Vec<_>>(),
        );
        let mut carried: Vec<f64> =
            precision.iter().zip(&reference.mean).map(|(own, mean)| own * mean).collect();
        linked.iter().zip(pulled).for_each(|(&j, own)| carried[j] = own);
        add_scaled(&mut shift, 1.0, &carried);
        Ok(Information { curvature, precision, shift, linked, gram })
    }
}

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
    fn factorise<F>(precision: &[Lanes], order: &[usize], root: &mut [Lanes]) {
        roots::factorise::<F>(precision, order, root);
    }
}

kernel! {
    fn solve<F>(root: &[Lanes], x: &mut [Lanes], is_transposed: bool) {
        if is_transposed { roots::backward::<F>(root, x) } else { roots::forward::<F>(root, x) }
    }
}

/// The sum over rows.
pub fn sum(rows: &[Lanes]) -> Lanes {
    rows.iter().fold(ZERO, |sum, own| lanes!(l => sum[l] + own[l]))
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
