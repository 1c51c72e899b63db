//! The coordinates of a grouped model: θ, and normals behind a [`LevelMap`].
//!
//! The map follows the groups' covariances exactly as far as its sites allow. What else changes with θ
//! is measured near the mode: the normals' centre moves linearly, and each fixed coefficient's variance
//! is linear in the squares of the scales, as it is in a balanced design.

use crate::error::{lost, Result};
use crate::linalg::batch::{in_every_lane, lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::BatchMatrix;
use crate::linalg::Matrix;
use crate::model::factor::Pass;
use crate::model::{
    chart, Chart, ChartPoint, Covariance, Grouped, LevelMap, LevelState, Model, Owner, Sites,
    TermPrecision,
};
use crate::normal::ln_in_place;
use crate::work;
use std::ops::Range;

/// The least share of a fixed coefficient's variance that does not shrink with the scales.
const FLOOR: f64 = 0.01;

/// EP's sites with one entry of θ moved from the mode.
pub struct Nudge {
    pub step: f64,
    pub sites: Sites,
}

/// The coordinates of a grouped model.
pub struct Coordinates<'a> {
    pub model: &'a Model,
    pub space: &'a Grouped,
    pub mode: Vec<f64>,
    pub map: LevelMap,
    /// The errors' chart, unless they are fixed.
    pub errors: Option<Box<dyn Chart>>,
    /// Each term's chart, with its entries of θ.
    pub terms: Vec<(Box<dyn Chart>, Range<usize>)>,
    /// The normals' centre, per unit of each entry of θ.
    pub drift: BatchMatrix,
    /// For each entry of θ that is a scale, its share of each fixed coefficient's variance.
    pub shares: Vec<(usize, Vec<f64>)>,
}

/// A term's covariance in one chain.
pub struct TermPoint<'a> {
    point: ChartPoint<'a>,
    inverse: TermPrecision,
}

