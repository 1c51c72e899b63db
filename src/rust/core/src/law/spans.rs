//! The probability that an error lies at a point, on a half-line or in an interval, under any law.

use super::{Law, Logs};
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::{exp, ln, pick, table};
use crate::normal::Bound;

/// An interval with less than this share of the tail beyond its nearer end has the density of its ends.
/// The difference of its two tails would lose more digits than that does.
const NARROW: f64 = 1e-5;

/// The kind of a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    /// Its probability is a density.
    Point,
    /// One finite end.
    HalfLine,
    /// Two.
    Interval,
}

impl Extent {
    /// That of a bound, unless it is no constraint.
    pub fn of(bound: Bound) -> Option<Extent> {
        match bound.width {
            _ if bound.is_free() => None,
            0.0 => Some(Extent::Point),
            f64::INFINITY => Some(Extent::HalfLine),
            _ => Some(Extent::Interval),
        }
    }
}

/// What an evaluation is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    /// The log probability.
    Log,
    /// Its derivatives.
    Slopes,
    /// Both.
    Both,
}

/// The events a ≤ sign · e ≤ a + width, for a standard error e.
#[derive(Clone, Copy)]
pub struct Spans<'a> {
    /// Their kind.
    pub extent: Extent,
    /// 1 or −1.
    pub sign: &'a [f64],
    /// The lower ends.
    pub a: &'a [Lanes],
    /// Read only for intervals.
    pub width: &'a [Lanes],
}

impl Spans<'_> {
    /// Where e is at the lower ends, and for intervals then at the upper ones.
    fn ends(&self) -> Vec<Lanes> {
        let Spans { sign, a, width, .. } = *self;
        let mut ends = table(a.len(), |i, l| sign[i] * a[i][l]);
        if self.extent == Extent::Interval {
            ends.extend(table(a.len(), |i, l| sign[i] * (a[i][l] + width[i][l])));
        }
        ends
    }

    /// The log probabilities with the rates at which they fall with a, and for intervals the rates at
    /// which they rise with the log width.
    pub fn logs(&self, law: &dyn Law, want: Want) -> (Logs, Vec<Lanes>) {
        match self.extent {
            Extent::HalfLine => (law.half_lines(self.a, self.sign, want), Vec::new()),
            Extent::Interval => self.intervals(law, want),
            Extent::Point => {
                let Logs { log, slope } = law.density(&self.ends());
                (
                    Logs { log, slope: table(slope.len(), |i, l| -self.sign[i] * slope[i][l]) },
                    Vec::new(),
                )
            }
        }
    }

    fn intervals(&self, law: &dyn Law, want: Want) -> (Logs, Vec<Lanes>) {
        let (rows, ends, width) = (self.a.len(), self.ends(), self.width);
        let beyond = law.log_beyond(&ends);
        let holds_zero = |i: usize, l: usize| {
            ends[i][l].is_sign_positive() != ends[rows + i][l].is_sign_positive()
        };
        let unit = table(rows, |i, l| {
            let (near, far) = (beyond[i][l], beyond[rows + i][l]);
            pick(holds_zero(i, l), 0.0, pick(near > far, near, far))
        });
        let relative = |logs: &[Lanes], unit: &[Lanes]| {
            [0, rows].map(|first| exp(table(rows, |i, l| logs[first + i][l] - unit[i][l])))
        };
        let [near, far] = relative(&beyond, &unit);
        let mass = table(rows, |i, l| {
            pick(holds_zero(i, l), 1.0 - near[i][l] - far[i][l], (near[i][l] - far[i][l]).abs())
        });
        let log_mass = ln(mass.clone());
        let mut log = table(rows, |i, l| unit[i][l] + log_mass[i][l]);
        let is_narrow = |mass: &f64| *mass < NARROW || mass.is_nan();
        let has_narrow = mass.as_flattened().iter().fold(false, |any, mass| any | is_narrow(mass));
        if want == Want::Log && !has_narrow {
            return (Logs { log, slope: Vec::new() }, Vec::new());
        }
        let density = law.density(&ends);
        let [near, far] = relative(&density.log, &log);
        let mut slope = table(rows, |i, l| near[i][l] - far[i][l]);
        let mut stretch = table(rows, |i, l| width[i][l] * far[i][l]);
        for (i, l) in (0..rows * LANES * usize::from(has_narrow)).map(|k| (k / LANES, k % LANES)) {
            if is_narrow(&mass[i][l]) {
                let mean = |of: &[Lanes]| 0.5 * (of[i][l] + of[rows + i][l]);
                log[i][l] = mean(&density.log) + width[i][l].ln();
                (slope[i][l], stretch[i][l]) = (-self.sign[i] * mean(&density.slope), 1.0);
            }
        }
        (Logs { log, slope }, stretch)
    }

    /// The mean of sign · e in each, given their `log` probabilities.
    pub fn means(&self, law: &dyn Law, log: &[Lanes]) -> Vec<Lanes> {
        let (Spans { sign, a, width, .. }, ends, rows) = (*self, self.ends(), self.a.len());
        if self.extent == Extent::Point {
            return a.to_vec();
        }
        let beyond = law.moment_beyond(&ends, &log.repeat(ends.len() / rows.max(1)));
        let (mean, has_mean, rate) =
            (law.mean(), law.has_mean(), exp(table(rows, |i, l| -log[i][l])));
        let whole = |i: usize, l: usize| sign[i] * mean[l] * rate[i][l];
        if self.extent == Extent::HalfLine {
            return table(rows, |i, l| {
                let own = beyond[i][l] + pick(a[i][l].is_sign_negative(), whole(i, l), 0.0);
                pick(has_mean[l], own, f64::INFINITY)
            });
        }
        table(rows, |i, l| {
            let holds_zero = ends[i][l].is_sign_positive() != ends[rows + i][l].is_sign_positive();
            let own = beyond[i][l] - beyond[rows + i][l] + pick(holds_zero, whole(i, l), 0.0);
            let is_sound =
                (width[i][l] > 10.0 * NARROW) & (own > a[i][l]) & (own < a[i][l] + width[i][l]);
            pick(is_sound, own, a[i][l] + 0.5 * width[i][l])
        })
    }
}

