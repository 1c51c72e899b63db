//! Units made ready for inference.
//!
//! Rows that are not seen are dropped, equal units pool their weights, skewed errors get their extra
//! row, and each row is divided by its unit's scale. A scalar row is also given the sign that makes
//! its lower bound finite.

use super::{distinct, Cut, LawRows, Layout, ModelSpec, Pattern};
use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::normal::Bound;
use std::borrow::Cow;
use std::collections::HashMap;
use std::f64::consts::LN_2;

/// Some of the units, scalars first, each in order of first appearance.
#[derive(Clone, Debug, Default)]
pub struct Part {
    /// Their sizes.
    pub layout: Layout,
    /// Each row's bounds. The sign is 1 for scalars and for rows seen exactly.
    pub bounds: Vec<Bound>,
    /// How each row's bounds move. Empty in a model without cutpoints.
    pub cuts: Vec<Option<Cut>>,
    /// The power to which the likelihood of each row's unit is raised.
    pub weight: Vec<f64>,
    /// Each unit's pattern.
    pub pattern: Vec<u32>,
    /// The total weight of each pattern's units.
    pub pattern_weights: Vec<f64>,
    /// Each unit's number in the caller's order.
    pub origin: Vec<u32>,
    /// The caller's design row behind each row.
    pub source: Vec<u32>,
    /// What multiplies that design row. It is zero for the extra row of skewed errors.
    pub gain: Vec<f64>,
    /// Whether any weight differs from one.
    pub is_weighted: bool,
    /// The law of the scalars, which then include those seen exactly.
    pub law: Option<std::sync::Arc<LawRows>>,
}

impl Part {
    /// Writes this part's rows of one of the caller's columns, `f` of each times its gain.
    pub fn gather(&self, out: &mut [f64], value: impl Fn(usize) -> f64) {
        for ((out, &source), gain) in out.iter_mut().zip(&self.source).zip(&self.gain) {
            *out = gain * value(source as usize);
        }
    }

    /// Moves a known part of each row's linear predictor into its bounds.
    pub fn subtract(&mut self, known: &[f64]) {
        self.bounds
            .iter_mut()
            .zip(known)
            .for_each(|(bound, known)| bound.lower -= bound.sign * known);
    }

    /// The values of rows seen exactly.
    pub fn values(&self) -> Vec<f64> {
        self.bounds.iter().map(|bound| bound.lower).collect()
    }

    /// A vector over rows, times their weights.
    pub fn weigh_rows<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.is_weighted {
            values.iter().zip(&self.weight).map(|(value, weight)| value * weight).collect()
        } else {
            values.into()
        }
    }

    /// A copy of a matrix with one column per row of this part, times their weights.
    pub fn weigh_columns(&self, matrix: crate::linalg::View) -> Matrix {
        let mut weighed = crate::linalg::owned(matrix);
        if self.is_weighted {
            weighed
                .column_iter_mut()
                .zip(&self.weight)
                .for_each(|(mut column, &weight)| column *= weight);
        }
        weighed
    }

    /// A packed matrix, each block times its weight raised to `power`.
    pub fn weigh<'a>(&self, packed: &'a [f64], power: i32) -> Cow<'a, [f64]> {
        let mut weighed = Cow::Borrowed(packed);
        if self.is_weighted {
            let entries = weighed.to_mut();
            self.layout.all().for_each(|block| {
                entries[block.packed]
                    .iter_mut()
                    .for_each(|entry| *entry *= self.weight[block.rows.start].powi(power))
            });
        }
        weighed
    }

    /// The caller's unit behind each row.
    pub fn row_origins(&self) -> impl Iterator<Item = usize> + '_ {
        self.layout
            .all()
            .flat_map(move |block| block.rows.map(move |_| self.origin[block.unit] as usize))
    }

    /// Whether every unit stands for a whole number of copies, as latent draws need.
    pub fn has_whole_weights(&self) -> bool {
        self.weight.iter().all(|weight| weight.fract() == 0.0)
    }

    /// The sum of the rows' weights.
    pub fn total_rows(&self) -> f64 {
        self.weight.iter().sum()
    }

    /// The scalar rows with two finite bounds, as (row, width).
    pub fn two_sided(&self) -> Vec<(usize, f64)> {
        self.bounds[..self.layout.scalars]
            .iter()
            .map(|bound| bound.width)
            .enumerate()
            .filter(|(_, width)| width.is_finite())
            .collect()
    }
}

/// All the data.
#[derive(Clone, Debug)]
pub struct Units {
    /// Units whose rows are all seen exactly.
    pub points: Part,
    /// The others.
    pub factors: Part,
    /// The patterns of both.
    pub patterns: Vec<Pattern>,
    /// The Jacobians of the scaling, and the doubling for skewed errors.
    pub log_constant: f64,
    /// With `all_factors`: each of the caller's units as a factor, with its share of `log_constant`.
    pub as_factor: Vec<Option<(usize, f64)>>,
}

