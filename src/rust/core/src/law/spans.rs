//! The probability that an error lies at a point, on a half-line or in an interval, under any law.

use super::interface::{Law, Logs, Want};
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::{exp, ln, pick, table};
use crate::normal::Bound;

/// If an interval holds less than this share of the tail beyond its nearer end, its probability is taken
/// as its width times the density. The difference of its two tails would have fewer correct digits.
const NARROW: f64 = 1e-5;

/// The kind of a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    /// One value. For a continuous response its probability is a density.
    Point,
    /// One finite end.
    HalfLine,
    /// Two finite ends.
    Interval,
}

impl Extent {
    /// The extent of a bound, or `None` if the bound is no constraint.
    pub fn of(bound: Bound) -> Option<Extent> {
        match bound.width {
            _ if bound.is_free() => None,
            0.0 => Some(Extent::Point),
            f64::INFINITY => Some(Extent::HalfLine),
            _ => Some(Extent::Interval),
        }
    }
}

/// The log probabilities of some [`Spans`], and their derivatives.
pub struct SpanLogs {
    /// The log probabilities.
    pub log: Vec<Lanes>,
    /// The rates at which they fall with a.
    pub slope: Vec<Lanes>,
    /// The rates at which they rise with the log of an interval's width. Empty for other spans.
    pub by_log_width: Vec<Lanes>,
}

/// The events a ≤ sign · e ≤ a + width, for a standard error e.
#[derive(Clone, Copy)]
pub struct Spans<'a> {
    /// The kind that all the events share.
    pub extent: Extent,
    /// 1 or −1.
    pub sign: &'a [f64],
    /// The lower ends.
    pub a: &'a [Lanes],
    /// The widths, which are read only for intervals.
    pub width: &'a [Lanes],
}

impl Spans<'_> {
    /// The values of e at the lower ends, followed for intervals by its values at the upper ends.
    fn ends(&self) -> Vec<Lanes> {
        let Spans { sign, a, width, .. } = *self;
        let mut ends = table(a.len(), |i, l| sign[i] * a[i][l]);
        if self.extent == Extent::Interval {
            ends.extend(table(a.len(), |i, l| sign[i] * (a[i][l] + width[i][l])));
        }
        ends
    }

    /// The events' log probabilities, and their derivatives.
    pub fn logs(&self, law: &dyn Law, want: Want) -> SpanLogs {
        let Logs { log, slope } = match self.extent {
            Extent::Interval => return self.intervals(law, want),
            Extent::HalfLine => law.half_lines(self.a, self.sign, want),
            Extent::Point => law.points(self.a, self.sign, want),
        };
        SpanLogs { log, slope, by_log_width: Vec::new() }
    }

    fn intervals(&self, law: &dyn Law, want: Want) -> SpanLogs {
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
            return SpanLogs { log, slope: Vec::new(), by_log_width: Vec::new() };
        }
        let density = law.density(&ends);
        let [near, far] = relative(&density.log, &log);
        let mut slope = table(rows, |i, l| near[i][l] - far[i][l]);
        let mut by_log_width = table(rows, |i, l| width[i][l] * far[i][l]);
        for (i, l) in (0..rows * LANES * usize::from(has_narrow)).map(|k| (k / LANES, k % LANES)) {
            if is_narrow(&mass[i][l]) {
                let mean = |of: &[Lanes]| 0.5 * (of[i][l] + of[rows + i][l]);
                log[i][l] = mean(&density.log) + width[i][l].ln();
                (slope[i][l], by_log_width[i][l]) = (-self.sign[i] * mean(&density.slope), 1.0);
            }
        }
        SpanLogs { log, slope, by_log_width }
    }

    /// The mean of sign · e given each event, whose probability has this `log`.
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
                let inside = beyond[i][l] + pick(a[i][l].is_sign_negative(), whole(i, l), 0.0);
                pick(has_mean[l], inside, f64::INFINITY)
            });
        }
        table(rows, |i, l| {
            let holds_zero = ends[i][l].is_sign_positive() != ends[rows + i][l].is_sign_positive();
            let inside = beyond[i][l] - beyond[rows + i][l] + pick(holds_zero, whole(i, l), 0.0);
            let is_sound = (width[i][l] > 10.0 * NARROW)
                & (inside > a[i][l])
                & (inside < a[i][l] + width[i][l]);
            pick(is_sound, inside, a[i][l] + 0.5 * width[i][l])
        })
    }
}
