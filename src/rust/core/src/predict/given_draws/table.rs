//! Rejection sampling from a table, for a level of one effect whose density hardly differs between draws.
//!
//! That is the case in a large panel, where the posterior of everything else is narrow. The level's log density
//! under one central draw is tabulated, and the pilot's draws show how far the others stray from it. That gives
//! each cell of the table a ceiling and a floor. A candidate that falls under the floor is accepted without
//! reading the level's rows (a squeeze: Marsaglia 1977), and most do. The others are judged by the true density.

use crate::error::Result;
use crate::normal::{exp_in_place, uniform};
use crate::work::Stream;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::Distribution;

const CELLS: usize = 256;
/// The distance in sds at which the draws' densities are compared, and a normal's fall in log density there.
const PROBE: f64 = 1.7;
const PROBE_FALL: f64 = 0.5 * PROBE * PROBE;
/// What multiplies the greatest difference that the pilot shows, to allow for the draws that it lacks.
const MARGIN: f64 = 1.6;
/// The sds at which the table may end, and the fall in its ceiling that is enough for that.
const ENDS: [f64; 12] = [1.5, 2.0, 3.0, 4.0, 5.0, 5.75, 6.5, 7.5, 9.0, 11.0, 14.0, 18.0];
const FALL: f64 = 15.0;
/// More than the log density can rise above both ends of the cell that holds its mode.
const SLACK: f64 = 3e-3;
/// The least share of candidates under the floor at which the table is quicker than a proposal for each draw.
const LEAST_SQUEEZE: f64 = 0.25;
/// The most times that one draw's candidates are judged.
const MOST_ROUNDS: usize = 200;

/// A level's log density at one effect under each of some draws, up to a constant for each draw.
pub type Density<'a> = dyn Fn(&[usize], &[f64]) -> Result<Vec<f64>> + 'a;

/// Bounds on a level's log density under any draw, less its value at the `centre`.
pub struct Table {
    centre: f64,
    /// Where the cells start, and the width of each.
    start: f64,
    width: f64,
    ceilings: Vec<f64>,
    /// The ratio of the density's floor to its ceiling in each cell.
    squeezes: Vec<f64>,
    cells: WeightedAliasIndex<f64>,
}

/// How far any draw's log density strays from the central draw's.
struct Straying {
    /// The central draw.
    draw: usize,
    /// The greatest difference at a point whose [`reach`] is one.
    rate: f64,
}

/// How the difference between two draws grows, at so many `sds` from the centre, where the log density is
/// lower by `fall`. A shift makes it grow with the distance, and a change of scale or of a tail with the fall.
fn reach(sds: f64, fall: f64) -> f64 {
    (sds.abs() / PROBE).max(fall / PROBE_FALL)
}

impl Straying {
    /// From the densities of a pilot with `count` draws.
    fn measure(centre: f64, sd: f64, count: usize, density: &Density) -> Result<Straying> {
        let draws: Vec<usize> = (0..3 * count).map(|k| k % count).collect();
        let points = [0.0, -PROBE, PROBE].map(|sds| vec![centre + sds * sd; count]);
        let logs = density(&draws, &points.concat())?;
        // Each draw's fall on either side, less the mean fall, and over that side's reach.
        let sides = [1, 2].map(|side| {
            let falls: Vec<f64> = (0..count).map(|k| logs[k] - logs[side * count + k]).collect();
            let mean = falls.iter().sum::<f64>() / count as f64;
            falls.iter().map(|fall| (fall - mean) / reach(PROBE, mean)).collect::<Vec<_>>()
        });
        let size = |k: &usize| sides[0][*k].abs() + sides[1][*k].abs();
        let draw = (0..count).min_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
        let apart = sides.iter().flat_map(|side| side.iter().map(|fall| (fall - side[draw]).abs()));
        let greatest = apart.max_by(f64::total_cmp).unwrap_or(f64::NAN);
        Ok(Straying { draw, rate: MARGIN * greatest })
    }

    /// The central draw's log density at so many `sds` from the centre, and how far the others stray there.
    fn along(
        &self,
        centre: f64,
        sd: f64,
        sds: &[f64],
        density: &Density,
    ) -> Result<Vec<(f64, f64)>> {
        let points: Vec<f64> = sds.iter().chain(&[0.0]).map(|sds| centre + sds * sd).collect();
        let logs = density(&vec![self.draw; points.len()], &points)?;
        let each = |(&at, log): (&f64, &f64)| {
            let rise = log - logs[sds.len()];
            (rise, self.rate * reach(at, rise.abs()))
        };
        Ok(sds.iter().zip(&logs).map(each).collect())
    }
}