/// The patterns met so far, by the caller's pattern and the rows kept.
struct Patterns<'a> {
    spec: &'a ModelSpec<'a>,
    list: Vec<Pattern>,
    whole: Vec<Option<u32>>,
    partial: HashMap<(usize, Vec<usize>), u32>,
    /// The one pattern of all scalars of fixed variance, which their gain absorbs.
    standard: Option<u32>,
}

impl Patterns<'_> {
    /// A unit's pattern, and any further scale that its rows must be divided by.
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
    part.is_weighted = part.weight.iter().any(|&weight| weight != 1.0);
    part.pattern_weights = vec![0.0; patterns.len()];
    part.layout.all().for_each(|block| {
        part.pattern_weights[part.pattern[block.unit] as usize] += part.weight[block.rows.start]
    });
    part
}

impl Units {
    /// Prepares a checked model's units. Repeats are looked for only if `merge`.
    pub fn new(model: &ModelSpec, merge: bool, all_factors: bool) -> Result<Units> {
        let spec = &model.units;
        let units = spec.layout.units();
        let first: Vec<u32> =
            if merge { distinct::first_equal(spec) } else { (0..units as u32).collect() };
        let mut weights = vec![0.0; units];
        first
            .iter()
            .enumerate()
            .for_each(|(unit, &first)| weights[first as usize] += spec.weight_of(unit));

        let mut patterns = Patterns {
            spec: model,
            list: Vec::new(),
            whole: vec![None; spec.patterns.len()],
            partial: HashMap::new(),
            standard: None,
        };
        // Scalar points, blocks of points, scalar factors, block factors.
        let mut parts: [Part; 4] = Default::default();
        let mut places = vec![None; if all_factors { units } else { 0 }];
        let (mut kept, mut log_constant) = (Vec::new(), 0.0);
        for block in spec.layout.all().filter(|block| weights[block.unit] > 0.0) {
            let bound = |k: usize| {
                Bound::new(spec.lower[block.rows.start + k], spec.upper[block.rows.start + k])
            };
            kept.clear();
            kept.extend((0..block.rows.len()).filter(|&k| !bound(k).is_free()));
            if kept.is_empty() {
                continue;
            }
            let (pattern, sd) = patterns.find(spec.pattern_of(block.unit), &kept);
            let (scale, size) =
                (sd * spec.scale_of(block.unit), patterns.list[pattern as usize].size());
            let seen = kept.iter().filter(|&&k| bound(k).is_point()).count();
            let kind = match (&model.errors.law, &patterns.list[pattern as usize]) {
                (Some(_), Pattern::Map(_)) => 2,
                _ if seen == size && !all_factors => usize::from(size > 1),
                (law, _) => 2 + usize::from(size > 1 || seen > 0 || law.is_some()),
            };

            let part = &mut parts[kind];
            for &k in &kept {
                let scaled = bound(k).standardise(0.0, scale);
                let sign = if kind == 2 { scaled.sign } else { 1.0 };
                part.bounds.push(Bound { sign: sign * scaled.sign, ..scaled });
                part.source.push((block.rows.start + k) as u32);
                part.gain.push(sign / scale);
                if spec.cuts.is_some() {
                    part.cuts.push(Cut::of(spec, block.rows.start + k, bound(k), scale));
                }
            }
            let mut constant = if scale == 1.0 { 0.0 } else { -(seen as f64) * scale.ln() };
            if size > kept.len() {
                part.bounds.push(Bound::new(0.0, f64::INFINITY));
                part.source.push(block.rows.start as u32);
                part.gain.push(0.0);
                part.cuts.extend(spec.cuts.as_ref().map(|_| None));
                constant += LN_2;
            }
            if all_factors {
                places[block.unit] = Some((kind, part.pattern.len(), constant));
            }
            part.weight.resize(part.bounds.len(), weights[block.unit]);
            part.pattern.push(pattern);
            part.origin.push(block.unit as u32);
            log_constant += weights[block.unit] * constant;
        }
        if !parts.iter().flat_map(|part| &part.bounds).all(|bound| bound.lower.abs() < 1e150) {
            return Err(lost("the responses in units of the error's scale"));
        }

        let [scalar_points, block_points, scalars, blocks] = parts;
        let (points, factors) = (
            join(scalar_points, block_points, &patterns.list),
            join(scalars, blocks, &patterns.list),
        );
        let law = model.errors.law.as_ref().map(|law| LawRows::new(law, spec, &factors).into());
        let factors = Part { law, ..factors };
        let factors = match &model.errors.typical_cutpoints()[..] {
            [] => factors,
            cutpoints => factors.at(cutpoints).into_owned(),
        };
        let place = |(kind, index, constant): (usize, usize, f64)| {
            (if kind == 2 { index } else { factors.layout.scalars + index }, constant)
        };
        let as_factor = (0..places.len())
            .map(|unit| {
                places[first[unit] as usize].filter(|_| spec.weight_of(unit) > 0.0).map(place)
            })
            .collect();
        Ok(Units { points, factors, patterns: patterns.list, log_constant, as_factor })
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
