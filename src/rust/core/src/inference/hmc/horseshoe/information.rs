//! The sites' sums over the rows, for the fixed coefficients.
//!
//! Only the most active coefficients keep their links to one another. The rest are nearly always held
//! near zero.

use super::data::Data;
use super::outline::Outline;
use crate::error::Result;
use crate::linalg::{self, column, view, Matrix};
use crate::model::LevelMap;
use crate::simd::{add_scaled, sum_pairs};

/// What the sites say of the fixed coefficients.
pub struct Information {
    /// Each one's precision given the effects, and with them integrated out.
    pub curvature: Vec<f64>,
    pub precision: Vec<f64>,
    /// The slope of the sites' log at zero.
    pub shift: Vec<f64>,
    /// The linked ones, and their precision.
    pub linked: Vec<usize>,
    pub gram: Matrix,
}

impl Information {
    /// `levels` is the map of a grouped model at the outline.
    pub fn new(rows: &Data, outline: &Outline, levels: Option<&LevelMap>) -> Result<Information> {
        let (units, sites, fixed) = (&rows.model.units, &outline.peak.ep.sites, rows.fixed);
        let exact = rows.model.noise(&outline.peak.theta)?.precisions(&units.points);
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
                .then(outline.activity[*b].total_cmp(&outline.activity[*a]))
        });
        // Factoring them costs about as much as a gradient.
        linked.truncate(((12 * fixed.nrows() * cols) as f64).cbrt().max(64.0) as usize);
        let (precision, gram, mut shift) = if let Some(levels) = levels {
            let (whole, mut slope) = levels.fixed_information();
            add_scaled(&mut slope, -1.0, &linalg::times(view(&whole), &outline.mean));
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
            let fitted = linalg::times(fixed, &outline.mean);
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
            &linked.iter().map(|&j| outline.mean[j]).collect::<Vec<_>>(),
        );
        let mut carried: Vec<f64> =
            precision.iter().zip(&outline.mean).map(|(own, mean)| own * mean).collect();
        linked.iter().zip(pulled).for_each(|(&j, own)| carried[j] = own);
        add_scaled(&mut shift, 1.0, &carried);
        Ok(Information { curvature, precision, shift, linked, gram })
    }
}