impl Table {
    /// The table of a log-concave level with about this posterior mean and sd, from the densities of a `pilot`
    /// with `count` draws. There is none if the draws differ too much.
    pub fn new(centre: f64, sd: f64, count: usize, pilot: &Density) -> Result<Option<Table>> {
        let straying = Straying::measure(centre, sd, count, pilot)?;
        if !(sd > 0.0 && straying.rate < -LEAST_SQUEEZE.ln()) {
            return Ok(None);
        }
        let trials = [ENDS.map(|end| -end), ENDS].concat();
        let found = straying.along(centre, sd, &trials, pilot)?;
        let end = |side: usize| {
            let mut found = ENDS.iter().zip(&found[side * ENDS.len()..]);
            found.find(|(_, (log, stray))| log + stray < -FALL).map(|(end, _)| *end)
        };
        let (Some(below), Some(above)) = (end(0), end(1)) else { return Ok(None) };
        let width = (below + above) / CELLS as f64;
        let edges: Vec<f64> = (0..=CELLS).map(|k| k as f64 * width - below).collect();
        let bounds = |ends: &[(f64, f64)]| {
            let stray = ends[0].1.max(ends[1].1);
            let ceiling = ends[0].0.max(ends[1].0) + stray + SLACK;
            (ceiling, ends[0].0.min(ends[1].0) - stray - ceiling)
        };
        let (ceilings, mut squeezes): (Vec<f64>, Vec<f64>) =
            straying.along(centre, sd, &edges, pilot)?.windows(2).map(bounds).unzip();
        let mut masses = ceilings.clone();
        exp_in_place(&mut masses);
        exp_in_place(&mut squeezes);
        if crate::simd::dot(&masses, &squeezes) < LEAST_SQUEEZE * masses.iter().sum::<f64>() {
            return Ok(None);
        }
        let (start, width) = (centre - below * sd, width * sd);
        let table = |cells| Table { centre, start, width, ceilings, squeezes, cells };
        Ok(WeightedAliasIndex::new(masses).ok().map(table))
    }

    /// An effect under each draw of a `density`, from that draw's stream.
    pub fn sample(&self, density: &Density, mut streams: Vec<Stream>) -> Result<Vec<f64>> {
        let (mut effects, mut open): (_, Vec<usize>) =
            (vec![self.centre; streams.len()], (0..streams.len()).collect());
        for _ in 0..MOST_ROUNDS {
            // The log density that each candidate above the floor must reach.
            let mut bars = Vec::new();
            open.retain(|&k| {
                let (cell, stream) = (self.cells.sample(&mut streams[k]), &mut streams[k]);
                effects[k] = self.start + self.width * (cell as f64 + uniform(stream));
                let height = uniform(stream);
                let is_doubtful = height > self.squeezes[cell];
                bars.extend(is_doubtful.then(|| self.ceilings[cell] + height.ln()));
                is_doubtful
            });
            if open.is_empty() {
                break;
            }
            let centres = std::iter::repeat_n(self.centre, open.len());
            let points: Vec<f64> = open.iter().map(|&k| effects[k]).chain(centres).collect();
            let logs = density(&open.repeat(2), &points)?;
            let is_rejected = |n: &usize| logs[*n] - logs[bars.len() + n] < bars[*n];
            open = (0..bars.len()).filter(is_rejected).map(|n| open[n]).collect();
        }
        Ok(effects)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::normal::{log_cdf, LOG_ROOT_TWO_PI};
    use crate::work::Seed;

    /// Under draw k the effect is skew-normal, with a location that alternates between ±0.04.
    #[test]
    fn draws_follow_each_draws_own_skewed_density() {
        const SHAPE: f64 = 4.0;
        let location = |k: usize| if k % 2 == 0 { -0.04 } else { 0.04 };
        let log = |x: f64| log_cdf(SHAPE * x) - 0.5 * x * x;
        let density = |draws: &[usize], points: &[f64]| {
            Ok(draws.iter().zip(points).map(|(&k, x)| k as f64 + log(x - location(k))).collect())
        };
        let mean = 2.0 * SHAPE / SHAPE.hypot(1.0) * (-LOG_ROOT_TWO_PI).exp();
        let (sd, count) = ((1.0 - mean * mean).sqrt(), 200_000);
        let table = Table::new(mean, sd, 150, &density).unwrap().expect("the draws are alike");
        let streams = (0..count).map(|k| Seed(1).child(k).stream()).collect();
        let effects = table.sample(&density, streams).unwrap();
        for parity in 0..2 {
            let own = || effects.iter().skip(parity).step_by(2).map(|x| x - location(parity));
            let (half, error) = (0.5 * count as f64, 4.0 / (0.5 * count as f64).sqrt());
            assert!((own().sum::<f64>() / half - mean).abs() < error * sd);
            assert!((own().map(|x| x * x).sum::<f64>() / half - 1.0).abs() < error * 2f64.sqrt());
            let negative = 0.5 - SHAPE.atan() / std::f64::consts::PI;
            let share = own().filter(|&x| x < 0.0).count() as f64 / half;
            assert!((share - negative).abs() < error * negative.sqrt());
        }
    }

    #[test]
    fn there_is_no_table_where_the_draws_differ() {
        let density = |draws: &[usize], points: &[f64]| {
            let log = |(&k, x): (&usize, &f64)| -0.5 * (x - (k % 3) as f64).powi(2);
            Ok(draws.iter().zip(points).map(log).collect())
        };
        assert!(Table::new(1.0, 1.3, 150, &density).unwrap().is_none());
    }
}
