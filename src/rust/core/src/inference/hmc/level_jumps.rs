//! Metropolis jumps for the effects of each level, where the errors' tails are heavy.
//!
//! A level whose rows disagree has a mode at each set of them, and no path crosses between. So fit the level
//! to two random picks of its rows, and move it by the difference of the fits. Neither fit depends on the
//! level's own effects, so the proposal is symmetric. Given the rest, a term's levels are independent, and
//! each is accepted on its own.

use super::anchors::{anchors, Anchor};
use crate::error::Result;
use crate::limits::KERNEL;
use crate::linalg::batch::{copy_lanes, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::roots;
use crate::model::factor::RowTerms;
use crate::model::{Grouped, Model};
use crate::normal::uniform;
use crate::work::Stream;

/// The jumps that each level tries in an iteration.
const ROUNDS: usize = 2;

/// One term's levels.
struct TermRows {
    /// Its number in the caller's order.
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
pub struct LevelJumps {
    terms: Vec<TermRows>,
    anchors: Vec<Anchor>,
    /// The model's row that is the first with a law.
    first_row: usize,
}

/// ½ bᵀPb.
fn half_square(precision: &[Lanes], effects: &[Lanes]) -> Lanes {
    let pairs = effects.iter().flat_map(|a| effects.iter().map(move |b| (a, b)));
    pairs.zip(precision).fold(ZERO, |sum, ((a, b), entry)| {
        mul_add::<false>(lanes!(l => 0.5 * a[l] * b[l]), *entry, sum)
    })
}

impl LevelJumps {
    /// For a model near `theta`, or `None` if its likelihood is log-concave.
    pub fn new(model: &Model, space: &Grouped, theta: &[f64]) -> Result<Option<LevelJumps>> {
        if !model.units.factors.has_heavy_tails() {
            return Ok(None);
        }
        let (anchors, mut terms, mut skipped) =
            (anchors(model, &model.units.factors, theta)?, Vec::new(), 0);
        for at in space.placed() {
            let (mut members, mut design) = (vec![Vec::new(); at.levels], Vec::new());
            for row in 0..anchors.len() {
                let own: Vec<_> = space.effects_of(row).skip(skipped).take(at.size).collect();
                members[(own[0].0 - at.first) / at.size].push(row);
                design.extend(own.iter().map(|entry| entry.1));
            }
            terms.push(TermRows { term: at.term, first: at.first, size: at.size, members, design });
            skipped += at.size;
        }
        Ok(Some(LevelJumps { terms, anchors, first_row: model.units.points.layout.rows() }))
    }

    /// The model's rows that follow the law.
    pub fn rows(&self) -> std::ops::Range<usize> {
        self.first_row..self.first_row + self.anchors.len()
    }

    /// Nominal seconds for one chain, where the likelihood takes `evaluation`.
    pub fn seconds(&self, evaluation: f64) -> f64 {
        let entries: usize = self.terms.iter().map(|own| own.members.len() * own.size.pow(2)).sum();
        0.6 * evaluation * (1 + ROUNDS * self.terms.len()) as f64
            + 4.0 * KERNEL * (ROUNDS * entries) as f64
    }

    /// Writes each level's proposal into `moved`.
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
            let own = term.first + level * size..term.first + (level + 1) * size;
            for sign in [1.0, -1.0] {
                precision.copy_from_slice(prior);
                fit.fill(ZERO);
                for l in (0..size).flat_map(|_| 0..LANES) {
                    // One pick past the last row leaves the prior alone, which may be a mode too.
                    let pick = (uniform(stream) * (rows.len() + 1) as f64) as usize;
                    let Some(&row) = rows.get(pick) else { continue };
                    let (z, anchor) = (&term.design[row * size..][..size], self.anchors[row]);
                    let share: f64 =
                        z.iter().zip(&values[own.clone()]).map(|(z, b)| z * b[l]).sum();
                    let wanted = anchor.value - predictors[row][l] + share;
                    for i in 0..size {
                        let weight = z[i] / anchor.variance;
                        fit[i][l] += weight * wanted;
                        (0..size).for_each(|j| precision[i * size + j][l] += weight * z[j]);
                    }
                }
                roots::factorise::<false>(&precision, &order, &mut root);
                roots::forward::<false>(&root, &mut fit);
                roots::backward::<false>(&root, &mut fit);
                for (effect, fit) in moved[own.clone()].iter_mut().zip(&fit) {
                    *effect = mul_add::<false>([sign; LANES], *fit, *effect);
                }
            }
        }
    }

    /// Moves the effects among the coefficients `values`. `precisions` are the terms' priors, and `rows`
    /// gives the scalar rows' terms at any coefficients.
    pub fn run(
        &self,
        precisions: &[Vec<Lanes>],
        values: &mut [Lanes],
        rows: impl Fn(&[Lanes]) -> Result<RowTerms>,
        stream: &mut Stream,
    ) -> Result<()> {
        let mut here = rows(values)?;
        for term in (0..ROUNDS).flat_map(|_| &self.terms) {
            let (prior, mut moved) = (&precisions[term.term], values.to_vec());
            self.propose(term, prior, [values, &here.predictors], &mut moved, stream);
            let there = rows(&moved)?;
            for (level, members) in term.members.iter().enumerate() {
                let own = term.first + level * term.size..term.first + (level + 1) * term.size;
                let (old, new) = (&mut values[own.clone()], &moved[own]);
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
