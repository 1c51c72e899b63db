//! Values that may differ between the components of a posterior, or be the same for all of them.

use crate::normal::{exp_in_place, Bound, Wanted};
use std::borrow::Cow;

/// A value for each component, or one for all of them.
pub type Values = Vec<f64>;

/// `f` of each value.
pub fn map(a: &[f64], f: impl Fn(f64) -> f64) -> Values {
    a.iter().map(|&a| f(a)).collect()
}

/// `f` of the matching entries of two [`Values`].
pub fn pairwise(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> Values {
    match (a, b) {
        (&[a], b) => map(b, |b| f(a, b)),
        (a, &[b]) => map(a, |a| f(a, b)),
        _ => a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect(),
    }
}

/// The products of two [`Values`].
pub fn times(a: &[f64], b: &[f64]) -> Values {
    pairwise(a, b, |a, b| a * b)
}

/// A value for each of `count` components.
pub fn one_each<'a>(values: impl Into<Cow<'a, [f64]>>, count: usize) -> Cow<'a, [f64]> {
    let values = values.into();
    if values.len() == count {
        values
    } else {
        vec![values[0]; count].into()
    }
}

/// One of the `values`, if they are all the same.
pub fn shared_if_equal(mut values: Values) -> Values {
    if values.iter().all(|&value| value == values[0]) {
        values.truncate(1);
    }
    values
}

/// A row's [`Bound`] under each component. They are all of one kind.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// [`Bound::sign`], which all the components share.
    pub sign: f64,
    /// [`Bound::lower`].
    pub lower: Values,
    /// [`Bound::width`].
    pub width: Values,
}

/// Component k's value, where all may share one.
pub fn of<T>(values: &[T], k: usize) -> &T {
    &values[k.min(values.len() - 1)]
}

/// The values of the `picked` components.
pub fn pick(values: &[f64], picked: &[usize]) -> Values {
    if values.len() < 2 {
        values.to_vec()
    } else {
        picked.iter().map(|&k| values[k]).collect()
    }
}

impl Bounds {
    /// One bound for all the components.
    pub fn shared(Bound { sign, lower, width }: Bound) -> Bounds {
        Bounds { sign, lower: vec![lower], width: vec![width] }
    }

    /// The bounds that have these ends.
    pub fn between(lower: &[f64], upper: &[f64]) -> Bounds {
        let first = Bound::new(lower[0], upper[0]);
        let width = if first.width.is_finite() {
            pairwise(upper, lower, |a, b| a - b)
        } else {
            vec![first.width]
        };
        Bounds {
            sign: first.sign,
            width,
            lower: if first.sign > 0.0 { lower.to_vec() } else { map(upper, |end| -end) },
        }
    }

    /// Component k's bound.
    pub fn at(&self, k: usize) -> Bound {
        Bound { sign: self.sign, lower: *of(&self.lower, k), width: *of(&self.width, k) }
    }

    /// Whether the bounds are half-lines or intervals.
    pub fn are_open(&self) -> bool {
        !self.at(0).is_free() && !self.at(0).is_point()
    }
}

/// A unit's probability and mean under each component.
pub struct ByComponent {
    /// The probabilities of its bounds, or their logs.
    pub masses: Vec<f64>,
    /// The first row's means given the bounds, if they are wanted.
    pub means: Vec<f64>,
}

impl ByComponent {
    /// From the log probabilities and the means.
    pub fn from_logs((mut masses, means): (Vec<f64>, Vec<f64>), wanted: Wanted) -> ByComponent {
        if !wanted.log {
            exp_in_place(&mut masses);
        }
        ByComponent { masses, means }
    }
}
