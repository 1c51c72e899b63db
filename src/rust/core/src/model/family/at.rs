//! A family's units at one θ.

use super::rows::FamilyRows;
use super::spec::FamilyPoint;
use crate::family::Link;
use crate::linalg::batch::in_every_lane;
use crate::linalg::{column, view};
use crate::model::noise::Noise;
use crate::model::part::Part;
use crate::normal::Bound;
use crate::simd::add_scaled;
use std::ops::Range;

/// The units, with the same θ in every lane.
pub struct FamilyAt<'a> {
    /// The units.
    pub rows: &'a FamilyRows,
    /// The family at θ.
    pub point: FamilyPoint,
    /// The factors' bounds at θ.
    pub bounds: &'a [Bound],
    /// The log of the errors' scale.
    pub log_sd: f64,
}

impl<'a> FamilyAt<'a> {
    /// `None` if the `part` has no family. Its cutpoints must be at those of `noise`.
    pub fn new(part: &'a Part, noise: &Noise, with_gradient: bool) -> Option<FamilyAt<'a>> {
        let rows = part.family.as_deref()?;
        Some(FamilyAt {
            rows,
            point: rows.spec.at(&in_every_lane(&noise.family), with_gradient),
            bounds: &part.bounds,
            log_sd: noise.sd.get(rows.pattern).map_or(0.0, |sd| sd.ln()),
        })
    }

    /// Each later predictor of some `units`, without its grouping terms.
    pub fn later(&self, units: Range<usize>) -> Vec<Vec<f64>> {
        let predictor = |(before, columns): (usize, &Range<usize>)| {
            let common = if before == 0 { self.log_sd } else { 0.0 };
            let known = |unit: usize| common + self.rows.offset(before + 1, unit, self.bounds);
            let mut values: Vec<f64> = if self.rows.varies(before + 1) {
                units.clone().map(known).collect()
            } else {
                vec![common; units.len()]
            };
            for j in columns.clone() {
                let design = &column(view(&self.rows.design), j)[units.clone()];
                add_scaled(&mut values, self.point.coefficients[j][0], design);
            }
            values
        };
        self.rows.spec.columns.iter().enumerate().map(predictor).collect()
    }

    /// For each row of some `units`, the sd of the error in its nearest box, at these values of the `later`
    /// predictors. A later predictor's row gets 1, which is about what one response says of a log scale.
    pub fn spreads_given(&self, units: Range<usize>, later: &[Vec<f64>]) -> Vec<f64> {
        let (spec, stride) = (&self.rows.spec, self.rows.stride());
        // Where the predictor only shifts the response, units with equal later predictors share one sd.
        let is_shared = spec.family.predictors()[0].link == Link::Identity
            && !(1..=later.len()).any(|predictor| self.rows.varies(predictor));
        if is_shared {
            let sd = spec.nearest_box([0.0; 2], self.log_sd).sd;
            return self.rows.rates[units].iter().map(|rate| sd / rate.abs()).collect();
        }
        let (mut spreads, mut values) = (vec![1.0; stride * units.len()], vec![0.0; later.len()]);
        for (k, unit) in units.enumerate() {
            values.iter_mut().zip(later).for_each(|(value, all)| *value = all[k]);
            spreads[stride * k] = self.rows.spread(unit, &values);
        }
        spreads
    }

    /// [`Self::spreads_given`] for all the scalar rows, where the later predictors' effects are zero.
    pub fn spreads(&self) -> Vec<f64> {
        let units = 0..self.rows.units();
        self.spreads_given(units.clone(), &self.later(units))
    }
}
