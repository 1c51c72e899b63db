//! What a family reads and returns for a batch: some rows, each under [`LANES`] values of its predictors.

use crate::law::Extent;
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::table;
use crate::normal::Bound;

/// The rows' linear predictors.
#[derive(Clone)]
pub struct Predictors {
    /// Each row's offset, which is added to its first predictor. It is kept apart so that a family can take
    /// it from a large response before any rounding.
    pub offsets: Vec<f64>,
    /// Each predictor's values by row. A predictor after the first may have one entry that all rows share,
    /// so read those with [`of_row`].
    pub values: Vec<Vec<Lanes>>,
}

impl Predictors {
    /// Predictors whose offsets are zero.
    pub fn whole(values: Vec<Vec<Lanes>>) -> Predictors {
        Predictors { offsets: vec![0.0; values[0].len()], values }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.offsets.len()
    }

    /// The first predictor with its offsets.
    pub fn first(&self) -> Vec<Lanes> {
        let values = &self.values[0];
        table(self.rows(), |i, l| self.offsets[i] + values[i][l])
    }
}

/// Row i's entry among values that are either by row or shared by all rows.
#[inline(always)]
pub fn of_row(values: &[Lanes], i: usize) -> &Lanes {
    &values[i.min(values.len() - 1)]
}

/// The least and greatest values that a bound allows.
pub fn ends_of(bound: Bound) -> [f64; 2] {
    let far = if bound.is_free() { f64::INFINITY } else { bound.lower + bound.width };
    if bound.sign > 0.0 {
        [bound.lower, far]
    } else {
        [-far, -bound.lower]
    }
}

/// For each row, the event lower ≤ sign · y ≤ lower + width. Both ends are included, which matters for counts.
#[derive(Clone)]
pub struct Events {
    /// The kind that all the events share.
    pub extent: Extent,
    /// 1 or −1 for each row.
    pub sign: Vec<f64>,
    /// The lower ends.
    pub lower: Vec<f64>,
    /// The widths of intervals, which cutpoints make differ between lanes. Empty for other events.
    pub widths: Vec<Lanes>,
}

impl Events {
    /// From bounds of one kind. `None` if there are no bounds, or they are no constraint.
    pub fn new(bounds: impl Iterator<Item = Bound> + Clone) -> Option<Events> {
        let extent = Extent::of(bounds.clone().next()?)?;
        let intervals = (extent == Extent::Interval).then(|| bounds.clone());
        Some(Events {
            extent,
            sign: bounds.clone().map(|bound| bound.sign).collect(),
            lower: bounds.map(|bound| bound.lower).collect(),
            widths: intervals.into_iter().flatten().map(|bound| [bound.width; LANES]).collect(),
        })
    }
}

/// Which parts of some [`Terms`] the caller will read.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    /// Whether it reads the log probabilities.
    pub log: bool,
    /// The number of predictors, from the first on, whose slopes it reads.
    pub slopes: usize,
}

impl Needs {
    /// The log probabilities and no slopes.
    pub const LOG: Needs = Needs { log: true, slopes: 0 };
}

/// Each row's log probability, and its derivatives. A part that is not needed may be empty.
#[derive(Default)]
pub struct Terms {
    /// The log probability.
    pub log: Vec<Lanes>,
    /// Its derivative in each predictor.
    pub slopes: Vec<Vec<Lanes>>,
    /// Its derivative in the log of an interval's width. Only a family that takes cutpoints gives it.
    pub by_log_width: Vec<Lanes>,
}
