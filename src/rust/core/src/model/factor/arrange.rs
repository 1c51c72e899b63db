//! Sorting a model's units into factors.

use super::block_units::Blocks;
use super::family::FamilyFactor;
use super::integration::Integration;
use super::interface::Factor;
use super::ordered::Ordered;
use super::scalar::Intervals;
use crate::error::Result;
use crate::limits::{Limits, FLOP, KERNEL};
use crate::linalg::Matrix;
use crate::model::{Block, Noise, Part, Pattern, Units};
use crate::normal::interval;
use std::collections::BTreeMap;
use std::ops::Range;

/// About the most rows in one factor.
const ROWS: usize = 192;

/// How to arrange the units.
#[derive(Clone, Copy)]
pub struct Arrangement<'a> {
    /// The errors near the mode.
    pub noise: &'a Noise,
    /// Whether the errors are the same at every θ.
    pub is_known: bool,
    /// Whether the points are included. Their rows then come first.
    pub with_points: bool,
    /// The linear predictor of each row near the mode.
    pub predictors: &'a [f64],
    /// The lattice points for a simulated unit: a power of two, or [`SMOOTH`](super::SMOOTH).
    pub points: usize,
    /// The units to take, in rising order, unless all are. They are numbered as their rows are, so the points
    /// come first if they are included.
    pub only: Option<&'a [usize]>,
}

/// One unit, with its rows in the order in which they are taken.
struct PlacedUnit<'a> {
    order: Vec<usize>,
    part: &'a Part,
    block: Block,
    /// The number of the part's first row among the model's rows.
    offset: usize,
}

/// A unit's rows seen exactly, and then the others from the least likely, which makes GHK steadier.
fn row_order(
    part: &Part,
    block: &Block,
    cov: &Matrix,
    predictors: &[f64],
    sort: bool,
) -> Vec<usize> {
    let key = |k: usize| {
        let bound = part.bounds[block.rows.start + k];
        if bound.is_point() || !sort {
            return if bound.is_point() { f64::NEG_INFINITY } else { 0.0 };
        }
        let standard = bound.standardise(predictors[block.rows.start + k], cov[(k, k)].sqrt());
        interval(standard.lower, standard.width).log_mass.max(f64::MIN)
    };
    let mut keyed: Vec<(f64, usize)> = (0..block.rows.len()).map(|k| (key(k), k)).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    keyed.into_iter().map(|(_, k)| k).collect()
}

/// Some scalar `rows` as normal factors. `known(pattern)` is a pattern's variance, unless that moves with θ.
fn intervals(
    part: &Part,
    mut rows: Vec<usize>,
    offset: usize,
    known: &dyn Fn(usize) -> Option<f64>,
) -> Vec<Intervals> {
    let key = |row: usize| (part.pattern[row], part.bounds[row].width.is_finite());
    rows.sort_by_key(|&row| (key(row), part.weight[row] != 1.0));
    let factor = |rows: &[usize]| {
        let (pattern, is_two_sided) = key(rows[0]);
        let bounds = || rows.iter().map(|&row| part.bounds[row]);
        Intervals {
            pattern: pattern as usize,
            rows: rows.iter().map(|row| offset + row).collect(),
            lower: bounds().map(|bound| bound.lower).collect(),
            width: bounds().filter(|_| is_two_sided).map(|bound| bound.width).collect(),
            weight: rows.iter().map(|&row| part.weight[row]).collect(),
            variance: known(pattern as usize),
        }
    };
    rows.chunk_by(|&a, &b| key(a) == key(b)).flat_map(|run| run.chunks(ROWS)).map(factor).collect()
}

/// The units of one kind as a factor. Each comes with the power of its probability.
fn blocks(kind: (usize, usize, Integration), units: &[(&PlacedUnit, f64)]) -> Blocks {
    let (pattern, seen, integration) = kind;
    let (mut orders, mut order): (Vec<Vec<usize>>, _) = (Vec::new(), Vec::new());
    for (unit, _) in units {
        orders.extend((orders.last() != Some(&unit.order)).then(|| unit.order.clone()));
        order.push(orders.len() - 1);
    }
    let rows = || {
        units
            .iter()
            .flat_map(|(unit, _)| unit.order.iter().map(move |k| (unit, unit.block.rows.start + k)))
    };
    Blocks {
        pattern,
        size: units[0].0.order.len(),
        seen,
        integration,
        rows: rows().map(|(unit, row)| unit.offset + row).collect(),
        bounds: rows().map(|(unit, row)| unit.part.bounds[row]).collect(),
        orders,
        order,
        power: units.iter().map(|&(_, power)| power).collect(),
        known: None,
    }
}

