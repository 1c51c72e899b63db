//! What a cubic misses of each unit.
//!
//! On a line through the centre, the fourth difference of a unit's log probability gives its quartic term.
//! That needs no derivative, so it serves any kind of unit.

use super::climb::MOST_VAGUE;
use super::frame::{condition, widest, Frame};
use super::source::Expandable;
use crate::error::Result;
use crate::linalg::batch::{in_every_lane, Lanes};
use crate::linalg::{Vector, View};
use crate::model::{Block, FamilyAt, Model};
use crate::normal::fill_normal;
use crate::work::{self, Seed};

/// The number of random lines on which the units are ranked.
pub const LINES: usize = 32;
/// The sd of the fourth power of a standard normal.
const QUARTIC_SD: f64 = 9.8;
/// An entry of θ with a smaller sd than this is not tried for knots.
const NARROW: f64 = 0.02;
/// An entry gets knots if the sd of what a cubic misses along it is over this, without the worst few units.
const MOST_ALONG: f64 = 0.004;
/// The share of the units that counts as few.
const FEW: f64 = 0.02;
/// A row is exposed if its predictor's sd is over this share of its error's scale.
const EXPOSED: f64 = 0.4;

/// Each unit's quartic term at each of two `steps` from the `centre`, where its log probability is `at_centre`.
fn quartics(
    source: &dyn Expandable,
    centre: &Vector,
    at_centre: &[Lanes],
    steps: &[Vector],
) -> Result<Vec<[f64; 2]>> {
    const SHARES: [f64; 4] = [1.0, -1.0, 0.5, -0.5];
    let entry = |j: usize| std::array::from_fn(|l| centre[j] + SHARES[l % 4] * steps[l / 4][j]);
    let logs = source.unit_logs(&(0..centre.len()).map(entry).collect::<Vec<_>>())?;
    let each = |(logs, middle): (&Lanes, &Lanes)| {
        let term = |f: &[f64]| (f[0] + f[1] - 4.0 * (f[2] + f[3]) + 6.0 * middle[0]) / 1.5;
        // A unit whose probability gives out on the line is the worst of all.
        [&logs[..4], &logs[4..]].map(term).map(|miss| if miss.abs() < 1e100 { miss } else { 1e100 })
    };
    Ok(logs.iter().zip(at_centre).map(each).collect())
}

/// The entries of θ that need knots, because keeping a few units would not mend what a cubic misses along
/// them. It is `None` if they are too many.
pub fn vague_entries(source: &dyn Expandable, peak: &Frame) -> Result<Option<Vec<usize>>> {
    let (mut cov, mut at_centre, mut vague) = (peak.cov(), Vec::new(), Vec::new());
    let mut left: Vec<usize> = (source.posterior().coefficients..peak.centre.len()).collect();
    let mut spared = 0;
    while let Some(entry) =
        widest(&cov, left.iter().copied(), NARROW).filter(|_| spared < MOST_VAGUE)
    {
        if at_centre.is_empty() {
            at_centre = source.unit_logs(&in_every_lane(peak.centre.as_slice()))?;
        }
        left.retain(|&other| other != entry);
        let step = cov.column(entry) / cov[(entry, entry)].sqrt();
        // Lines of two and of three sds each give the quartic's coefficient, times 2⁴ and 3⁴.
        let mut terms = quartics(source, &peak.centre, &at_centre, &[&step * 2.0, &step * 3.0])?;
        let usual = ((1.0 - FEW) * terms.len() as f64) as usize;
        terms.select_nth_unstable_by(usual, |a, b| a[1].abs().total_cmp(&b[1].abs()));
        let total = |k: usize| terms[..usual].iter().map(|term| term[k]).sum::<f64>().abs();
        if QUARTIC_SD * f64::max(total(0) / 16.0, total(1) / 81.0) < MOST_ALONG {
            spared += 1;
        } else if vague.len() == MOST_VAGUE {
            return Ok(None);
        } else {
            vague.push(entry);
            condition(&mut cov, entry);
        }
    }
    Ok(Some(vague))
}

/// The factors' units, in rising order, that have a row whose predictor ranges widely under a `frame`. `rows` is
/// their design, and the frame's centre has this `theta`. Such a row can be level near the peak and a wall a few
/// sds away, where too few draws fall for a check to find it.
pub fn exposed_units(
    model: &Model,
    rows: View,
    frame: &Frame,
    theta: &[f64],
) -> Result<Vec<usize>> {
    let (part, noise, variances) =
        (&model.units.factors, model.noise(theta)?, frame.variances(rows));
    let of_family = FamilyAt::new(part, &noise, false).map_or_else(Vec::new, |at| at.spreads());
    let is_exposed = |unit: &Block| {
        let cov = &noise.cov[part.pattern[unit.unit] as usize];
        let square = |k: usize| of_family.get(unit.rows.start).map_or(cov[(k, k)], |sd| sd * sd);
        variances[unit.rows.clone()]
            .iter()
            .enumerate()
            .any(|(k, &variance)| variance > EXPOSED * EXPOSED * square(k))
    };
    Ok(part.layout.all().filter(is_exposed).map(|unit| unit.unit).collect())
}

/// The units in order of what a cubic misses of them.
pub struct Ranking {
    /// The units, best first.
    order: Vec<usize>,
    /// The sd of what is missed of each unit together with those before it. It never falls.
    errors: Vec<f64>,
}

impl Ranking {
    /// Ranks the units under normal draws from a `frame`.
    pub fn new(source: &dyn Expandable, frame: &Frame, seed: Seed) -> Result<Ranking> {
        let (at_centre, stream) =
            (source.unit_logs(&in_every_lane(frame.centre.as_slice()))?, &mut seed.stream());
        let step = |_| {
            let mut z = Vector::zeros(frame.free.len());
            fill_normal(stream, z.as_mut_slice());
            &frame.axes * z
        };
        let steps: Vec<Vector> = (0..LINES).map(step).collect();
        let misses = work::try_map(steps.chunks(2), |steps| {
            quartics(source, &frame.centre, &at_centre, steps)
        })?;
        let of_unit = |unit: usize| misses.iter().flat_map(move |pair| pair[unit]);
        let scored = |unit: usize| (of_unit(unit).map(|miss| miss * miss).sum(), unit);
        let mut scores: Vec<(f64, usize)> = (0..at_centre.len()).map(scored).collect();
        scores.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut totals, mut worst) = ([0.0; LINES], 0.0);
        let error = |&(_, unit): &(f64, usize)| {
            totals.iter_mut().zip(of_unit(unit)).for_each(|(total, miss)| *total += miss);
            worst = sd(&totals).max(worst);
            worst
        };
        Ok(Ranking {
            errors: scores.iter().map(error).collect(),
            order: scores.iter().map(|score| score.1).collect(),
        })
    }

    /// The sd of what is missed up to the worst unit that is not among those `kept`, which are in rising order.
    pub fn error(&self, kept: &[usize]) -> f64 {
        let worst_left = self.order.iter().rposition(|unit| kept.binary_search(unit).is_err());
        worst_left.map_or(0.0, |place| self.errors[place])
    }

    /// The fewest units to keep, so that what is missed of the others has an sd under `error`.
    pub fn worst(&self, error: f64) -> &[usize] {
        &self.order[self.errors.partition_point(|&sd| sd < error)..]
    }
}

/// The sd of some values, which is infinite if any is not a number.
pub fn sd(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    Some((squares / (values.len() - 1) as f64).sqrt())
        .filter(|sd| sd.is_finite())
        .unwrap_or(f64::INFINITY)
}
