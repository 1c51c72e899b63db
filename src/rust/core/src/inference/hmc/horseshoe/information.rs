//! What the data say of the fixed coefficients, as the sites' sums over the rows.
//!
//! Only the most active coefficients are *linked*, which means that their correlations with one another are
//! kept. The rest are nearly always held near zero, where those correlations do not matter.

use super::pilot::PilotSummary;
use super::prior::{ShrunkDesign, SlopeSummary};
use crate::error::Result;
use crate::linalg::{self, column, view, Matrix};
use crate::model::LevelMap;
use crate::simd::{add_scaled, dot};

/// A normal approximation of the likelihood of the fixed coefficients.
#[derive(Clone)]
pub struct SiteInformation {
    /// Each coefficient's precision given the levels' effects.
    pub curvature: Vec<f64>,
    /// Each one's precision with the levels' effects integrated out.
    pub precision: Vec<f64>,
    /// The slope of the approximation's log at zero.
    pub shift: Vec<f64>,
    /// The linked coefficients, and their precision matrix.
    pub linked: Vec<usize>,
    pub gram: Matrix,
    /// How each shrunk coefficient's scale is drawn afresh.
    pub slopes: Vec<SlopeSummary>,
}

impl SiteInformation {
    /// The information under a `summary`'s sites. `levels` is a grouped model's map at those sites.
    pub fn new(
        design: ShrunkDesign,
        summary: &PilotSummary,
        levels: Option<&LevelMap>,
    ) -> Result<SiteInformation> {
        let ShrunkDesign { model, horseshoe, fixed } = design;
        let (points, factors, sites) =
            (&model.units.points, &model.units.factors, &summary.peak.ep.sites);
        let exact = model.noise(&summary.theta)?.precisions(points);
        let (exact, censored) = (points.weigh(&exact, 1), factors.weigh(&sites.precision, 1));
        // The product of the units' precisions with a vector over all the rows.
        let weigh = |x: &[f64]| {
            let (first, rest) = x.split_at(points.layout.rows());
            [points.layout.multiply(&exact, first), factors.layout.multiply(&censored, rest)]
                .concat()
        };
        let (cols, mean) = (fixed.ncols(), &summary.mean[summary.mean.len() - fixed.ncols()..]);
        let curvature: Vec<f64> =
            (0..cols).map(|j| dot(column(fixed, j), &weigh(column(fixed, j)))).collect();

        let is_shrunk = |j: &usize| horseshoe.columns.binary_search(j).is_ok();
        let (mut linked, activity) = ((0..cols).collect::<Vec<_>>(), &summary.activity);
        linked.sort_by(|a, b| {
            is_shrunk(a).cmp(&is_shrunk(b)).then(activity[*b].total_cmp(&activity[*a]))
        });
        // Factoring this many costs about as much as a gradient.
        linked.truncate(((12 * fixed.nrows() * cols) as f64).cbrt().max(64.0) as usize);
        let (precision, gram, mut shift) = if let Some(levels) = levels {
            let (whole, mut slope) = levels.fixed_information();
            add_scaled(&mut slope, -1.0, &linalg::times(view(&whole), mean));
            let precision = whole.diagonal().iter().map(|entry| entry.max(0.0)).collect();
            (precision, whole.select_rows(&linked).select_columns(&linked), slope)
        } else {
            let seen = points.layout.multiply(&exact, &points.values());
            let mut slopes = [&seen[..], &factors.weigh_rows(&sites.shift)].concat();
            add_scaled(&mut slopes, -1.0, &weigh(&linalg::times(fixed, mean)));
            let some = Matrix::from_fn(fixed.nrows(), linked.len(), |i, k| fixed[(i, linked[k])]);
            let weighed = linked.iter().flat_map(|&j| weigh(column(fixed, j))).collect();
            let weighed = Matrix::from_vec(fixed.nrows(), linked.len(), weighed);
            let gram = linalg::product(view(&some).transpose(), view(&weighed)).symmetric_part();
            (curvature.clone(), gram, linalg::transpose_times(fixed, &slopes))
        };
        // So far `shift` is the slope at the mean. The correlations that are kept carry it to zero.
        let linked_means: Vec<f64> = linked.iter().map(|&j| mean[j]).collect();
        let mut carried: Vec<f64> =
            precision.iter().zip(mean).map(|(precision, mean)| precision * mean).collect();
        linked
            .iter()
            .zip(linalg::times(view(&gram), &linked_means))
            .for_each(|(&j, pull)| carried[j] = pull);
        add_scaled(&mut shift, 1.0, &carried);

        let least = horseshoe.columns.iter().map(|&j| activity[j]).fold(0.02, f64::min);
        let slope = |&j: &usize| SlopeSummary {
            size: summary.size[j].max(2.0 / (1.0 + curvature[j]).sqrt()),
            chance: (1.2 * (activity[j] - 3.0 * least)).clamp(0.0, 0.98),
        };
        let slopes = horseshoe.columns.iter().map(slope).collect();
        Ok(SiteInformation { curvature, precision, shift, linked, gram, slopes })
    }
}
