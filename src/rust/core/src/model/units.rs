//! A model's units, made ready for inference.
//!
//! Each row becomes a normal box: itself, or the nearest one under a family. Rows that are not seen are dropped,
//! equal units pool their weights, and skewed errors get their extra row. A row's offset comes off its bounds,
//! and it is divided by its unit's scale. A scalar row is also given the sign that makes its lower bound finite.

use super::cuts::Cut;
use super::distinct::{first_equal, separate_light_units};
use super::family::rows::{FamilyRows, FirstRow};
use super::layout::{Block, Layout};
use super::part::Part;
use super::spec::ModelSpec;
use super::unit_spec::Pattern;
use crate::error::{lost, Result};
use crate::family::NormalBox;
use crate::linalg::Matrix;
use crate::normal::Bound;
use std::collections::HashMap;
use std::f64::consts::LN_2;

/// All the data.
#[derive(Clone, Debug)]
pub struct Units {
    /// Units whose rows are all seen exactly.
    pub points: Part,
    /// All other units, and under a family those seen exactly too.
    pub factors: Part,
    /// The patterns of the points and the factors.
    pub patterns: Vec<Pattern>,
    /// The log of the Jacobians of the rows' scaling, and of the factor 2 in each skewed unit's density.
    pub log_constant: f64,
    /// With `all_factors`, the factor that each of the caller's units became, with its share of `log_constant`.
    pub as_factor: Vec<Option<(usize, f64)>>,
    /// Whether each of the caller's units that is a factor stands for a whole number of copies, as latent draws
    /// need. Fractions that add up to a whole do not count, because leaving one of them out would spoil that.
    pub has_whole_copies: bool,
    /// The sizes of the caller's units.
    pub given: Layout,
    /// For each of the caller's units, the first that equals it, with which it has pooled its weight.
    pub first_equal: Vec<u32>,
}

/// The patterns that the prepared units have. Each is one of the caller's, without the rows that are not seen.
struct Patterns<'a> {
    spec: &'a ModelSpec<'a>,
    list: Vec<Pattern>,
    /// Places in the list, by the caller's pattern if every row is kept, and otherwise also by the kept rows.
    whole: Vec<Option<u32>>,
    partial: HashMap<(usize, Vec<usize>), u32>,
    /// The one pattern of all scalars of fixed variance, which their gain absorbs.
    standard: Option<u32>,
}

impl Patterns<'_> {
    /// A unit's pattern, and any further scale that its rows must be divided by.
    #[inline(always)]
    fn find(&mut self, given: usize, kept: &[usize]) -> (u32, f64) {
        let (pattern, list) = (&self.spec.units.patterns[given], &mut self.list);
        let mut add = |pattern: Pattern| {
            list.push(if self.spec.errors.skew.is_some() { pattern.skewed() } else { pattern });
            list.len() as u32 - 1
        };
        let index = match pattern {
            Pattern::Cov(cov) if kept.len() == 1 => {
                return (
                    *self.standard.get_or_insert_with(|| add(Pattern::Cov(Matrix::identity(1, 1)))),
                    cov[(kept[0], kept[0])].sqrt(),
                )
            }
            _ if kept.len() == pattern.size() => {
                *self.whole[given].get_or_insert_with(|| add(pattern.clone()))
            }
            Pattern::Cov(cov) => *self
                .partial
                .entry((given, kept.to_vec()))
                .or_insert_with(|| add(Pattern::Cov(cov.select_rows(kept).select_columns(kept)))),
            Pattern::Map(map) => *self
                .partial
                .entry((given, kept.to_vec()))
                .or_insert_with(|| add(Pattern::Map(map.select_rows(kept)))),
        };
        (index, 1.0)
    }
}

/// Joins scalars and blocks into one part.
fn join(mut part: Part, blocks: Part, patterns: &[Pattern]) -> Part {
    part.layout = Layout::new(
        part.pattern.len(),
        blocks.pattern.iter().map(|&pattern| patterns[pattern as usize].size()),
    );
    part.bounds.extend(blocks.bounds);
    part.cuts.extend(blocks.cuts);
    part.weight.extend(blocks.weight);
    part.pattern.extend(blocks.pattern);
    part.origin.extend(blocks.origin);
    part.source.extend(blocks.source);
    part.gain.extend(blocks.gain);
    part.known = vec![0.0; part.gain.len()];
    part.is_weighted = part.weight.iter().any(|&weight| weight != 1.0);
    part.pattern_weights = vec![0.0; patterns.len()];
    let mut weights = part.weight.iter();
    for run in part.pattern[..part.layout.scalars].chunk_by(|a, b| a == b) {
        part.pattern_weights[run[0] as usize] += weights.by_ref().take(run.len()).sum::<f64>();
    }
    part.layout.blocks().for_each(|block| {
        part.pattern_weights[part.pattern[block.unit] as usize] += part.weight[block.rows.start]
    });
    part
}

