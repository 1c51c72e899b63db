//! The map from the errors' coordinates to what the factors read, and the chain rule through it.

use crate::linalg::batch::{lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::Matrix;
use crate::model::{Chart, ChartPoint, ErrorSpec, FamilyPoint, Model, Owner, Parameters, Pattern};
use std::ops::Range;

/// The map from the coordinates to every pattern's covariance, the cutpoints and the family.
pub struct ErrorMap<'a> {
    pub spec: &'a ErrorSpec,
    parameters: &'a Parameters,
    /// The errors' coordinates, or `None` if the errors are known.
    pub chart: Option<&'a dyn Chart>,
    /// Each pattern's entries in a list of the covariances that are not known.
    pub entries: Vec<Range<usize>>,
    /// For each pattern whose covariance is not known, the sparse rows of the matrix that takes the model's errors
    /// to the pattern's.
    maps: Vec<Vec<Vec<(usize, f64)>>>,
}

/// The errors at each chain's coordinates.
#[derive(Default)]
pub struct ErrorPoint<'a> {
    /// Each chain's covariance, or `None` where double precision gives out.
    points: Vec<Option<ChartPoint<'a>>>,
    /// Every pattern's covariance, then the cutpoints, then the family's entries of θ.
    pub(super) values: Vec<Lanes>,
    pub(super) family: Option<FamilyPoint>,
}

/// The entries (i, j) of a pattern's covariance by columns, with the terms that make each.
fn terms(map: &[Vec<(usize, f64)>]) -> impl Iterator<Item = (usize, (usize, usize), f64)> + '_ {
    let pairs = map.iter().flat_map(move |right| map.iter().map(move |left| (left, right)));
    pairs.enumerate().flat_map(|(at, (left, right))| {
        left.iter().flat_map(move |&(i, a)| right.iter().map(move |&(j, b)| (at, (i, j), a * b)))
    })
}

impl<'a> ErrorMap<'a> {
    pub fn new(model: &'a Model, chart: Option<&'a dyn Chart>) -> ErrorMap<'a> {
        let sparse_rows = |pattern: &Pattern| match pattern {
            Pattern::Map(map) if chart.is_some() => map
                .row_iter()
                .map(|row| row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect())
                .collect(),
            _ => Vec::new(),
        };
        let maps: Vec<Vec<_>> = model.units.patterns.iter().map(sparse_rows).collect();
        let mut end = 0;
        let place = |map: &Vec<_>| {
            end += map.len().pow(2);
            end - map.len().pow(2)..end
        };
        let entries = maps.iter().map(place).collect();
        ErrorMap { spec: &model.errors, parameters: &model.parameters, chart, entries, maps }
    }

    /// Where the covariances end among an [`ErrorPoint`]'s values.
    pub fn first_cutpoint(&self) -> usize {
        self.entries.last().map_or(0, |last| last.end)
    }

    /// The errors at these coordinates.
    pub fn at(&self, coordinates: &[Lanes], with_gradient: bool) -> ErrorPoint<'a> {
        let Some(chart) = self.chart else { return ErrorPoint::default() };
        let (errors, parameters) = (self.spec, self.parameters);
        let dim = errors.dim() + usize::from(errors.skew.is_some());
        let mut others = vec![ZERO; errors.cutpoint_count() + parameters.count(Owner::Family)];
        let point = |l: usize| {
            let free = lane_of(coordinates, l);
            if !others.is_empty() {
                let is_sound = parameters.is_representable(Owner::Errors, &free);
                let sound = if is_sound { &free } else { parameters.typical() };
                set_lane(
                    &mut others,
                    l,
                    &[
                        &errors.cutpoints_at(parameters.of(Owner::Cutpoints, sound)),
                        parameters.of(Owner::Family, sound),
                    ]
                    .concat(),
                );
                is_sound.then_some(())?;
            }
            chart.at(&free)
        };
        let points: Vec<_> = (0..LANES).map(point).collect();
        let mut extended = vec![ZERO; dim * dim];
        for (l, point) in points.iter().enumerate() {
            let cov = point.as_ref().map(|point| errors.extend(point.cov.clone()));
            set_lane(
                &mut extended,
                l,
                cov.unwrap_or_else(|| Matrix::identity(dim, dim)).as_slice(),
            );
        }
        let mut covs = vec![ZERO; self.first_cutpoint()];
        for (map, entries) in self.maps.iter().zip(&self.entries) {
            terms(map).for_each(|(at, (i, j), weight)| {
                let (sum, entry) = (&mut covs[entries.start + at], extended[i + dim * j]);
                *sum = lanes!(l => sum[l] + weight * entry[l]);
            });
        }
        let family = errors
            .family
            .as_ref()
            .map(|family| family.at(&others[errors.cutpoint_count()..], with_gradient));
        covs.extend(others);
        ErrorPoint { points, values: covs, family }
    }

    /// The chain rule through [`Self::at`]: writes the gradient, and returns the log prior.
    pub fn pull_back(
        &self,
        at: &ErrorPoint,
        [coordinates, by_covs]: [&[Lanes]; 2],
        out: &mut [Lanes],
    ) -> Lanes {
        let (errors, parameters) = (self.spec, self.parameters);
        let dim = errors.dim() + usize::from(errors.skew.is_some());
        let mut by_extended = vec![ZERO; dim * dim];
        for (map, entries) in self.maps.iter().zip(&self.entries) {
            terms(map).for_each(|(at, (i, j), weight)| {
                let (sum, entry) = (&mut by_extended[i + dim * j], by_covs[entries.start + at]);
                *sum = lanes!(l => sum[l] + weight * entry[l]);
            });
        }
        let (entries, by_family) = (
            parameters.entries(Owner::Family),
            &by_covs[self.first_cutpoint() + errors.cutpoint_count()..],
        );
        let by_family =
            errors.family.as_ref().map_or_else(Vec::new, |family| family.pull_back(by_family));
        lanes!(l => at.points[l].as_ref().map_or(f64::NAN, |point| {
            let entry = |i: usize, j: usize| by_extended[i + dim * j][l];
            let symmetric = Matrix::from_fn(dim, dim, |i, j| 0.5 * (entry(i, j) + entry(j, i)));
            let mut gradient = (point.pull_back)(&errors.unextend(&point.cov, symmetric));
            if !errors.cutpoints.is_empty() {
                let by_cutpoints = lane_of(&by_covs[self.first_cutpoint()..], l);
                let gaps = parameters.entries(Owner::Cutpoints);
                let log_gaps = lane_of(&coordinates[gaps.clone()], l);
                errors.add_cutpoint_gradient(&log_gaps, &by_cutpoints, &mut gradient[gaps]);
            }
            gradient[entries.clone()].iter_mut().zip(&by_family).for_each(|(sum, slope)| *sum += slope[l]);
            set_lane(out, l, &gradient);
            point.log_prior
        }))
    }
}
