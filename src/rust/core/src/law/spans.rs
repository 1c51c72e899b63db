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
