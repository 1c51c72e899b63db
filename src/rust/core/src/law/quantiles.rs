//! The quantiles of any law, which also give its draws between limits.

use super::interface::Law;
use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, ln, pick, table};

/// The greatest ln(1 + |x|), whose square is still finite.
const LARGEST_LOG: f64 = 340.0;

/// The x on each `side` of zero with this `log` probability beyond it.
///
/// Newton's method is applied to ln(−log probability) as a function of ln(1 + |x|). That is nearly
/// linear for exponential and normal tails and concave for a power's, and a bracket guards the rest.
fn invert(law: &dyn Law, side: &[Lanes], log: &[Lanes]) -> Vec<Lanes> {
    let rows = log.len();
    let target = ln(table(rows, |i, l| -log[i][l]));
    let (mut at, mut low, mut high) =
        (vec![[0.5; LANES]; rows], vec![ZERO; rows], vec![[LARGEST_LOG; LANES]; rows]);
    let place = |at: &[Lanes]| {
        let grown = exp(at.to_vec());
        table(rows, |i, l| (grown[i][l] - 1.0).copysign(side[i][l]))
    };
    for _ in 0..80 {
        let x = place(&at);
        let (beyond, density) = (law.log_beyond(&x), law.density(&x).log);
        let (height, rate) = (
            ln(table(rows, |i, l| -beyond[i][l])),
            exp(table(rows, |i, l| beyond[i][l] - density[i][l] - at[i][l])),
        );
        let step = table(rows, |i, l| (height[i][l] - target[i][l]) * beyond[i][l] * rate[i][l]);
        low = table(rows, |i, l| pick(beyond[i][l] > log[i][l], at[i][l], low[i][l]));
        high = table(rows, |i, l| pick(beyond[i][l] > log[i][l], high[i][l], at[i][l]));
        let next = table(rows, |i, l| {
            let (next, low, high) = (at[i][l] + step[i][l], low[i][l], high[i][l]);
            pick(
                (next >= low) & (next <= high),
                next,
                pick(next < low, low + 0.1 * (high - low), 0.5 * (low + high)),
            )
        });
        let moves = next.as_flattened().iter().zip(at.as_flattened());
        let is_moving = moves.fold(false, |any, (to, from)| any | ((to - from).abs() > 1e-7));
        at = next;
        if !is_moving {
            break;
        }
    }
    place(&at)
}

/// The `u` quantiles of the law between `lower` and `upper`, which may be infinite.
pub fn quantiles(law: &dyn Law, [lower, upper]: [&[Lanes]; 2], u: &[Lanes]) -> Vec<Lanes> {
    let rows = u.len();
    let [before, after] = [lower, upper].map(|end| {
        if end.as_flattened().iter().all(|end| end.is_infinite()) {
            return vec![[f64::NEG_INFINITY; LANES]; rows];
        }
        let log = law.log_beyond(end);
        table(rows, |i, l| pick(end[i][l].is_infinite(), f64::NEG_INFINITY, log[i][l]))
    });
    let is_right = |i: usize, l: usize| lower[i][l].is_sign_positive();
    let is_left = |i: usize, l: usize| upper[i][l].is_sign_negative();
    // Probabilities are in units of the nearer tail, if both ends are on one side.
    let unit = table(rows, |i, l| {
        pick(is_right(i, l), before[i][l], pick(is_left(i, l), after[i][l], 0.0))
    });
    let [before, after] =
        [before, after].map(|log| exp(table(rows, |i, l| log[i][l] - unit[i][l])));
    let mass = table(rows, |i, l| {
        let (before, after) = (before[i][l], after[i][l]);
        pick(is_right(i, l) | is_left(i, l), (before - after).abs(), 1.0 - before - after)
    });
    let negative = exp(law.log_beyond(&[[-0.0; LANES]]))[0];
    let below = |i: usize, l: usize| before[i][l] + u[i][l] * mass[i][l];
    let side = table(rows, |i, l| {
        pick(is_left(i, l) | (!is_right(i, l) & (below(i, l) < negative[l])), -1.0, 1.0)
    });
    let log = ln(table(rows, |i, l| {
        pick(side[i][l] < 0.0, below(i, l), after[i][l] + (1.0 - u[i][l]) * mass[i][l])
    }));
    let x = invert(law, &side, &table(rows, |i, l| unit[i][l] + log[i][l]));
    table(rows, |i, l| x[i][l].max(lower[i][l]).min(upper[i][l]))
}