/// The errors' scales: one for all rows, or one each.
pub struct Scales {
    log: Vec<Lanes>,
    rate: Vec<Lanes>,
}

impl Scales {
    /// From their logs.
    pub fn new(log: Vec<Lanes>) -> Scales {
        Scales { rate: exp(table(log.len(), |i, l| -log[i][l])), log }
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
pub struct Rows {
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

impl Rows {
    /// Where the lower bounds are these `gaps` above the predictors. Only intervals need `widths`.
    pub fn terms(
        &self,
        law: &dyn Law,
        [gaps, widths]: [&[Lanes]; 2],
        scales: &Scales,
        want: Want,
    ) -> Terms {
        let (rows, extent) = (gaps.len(), self.extent);
        let a = scales.divide(rows, |i, l| gaps[i][l]);
        let width = scales.divide(widths.len(), |i, l| widths[i][l]);
        let (Logs { mut log, mut slope }, by_log_width) =
            Spans { extent, sign: &self.sign, a: &a, width: &width }.logs(law, want);
        let (logs, slopes) =
            (if want == Want::Slopes { 0 } else { rows }, if want == Want::Log { 0 } else { rows });
        let mut by_log_scale = match extent {
            Extent::Point => table(slopes, |i, l| slope[i][l] * a[i][l] - 1.0),
            Extent::HalfLine => table(slopes, |i, l| slope[i][l] * a[i][l]),
            Extent::Interval => table(slopes, |i, l| slope[i][l] * a[i][l] - by_log_width[i][l]),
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
            by_log_scale = table(slopes, |i, l| {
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
