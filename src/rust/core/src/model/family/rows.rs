//! What a family needs of the scalar factors besides their normal boxes.
//!
//! Each unit enters the model as the family's [nearest box](crate::family::Family::nearest_box). Like any box
//! it is rescaled and flipped, and known parts of its predictor and moves of its cutpoints go into its bound.
//! The way back is one offset and one rate: the family's predictor is offset + rate · f, where f is the model's.
//!
//! A later predictor that has grouping terms has one more row in each unit, whose f is the sum of those terms.
//! It is a scalar factor with a site of its own, so a unit's rows are consecutive scalars.

use super::spec::FamilySpec;
use crate::family::{ends_of, Observations};
use crate::law::Extent;
use crate::linalg::Matrix;
use crate::model::unit_spec::UnitSpec;
use crate::normal::Bound;
use std::ops::Range;

/// The first row of one unit, as the model first holds it.
pub struct FirstRow {
    /// The caller's unit.
    pub unit: usize,
    /// The caller's row.
    pub source: usize,
    /// What multiplies the caller's predictor.
    pub gain: f64,
    /// The lower end of its box.
    pub lower: f64,
}

/// The units that follow a family, which are all the scalar factors. Methods that take `bounds` want those of
/// the factors' rows.
#[derive(Clone, Debug)]
pub struct FamilyRows {
    /// The family.
    pub spec: FamilySpec,
    /// The pattern whose variance is the square of the errors' scale.
    pub pattern: usize,
    /// The predictor that each of a unit's rows stands for. The first is 0.
    pub row_predictors: Vec<usize>,
    /// The later predictors' designs side by side, with a row for each unit.
    pub design: Matrix,
    /// What turns each unit's first row into the family's first predictor.
    pub rates: Vec<f64>,
    /// The family's first predictor where that row is at the lower end of its box.
    anchors: Vec<f64>,
    responses: Vec<Bound>,
    /// Empty if no unit has limits.
    limits: Vec<Bound>,
    /// The logs of the units' scales. Empty if the caller gave none.
    log_scales: Vec<f64>,
    has_cuts: bool,
    /// The units of each of [`Self::sets`], in rising order. Moving a cutpoint changes no kind of bound.
    sets: Vec<Vec<usize>>,
}

/// The kinds of a unit's bound and of its limits.
fn kind_of(responses: &[Bound], limits: &[Bound], unit: usize) -> [Option<Extent>; 2] {
    [Extent::of(responses[unit]), limits.get(unit).and_then(|&limit| Extent::of(limit))]
}

impl FamilyRows {
    /// For the caller's `units` that have these first `rows`.
    pub fn new(
        spec: &FamilySpec,
        units: &UnitSpec,
        rows: &[FirstRow],
        pattern: usize,
        row_predictors: Vec<usize>,
    ) -> FamilyRows {
        let response = |&FirstRow { source, gain, .. }: &FirstRow| {
            let (lower, upper) = (units.lower[source], units.upper[source]);
            // The width that cutpoints change is measured from the same end as the box's.
            match (&units.cuts, gain > 0.0) {
                (None, _) => Bound::new(lower, upper),
                (_, true) => Bound { sign: 1.0, lower, width: upper - lower },
                (_, false) => Bound { sign: -1.0, lower: -upper, width: upper - lower },
            }
        };
        let limit = |row: &FirstRow| {
            let [lower, upper] = units.limits_of(row.source);
            Bound::new(lower, upper)
        };
        let responses: Vec<Bound> = rows.iter().map(response).collect();
        let is_truncated = units.is_truncated();
        let limits: Vec<Bound> = rows.iter().filter(|_| is_truncated).map(limit).collect();
        let key = |&unit: &usize| kind_of(&responses, &limits, unit);
        let mut sorted: Vec<usize> = (0..rows.len()).collect();
        sorted.sort_by_key(key);
        let columns = units.later_columns();
        let rates: Vec<f64> = rows.iter().map(|row| row.gain.recip()).collect();
        let anchor =
            |(row, rate): (&FirstRow, &f64)| units.offset_of(row.source) + row.lower * rate;
        let scaled = rows.iter().filter(|_| units.scale.is_some());
        FamilyRows {
            spec: spec.clone(),
            pattern,
            row_predictors,
            design: Matrix::from_fn(rows.len(), columns.len(), |i, j| columns[j][rows[i].source]),
            anchors: rows.iter().zip(&rates).map(anchor).collect(),
            rates,
            log_scales: scaled.map(|row| units.scale_of(row.unit).ln()).collect(),
            has_cuts: units.cuts.is_some(),
            sets: sorted.chunk_by(|a, b| key(a) == key(b)).map(<[usize]>::to_vec).collect(),
            responses,
            limits,
        }
    }

