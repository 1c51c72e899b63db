//! Tables with a value for each row and each lane of a batch, made entry by entry.

use super::batch::{lanes, Lanes, ZERO};
use crate::normal::{exp_in_place, ln_1p_in_place, ln_in_place};
use crate::simd::{arch, dispatch};

/// A choice between values that are both at hand, which needs no branch.
#[inline(always)]
pub fn pick(is_first: bool, first: f64, second: f64) -> f64 {
    if is_first {
        first
    } else {
        second
    }
}

/// `value(i, l)` for each of some rows and each lane, under the processor's best instruction set.
#[inline(always)]
pub fn table(rows: usize, value: impl Fn(usize, usize) -> f64) -> Vec<Lanes> {
    let mut all = Vec::with_capacity(rows);
    dispatch(
        arch(),
        #[inline(always)]
        || {
            for i in 0..rows {
                all.push(lanes!(l => value(i, l)));
            }
        },
    );
    all
}

/// Replaces each lane `l` of each of some `values` by `change(old, row, l)`, where the rows come from `beside`.
/// It needs no new table and checks no index, so it takes half the time of a [`table`].
#[inline(always)]
pub fn amend<T: Copy>(
    values: &mut [Lanes],
    beside: impl IntoIterator<Item = T>,
    change: impl Fn(f64, T, usize) -> f64,
) {
    dispatch(
        arch(),
        #[inline(always)]
        move || {
            for (value, row) in values.iter_mut().zip(beside) {
                let old = *value;
                *value = lanes!(l => change(old[l], row, l));
            }
        },
    );
}

/// Each lane's sum over the rows.
pub fn sum(rows: &[Lanes]) -> Lanes {
    rows.iter().fold(ZERO, |sum, row| lanes!(l => sum[l] + row[l]))
}

/// The exponentials, held below overflow.
pub fn exp(mut values: Vec<Lanes>) -> Vec<Lanes> {
    exp_in_place(values.as_flattened_mut());
    values
}

/// The logarithms of positive values.
pub fn ln(mut values: Vec<Lanes>) -> Vec<Lanes> {
    ln_in_place(values.as_flattened_mut());
    values
}

/// The logarithms of one more than the values.
pub fn ln_1p(mut values: Vec<Lanes>) -> Vec<Lanes> {
    ln_1p_in_place(values.as_flattened_mut());
    values
}
