//! Censoring and truncation, for any family.

use super::batch::{Events, Needs, Predictors, Terms};
use super::interface::Distribution;
use crate::law::Extent;
use crate::linalg::batch::Lanes;
use crate::linalg::tables::{pick, table};
use crate::normal::Bound;

/// The terms of `events` of any kind. `is_count` says whether the response is a whole number.
pub fn censored(
    distribution: &dyn Distribution,
    is_count: bool,
    (events, at): (&Events, &Predictors),
    needs: Needs,
) -> Terms {
    if events.extent != Extent::Interval {
        return distribution.terms(events, at, needs);
    }
    let direct = distribution.interval_terms(events, at, needs);
    direct.unwrap_or_else(|| between_half_lines(distribution, is_count, (events, at), needs))
}

/// An interval is the half-line that starts at one of its ends, less the half-line beyond its other end. That
/// holds in both directions, and the one whose half-lines are less likely loses fewer digits.
pub(super) fn between_half_lines(
    distribution: &dyn Distribution,
    is_count: bool,
    (events, at): (&Events, &Predictors),
    needs: Needs,
) -> Terms {
    let (rows, step) = (at.rows(), f64::from(is_count));
    let half_lines = |direction: f64, start: &dyn Fn(f64, f64) -> f64| {
        let events = Events {
            extent: Extent::HalfLine,
            sign: events.sign.iter().map(|sign| direction * sign).collect(),
            lower: (0..rows).map(|i| start(events.lower[i], events.widths[i][0])).collect(),
            widths: Vec::new(),
        };
        distribution.terms(&events, at, Needs { log: true, ..needs })
    };
    let up = [half_lines(1.0, &|a, _| a), half_lines(1.0, &|a, width| a + width + step)];
    let down = [half_lines(-1.0, &|a, width| -a - width), half_lines(-1.0, &|a, _| step - a)];
    let choose = |part: &dyn Fn(&Terms) -> &[Lanes]| {
        [0, 1].map(|end| {
            let (above, below) = (part(&up[end]), part(&down[end]));
            table(rows, |i, l| pick(up[0].log[i][l] < down[0].log[i][l], above[i][l], below[i][l]))
        })
    };
    let [whole, beyond] = choose(&|terms| &terms.log);
    // The interval's share of the whole half-line, which is 1 if that is impossible.
    let share = table(rows, |i, l| {
        pick(whole[i][l].is_finite(), -(beyond[i][l] - whole[i][l]).exp_m1(), 1.0)
    });
    let slope = |k: usize| {
        let [whole, beyond] = choose(&|terms| &terms.slopes[k]);
        table(rows, |i, l| (whole[i][l] - (1.0 - share[i][l]) * beyond[i][l]) / share[i][l])
    };
    Terms {
        log: table(rows, |i, l| whole[i][l] + share[i][l].ln()),
        slopes: (0..needs.slopes).map(slope).collect(),
        by_log_width: Vec::new(),
    }
}

/// What was seen of some responses. The rows share their kind of event, and their kind of limits.
#[derive(Clone)]
pub struct Observations {
    /// Where each response lies.
    pub events: Events,
    /// Where each had to lie to be recorded, unless that is anywhere.
    pub limits: Option<Events>,
    /// Whether the responses are whole numbers.
    is_count: bool,
}

impl Observations {
    /// From the rows' `bounds`, which must constrain them, and their `limits`, which may be empty.
    pub fn new(
        bounds: impl Iterator<Item = Bound> + Clone,
        limits: impl Iterator<Item = Bound> + Clone,
        is_count: bool,
    ) -> Observations {
        let events = Events::new(bounds).expect("there are rows, and they have bounds");
        Observations { events, limits: Events::new(limits), is_count }
    }

    /// The terms of the events, as if the rows had no limits.
    pub fn untruncated(&self, family: &dyn Distribution, at: &Predictors, needs: Needs) -> Terms {
        censored(family, self.is_count, (&self.events, at), needs)
    }

    /// Makes the `terms` of the events conditional on the limits.
    pub fn truncate(
        &self,
        terms: &mut Terms,
        family: &dyn Distribution,
        at: &Predictors,
        needs: Needs,
    ) {
        let Some(limits) = &self.limits else { return };
        let recorded = censored(family, self.is_count, (limits, at), needs);
        let subtract = |from: &mut Vec<Lanes>, other: &[Lanes]| {
            *from = table(at.rows(), |i, l| from[i][l] - other[i][l]);
        };
        if needs.log {
            subtract(&mut terms.log, &recorded.log);
        }
        for (slopes, other) in terms.slopes.iter_mut().zip(&recorded.slopes) {
            subtract(slopes, other);
        }
    }

    /// The terms of the events given the limits.
    pub fn terms(&self, family: &dyn Distribution, at: &Predictors, needs: Needs) -> Terms {
        let mut terms = self.untruncated(family, at, needs);
        self.truncate(&mut terms, family, at, needs);
        terms
    }
}