    /// The number of units.
    pub fn units(&self) -> usize {
        self.responses.len()
    }

    /// The number of rows in each unit.
    pub fn stride(&self) -> usize {
        self.row_predictors.len()
    }

    /// The place within each unit of a predictor's row, if it has one.
    pub fn place_of(&self, predictor: usize) -> Option<usize> {
        self.row_predictors.iter().position(|&other| other == predictor)
    }

    /// Whether some unit has limits.
    pub fn is_truncated(&self) -> bool {
        !self.limits.is_empty()
    }

    /// Whether every unit's log probability is concave in its first predictor.
    pub fn is_log_concave(&self) -> bool {
        self.spec.is_log_concave(self.is_truncated())
    }

    /// Some of the units, in sets that share their kinds of bound and of limits. A set may be empty.
    pub fn sets(&self, units: Range<usize>) -> impl Iterator<Item = &[usize]> {
        self.sets.iter().map(move |set| {
            let place = |end: usize| set.partition_point(|&unit| unit < end);
            &set[place(units.start)..place(units.end)]
        })
    }

    /// [`Self::sets`] for any `units`, in a time that is in proportion to their number.
    pub fn sets_among(&self, units: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
        let kind = |unit: usize| kind_of(&self.responses, &self.limits, unit);
        let kinds: Vec<_> = self.sets.iter().map(|set| kind(set[0])).collect();
        let mut sets = vec![Vec::new(); kinds.len()];
        units.for_each(|unit| sets[kinds.partition_point(|&other| other < kind(unit))].push(unit));
        sets
    }

    /// What was seen of some `units` of one set, which may repeat.
    pub fn observations(&self, units: &[usize], bounds: &[Bound]) -> Observations {
        let response = |&unit: &usize| {
            let moved = || bounds[unit * self.stride()].width * self.rates[unit].abs();
            let response = self.responses[unit];
            Bound { width: if self.has_cuts { moved() } else { response.width }, ..response }
        };
        let limits = units.iter().filter_map(|&unit| self.limits.get(unit).copied());
        Observations::new(units.iter().map(response), limits, self.spec.properties.is_count)
    }

    /// The known part of one of a unit's predictors.
    pub fn offset(&self, predictor: usize, unit: usize, bounds: &[Bound]) -> f64 {
        let lower = |place: usize| bounds[unit * self.stride() + place].lower;
        if predictor == 0 {
            return self.anchors[unit] - lower(0) * self.rates[unit];
        }
        let log_scale = self.log_scales.get(unit).filter(|_| predictor == 1).unwrap_or(&0.0);
        log_scale - self.place_of(predictor).map_or(0.0, lower)
    }

    /// Whether a later predictor differs between units.
    pub fn varies(&self, predictor: usize) -> bool {
        !self.spec.columns[predictor - 1].is_empty()
            || self.place_of(predictor).is_some()
            || (predictor == 1 && !self.log_scales.is_empty())
    }

    /// The sd of a unit's nearest box in the terms of its first row, at these values of the `later` predictors.
    pub fn spread(&self, unit: usize, later: &[f64]) -> f64 {
        self.spec.family.nearest_box(ends_of(self.responses[unit]), later).sd
            / self.rates[unit].abs()
    }

    /// Nominal seconds for every unit's probability with its gradient, for one chain.
    pub fn seconds(&self) -> f64 {
        let two_sided = self.responses.iter().filter(|bound| bound.width.is_finite()).count();
        self.spec.row_seconds() * (self.units() + two_sided) as f64
    }

    /// Nominal seconds for one pass of quadrature over every unit.
    pub fn quadrature_seconds(&self) -> f64 {
        2.0 * 8f64.powi(self.stride() as i32) * self.spec.row_seconds() * self.units() as f64
    }
}
