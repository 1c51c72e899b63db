//! A slow probability under many draws, from its values at a few points.
//!
//! A unit's probability depends on a draw only through a few numbers, such as its standardised bounds, a
//! correlation or the degrees of freedom. With many rows those vary little. So a polynomial is fitted over the
//! box that holds all the draws, and its degree is raised until its residuals are small. If that would take too
//! many terms, every draw is computed.

use super::polynomial::{node_count, nodes, term_count, Axis, Basis, Polynomial};
use super::values::{map, Values};
use crate::diagnostics::mean_and_variance;
use crate::error::Result;
use crate::simd::extremes;
use std::ops::Range;

/// The error of a value under one draw, in its sds over the draws.
pub const FOR_VALUES: f64 = 1e-7;
/// The same where only their sd and quantiles are wanted. A 95% limit from 4,000 draws has ten times this
/// Monte Carlo error.
pub const FOR_SUMMARIES: f64 = 0.004;

/// The nominal nanoseconds that computing every draw of every fitted row must take, for it to be avoided.
const SLOW: f64 = 1e8;
/// The terms of a polynomial that are worth using in place of a nanosecond's work.
const TERMS_PER_NANOSECOND: f64 = 12.0;
/// The draws that tell a value's sd.
const SAMPLE: usize = 64;

/// What the first of a function's results is. Any others are means or slopes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mass {
    Probability,
    LogProbability,
    LogDensity,
}

/// A function's results at the nodes with some numbers, given its inputs there.
pub type AtNodes<'a> = &'a dyn Fn(Vec<Values>, Range<usize>) -> Result<Vec<Vec<f64>>>;

/// When and how closely a query's probabilities are interpolated. The default never does so.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interpolation {
    /// The error that is allowed, in sds over the draws.
    pub error: f64,
    /// How many probabilities the same query of the fitted rows would take under each draw. Unlike the query's
    /// own size, that leaves a row's answer independent of the other rows.
    pub uses: f64,
}

/// An input that has a value for each draw, as a variable.
pub fn axis(values: &[f64]) -> Axis<'_> {
    let [low, high] = extremes(values);
    Axis { values, centre: 0.5 * (low + high), reach: 0.5 * (high - low) }
}

/// A variable's values at the nodes with some `numbers`, if it has this `place` among the variables.
pub fn at_nodes(axis: &Axis, place: usize, numbers: Range<usize>) -> Values {
    map(&nodes(place)[numbers], |node| axis.centre + axis.reach * node)
}

impl Interpolation {
    /// Whether to try, for `count` draws that each take this many nominal `nanoseconds`.
    pub fn is_worth_trying(self, count: usize, nanoseconds: f64) -> bool {
        count >= 4 * SAMPLE && self.uses * count as f64 * nanoseconds >= SLOW
    }

    /// By how many degrees a `polynomial` of some `degree` falls short of the `values` that it was fitted to.
    /// `None` if its errors hardly fall.
    fn shortfall(
        self,
        (polynomial, degree): (&Polynomial, usize),
        axes: &[Axis],
        values: &[f64],
        mass: Option<Mass>,
    ) -> Option<usize> {
        let sd = mean_and_variance(&polynomial.at(axes, SAMPLE, f64::INFINITY))[1].sqrt();
        let [low, high] = extremes(values);
        // A probability must keep its leading digits too, however much it varies.
        let scale = match mass {
            Some(Mass::Probability) => sd.min(low),
            Some(_) => sd.min(0.1),
            None => sd,
        };
        let allowed = self.error * scale + 1e-15 * high.max(-low);
        if polynomial.miss <= allowed {
            return Some(0);
        }
        // The error falls by about the same factor with each degree.
        let fall = (sd / polynomial.miss).ln() / degree as f64;
        (fall > 0.2)
            .then(|| ((polynomial.miss / allowed).ln() / fall).ceil().clamp(1.0, 99.0) as usize)
    }

    /// The results of a smooth function under each of `count` draws, or `None` if they must be computed. Each
    /// of its `inputs` has a value for each draw, or one for all.
    pub fn of(
        self,
        inputs: &[&[f64]],
        (count, nanoseconds): (usize, f64),
        mass: Mass,
        function: AtNodes,
    ) -> Option<Vec<Vec<f64>>> {
        if !self.is_worth_trying(count, nanoseconds) {
            return None;
        }
        let axes: Vec<Axis> =
            inputs.iter().filter(|input| input.len() > 1).map(|input| axis(input)).collect();
        if axes.is_empty() || !axes.iter().all(|axis| axis.reach.is_finite()) {
            return None;
        }
        let inputs_at = |numbers: &Range<usize>| {
            let mut varied = axes.iter().enumerate();
            let at = |input: &&[f64]| match (input.len() > 1).then(|| varied.next()).flatten() {
                Some((place, axis)) => at_nodes(axis, place, numbers.clone()),
                None => input.to_vec(),
            };
            inputs.iter().map(at).collect()
        };
        let is_cheap = |&terms: &usize| {
            terms as f64 <= TERMS_PER_NANOSECOND * nanoseconds && 4 * node_count(terms) <= count
        };
        let (mut degree, mut known) = ((6 / axes.len() + 1).max(2), Vec::<Vec<f64>>::new());
        loop {
            let terms = term_count(axes.len(), degree).filter(is_cheap)?;
            let numbers = known.first().map_or(0, Vec::len)..node_count(terms);
            if !numbers.is_empty() {
                // A corner of the box may be no distribution at all, though every draw is one.
                let found = function(inputs_at(&numbers), numbers).ok()?;
                known.resize(found.len(), Vec::new());
                known.iter_mut().zip(found).for_each(|(all, more)| all.extend(more));
            }
            let basis = Basis::of(axes.len(), degree)?;
            let fits: Vec<Polynomial> = known.iter().map(|values| basis.fit(values)).collect();
            let mut short = 0;
            for (j, (fit, values)) in fits.iter().zip(&known).enumerate() {
                let mass = (j == 0).then_some(mass);
                short = short.max(self.shortfall((fit, degree), &axes, values, mass)?);
            }
            if short == 0 {
                let ceiling = |j: usize| match (j, mass) {
                    (0, Mass::Probability) => 1.0,
                    (0, Mass::LogProbability) => 0.0,
                    _ => f64::INFINITY,
                };
                let finish = |(j, fit): (usize, &Polynomial)| fit.at(&axes, count, ceiling(j));
                return Some(fits.iter().enumerate().map(finish).collect());
            }
            degree += short;
        }
    }
}
