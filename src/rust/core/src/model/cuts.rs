//! Bounds that are cutpoints, and so move with θ.

use crate::normal::Bound;

/// How one row's [`Bound`] moves with the cutpoints.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    /// The cutpoint at the bound's `lower` end.
    pub near: u32,
    /// The cutpoint at its other end, if it is an interval.
    pub far: Option<u32>,
    /// The change in `lower` for a unit change in the near cutpoint.
    pub rate: f64,
    /// The value of the near cutpoint at which the bound now stands.
    pub at: f64,
}

impl Cut {
    /// For a `bound` of the caller's that is then divided by `scale`. Its `lower` and `upper` ends are the
    /// cutpoints of these numbers, from 1. `None` if it has no cutpoint.
    pub fn of([lower, upper]: [u32; 2], bound: Bound, scale: f64) -> Option<Cut> {
        let (near, far) = if bound.sign > 0.0 { (lower, upper) } else { (upper, lower) };
        let (rate, at) = (bound.sign / scale, f64::from(near));
        Some(Cut { near: near.checked_sub(1)?, far: far.checked_sub(1), rate, at })
    }

    /// Moves its `bound` to these cutpoints.
    pub fn move_bound(&mut self, bound: &mut Bound, cutpoints: &[f64]) {
        let near = cutpoints[self.near as usize];
        bound.lower += self.rate * (near - std::mem::replace(&mut self.at, near));
        if let Some(far) = self.far {
            bound.width = self.rate * (cutpoints[far as usize] - near);
        }
    }

    /// Adds to the gradient in the cutpoints, given the derivatives in the bound's `lower` end and its `width`.
    pub fn add_gradient(&self, by_lower: f64, by_width: f64, out: &mut [f64]) {
        out[self.near as usize] += self.rate * by_lower;
        if let Some(far) = self.far {
            out[self.near as usize] -= self.rate * by_width;
            out[far as usize] += self.rate * by_width;
        }
    }
}