/// The four lists into which units are sorted.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    ScalarPoint,
    BlockPoint,
    ScalarFactor,
    BlockFactor,
}

/// Where one of the caller's units went.
#[derive(Clone, Copy)]
struct SortedUnit {
    kind: Kind,
    /// Its number within its list.
    index: usize,
    /// The log of the constant that one copy adds to the evidence.
    log_constant: f64,
}

/// The units that have been prepared so far.
struct Sorter<'a> {
    model: &'a ModelSpec<'a>,
    all_factors: bool,
    patterns: Patterns<'a>,
    /// A part for each [`Kind`].
    parts: [Part; 4],
    /// The rows in each of a family's units.
    stride: usize,
    /// The places within the current unit of the rows that say something, and their bounds.
    kept: Vec<usize>,
    bounds: Vec<Bound>,
}

impl Part {
    /// A part with room for this many scalars.
    fn with_room(rows: usize) -> Part {
        Part {
            bounds: Vec::with_capacity(rows),
            weight: Vec::with_capacity(rows),
            pattern: Vec::with_capacity(rows),
            origin: Vec::with_capacity(rows),
            source: Vec::with_capacity(rows),
            gain: Vec::with_capacity(rows),
            ..Part::default()
        }
    }

    #[inline(always)]
    fn push_row(&mut self, bound: Bound, source: usize, gain: f64, weight: f64) {
        self.weight.push(weight);
        self.bounds.push(bound);
        self.source.push(source as u32);
        self.gain.push(gain);
    }
}

impl Sorter<'_> {
    /// Appends one of the caller's units with this `weight`, unless it says nothing.
    #[inline(always)]
    fn add(&mut self, block: &Block, weight: f64) -> Option<SortedUnit> {
        let (spec, family, first) =
            (&self.model.units, self.model.errors.family.as_ref(), block.rows.start);
        self.kept.clear();
        self.bounds.clear();
        let mut scale = spec.scale_of(block.unit);
        for row in block.rows.clone() {
            let NormalBox { ends: [lower, upper], sd } = spec.normal_box((block.unit, row), family);
            let bound = Bound::new(lower, upper);
            if !bound.is_free() {
                self.kept.push(row - first);
                self.bounds.push(bound);
                scale *= sd;
            }
        }
        self.kept.first()?;
        let (pattern, sd) = self.patterns.find(spec.pattern_of(block.unit), &self.kept);
        let (scale, size) = (sd * scale, self.patterns.list[pattern as usize].size());
        let seen = self.bounds.iter().filter(|bound| bound.is_point()).count();
        let has_family = family.is_some() && spec.has_model_errors(block.unit);
        let kind = match (seen == size && !self.all_factors, size) {
            _ if has_family => Kind::ScalarFactor,
            (true, 1) => Kind::ScalarPoint,
            (true, _) => Kind::BlockPoint,
            (false, 1) if seen == 0 && family.is_none() => Kind::ScalarFactor,
            (false, _) => Kind::BlockFactor,
        };

        let part = &mut self.parts[kind as usize];
        for (&k, &bound) in self.kept.iter().zip(&self.bounds) {
            let scaled = bound.standardise(0.0, scale);
            let sign = if kind == Kind::ScalarFactor { scaled.sign } else { 1.0 };
            let signed = Bound { sign: sign * scaled.sign, ..scaled };
            part.push_row(signed, first + k, sign / scale, weight);
            if let Some(cuts) = &spec.cuts {
                part.cuts.push(Cut::of(cuts[first + k], bound, scale));
            }
        }
        // A family gives its probabilities in the response's own units.
        let mut log_constant =
            if scale == 1.0 || has_family { 0.0 } else { -(seen as f64) * scale.ln() };
        if size > self.kept.len() {
            part.push_row(Bound::new(0.0, f64::INFINITY), first, 0.0, weight);
            log_constant += LN_2;
        }
        let index = part.pattern.len();
        for scalar in 0..if has_family { self.stride } else { 1 } {
            if scalar > 0 {
                part.push_row(Bound::new(0.0, 0.0), first, 0.0, weight);
            }
            part.pattern.push(pattern);
            part.origin.push(block.unit as u32);
        }
        if spec.cuts.is_some() {
            part.cuts.resize(part.bounds.len(), None);
        }
        Some(SortedUnit { kind, index, log_constant })
    }
}

