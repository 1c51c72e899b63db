//! A quantity of one unit, and its slopes in the unit's predictors, under all the components.
//!
//! Raising a row's location carries probability into its bounds through their lower end, and out through the
//! upper. So a slope is a sum over the faces of the box, and a face is the same unit with one row seen exactly
//! at an end. That holds for normal boxes and for every family whose first predictor shifts the response.
//! Raising the log of the scale by ε moves the errors at a face by ε times their size.

use super::chunk::Chunk;
use super::errors::ComponentErrors;
use super::unit::Unit;
use super::values::{map, pairwise, times, Bounds, ByComponent};
use crate::error::Result;
use crate::family::Link;
use crate::model::{Block, UnitSpec};
use crate::normal::{exp_in_place, Bound, Wanted};
use crate::simd::{add_products, add_scaled};

/// What is averaged over units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// The probability of the bounds.
    Chance,
    /// The probability of the bounds of a unit whose rows have independent errors.
    Product,
    /// The probability of the first row's bounds, given those of the others.
    Conditional,
    /// The first row's mean given the bounds.
    Mean,
    /// The mean of a single row after it is clamped to its bounds.
    Clamped,
    /// The parameter that has this link to a single row's predictor of this index.
    Parameter(usize, Link),
}

/// A quantity's slopes under each component. An empty vector stands for zeros.
pub struct Slopes {
    /// The slopes in each row's first predictor.
    pub rows: Vec<Vec<f64>>,
    /// The slope in the log of the errors' scale.
    pub scale: Vec<f64>,
}

/// A unit with one row seen exactly at an end of its bounds.
struct Face {
    row: usize,
    end: f64,
    /// The log density there, and perhaps the first row's mean.
    found: ByComponent,
}

/// A unit whose predictors are in `chunk`.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    pub errors: &'a ComponentErrors,
    pub chunk: &'a Chunk<'a>,
    pub query: &'a UnitSpec<'a>,
    pub block: &'a Block,
    pub quantity: Quantity,
}

const CHANCE: Wanted = Wanted { log: false, slopes: false };
const LOG: Wanted = Wanted { log: true, slopes: false };
const FREE_FIRST: &[(usize, Bound)] = &[(0, Bound::FREE)];

/// exp(`logs` − `unit`).
fn ratios(logs: &[f64], unit: &[f64]) -> Vec<f64> {
    let mut ratios = pairwise(logs, unit, |log, unit| log - unit);
    exp_in_place(&mut ratios);
    ratios
}

