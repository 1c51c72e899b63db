//! One new response that follows a family, under all the components.

use super::interpolation::{at_nodes, axis, Interpolation, Mass};
use super::polynomial::{node_count, MOST_TERMS};
use super::values::{map, of, one_each, pairwise, pick, times, Bounds, ByComponent, Values};
use crate::error::Result;
use crate::family::{ends_of, Distribution, Given, Link, Predictors, Row};
use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::table;
use crate::model::FamilySpec;
use crate::normal::{exp_in_place, fill_uniform, Bound, Wanted};
use crate::work::{self, Stream};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

/// The batches of components that are worked on together, where they share their shapes.
const RUN: usize = 64;

/// The values of the components in some `batches`. The last batch is filled up with the last of `count` values.
#[inline(always)]
fn in_batches(batches: &Range<usize>, count: usize, value: impl Fn(usize) -> f64) -> Vec<Lanes> {
    table(batches.len(), |i, l| value((LANES * (batches.start + i) + l).min(count - 1)))
}

/// A family at each component's shapes.
pub struct ComponentFamilies {
    pub spec: FamilySpec,
    /// Each estimated shape's entry of θ.
    entries: Vec<Values>,
    /// The shapes' values: one set for all the components, or if any is estimated one for each batch.
    shapes: Vec<Vec<Option<Lanes>>>,
    /// The distribution at each of those sets.
    distributions: Vec<Box<dyn Distribution>>,
    /// The same at the nodes of interpolation, whose first variables are the entries.
    at_nodes: OnceLock<Vec<Box<dyn Distribution>>>,
}

/// The batches of this many components in runs, each with its one of the `distributions`.
fn runs(
    distributions: &[Box<dyn Distribution>],
    count: usize,
) -> impl Iterator<Item = (&dyn Distribution, Range<usize>)> {
    let size = if distributions.len() == 1 { RUN } else { 1 };
    work::pieces(0..count.div_ceil(LANES), size)
        .map(|batches| (&**of(distributions, batches.start), batches))
}

/// The predictors of some `batches` of components. The first of the `means` has a value for each.
fn predictors(means: &[Cow<[f64]>], batches: &Range<usize>) -> Predictors {
    let batched = |(index, means): (usize, &Cow<[f64]>)| match means[..] {
        [shared] if index > 0 => vec![[shared; LANES]],
        _ => in_batches(batches, means.len(), |k| means[k]),
    };
    Predictors::whole(means.iter().enumerate().map(batched).collect())
}

/// What a response's probability depends on, besides its shapes and limits.
struct Event<'a> {
    bound: Bound,
    /// The widths that replace the bound's, if it is an interval.
    widths: Cow<'a, [f64]>,
    /// As in [`FamilyUnit`].
    means: Vec<Cow<'a, [f64]>>,
    variances: &'a [Vec<f64>],
}

impl ComponentFamilies {
    /// Where the estimated shapes have these `entries` of θ.
    pub fn new(spec: &FamilySpec, entries: Vec<Values>) -> ComponentFamilies {
        let count = entries.first().map_or(1, Vec::len);
        let of_batch = |batch: usize| {
            let entry = |j: usize, l: usize| *of(&entries[j], LANES * batch + l);
            spec.shape_values(&table(entries.len(), entry))
        };
        let shapes: Vec<_> = (0..count.div_ceil(LANES)).map(of_batch).collect();
        let distributions = shapes.iter().map(|shapes| spec.family.at(shapes)).collect();
        let (spec, at_nodes) = (spec.clone(), OnceLock::new());
        ComponentFamilies { spec, entries, shapes, distributions, at_nodes }
    }

    /// The family at the shapes of the `picked` components.
    pub fn select(&self, picked: &[usize]) -> ComponentFamilies {
        ComponentFamilies::new(
            &self.spec,
            self.entries.iter().map(|all| pick(all, picked)).collect(),
        )
    }

    /// The distributions from the node of interpolation with this number on.
    fn at_nodes(&self, first: usize) -> &[Box<dyn Distribution>] {
        let all = self.at_nodes.get_or_init(|| {
            let entry = |(place, values): (usize, &Values)| {
                at_nodes(&axis(values), place, 0..node_count(MOST_TERMS))
            };
            let entries = self.entries.iter().enumerate().map(entry).collect();
            ComponentFamilies::new(&self.spec, entries).distributions
        });
        &all[(first / LANES).min(all.len() - 1)..]
    }