/// What the model's family needs of these `factors`, before anything moves their bounds.
fn family_rows(model: &ModelSpec, factors: &Part) -> Option<FamilyRows> {
    let (spec, row_predictors) = (model.errors.family.as_ref()?, model.row_predictors());
    let describe = |row: usize| FirstRow {
        unit: factors.origin[row] as usize,
        source: factors.source[row] as usize,
        gain: factors.gain[row],
        lower: factors.bounds[row].lower,
    };
    let rows: Vec<FirstRow> =
        (0..factors.layout.scalars).step_by(row_predictors.len()).map(describe).collect();
    let pattern = factors.pattern.first().map_or(0, |&pattern| pattern as usize);
    Some(FamilyRows::new(spec, &model.units, &rows, pattern, row_predictors))
}

impl Units {
    /// Prepares a checked model's units. Equal units are looked for only if `merge`. With `all_factors`, units
    /// that are seen exactly become factors too, and each unit can be left out of its factor.
    pub fn new(model: &ModelSpec, merge: bool, all_factors: bool) -> Result<Units> {
        let (spec, units) = (&model.units, model.units.layout.units());
        let mut first = if merge { first_equal(spec) } else { (0..units as u32).collect() };
        if all_factors {
            separate_light_units(spec, &mut first);
        }
        let (mut weights, mut has_fraction) = (vec![0.0; units], vec![false; units]);
        for (unit, &first) in first.iter().enumerate() {
            weights[first as usize] += spec.weight_of(unit);
        }
        for (weight, &first) in spec.weight.iter().flat_map(|all| all.iter()).zip(&first) {
            has_fraction[first as usize] |= weight.fract() != 0.0;
        }
        let patterns = Patterns {
            spec: model,
            list: Vec::new(),
            whole: vec![None; spec.patterns.len()],
            partial: HashMap::new(),
            standard: None,
        };
        let (stride, (kept, bounds)) = (model.row_predictors().len(), Default::default());
        let scalars = || (0..spec.layout.scalars).filter(|&unit| weights[unit] > 0.0);
        let may_be_point = model.errors.family.is_none() && !all_factors;
        let points = scalars().filter(|&i| may_be_point && spec.lower[i] == spec.upper[i]).count();
        let parts = [points, 0, stride * (scalars().count() - points), 0].map(Part::with_room);
        let mut sorter = Sorter { model, all_factors, patterns, parts, stride, kept, bounds };
        let (mut places, mut log_constant) = (vec![None; if all_factors { units } else { 0 }], 0.0);
        for block in spec.layout.all().filter(|block| weights[block.unit] > 0.0) {
            let Some(place) = sorter.add(&block, weights[block.unit]) else { continue };
            log_constant += weights[block.unit] * place.log_constant;
            if all_factors {
                places[block.unit] = Some(place);
            }
        }
        let Sorter { parts, patterns: Patterns { list: patterns, .. }, .. } = sorter;
        if !parts.iter().flat_map(|part| &part.bounds).all(|bound| bound.lower.abs() < 1e150) {
            return Err(lost("the responses in units of the error's scale"));
        }

        let [scalar_points, block_points, scalars, blocks] = parts;
        let points = join(scalar_points, block_points, &patterns);
        let mut factors = join(scalars, blocks, &patterns);
        factors.family = family_rows(model, &factors).map(Into::into);
        if !model.errors.cutpoints.is_empty() {
            factors = factors.at(&model.errors.typical_cutpoints()).into_owned();
        }
        let as_factor = |unit: usize| {
            let place: SortedUnit =
                places[first[unit] as usize].filter(|_| spec.weight_of(unit) > 0.0)?;
            let before = if place.kind == Kind::ScalarFactor { 0 } else { factors.layout.scalars };
            Some((before + place.index, place.log_constant))
        };
        let as_factor = (0..places.len()).map(as_factor).collect();
        let given = spec.layout.clone();
        let has_whole_copies = !factors.origin.iter().any(|&unit| has_fraction[unit as usize]);
        Ok(Units {
            points,
            factors,
            patterns,
            log_constant,
            as_factor,
            given,
            first_equal: first,
            has_whole_copies,
        })
    }

    /// The number of rows in both parts.
    pub fn rows(&self) -> usize {
        self.points.layout.rows() + self.factors.layout.rows()
    }

    /// [`Part::gather`] on the points and then the factors.
    pub fn gather(&self, out: &mut [f64], value: impl Fn(usize) -> f64) {
        let (points, factors) = out.split_at_mut(self.points.layout.rows());
        self.points.gather(points, &value);
        self.factors.gather(factors, &value);
    }

    /// [`Part::subtract`] on the points and then the factors.
    pub fn subtract(&mut self, known: &[f64]) {
        let (points, factors) = known.split_at(self.points.layout.rows());
        self.points.subtract(points);
        self.factors.subtract(factors);
    }

    /// The caller's unit behind each row of the points and then the factors.
    pub fn row_origins(&self) -> Vec<usize> {
        self.points.row_origins().chain(self.factors.row_origins()).collect()
    }
}
