//! Searching the whole numbers, which is how a count gets its quantiles.

use crate::error::Result;

/// The greatest count. Double precision has every whole number up to it.
const LARGEST: f64 = 9.0e15;

/// The least count between two `limits` that `is_enough`, or the upper limit if none is. Every count above
/// one that is enough must be enough too. The search leaves the `guess` in steps that start at `step` and
/// double, and then bisects.
pub fn least_count(
    limits: [f64; 2],
    guess: f64,
    mut step: f64,
    mut is_enough: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    let (mut too_few, mut enough) = (limits[0].max(0.0) - 1.0, limits[1].min(LARGEST));
    let mut next = guess.max(too_few + 1.0).min(enough - 1.0).floor();
    step = step.max(1.0).ceil();
    while enough - too_few > 1.0 {
        if !(next > too_few && next < enough) {
            next = (0.5 * (too_few + enough)).floor();
        }
        if is_enough(next)? {
            (enough, next) = (next, next - step);
        } else {
            (too_few, next) = (next, next + step);
        }
        step *= 2.0;
    }
    Ok(enough)
}
