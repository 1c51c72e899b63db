//! The log probabilities of rows whose errors have a scale and perhaps limits, and their derivatives.

use super::{Extent, Law, Logs, Spans, Want};
use crate::linalg::batch::Lanes;
use crate::linalg::tables::{exp, table};
use crate::normal::Bound;

/// The errors' scales: one for all rows, or one each.
pub struct ErrorScales {
    log: Vec<Lanes>,
    rate: Vec<Lanes>,
}

impl ErrorScales {
    /// From their logs.
    pub fn new(log: Vec<Lanes>) -> ErrorScales {
        ErrorScales { rate: exp(table(log.len(), |i, l| -log[i][l])), log }
    }

    /// `value(i, l)` over each of these rows' scales.
    #[inline(always)]
    fn divide(&self, rows: usize, value: impl Fn(usize, usize) -> f64) -> Vec<Lanes> {
        match self.rate[..] {
            [rate] => table(rows, |i, l| value(i, l) * rate[l]),
            _ => table(rows, |i, l| value(i, l) * self.rate[i][l]),
        }
    }
}

/// Rows with one kind of bound and one kind of limits.
pub struct RowSet {
    /// The kind of bound.
    pub extent: Extent,
    /// What multiplies each row's error.
    pub sign: Vec<f64>,
    /// Where each row had to lie to be recorded, measured from its lower bound. Empty if anywhere.
    pub limits: Vec<Bound>,
}

/// Each row's log probability, and its derivatives. Those that were not wanted are empty.
#[derive(Default)]
pub struct Terms {
    /// The log probability.
    pub log: Vec<Lanes>,
    /// In the linear predictor.
    pub by_predictor: Vec<Lanes>,
    /// In the log of the error's scale.
    pub by_log_scale: Vec<Lanes>,
    /// In the log of an interval's width.
    pub by_log_width: Vec<Lanes>,
}

impl RowSet {
    /// Where the lower bounds are these `gaps` above the predictors. Only intervals need `widths`.
    /// The derivative in the log scale is left out unless `with_scale`.
    pub fn terms(
        &self,
        law: &dyn Law,
        [gaps, widths]: [&[Lanes]; 2],
        scales: &ErrorScales,
        want: Want,
        with_scale: bool,
    ) -> Terms {
        let (rows, extent) = (gaps.len(), self.extent);
        let a = scales.divide(rows, |i, l| gaps[i][l]);
        let width = scales.divide(widths.len(), |i, l| widths[i][l]);
        let (Logs { mut log, mut slope }, by_log_width) =
            Spans { extent, sign: &self.sign, a: &a, width: &width }.logs(law, want);
        let (logs, slopes) =
            (if want == Want::Slopes { 0 } else { rows }, if want == Want::Log { 0 } else { rows });
        let scaled = if with_scale { slopes } else { 0 };
        let mut by_log_scale = match extent {
            Extent::Point => table(scaled, |i, l| slope[i][l] * a[i][l] - 1.0),
            Extent::HalfLine => table(scaled, |i, l| slope[i][l] * a[i][l]),
            Extent::Interval => table(scaled, |i, l| slope[i][l] * a[i][l] - by_log_width[i][l]),
        };
        if extent == Extent::Point {
            log = table(logs, |i, l| log[i][l] - scales.log[i.min(scales.log.len() - 1)][l]);
        }
        if let Some(extent) = self.limits.first().and_then(|&limit| Extent::of(limit)) {
            let limits = &self.limits;
            let a = scales.divide(rows, |i, l| limits[i].sign * gaps[i][l] + limits[i].lower);
            let width = scales.divide(rows, |i, _| limits[i].width);
            let sign: Vec<f64> =
                limits.iter().zip(&self.sign).map(|(limit, sign)| limit.sign * sign).collect();
            let (within, stretch) =
                Spans { extent, sign: &sign, a: &a, width: &width }.logs(law, want);
            log = table(logs, |i, l| log[i][l] - within.log[i][l]);
            slope = table(slopes, |i, l| slope[i][l] - limits[i].sign * within.slope[i][l]);
            by_log_scale = table(scaled, |i, l| {
                by_log_scale[i][l] - within.slope[i][l] * a[i][l]
                    + stretch.get(i).map_or(0.0, |own| own[l])
            });
        }
        Terms {
            log,
            by_predictor: scales.divide(slopes, |i, l| slope[i][l]),
            by_log_scale,
            by_log_width,
        }
    }
}
