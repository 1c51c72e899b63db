//! Metropolis jumps for the effects of each level, where the errors' tails are heavy.
//!
//! A level whose rows disagree has a mode at each set of them, and no path crosses between. So fit the level
//! to two random picks of its rows, and move it by the difference of the fits. Neither fit depends on the
//! level's own effects, so the proposal is symmetric. Given the rest, a term's levels are independent, and
//! each is accepted on its own.

use super::posterior::{BatchPosterior, LogPosterior};
use super::pseudo_data::{pseudo_observations, PseudoObservation};
use super::target::Move;
use crate::error::Result;
use crate::limits::KERNEL;
use crate::linalg::batch::{copy_lanes, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::roots;
use crate::model::{Grouped, Model};
use crate::normal::uniform;
use crate::work::Stream;

/// The jumps that each level tries in an iteration.
const ROUNDS: usize = 2;

/// The rows of each level of one grouping term.
struct TermRows {
    /// The term's number in the caller's order.
    term: usize,
    /// The place of its first effect, and the effects in a level.
    first: usize,
    size: usize,
    /// Each level's rows.
    members: Vec<Vec<usize>>,
    /// Each row's entries for its level's effects.
    design: Vec<f64>,
}

/// The jumps of a grouped model.
struct LevelJumps {
    terms: Vec<TermRows>,
    observations: Vec<PseudoObservation>,
    /// The number, among the model's rows, of the first that follows the law.
    first_row: usize,
}

/// ½ bᵀPb, for one level's effects b and their prior precision P.
fn half_square(precision: &[Lanes], effects: &[Lanes]) -> Lanes {
    let pairs = effects.iter().flat_map(|a| effects.iter().map(move |b| (a, b)));
    pairs.zip(precision).fold(ZERO, |sum, ((a, b), entry)| {
        mul_add::<false>(lanes!(l => 0.5 * a[l] * b[l]), *entry, sum)
    })
}

/// The moves that a model near `theta` needs for its levels, which are none unless its tails are heavy.
pub fn level_jumps<'a>(model: &Model, theta: &[f64]) -> Result<Vec<Box<dyn Move + 'a>>> {
    let Some(space) = model.space.grouped().filter(|_| model.units.factors.has_heavy_tails())
    else {
        return Ok(Vec::new());
    };
    Ok(vec![Box::new(LevelJumps::new(model, space, theta)?)])
}

impl LevelJumps {
    fn new(model: &Model, space: &Grouped, theta: &[f64]) -> Result<LevelJumps> {
        let (observations, mut terms, mut skipped) =
            (pseudo_observations(model, &model.units.factors, theta)?, Vec::new(), 0);
        for at in space.placed() {
            let (mut members, mut design) = (vec![Vec::new(); at.levels], Vec::new());
            for row in 0..observations.len() {
                let entries: Vec<_> = space.effects_of(row).skip(skipped).take(at.size).collect();
                members[(entries[0].0 - at.first) / at.size].push(row);
                design.extend(entries.iter().map(|entry| entry.1));
            }
            terms.push(TermRows { term: at.term, first: at.first, size: at.size, members, design });
            skipped += at.size;
        }
        Ok(LevelJumps { terms, observations, first_row: model.units.points.layout.rows() })
    }

    /// Adds each level's proposed step to `moved`. `prior` is the precision of a level's effects.
    fn propose(
        &self,
        term: &TermRows,
        prior: &[Lanes],
        [values, predictors]: [&[Lanes]; 2],
        moved: &mut [Lanes],
        stream: &mut Stream,
    ) {
        let (size, order) = (term.size, (0..term.size).collect::<Vec<_>>());
        let (mut precision, mut root, mut fit) = (prior.to_vec(), prior.to_vec(), vec![ZERO; size]);
        for (level, rows) in term.members.iter().enumerate() {
            let effects = term.first + level * size..term.first + (level + 1) * size;
            for sign in [1.0, -1.0] {
                precision.copy_from_slice(prior);
                fit.fill(ZERO);
                for l in (0..size).flat_map(|_| 0..LANES) {
                    // One pick past the last row leaves the prior alone, which may be a mode too.
                    let pick = (uniform(stream) * (rows.len() + 1) as f64) as usize;
                    let Some(&row) = rows.get(pick) else { continue };
                    let (z, observed) =
                        (&term.design[row * size..][..size], self.observations[row]);
                    let share: f64 =
                        z.iter().zip(&values[effects.clone()]).map(|(z, b)| z * b[l]).sum();
                    let wanted = observed.value - predictors[row][l] + share;
                    for i in 0..size {
                        let weight = z[i] / observed.variance;
                        fit[i][l] += weight * wanted;
                        (0..size).for_each(|j| precision[i * size + j][l] += weight * z[j]);
                    }
                }
                roots::factorise::<false>(&precision, &order, &mut root);
                roots::forward::<false>(&root, &mut fit);
                roots::backward::<false>(&root, &mut fit);
                for (effect, fit) in moved[effects.clone()].iter_mut().zip(&fit) {
                    *effect = mul_add::<false>([sign; LANES], *fit, *effect);
                }
            }
        }
    }
}

impl Move for LevelJumps {
    fn seconds(&self, posterior: &LogPosterior) -> f64 {
        let entries: usize =
            self.terms.iter().map(|term| term.members.len() * term.size.pow(2)).sum();
        0.6 * posterior.seconds() * (1 + ROUNDS * self.terms.len()) as f64
            + 4.0 * KERNEL * (ROUNDS * entries) as f64
    }

    fn run(&self, at: &mut BatchPosterior, stream: &mut Stream) -> Result<()> {
        at.update_terms();
        let (of, errors) = (at.of, at.of.errors_at(&at.values));
        let (values, precisions) = (&mut at.values[..of.coefficients], &at.terms.precisions);
        let with_law = self.first_row..self.first_row + self.observations.len();
        let rows = |values: &[Lanes]| {
            of.likelihood.row_terms(&errors, &of.inputs(values), with_law.clone())
        };
        let mut here = rows(values)?;
        for term in (0..ROUNDS).flat_map(|_| &self.terms) {
            let (prior, mut moved) = (&precisions[term.term], values.to_vec());
            self.propose(term, prior, [values, &here.predictors], &mut moved, stream);
            let there = rows(&moved)?;
            for (level, members) in term.members.iter().enumerate() {
                let effects = term.first + level * term.size..term.first + (level + 1) * term.size;
                let (old, new) = (&mut values[effects.clone()], &moved[effects]);
                let (before, after) = (half_square(prior, old), half_square(prior, new));
                let gain = members.iter().fold(
                    lanes!(l => before[l] - after[l]),
                    |sum, &row| lanes!(l => sum[l] + there.logs[row][l] - here.logs[row][l]),
                );
                let accepted = gain.map(|gain| gain > -30.0 && uniform(stream) < gain.exp());
                copy_lanes(old, new, accepted);
                for row in members.iter().map(|&row| row..row + 1) {
                    copy_lanes(&mut here.logs[row.clone()], &there.logs[row.clone()], accepted);
                    copy_lanes(&mut here.predictors[row.clone()], &there.predictors[row], accepted);
                }
            }
        }
        Ok(())
    }
}