    /// The nominal time of one probability. With estimated shapes each batch is a call of its own.
    fn nanoseconds(&self) -> f64 {
        10.0 * self.spec.properties.cost + if self.entries.is_empty() { 0.0 } else { 50.0 }
    }
}

/// A response's predictors and limits.
pub struct FamilyUnit<'a> {
    pub families: &'a ComponentFamilies,
    /// Each predictor's means. The first has one for each component, and a later one may have one for all.
    pub means: Vec<Cow<'a, [f64]>>,
    /// Each predictor's variances, which are empty if they are zero.
    pub variances: Vec<Vec<f64>>,
    /// The limits between which the response would be recorded.
    pub limits: [f64; 2],
    pub interpolation: Interpolation,
}

impl FamilyUnit<'_> {
    fn count(&self) -> usize {
        self.means[0].len()
    }

    /// Under each component, the sd of the error in the nearest box of a typical response.
    pub fn spreads(&self) -> Vec<f64> {
        let family = self.families.spec.family;
        let (link, mut later) = (family.predictors()[0].link, vec![0.0; self.means.len() - 1]);
        let spread = |(k, &mean): (usize, &f64)| {
            later.iter_mut().zip(&self.means[1..]).for_each(|(value, all)| *value = *of(all, k));
            family.nearest_box([link.average(mean, 0.0); 2], &later).sd
        };
        self.means[0].iter().enumerate().map(spread).collect()
    }

    /// An `event` under each of its components, which have these `distributions`.
    fn computed(
        &self,
        event: &Event,
        distributions: &[Box<dyn Distribution>],
        wanted: Wanted,
    ) -> Result<ByComponent> {
        let (FamilySpec { family, properties, .. }, count) =
            (&self.families.spec, event.means[0].len());
        let mut all = Given::default();
        for (distribution, batches) in runs(distributions, count) {
            work::check()?;
            let batched = |values: &[f64]| match values.len() {
                0 => Vec::new(),
                length => in_batches(&batches, length, |k| values[k]),
            };
            let variances: Vec<Vec<Lanes>> =
                event.variances.iter().map(|of_one| batched(of_one)).collect();
            let row = Row {
                family: *family,
                properties: *properties,
                distribution,
                bound: event.bound,
                limits: self.limits,
            };
            let at = predictors(&event.means, &batches);
            let given = row.average(at, &variances, &batched(&event.widths), wanted.slopes)?;
            all.log.extend(given.log);
            all.means.extend(given.means);
        }
        let [mut log, mut means] = [all.log, all.means].map(Vec::into_flattened);
        log.truncate(count);
        means.truncate(count);
        Ok(ByComponent::from_logs((log, means), wanted))
    }

    /// What [`Self::computed`] gives, if it can be interpolated.
    fn interpolated(&self, event: &Event, wanted: Wanted) -> Option<ByComponent> {
        let families = self.families;
        let mut inputs: Vec<&[f64]> = families.entries.iter().map(Vec::as_slice).collect();
        inputs.push(&event.widths);
        inputs.extend(event.means.iter().map(|means| &means[..]));
        inputs.extend(event.variances.iter().map(Vec::as_slice));
        let function = |inputs: Vec<Values>, numbers: Range<usize>| {
            let (widths, rest) =
                (&inputs[families.entries.len()], &inputs[families.entries.len() + 1..]);
            let (means, variances) = rest.split_at(event.means.len());
            let mut means: Vec<Cow<[f64]>> = means.iter().map(Cow::from).collect();
            means[0] = one_each(std::mem::take(&mut means[0]), numbers.len());
            let event = Event { bound: event.bound, widths: widths.into(), means, variances };
            let found = self.computed(&event, families.at_nodes(numbers.start), wanted)?;
            Ok([found.masses, found.means]
                .into_iter()
                .take(1 + usize::from(wanted.slopes))
                .collect())
        };
        let is_density = event.bound.is_point() && !families.spec.properties.is_count;
        let mass = match (is_density, wanted.log) {
            (true, true) => Mass::LogDensity,
            (true, false) => return None,
            (false, true) => Mass::LogProbability,
            (false, false) => Mass::Probability,
        };
        let size = (self.count(), families.nanoseconds());
        let mut found = self.interpolation.of(&inputs, size, mass, &function)?.into_iter();
        Some(ByComponent { masses: found.next()?, means: found.next().unwrap_or_default() })
    }

    /// Whether the response is its first predictor plus an error whose log scale is the second, and no more.
    fn is_location_and_scale(&self) -> bool {
        matches!(self.families.spec.family.predictors(), [first, _] if first.link == Link::Identity)
            && self.limits.iter().all(|limit| limit.is_infinite())
            && self.variances.iter().all(Vec::is_empty)
    }

    /// [`Self::interpolated`] for such a response. In the error's own scale there is one variable fewer.
    fn interpolated_error(&self, event: &Event, wanted: Wanted) -> Option<ByComponent> {
        let (bound, log_scales) = (event.bound, &event.means[1]);
        let mut rates = map(log_scales, |log| -log);
        exp_in_place(&mut rates);
        let origin = [bound.sign * bound.lower];
        let (origins, locations, bound) = if bound.is_free() {
            (&event.means[0][..], vec![0.0], bound)
        } else {
            let locations =
                pairwise(&event.means[0], &rates, |mean, rate| (mean - origin[0]) * rate);
            (&origin[..], locations, Bound { lower: 0.0, ..bound })
        };
        let widths =
            if event.widths.is_empty() { Vec::new() } else { times(&event.widths, &rates) };
        let means = vec![locations.into(), vec![0.0].into()];
        let standard = Event { bound, widths: widths.into(), means, variances: event.variances };
        let ByComponent { mut masses, mut means } = self.interpolated(&standard, wanted)?;
        if bound.is_point() {
            masses = pairwise(&masses, log_scales, |log, log_scale| log - log_scale);
        }
        if wanted.slopes {
            means = pairwise(&pairwise(&means, &rates, |a, b| a / b), origins, |a, b| a + b);
        }
        Some(ByComponent { masses, means })
    }

    /// Under each component: the probability of the `bounds`, and the mean given them.
    pub fn each(&self, bounds: &Bounds, wanted: Wanted) -> Result<ByComponent> {
        let (families, count) = (self.families, self.count());
        let Some(bound) = Row::clip(bounds.at(0), self.limits, families.spec.properties.is_count)
        else {
            let nearest = ends_of(bounds.at(0))[1].clamp(self.limits[0], self.limits[1]);
            let logs = vec![f64::NEG_INFINITY; count];
            return Ok(ByComponent::from_logs((logs, vec![nearest; count]), wanted));
        };
        // All the components take the first one's cutpoints, and move their predictors to make up for it.
        let shifts = map(&bounds.lower, |lower| bounds.sign * (lower - bounds.lower[0]));
        let mut means: Vec<Cow<[f64]>> = self.means.iter().map(|means| means[..].into()).collect();
        if shifts.len() > 1 {
            means[0] = pairwise(&means[0], &shifts, |mean, shift| mean - shift).into();
        }
        let is_interval = bound.width > 0.0 && bound.width.is_finite();
        let widths = match bounds.width.len() {
            1 => Vec::from_iter(is_interval.then_some(bound.width)).into(),
            _ => bounds.width[..].into(),
        };
        let event = Event { bound, widths, means, variances: &self.variances };
        let interpolated = if !self.interpolation.is_worth_trying(count, families.nanoseconds()) {
            None
        } else if self.is_location_and_scale() {
            self.interpolated_error(&event, wanted)
        } else {
            self.interpolated(&event, wanted)
        };
        let mut found = match interpolated {
            Some(found) => found,
            None => self.computed(&event, &families.distributions, wanted)?,
        };
        if shifts.len() > 1 {
            found.means.iter_mut().zip(&shifts).for_each(|(mean, shift)| *mean += shift);
        }
        Ok(found)
    }

    /// Draws of the response within its limits, as the quantiles of uniform ones.
    fn inverted(&self, stream: &mut Stream) -> Vec<Lanes> {
        let mut uniforms = vec![ZERO; self.count().div_ceil(LANES)];
        fill_uniform(stream, uniforms.as_flattened_mut());
        let draws =
            runs(&self.families.distributions, self.count()).map(|(distribution, batches)| {
                distribution.quantiles(
                    self.limits,
                    &predictors(&self.means, &batches),
                    &uniforms[batches],
                )
            });
        draws.flatten().collect()
    }

    /// A draw of the response within its limits, under each component.
    pub fn draws(&self, stream: &mut Stream) -> Vec<f64> {
        let (ComponentFamilies { spec, shapes, .. }, all) =
            (self.families, 0..self.count().div_ceil(LANES));
        let is_free = self.limits.iter().all(|limit| limit.is_infinite());
        let direct =
            is_free.then(|| spec.family.draws(shapes, &predictors(&self.means, &all), stream));
        let mut draws = direct.flatten().unwrap_or_else(|| self.inverted(stream)).into_flattened();
        draws.truncate(self.count());
        draws
    }
}
