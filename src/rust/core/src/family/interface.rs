//! What a family must give.

use super::batch::{Events, Needs, Predictors, Terms};
use crate::linalg::batch::Lanes;
use crate::work::Stream;

/// How a parameter of the response's distribution is turned into a linear predictor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    /// The parameter is the predictor. As a first predictor's link it means that the predictor only shifts
    /// the response, which cutpoints need.
    Identity,
    /// The predictor is the parameter's log.
    Log,
}

impl Link {
    /// The parameter's mean, where the predictor is normal with this `mean` and `variance`.
    pub fn average(self, mean: f64, variance: f64) -> f64 {
        match self {
            Link::Identity => mean,
            Link::Log => (mean + 0.5 * variance).exp(),
        }
    }
}

/// One of a family's linear predictors.
///
/// The first is the design times the coefficients. Each later one has a design of its own, whose coefficients
/// are in θ. The second also holds the log of the errors' scale and of the unit's scale. Any of them may have
/// grouping terms.
#[derive(Clone, Copy, Debug)]
pub struct Predictor {
    /// The name of the parameter that it stands for.
    pub name: &'static str,
    /// Its link.
    pub link: Link,
    /// The name of the units' field that holds its design.
    pub design_field: &'static str,
    /// The name of the family's field that holds its coefficients' prior. Empty for the first predictor.
    pub prior_field: &'static str,
    /// The name under which its coefficients are reported. Empty for the first predictor.
    pub coefficients: &'static str,
}

impl Predictor {
    /// The first predictor of a family, with this link.
    pub const fn mean(link: Link) -> Predictor {
        Predictor { name: "mu", link, design_field: "design", prior_field: "", coefficients: "" }
    }
}

/// The values that an estimated shape can take, which decide the form of its prior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ShapeRange {
    /// Any number, under a normal prior with a `mean` and an `sd`.
    Real,
    /// Numbers above 1, under a gamma prior with a `shape` and a `rate`. A known value need only be positive.
    AboveOne,
}

/// A parameter that all rows share, and that is known or in θ.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// Its name.
    pub name: &'static str,
    /// Its range.
    pub range: ShapeRange,
    /// Whether the caller may leave it out.
    pub is_optional: bool,
}

/// How far the log probability of every event is concave in the first predictor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concavity {
    /// It is not concave. A far row can be dismissed as an outlier, so the posterior may have several modes.
    HeavyTails,
    /// It is concave for rows without limits.
    UnlessTruncated,
    /// It is concave, and stays so under truncation.
    Always,
}

/// What methods must know of a family in order to choose and plan their work.
#[derive(Clone, Copy, Debug)]
pub struct Properties {
    /// Whether the response is a whole number that is not negative. Otherwise it is continuous.
    pub is_count: bool,
    /// Whether the response is normal, with the first predictor as its mean and the second as its log sd.
    pub is_normal: bool,
    /// The log probability's concavity.
    pub concavity: Concavity,
    /// The time of one probability with its slopes, as a multiple of [`crate::limits::KERNEL`].
    pub cost: f64,
}

/// A normal observation that resembles a row: the first predictor plus an error lies between two ends.
///
/// It gives EP its first site and its quadrature a width, and it scales the row. So it need only be rough. But
/// an end must be infinite exactly if the row's probability does not vanish as the predictor goes that way,
/// because the search for separation reads the ends.
#[derive(Clone, Copy, Debug)]
pub struct NormalBox {
    /// The lower and upper ends.
    pub ends: [f64; 2],
    /// The error's sd.
    pub sd: f64,
}

/// The distributions of a response at all values of some predictors and shapes.
pub trait Family: std::fmt::Debug + Send + Sync {
    /// The caller's name for the family.
    fn name(&self) -> &'static str;
    /// Its predictors, of which there is at least one.
    fn predictors(&self) -> &'static [Predictor];
    /// Its shapes. Those that are estimated enter θ in this order.
    fn shapes(&self) -> &'static [Shape] {
        &[]
    }
    /// Its properties, where `has_shape` says which of the shapes the caller has given.
    fn properties(&self, has_shape: &[bool]) -> Properties;
    /// The box for a response that lies between two `ends`, at these values of the `later` predictors.
    fn nearest_box(&self, ends: [f64; 2], later: &[f64]) -> NormalBox;
    /// The family at each lane's values of the shapes.
    fn at(&self, shapes: &[Option<Lanes>]) -> Box<dyn Distribution>;
    /// Draws of a response that has no limits, if the family has a quicker way to them than its quantiles. There
    /// are `shapes` for each row, or one set for all.
    fn draws(
        &self,
        _shapes: &[Vec<Option<Lanes>>],
        _at: &Predictors,
        _stream: &mut Stream,
    ) -> Option<Vec<Lanes>> {
        None
    }
}

/// A family at given shapes.
pub trait Distribution: Send + Sync {
    /// The log probabilities of `events` that are points or half-lines, and their slopes.
    fn terms(&self, events: &Events, at: &Predictors, needs: Needs) -> Terms;
    /// The terms of intervals, if the family has a better way to them than a difference of two half-lines.
    fn interval_terms(&self, _events: &Events, _at: &Predictors, _needs: Needs) -> Option<Terms> {
        None
    }
    /// The response's mean, which is NaN where it does not exist.
    fn mean(&self, at: &Predictors) -> Vec<Lanes>;
    /// The response's mean given `events` of any kind, whose probabilities have this `log`.
    fn mean_given(&self, events: &Events, at: &Predictors, log: &[Lanes]) -> Vec<Lanes>;
    /// The `u` quantiles of the response given that it lies between two `limits`, which may be infinite. With
    /// uniform `u` they are draws.
    fn quantiles(&self, limits: [f64; 2], at: &Predictors, u: &[Lanes]) -> Vec<Lanes>;
    /// The width of the finest feature that a probability has as a function of the first predictor, in sds of
    /// the [`NormalBox`]. Quadrature places its nodes by this. It is 1 for a normal density.
    fn feature_width(&self) -> f64;
}
