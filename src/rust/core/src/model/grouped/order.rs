//! The order in which the effects are eliminated, and the sparsity that follows.
//!
//! The term with most effects goes first, and then each term that the last one is nested in. Those make
//! no fill. Crossed terms fill in whatever their order, so they join the fixed coefficients in one
//! dense block, where the work is matrix products.

use super::GroupedPrior;
use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::sparsity::Sparsity;
use crate::model::Membership;

/// Where one term's effects are.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    /// The term's number in the caller's order.
    pub term: usize,
    /// The effects in a level, and the number of levels.
    pub size: usize,
    pub levels: usize,
    /// The first effect's place in the order of elimination, and among the caller's coefficients.
    pub first: usize,
    pub given: usize,
}

impl Placed {
    /// The places of a level's effects in the order of elimination. Levels count from 0.
    pub fn level(&self, level: usize) -> std::ops::Range<usize> {
        self.first + level * self.size..self.first + (level + 1) * self.size
    }

    /// The places of the effects of a unit's level.
    pub fn of_unit(&self, groups: &[Membership], unit: usize) -> std::ops::Range<usize> {
        self.level(groups[self.term].level[unit] as usize - 1)
    }
}

/// Whether each level of `inner` occurs with only one of `outer`.
fn is_nested(inner: &Membership, levels: usize, outer: &Membership) -> bool {
    let mut parents = vec![0; levels + 1];
    inner.level.iter().zip(&outer.level).all(|(&level, &parent)| {
        [0, parent].contains(&std::mem::replace(&mut parents[level as usize], parent))
    })
}

/// The terms in order, and the sparsity of their precision with `fixed` coefficients as its border.
pub fn analyse(
    prior: &GroupedPrior,
    groups: &[Membership],
    fixed: usize,
    limits: &Limits,
) -> Result<(Vec<Placed>, Sparsity)> {
    let terms = &prior.terms;
    let mut by_size: Vec<usize> = (0..terms.len()).collect();
    by_size.sort_by_key(|&t| std::cmp::Reverse(terms[t].effects()));
    let (mut order, mut crossed) = (vec![by_size[0]], Vec::new());
    for &t in &by_size[1..] {
        let last = order[order.len() - 1];
        let is_chained = is_nested(&groups[last], terms[last].levels, &groups[t]);
        if is_chained { &mut order } else { &mut crossed }.push(t);
    }
    let count = |some: &[usize]| some.iter().map(|&t| terms[t].effects()).sum::<usize>();
    let (sparse, dense) = (count(&order), count(&crossed) + fixed);
    limits.reserve(
        5.0 * (dense as f64).powi(2) + 4.0 * sparse as f64 * (fixed as f64 + 6.0),
        &format!("Groups with {dense} effects that are crossed with the largest term, or fixed,"),
        "Merge or leave out some levels of the smaller grouping factors.",
    )?;
    order.extend(crossed);
    let place = |(k, &term): (usize, &usize)| Placed {
        term,
        size: terms[term].size(),
        levels: terms[term].levels,
        first: count(&order[..k]),
        given: fixed + terms[..term].iter().map(|earlier| earlier.effects()).sum::<usize>(),
    };
    let placed: Vec<Placed> = order.iter().enumerate().map(place).collect();

    // It is enough to list a unit's effects in the column of its first one. Elimination fills in the other pairs.
    let mut columns = vec![Vec::new(); sparse];
    for term in placed.iter().filter(|term| term.first < sparse) {
        for effects in (0..term.levels).map(|level| term.level(level)) {
            columns[effects.start].extend(effects.skip(1).map(|j| j as u32));
        }
    }
    for unit in 0..if placed.len() > 1 { groups[0].level.len() } else { 0 } {
        let others = placed[1..].iter().flat_map(|term| term.of_unit(groups, unit));
        columns[placed[0].of_unit(groups, unit).start].extend(others.map(|j| j as u32));
    }
    Ok((placed, Sparsity::new(columns, sparse + dense, fixed)))
}
