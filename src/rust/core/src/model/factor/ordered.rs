//! Cutpoints, as a wrapper around any factor whose predictors shift a latent variable.
//!
//! To move an interval is to move its predictor the other way. So the inner factor keeps its bounds, and
//! is told only the intervals' new widths.

use super::interface::{Evaluation, Factor};
use crate::limits::KERNEL;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES};
use crate::model::{Cut, Part};
use crate::normal::Bound;
use crate::simd::kernel;

/// An inner factor, with the bound that it holds for each row and the way in which that bound moves.
pub struct Ordered {
    inner: Box<dyn Factor>,
    rows: Vec<(Bound, Option<Cut>)>,
}

kernel! {
    /// Moves each row's predictor against its near cutpoint, and writes its width.
    fn move_bounds<F>(rows: &[(Bound, Option<Cut>)], cutpoints: &[Lanes], values: &mut [Lanes], widths: &mut [Lanes]) {
        for (((bound, cut), value), width) in rows.iter().zip(values).zip(widths) {
            *width = [bound.width; LANES];
            let Some(cut) = cut else { continue };
            let near = cutpoints[cut.near as usize];
            *value = lanes!(l => value[l] - bound.sign * cut.rate * (near[l] - cut.at));
            if let Some(far) = cut.far.map(|far| cutpoints[far as usize]) {
                *width = lanes!(l => cut.rate * (far[l] - near[l]));
            }
        }
    }
}

kernel! {
    /// The chain rule through [`move_bounds`]: adds to the gradient in the cutpoints.
    fn add_gradient<F>(rows: &[(Bound, Option<Cut>)], cutpoints: &[Lanes], by_values: &[Lanes], by_log_widths: &[Lanes], out: &mut [Lanes]) {
        for (((bound, cut), by_value), by_log) in rows.iter().zip(by_values).zip(by_log_widths) {
            let Some(cut) = cut else { continue };
            let near = cut.near as usize;
            out[near] = mul_add::<F>([-bound.sign * cut.rate; LANES], *by_value, out[near]);
            if let Some(far) = cut.far.map(|far| far as usize) {
                let slope = lanes!(l => by_log[l] / (cutpoints[far][l] - cutpoints[near][l]));
                out[far] = lanes!(l => out[far][l] + slope[l]);
                out[near] = lanes!(l => out[near][l] - slope[l]);
            }
        }
    }
}

impl Ordered {
    /// Wraps `inner` if any of its bounds is a cutpoint. `part` starts at the model's row `offset`.
    pub fn around(inner: Box<dyn Factor>, part: &Part, offset: usize) -> Box<dyn Factor> {
        let rows = || inner.rows().iter().filter_map(|row| row.checked_sub(offset));
        if !rows().any(|row| part.cut(row).is_some()) {
            return inner;
        }
        let describe = |row: &usize| match row.checked_sub(offset) {
            Some(row) => (part.bounds[row], part.cuts[row]),
            None => (Bound::FREE, None),
        };
        Box::new(Ordered { rows: inner.rows().iter().map(describe).collect(), inner })
    }
}

impl Factor for Ordered {
    fn pattern(&self) -> usize {
        self.inner.pattern()
    }

    fn rows(&self) -> &[usize] {
        self.inner.rows()
    }

    fn unit_size(&self) -> usize {
        self.inner.unit_size()
    }

    fn shifts(&self) -> usize {
        self.inner.shifts()
    }

    fn seconds(&self) -> f64 {
        self.inner.seconds() + 0.4 * KERNEL * self.rows.len() as f64
    }

    fn evaluate(&self, at: Evaluation) -> Lanes {
        let mut widths = vec![Lanes::default(); self.rows.len()];
        move_bounds(&self.rows, at.cutpoints, at.values, &mut widths);
        let (values, by_cutpoints) = (at.values, at.by_cutpoints);
        let total = self.inner.evaluate(Evaluation {
            values,
            widths: &mut widths,
            by_cutpoints: &mut [],
            ..at
        });
        add_gradient(&self.rows, at.cutpoints, values, &widths, by_cutpoints);
        total
    }
}
