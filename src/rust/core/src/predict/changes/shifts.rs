//! The contrasts of a factor with many levels, from a few passes over the units.
//!
//! Where each level only shifts one latent variable, by the same amount in every unit, a draw's sum is a smooth
//! function of that shift. It is found at Chebyshev's points, and interpolated at each level's own shift. The
//! last terms of the series measure the error, and a level that needs more is summed by itself.

use super::{Changes, Coefficient, Contrasts, Move, Part};
use crate::diagnostics::mean_and_variance;
use crate::error::Result;
use crate::linalg::{column, View};
use crate::simd::{add_scaled, extremes};
use std::f64::consts::PI;

/// The degree of the interpolating polynomial, and the levels from which it saves time.
const DEGREE: usize = 16;
const LEAST_LEVELS: usize = 22;
/// The greatest error, in the sds of a level's sum over the draws.
const TOLERANCE: f64 = 1e-4;

/// The shifts of some of a factor's levels.
struct Shifts {
    latent: usize,
    /// The middle and the half-width of the interval that holds them.
    centre: f64,
    reach: f64,
    /// Each level's shift under each draw, if it is in that interval.
    levels: Vec<Option<Vec<f64>>>,
}

impl Shifts {
    /// `None` unless the `levels` are many, and move just one of the quantity's latent variables.
    fn new(changes: &Changes, levels: &[Move], fixed: View) -> Option<Shifts> {
        if levels.len() < LEAST_LEVELS {
            return None;
        }
        let is_read = changes.reads();
        let felt = |part: &&Part| is_read[part.latent];
        let latent = levels.iter().flatten().find(felt)?.latent;
        let shift = |parts: &Move| {
            parts.iter().filter(felt).try_fold(vec![0.0; fixed.nrows()], |mut shift, part| {
                let (Coefficient::Fixed(j), &[value]) = (part.coefficient, &part.values[..]) else {
                    return None;
                };
                (part.latent == latent && latent > 0 && j < fixed.ncols()).then_some(())?;
                add_scaled(&mut shift, value, column(fixed, j));
                Some(shift)
            })
        };
        let all: Vec<Vec<f64>> = levels.iter().map(shift).collect::<Option<_>>()?;
        // A few rare or separated levels could stretch the interval too far for all.
        let [low, high] = [0, 1].map(|side| {
            let mut ends: Vec<f64> = all.iter().map(|shift| extremes(shift)[side]).collect();
            ends.sort_by(f64::total_cmp);
            let margin = ends.len() / 12;
            ends[if side == 0 { margin } else { ends.len() - 1 - margin }]
        });
        let (centre, reach) = (0.5 * (low + high), 0.6 * (high - low));
        let is_within = |shift: &Vec<f64>| shift.iter().all(|t| (t - centre).abs() <= reach);
        let levels = all.into_iter().map(|shift| Some(shift).filter(is_within)).collect();
        (reach > 0.0 && reach.is_finite()).then_some(Shifts { latent, centre, reach, levels })
    }

    /// The moves to Chebyshev's points.
    fn nodes(&self) -> Vec<Move<'static>> {
        let node = |m: usize| {
            let values = vec![self.centre + self.reach * (PI * m as f64 / DEGREE as f64).cos()];
            vec![Part { latent: self.latent, coefficient: Coefficient::One, values: values.into() }]
        };
        (0..=DEGREE).map(node).collect()
    }

    /// Writes a level's sums, by group and draw, from Chebyshev's `series`. Returns whether they are accurate.
    fn interpolate(&self, series: &[Vec<f64>], level: usize, out: &mut [f64]) -> bool {
        let Some(shift) = &self.levels[level] else { return false };
        let x: Vec<f64> = shift.iter().map(|t| (t - self.centre) / self.reach).collect();
        out.chunks_mut(x.len()).enumerate().all(|(group, out)| {
            let own = |n: usize| &series[n][group * x.len()..][..x.len()];
            let (mut before, mut polynomial) = (x.clone(), vec![1.0; x.len()]);
            out.fill(0.0);
            for n in 0..=DEGREE {
                let states = before.iter_mut().zip(&mut polynomial).zip(&x);
                for (((before, now), x), (out, term)) in states.zip(out.iter_mut().zip(own(n))) {
                    *out += term * *now;
                    (*before, *now) = (*now, 2.0 * x * *now - *before);
                }
            }
            let allowed = TOLERANCE * mean_and_variance(out)[1].sqrt();
            own(DEGREE - 1).iter().zip(own(DEGREE)).all(|(a, b)| a.abs() + b.abs() <= allowed)
        })
    }
}

/// The coefficients of Chebyshev's series, from the `size` sums at each of its points in turn.
fn chebyshev_series(sums: &[f64], size: usize) -> Vec<Vec<f64>> {
    let half_at_ends = |m: usize| if m % DEGREE == 0 { 0.5 } else { 1.0 };
    let term = |n: usize| {
        let mut term = vec![0.0; size];
        for (m, sums) in sums.chunks(size).enumerate() {
            let weight = 2.0 / DEGREE as f64 * half_at_ends(m) * half_at_ends(n);
            add_scaled(&mut term, weight * (PI * (m * n) as f64 / DEGREE as f64).cos(), sums);
        }
        term
    };
    (0..=DEGREE).map(term).collect()
}

/// Fills `out` as `sum` would for the same `changes`, but asks it for fewer. `fixed` has the coefficients' draws.
pub(super) fn sum_by_shifts(
    changes: &Changes,
    fixed: View,
    out: &mut [f64],
    sum: impl Fn(&Changes, &mut [f64]) -> Result<()>,
) -> Result<()> {
    let sets = &changes.contrasts;
    let shifts: Vec<_> = sets.iter().map(|set| Shifts::new(changes, &set.to, fixed)).collect();
    if shifts.iter().all(Option::is_none) {
        return sum(changes, out);
    }
    let size = fixed.nrows() * changes.groups;
    let sums_of = |changes: &Changes| {
        let mut sums = vec![0.0; size * changes.count()];
        sum(changes, &mut sums).map(|()| sums)
    };
    let mut asked = changes.clone();
    for (set, shifts) in asked.contrasts.iter_mut().zip(&shifts) {
        shifts.iter().for_each(|shifts| set.to = shifts.nodes());
    }
    let sums = sums_of(&asked)?;
    let (mut read, mut written) = (changes.slopes.len(), changes.slopes.len());
    out[..size * written].copy_from_slice(&sums[..size * read]);
    let (mut again, mut places) = (Vec::new(), Vec::new());
    for ((set, asked), shifts) in sets.iter().zip(&asked.contrasts).zip(&shifts) {
        let found = &sums[size * read..][..size * asked.to.len()];
        let own = &mut out[size * written..][..size * set.to.len()];
        if let Some(shifts) = shifts {
            let (series, mut to) = (chebyshev_series(found, size), Vec::new());
            for (level, out) in own.chunks_mut(size).enumerate() {
                if !shifts.interpolate(&series, level, out) {
                    to.push(set.to[level].clone());
                    places.push(written + level);
                }
            }
            again.push(Contrasts { from: set.from.clone(), to, signs: set.signs.clone() });
        } else {
            own.copy_from_slice(found);
        }
        (read, written) = (read + asked.to.len(), written + set.to.len());
    }
    if !places.is_empty() {
        let sums = sums_of(&Changes { slopes: Vec::new(), contrasts: again, ..asked })?;
        for (place, sums) in places.into_iter().zip(sums.chunks(size)) {
            out[size * place..][..size].copy_from_slice(sums);
        }
    }
    Ok(())
}
