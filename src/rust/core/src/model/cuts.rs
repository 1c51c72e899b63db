//! Bounds that are cutpoints, and so move with θ.

use super::{Part, UnitSpec};
use crate::normal::Bound;
use std::borrow::Cow;

/// How one row's [`Bound`] moves.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    /// The cutpoint at its `lower` end.
    pub near: u32,
    /// That at the other, if it has two.
    pub far: Option<u32>,
    /// The change in `lower` for a unit change in the near cutpoint.
    pub rate: f64,
    /// The value of that cutpoint at which the bound stands.
    pub at: f64,
}

impl Cut {
    /// For a row of the caller's, whose `bound` is then divided by `scale`.
    pub fn of(spec: &UnitSpec, row: usize, bound: Bound, scale: f64) -> Option<Cut> {
        let [lower, upper] = spec.cuts.as_ref()?[row];
        let (near, far) = if bound.sign > 0.0 { (lower, upper) } else { (upper, lower) };
        let (rate, at) = (bound.sign / scale, f64::from(near));
        Some(Cut { near: near.checked_sub(1)?, far: far.checked_sub(1), rate, at })
    }

    /// Adds the gradient in the cutpoints, given those in the bound's `lower` and in its `width`.
    pub fn add_gradient(&self, by_lower: f64, by_width: f64, out: &mut [f64]) {
        out[self.near as usize] += self.rate * by_lower;
        if let Some(far) = self.far {
            out[self.near as usize] -= self.rate * by_width;
            out[far as usize] += self.rate * by_width;
        }
    }
}

impl Part {
    /// A row's cut, if it has one.
    pub fn cut(&self, row: usize) -> Option<&Cut> {
        self.cuts.get(row)?.as_ref()
    }

    /// The same units, with their bounds at these cutpoints.
    pub fn at(&self, cutpoints: &[f64]) -> Cow<'_, Part> {
        if cutpoints.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut moved = self.clone();
        for (bound, cut) in moved.bounds.iter_mut().zip(&mut moved.cuts) {
            let Some(cut) = cut else { continue };
            let near = cutpoints[cut.near as usize];
            bound.lower += cut.rate * (near - std::mem::replace(&mut cut.at, near));
            if let Some(far) = cut.far {
                bound.width = cut.rate * (cutpoints[far as usize] - near);
            }
        }
        Cow::Owned(moved)
    }
}

impl UnitSpec<'_> {
    /// A row's lower and upper ends: a known part, and the cutpoint that is added to it, if any.
    pub fn ends(&self, row: usize) -> [(f64, Option<usize>); 2] {
        let [lower, upper] = self.cuts.as_ref().map_or([0; 2], |cuts| cuts[row]);
        [(self.lower[row], lower), (self.upper[row], upper)]
            .map(|(end, cut)| (end - f64::from(cut), (cut as usize).checked_sub(1)))
    }

    /// A row's bound at these cutpoints.
    pub fn bound(&self, row: usize, cutpoints: &[f64]) -> Bound {
        let [lower, upper] =
            self.ends(row).map(|(known, cut)| known + cut.map_or(0.0, |j| cutpoints[j]));
        Bound::new(lower, upper)
    }

    /// Whether each bound that is a cutpoint is one of `count`, and shares its row with no other kind.
    pub(super) fn has_valid_cuts(&self, count: usize) -> bool {
        let is_valid = |(row, &[lower, upper]): (usize, &[u32; 2])| {
            let ends = [self.lower[row], self.upper[row]].map(f64::is_finite);
            (lower, upper) == (0, 0)
                || (lower.max(upper) as usize <= count
                    && ends == [lower > 0, upper > 0]
                    && (upper == 0 || lower < upper)
                    && self.lower[row] < self.upper[row])
        };
        self.cuts.as_ref().is_none_or(|cuts| {
            cuts.len() == self.lower.len() && cuts.iter().enumerate().all(is_valid)
        })
    }
}