impl<'a> Coordinates<'a> {
    /// About EP's `sites` at θ's `mode`, with no drift, and fixed coefficients whose variances stay.
    pub fn unmeasured(
        model: &'a Model,
        mode: &[f64],
        sites: &Sites,
        is_fixed: bool,
    ) -> Result<Coordinates<'a>> {
        let space = model.space.grouped().ok_or_else(|| lost("the groups"))?;
        let first = model.parameters.count(Owner::Errors);
        let terms = space.prior.terms.iter().zip(space.prior.entries()).map(|(term, at)| {
            let at = first + at.start..first + at.end;
            let known = || Covariance::known(term.covariance.at(&mode[at.clone()]));
            if is_fixed {
                (known().chart(true), 0..0)
            } else {
                (term.covariance.chart(true), at)
            }
        });
        let (map, size) = (LevelMap::new(model, space, mode, sites)?, model.space.coefficients());
        Ok(Coordinates {
            model,
            space,
            mode: mode.to_vec(),
            map,
            errors: (!is_fixed && first > 0).then(|| chart(&model.errors, true)),
            terms: terms.collect(),
            drift: BatchMatrix::new(size, 0, |_, _| 0.0),
            shares: Vec::new(),
        })
    }

    /// The same with both measured. With no `nudges`, θ stays at the mode. Otherwise each entry has one.
    pub fn new(
        model: &'a Model,
        mode: &[f64],
        sites: &Sites,
        nudges: &[Nudge],
    ) -> Result<Coordinates<'a>> {
        let mut own = Coordinates::unmeasured(model, mode, sites, nudges.is_empty())?;
        let (scales, size) = (model.parameters.places(&["sigma", "sd"]), own.normals());
        let measured =
            work::try_map(nudges.iter().enumerate(), |(j, nudge)| own.measure(j, nudge))?;
        own.drift = BatchMatrix::new(size, nudges.len(), |i, j| measured[j][0][i]);
        let shares = measured.into_iter().map(|[_, shares]| shares).enumerate();
        own.shares = shares.filter(|(j, _)| scales.contains(j)).collect();
        for k in 0..own.map.variances.len() {
            let total: f64 = own.shares.iter().map(|(_, shares)| shares[k]).sum();
            own.shares
                .iter_mut()
                .for_each(|(_, shares)| shares[k] /= (total / (1.0 - FLOOR)).max(1.0));
        }
        Ok(own)
    }

    /// The map at another θ with its own `sites`, and the normals at which this one gives that one's mean.
    fn normals_at(&self, theta: &[f64], sites: &Sites) -> Result<(LevelMap, Vec<f64>)> {
        let (there, mut state) =
            (LevelMap::new(self.model, self.space, theta, sites)?, self.map.state());
        self.prepare(&in_every_lane(theta), &mut state);
        self.map.place(&vec![ZERO; there.mean.len()], &mut state);
        let apart: Vec<f64> =
            there.mean.iter().zip(&state.values).map(|(to, from)| to - from[0]).collect();
        let normals = there.normals_for(&apart);
        Ok((there, normals))
    }

    /// Those normals, less their drift.
    pub fn centre_at(&self, theta: &[f64], sites: &Sites) -> Result<Vec<f64>> {
        let apart: Vec<Lanes> =
            theta.iter().zip(&self.mode).map(|(at, mode)| [at - mode; LANES]).collect();
        let mut drifted = vec![ZERO; self.normals()];
        self.drift.times(&apart, &mut drifted);
        Ok(self
            .normals_at(theta, sites)?
            .1
            .iter()
            .zip(drifted)
            .map(|(own, drifted)| own - drifted[0])
            .collect())
    }

    /// Entry `j`'s drift, and its shares if it is a scale.
    fn measure(&self, j: usize, Nudge { step, sites }: &Nudge) -> Result<[Vec<f64>; 2]> {
        let mut theta = self.mode.clone();
        theta[j] += step;
        let (there, normals) = self.normals_at(&theta, sites)?;
        let share = |(to, from): (&f64, &f64)| ((to / from - 1.0) / (2.0 * step).exp_m1()).max(0.0);
        let shares = there.variances.iter().zip(&self.map.variances).map(share).collect();
        Ok([normals.iter().map(|own| own / step).collect(), shares])
    }

    /// The number of normals.
    pub fn normals(&self) -> usize {
        self.map.mean.len()
    }

    /// Each scale's square over its value at the mode.
    pub fn growths(&self, theta: &[Lanes]) -> Vec<Lanes> {
        self.shares
            .iter()
            .map(|&(j, _)| theta[j].map(|log| (2.0 * (log - self.mode[j])).exp()))
            .collect()
    }

    /// Writes the state's `precisions` and `sds`. Returns each term's points, which are `None` where
    /// double precision gives out.
    pub fn prepare(
        &self,
        theta: &[Lanes],
        state: &mut LevelState,
    ) -> Vec<[Option<TermPoint<'_>>; LANES]> {
        let growths = self.growths(theta);
        for (k, (sd, variance)) in state.sds.iter_mut().zip(&self.map.variances).enumerate() {
            let change = |l: usize| {
                self.shares
                    .iter()
                    .zip(&growths)
                    .map(|(own, by)| own.1[k] * (by[l] - 1.0))
                    .sum::<f64>()
            };
            *sd = lanes!(l => (variance * (1.0 + change(l))).sqrt());
        }
        let terms = self.terms.iter().zip(&mut state.precisions);
        terms
            .map(|((chart, at), precision)| {
                std::array::from_fn(|l| {
                    let point = chart.at(&lane_of(&theta[at.clone()], l))?;
                    let inverse = TermPrecision::new(&point.cov).ok()?;
                    set_lane(precision, l, inverse.precision.as_slice());
                    Some(TermPoint { point, inverse })
                })
            })
            .collect()
    }

    /// After [`LevelMap::pull_back`]: the log of the effects' prior, that of their θ included, times the
    /// map's Jacobian. Adds the gradient in that θ.
    pub fn log_effects(
        &self,
        pass: Pass,
        points: &[[Option<TermPoint>; LANES]],
        state: &mut LevelState,
        by_theta: &mut [Lanes],
    ) -> Lanes {
        let mut total = ZERO;
        for (term, points) in points.iter().enumerate() {
            for (l, (total, point)) in total.iter_mut().zip(points).enumerate() {
                *total += point
                    .as_ref()
                    .map_or(f64::NAN, |own| self.term_prior(term, own, state, l, by_theta));
            }
        }
        if !matches!(pass, Pass::Gradient) {
            ln_in_place(state.rates.as_flattened_mut());
            total = state.rates.iter().fold(total, |sum, log| lanes!(l => sum[l] + log[l]));
        }
        total
    }

    /// A term's log prior in chain `l`, that of its θ included. Adds the gradient in that θ.
    fn term_prior(
        &self,
        term: usize,
        own: &TermPoint,
        state: &LevelState,
        l: usize,
        by_theta: &mut [Lanes],
    ) -> f64 {
        let (TermPrecision { precision, log_det }, prior) =
            (&own.inverse, &self.space.prior.terms[term]);
        let (size, levels) = (prior.size(), prior.levels as f64);
        let [squares, by_precision] = [&state.squares, &state.by_precisions]
            .map(|all| Matrix::from_vec(size, size, lane_of(&all[term], l)));
        let by_cov = precision * (0.5 * &squares - by_precision.symmetric_part()) * precision
            - 0.5 * levels * precision;
        let gradient = (own.point.pull_back)(&by_cov);
        by_theta[self.terms[term].1.clone()]
            .iter_mut()
            .zip(gradient)
            .for_each(|(sum, slope)| sum[l] += slope);
        own.point.log_prior - 0.5 * (precision.dot(&squares) + levels * log_det)
    }
}
