//! One new response that follows a family, under all the components.

use super::values::{of, pick, Bounds, Values};
use crate::error::Result;
use crate::family::{ends_of, Distribution, Given, Predictors, Row};
use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::table;
use crate::model::FamilySpec;
use crate::normal::fill_uniform;
use crate::work::{self, Stream};
use std::borrow::Cow;
use std::ops::Range;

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
    /// One for all the components, or if a shape is estimated one for each batch of them.
    distributions: Vec<Box<dyn Distribution>>,
}

impl ComponentFamilies {
    /// Where the estimated shapes have these `entries` of θ.
    pub fn new(spec: &FamilySpec, entries: Vec<Values>) -> ComponentFamilies {
        let count = entries.first().map_or(1, Vec::len);
        let distribution = |batch: usize| {
            let entry = |j: usize, l: usize| *of(&entries[j], LANES * batch + l);
            spec.distribution(&table(entries.len(), entry))
        };
        let distributions = (0..count.div_ceil(LANES)).map(distribution).collect();
        ComponentFamilies { spec: spec.clone(), entries, distributions }
    }

    /// The family at the shapes of the `picked` components.
    pub fn select(&self, picked: &[usize]) -> ComponentFamilies {
        ComponentFamilies::new(
            &self.spec,
            self.entries.iter().map(|all| pick(all, picked)).collect(),
        )
    }

    /// The batches of this many components in runs, each with its distribution.
    fn runs(&self, count: usize) -> impl Iterator<Item = (&dyn Distribution, Range<usize>)> {
        let size = if self.distributions.len() == 1 { RUN } else { 1 };
        work::pieces(0..count.div_ceil(LANES), size)
            .map(|batches| (&**of(&self.distributions, batches.start), batches))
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
}

impl FamilyUnit<'_> {
    fn count(&self) -> usize {
        self.means[0].len()
    }

    /// The predictors of some `batches` of components, where the first has the means `first`.
    fn predictors(&self, first: &[f64], batches: &Range<usize>) -> Predictors {
        let mut values = vec![in_batches(batches, first.len(), |k| first[k])];
        values.extend(self.means[1..].iter().map(|means| match means[..] {
            [shared] => vec![[shared; LANES]],
            _ => in_batches(batches, means.len(), |k| means[k]),
        }));
        Predictors::whole(values)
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

    /// Under each component: the log probability of the `bounds`, and `with_means` the mean given them.
    pub fn each(&self, bounds: &Bounds, with_means: bool) -> Result<[Vec<f64>; 2]> {
        let (FamilySpec { family, properties, .. }, count) = (&self.families.spec, self.count());
        let Some(bound) = Row::clip(bounds.at(0), self.limits, properties.is_count) else {
            let nearest = ends_of(bounds.at(0))[1].clamp(self.limits[0], self.limits[1]);
            return Ok([vec![f64::NEG_INFINITY; count], vec![nearest; count]]);
        };
        // All the components take the first one's cutpoints, and move their predictors to make up for it.
        let shifts: Vec<f64> =
            bounds.lower.iter().map(|lower| bounds.sign * (lower - bounds.lower[0])).collect();
        let mut first = Cow::Borrowed(&self.means[0][..]);
        if shifts.len() > 1 {
            first.to_mut().iter_mut().zip(&shifts).for_each(|(mean, shift)| *mean -= shift);
        }
        let (mut all, widths) =
            (Given::default(), if bounds.width.len() > 1 { &bounds.width[..] } else { &[] });
        for (distribution, batches) in self.families.runs(count) {
            work::check()?;
            let batched = |values: &[f64]| match values.len() {
                0 => Vec::new(),
                length => in_batches(&batches, length, |k| values[k]),
            };
            let variances: Vec<Vec<Lanes>> =
                self.variances.iter().map(|of_one| batched(of_one)).collect();
            let row = Row {
                family: *family,
                properties: *properties,
                distribution,
                bound,
                limits: self.limits,
            };
            let given = row.average(
                self.predictors(&first, &batches),
                &variances,
                &batched(widths),
                with_means,
            )?;
            all.log.extend(given.log);
            all.means.extend(given.means);
        }
        let [log, mut means]: [Vec<f64>; 2] =
            [all.log, all.means].map(|lanes| lanes.into_iter().flatten().take(count).collect());
        if shifts.len() > 1 {
            means.iter_mut().zip(&shifts).for_each(|(mean, shift)| *mean += shift);
        }
        Ok([log, means])
    }

    /// A draw of the response within its limits, under each component.
    pub fn draws(&self, stream: &mut Stream) -> Vec<f64> {
        let mut uniforms = vec![ZERO; self.count().div_ceil(LANES)];
        fill_uniform(stream, uniforms.as_flattened_mut());
        let draws = self.families.runs(self.count()).flat_map(|(distribution, batches)| {
            let at = self.predictors(&self.means[0], &batches);
            distribution.quantiles(self.limits, &at, &uniforms[batches])
        });
        draws.flatten().take(self.count()).collect()
    }
}