/// The factors of these units. `per_row` is the memory, in doubles, that the caller will need for
/// each of their rows.
pub fn arrange(
    units: &Units,
    how: Arrangement,
    per_row: f64,
    limits: &Limits,
) -> Result<Vec<Box<dyn Factor>>> {
    let is_known =
        |pattern: usize| how.is_known || matches!(units.patterns[pattern], Pattern::Cov(_));
    let offset = if how.with_points { units.points.layout.rows() } else { 0 };
    let moved = &*units.factors.at(&how.noise.cutpoints);
    let (first, layout) =
        (if how.with_points { units.points.layout.units() } else { 0 }, &moved.layout);
    // The units that are taken among some of a part's, whose first has the number `from`.
    let taken = |from: usize, among: Range<usize>| -> Vec<usize> {
        let Some(only) = how.only else { return among.collect() };
        let place = |unit: usize| only.partition_point(|&other| other < from + unit);
        only[place(among.start)..place(among.end)].iter().map(|unit| unit - from).collect()
    };
    let scalars = taken(first, 0..layout.scalars);
    let points = taken(0, 0..first)
        .into_iter()
        .map(|unit| (&units.points, units.points.layout.unit(unit), 0));
    let others = taken(first, layout.scalars..layout.units()).into_iter();
    let all = points.chain(others.map(|unit| (moved, layout.unit(unit), offset)));

    let mut kinds: BTreeMap<(usize, usize, Integration), Vec<PlacedUnit>> = BTreeMap::new();
    let mut doubles = per_row * scalars.len() as f64;
    for (part, block, offset) in all {
        let (pattern, weight) = (part.pattern[block.unit] as usize, part.weight[block.rows.start]);
        let seen = part.bounds[block.rows.clone()].iter().filter(|bound| bound.is_point()).count();
        let integration = Integration::suiting(block.rows.len() - seen, weight, how.points);
        let (size, is_simulated) = (block.rows.len() as f64, integration.is_simulated());
        doubles += size
            * integration.evaluations(weight)
            * (per_row + if is_simulated { 40.0 } else { 0.0 });
        doubles +=
            if is_known(pattern) && (is_simulated || size > 8.0) { 8.0 * size * size } else { 0.0 };
        let (cov, predictors) = (&how.noise.cov[pattern], &how.predictors[offset..]);
        let order = row_order(part, &block, cov, predictors, is_simulated);
        kinds.entry((pattern, seen, integration)).or_default().push(PlacedUnit {
            order,
            part,
            block,
            offset,
        });
    }
    limits.reserve(
        doubles,
        "Hamiltonian Monte Carlo on these rows, counting weights,",
        "Allow more memory, or use fewer rows or smaller weights.",
    )?;

    let variance = |pattern: usize| is_known(pattern).then(|| how.noise.cov[pattern][0]);
    let mut factors: Vec<Box<dyn Factor>> = Vec::new();
    if moved.family.is_some() {
        let all =
            FamilyFactor::some(moved, &scalars, offset, how.is_known.then_some(how.noise), ROWS);
        all.into_iter().for_each(|factor| factors.push(Box::new(factor)));
    } else {
        let all = intervals(moved, scalars, offset, &variance);
        all.into_iter().for_each(|factor| factors.push(Box::new(factor)));
    }
    for (kind, mut placed) in kinds {
        placed.sort_by(|a, b| a.order.cmp(&b.order));
        let mut listed: Vec<(&PlacedUnit, f64)> = Vec::new();
        for unit in &placed {
            let powers = kind.2.powers(unit.part.weight[unit.block.rows.start]);
            listed.extend(powers.map(|power| (unit, power)));
        }
        for some in listed.chunks((ROWS / placed[0].order.len()).next_multiple_of(4).max(1)) {
            let factor = blocks(kind, some);
            let cov = &how.noise.cov[kind.0];
            factors.push(Box::new(if is_known(kind.0) { factor.with_known(cov) } else { factor }));
        }
    }
    if how.is_known {
        return Ok(factors);
    }
    Ok(factors.into_iter().map(|factor| Ordered::around(factor, moved, offset)).collect())
}

/// What one evaluation of all the factors takes, for one chain.
#[derive(Clone, Copy, Default)]
pub struct FactorCost {
    /// The number of rows that the factors read.
    pub rows: f64,
    /// Nominal seconds.
    pub seconds: f64,
    /// Whether some probabilities are simulated.
    pub is_simulated: bool,
}

/// The cost of the factors that [`arrange`] would make, without making them.
pub fn nominal_cost(units: &Units, with_points: bool) -> FactorCost {
    let (scalars, intervals) =
        (units.factors.layout.scalars as f64, units.factors.two_sided().len());
    let mut cost = FactorCost {
        rows: scalars,
        seconds: units
            .factors
            .family
            .as_ref()
            .map_or(KERNEL * (scalars + intervals as f64), |family| family.seconds()),
        is_simulated: false,
    };
    let points =
        units.points.layout.all().filter(|_| with_points).map(|block| (&units.points, block));
    for (part, block) in
        points.chain(units.factors.layout.blocks().map(|block| (&units.factors, block)))
    {
        let (size, weight) = (block.rows.len(), part.weight[block.rows.start]);
        let seen = part.bounds[block.rows].iter().filter(|bound| bound.is_point()).count();
        let integration = Integration::suiting(size - seen, weight, if size > 7 { 8 } else { 4 });
        let copies = integration.evaluations(weight);
        let factoring =
            if integration.is_simulated() { 2.0 * (size as f64).powi(3) * FLOP } else { 0.0 };
        cost.rows += copies * size as f64;
        cost.seconds += copies * integration.seconds(size, seen) + factoring;
        cost.is_simulated |= integration.is_simulated();
    }
    cost
}