impl Placed<'_> {
    fn unit(&self) -> Unit<'_> {
        Unit::new(self.errors, self.chunk, self.query, self.block)
    }

    fn size(&self) -> usize {
        self.block.rows.len()
    }

    fn count(&self) -> usize {
        self.chunk.predictors[0].means.nrows()
    }

    /// The first predictor of row j.
    fn location(&self, j: usize) -> &[f64] {
        &self.chunk.predictors[0].means.as_slice()[j * self.count()..][..self.count()]
    }

    /// [`Unit::each`] after some rows have had their bounds `replaced`.
    fn each(&self, replaced: &[(usize, Bound)], wanted: Wanted) -> Result<ByComponent> {
        let with = |free: &dyn Fn(usize) -> bool, wanted: Wanted| {
            let mut unit = self.unit();
            let freed = (0..self.size()).filter(|&j| free(j)).map(|j| (j, Bound::FREE));
            for (j, bound) in replaced.iter().copied().chain(freed) {
                unit.bounds[j] = Bounds::shared(bound);
            }
            unit.each(wanted)
        };
        // Rows that share the effects of an unknown level are not independent.
        if self.quantity != Quantity::Product || self.size() == 1 || !self.chunk.is_certain() {
            return with(&|_| false, wanted);
        }
        let mut logs = vec![0.0; self.count()];
        for own in 0..self.size() {
            add_scaled(&mut logs, 1.0, &with(&|j| j != own, LOG)?.masses);
        }
        Ok(ByComponent::from_logs((logs, Vec::new()), wanted))
    }

    /// The quantity under each component.
    pub fn values(&self) -> Result<Vec<f64>> {
        Ok(match self.quantity {
            Quantity::Chance | Quantity::Product => self.each(&[], CHANCE)?.masses,
            Quantity::Conditional => {
                ratios(&self.each(&[], LOG)?.masses, &self.each(FREE_FIRST, LOG)?.masses)
            }
            Quantity::Mean => self.each(&[], Wanted { log: true, slopes: true })?.means,
            Quantity::Clamped => self.clamped()?,
            Quantity::Parameter(index, link) => self.unit().parameter(index, link),
        })
    }

    /// With an end c, the clamped mean is c + P · (mean − c), plus what lies beyond any other end.
    fn clamped(&self) -> Result<Vec<f64>> {
        let [lower, upper] = self.query.ends(self.block.rows.start).map(|(end, _)| end);
        let inside = self.each(&[], Wanted { log: false, slopes: true })?;
        let end = [upper, lower].into_iter().find(|end| end.is_finite()).unwrap_or(0.0);
        let mut means = pairwise(&inside.masses, &inside.means, |p, mean| end + p * (mean - end));
        if lower.is_finite() && upper.is_finite() {
            let below = self.each(&[(0, Bound::new(f64::NEG_INFINITY, lower))], CHANCE)?;
            add_scaled(&mut means, lower - upper, &below.masses);
        }
        Ok(means)
    }

    /// Adds the `flow` through each face of the rows from the `first` on, with the earlier rows left free.
    fn add_faces(
        &self,
        slopes: &mut Slopes,
        first: usize,
        flow: impl Fn(Face) -> Vec<f64>,
    ) -> Result<()> {
        let count = self.count();
        for (row, place) in self.block.rows.clone().enumerate().skip(first) {
            for ((end, cut), sign) in self.query.ends(place).into_iter().zip([1.0, -1.0]) {
                if end.is_infinite() {
                    continue;
                }
                // A cutpoint differs between components, so it moves the row's location instead.
                let moved = cut.map(|j| {
                    let mut chunk = self.chunk.clone();
                    let means =
                        &mut chunk.predictors[0].means.as_mut_slice()[row * count..][..count];
                    let less = pairwise(means, &self.errors.cutpoints[j], |mean, cut| mean - cut);
                    means.copy_from_slice(&less);
                    chunk
                });
                let at = Placed { chunk: moved.as_ref().unwrap_or(self.chunk), ..*self };
                let mut replaced: Vec<_> = (0..first).map(|j| (j, Bound::FREE)).collect();
                replaced.push((row, Bound::new(end, end)));
                let wanted =
                    Wanted { log: true, slopes: self.quantity == Quantity::Mean && row > 0 };
                let flow = flow(Face { row, end, found: at.each(&replaced, wanted)? });
                slopes.rows[row].resize(count, 0.0);
                add_scaled(&mut slopes.rows[row], sign, &flow);
                if !slopes.scale.is_empty() {
                    let errors = map(at.location(row), |location| sign * (end - location));
                    add_products(&mut slopes.scale, &flow, &errors);
                }
            }
        }
        Ok(())
    }

    /// The quantity's slopes. That in the scale is found only `with_scale`, and needs known locations.
    pub fn slopes(&self, with_scale: bool) -> Result<Slopes> {
        let mut slopes = Slopes {
            rows: vec![Vec::new(); self.size()],
            scale: vec![0.0; if with_scale { self.count() } else { 0 }],
        };
        let mean_errors = |means: &[f64]| pairwise(means, self.location(0), |mean, at| mean - at);
        match self.quantity {
            Quantity::Chance | Quantity::Product => {
                self.add_faces(&mut slopes, 0, |face| {
                    let mut densities = face.found.masses;
                    exp_in_place(&mut densities);
                    densities
                })?;
            }
            Quantity::Conditional => {
                let given = self.each(FREE_FIRST, LOG)?.masses;
                let less = map(&ratios(&self.each(&[], LOG)?.masses, &given), |chance| -chance);
                self.add_faces(&mut slopes, 0, |face| ratios(&face.found.masses, &given))?;
                self.add_faces(&mut slopes, 1, |face| {
                    times(&ratios(&face.found.masses, &given), &less)
                })?;
            }
            Quantity::Mean => {
                let inside = self.each(&[], Wanted { log: true, slopes: true })?;
                slopes.rows[0] = vec![1.0; self.count()];
                if with_scale {
                    slopes.scale = mean_errors(&inside.means);
                }
                self.add_faces(&mut slopes, 0, |Face { row, end, found }| {
                    let means = if row == 0 { vec![end] } else { found.means };
                    let gaps = pairwise(&means, &inside.means, |there, mean| there - mean);
                    times(&ratios(&found.masses, &inside.masses), &gaps)
                })?;
            }
            // A clamped value has no jump at a face.
            Quantity::Clamped => {
                let inside = self.each(&[], Wanted { log: false, slopes: with_scale })?;
                if with_scale {
                    slopes.scale = times(&inside.masses, &mean_errors(&inside.means));
                }
                slopes.rows[0] = inside.masses;
            }
            Quantity::Parameter(index, link) => {
                *(if index == 0 { &mut slopes.rows[0] } else { &mut slopes.scale }) = match link {
                    Link::Identity => vec![1.0; self.count()],
                    Link::Log => self.values()?,
                };
            }
        }
        Ok(slopes)
    }
}
