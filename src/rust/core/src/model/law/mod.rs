//! A scalar error that is not a plain normal: its law, its shapes, and a scale that depends on predictors.
//!
//! Its entries of θ are the scale's coefficients in the basis where their prior is standard, then
//! asinh(α/2) for the skew, then ln(ν − 1) for the degrees of freedom.

mod rows;

pub use rows::LawRows;

use super::{Basis, Column, ParameterBlock, RegressionPrior, Support};
use crate::error::{require, Result};
use crate::law::{Family, Law, Shapes};
use crate::limits::KERNEL;
use crate::linalg::batch::{in_every_lane, lanes, mul_add, Lanes, LANES};
use crate::linalg::{view_mut, Matrix, Vector};
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::work::Stream;
use statrs::function::gamma::{gamma_ur, ln_gamma};

/// The step of the differences that give a gradient in the shapes. It only steers proposals.
pub const NUDGE: f64 = 2.4e-7;

/// The kinds of a law's shapes, as [`super::Parameters::places`] takes them.
pub const SHAPES: [&str; 2] = ["skew", "df"];

/// The greatest size of a shape's free value that double precision can work with.
const MOST_FREE_SHAPE: f64 = 25.0;

/// One of a law's shapes.
#[derive(Clone, Copy, Debug)]
pub enum LawShape {
    /// Its value.
    Known(f64),
    /// Its prior: a normal's mean and sd for the skew, and a gamma's shape and rate for ν.
    Unknown(f64, f64),
}

/// The coefficients of the log scale, as `origin` + `map` · θ.
#[derive(Clone, Debug, Default)]
pub struct LogScale {
    origin: Vec<f64>,
    map: Matrix,
    inverse: Matrix,
}

impl LogScale {
    /// From their prior.
    pub fn new(prior: &RegressionPrior) -> Result<LogScale> {
        require(!prior.scale.is_unknown(), "The prior of `sigma`'s coefficients needs known sds.")?;
        let size = prior.mean.len();
        let basis = Basis::new(prior, size)?;
        let (mut origin, mut map) = (Matrix::zeros(1, size), Matrix::identity(size, size));
        basis.apply(view_mut(&mut origin), true);
        basis.apply(view_mut(&mut map), false);
        let map = map.transpose() * prior.scale.typical().exp();
        let inverse = map
            .clone()
            .lu()
            .try_inverse()
            .ok_or_else(|| crate::error::lost("the prior of `sigma`"))?;
        Ok(LogScale { origin: origin.data.into(), map, inverse })
    }
}

/// The law, and the priors of its unknowns.
#[derive(Clone, Debug)]
pub struct LawSpec {
    /// Its family.
    pub family: Family,
    /// Its skew.
    pub skew: Option<LawShape>,
    /// Its degrees of freedom.
    pub df: Option<LawShape>,
    /// Empty if the scale has no predictors.
    pub log_scale: LogScale,
}

/// The law at each lane's θ.
pub struct LawPoint {
    /// The coefficients of the log scale.
    pub coefficients: Vec<Lanes>,
    /// The law.
    pub law: Box<dyn Law>,
    /// The same with each unknown shape's entry of θ raised by [`NUDGE`], if a gradient is wanted.
    pub nudged: Vec<Box<dyn Law>>,
}

fn prior_of(shape: Option<LawShape>) -> Option<(f64, f64)> {
    let LawShape::Unknown(first, second) = shape? else { return None };
    Some((first, second))
}

impl LawSpec {
    /// Checks its shapes against its family.
    pub fn check(&self) -> Result<()> {
        let positive = |x: f64| x > 0.0 && x.is_finite();
        let is_valid = |shape: Option<LawShape>, first: &dyn Fn(f64) -> bool| match shape {
            Some(LawShape::Known(value)) => first(value),
            Some(LawShape::Unknown(a, b)) => first(a) && positive(b),
            None => true,
        };
        require(
            self.family.has_df == self.df.is_some()
                && (self.family.can_skew || self.skew.is_none()),
            "These errors do not have that shape.",
        )?;
        require(
            is_valid(self.skew, &f64::is_finite) && is_valid(self.df, &positive),
            "`skew` or `df` is out of range.",
        )
    }

    /// The number of the scale's coefficients.
    pub fn scale_terms(&self) -> usize {
        self.log_scale.origin.len()
    }

    /// Whether the skew is estimated.
    pub fn has_free_skew(&self) -> bool {
        prior_of(self.skew).is_some()
    }

    /// The number of estimated shapes.
    pub fn free_shapes(&self) -> usize {
        usize::from(self.has_free_skew()) + usize::from(prior_of(self.df).is_some())
    }

    /// The number of its entries of θ.
    pub fn unknowns(&self) -> usize {
        self.scale_terms() + self.free_shapes()
    }

    fn shapes(&self, theta: &[Lanes]) -> Shapes {
        let mut free = theta[self.scale_terms()..].iter();
        let mut value = |shape: LawShape, of: fn(f64) -> f64| match shape {
            LawShape::Known(value) => [value; LANES],
            LawShape::Unknown(..) => free.next().map_or([f64::NAN; LANES], |own| own.map(of)),
        };
        let skew = self.skew.map(|skew| value(skew, |x| 2.0 * x.sinh()));
        Shapes {
            df: self.df.map_or([f64::INFINITY; LANES], |df| value(df, |x| 1.0 + x.exp())),
            skew,
        }
    }

    fn coefficients(&self, theta: &[Lanes]) -> Vec<Lanes> {
        let LogScale { origin, map, .. } = &self.log_scale;
        let entry = |(i, &origin): (usize, &f64)| {
            let terms = theta.iter().take(map.ncols()).enumerate();
            terms.fold([origin; LANES], |sum, (j, own)| {
                mul_add::<false>([map[(i, j)]; LANES], *own, sum)
            })
        };
        origin.iter().enumerate().map(entry).collect()
    }

    /// How far the scale's coefficients move under a `step` in the law's entries of θ.
    pub fn scale_change(&self, step: &[f64]) -> Vector {
        &self.log_scale.map * Vector::from_column_slice(&step[..self.scale_terms()])
    }

    /// At its entries of each lane's θ.
    pub fn at(&self, theta: &[Lanes], with_gradient: bool) -> LawPoint {
        let build = |theta: &[Lanes]| (self.family.build)(self.shapes(theta));
        let nudged = |j: usize| {
            let mut moved = theta.to_vec();
            moved[j] = moved[j].map(|x| x + NUDGE);
            build(&moved)
        };
        let shapes = (self.scale_terms()..theta.len()).filter(|_| with_gradient);
        LawPoint {
            coefficients: self.coefficients(theta),
            law: build(theta),
            nudged: shapes.map(nudged).collect(),
        }
    }

    /// With the same θ in every lane.
    pub fn shared(&self, theta: &[f64], with_gradient: bool) -> LawPoint {
        self.at(&in_every_lane(theta), with_gradient)
    }

    /// Turns a gradient in the scale's coefficients and the shapes' entries into one in θ.
    pub fn pull_back(&self, gradient: &[Lanes]) -> Vec<Lanes> {
        let (map, mut pulled) = (&self.log_scale.map, gradient.to_vec());
        for (out, column) in pulled.iter_mut().zip(map.column_iter()) {
            *out = lanes!(l => column.iter().zip(gradient).map(|(entry, by)| entry * by[l]).sum());
        }
        pulled
    }

    /// Nominal seconds for one row's probability with its gradient, for one chain.
    pub fn row_seconds(&self) -> f64 {
        let skewed = if self.skew.is_some() { 10.0 + 3.0 * self.family.cost } else { 0.0 };
        let own = (self.family.cost + skewed) * (1.0 + self.free_shapes() as f64);
        KERNEL * (own + 0.1 * self.scale_terms() as f64)
    }
}

impl ParameterBlock for LawSpec {
    fn typical_values(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.scale_terms()];
        values.extend(prior_of(self.skew).map(|(mean, _)| (0.5 * mean).asinh()));
        values.extend(prior_of(self.df).map(|(shape, rate)| (0.5 * shape / rate).ln()));
        values
    }

    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut entries, mut total) = (values.iter().zip(gradient), 0.0);
        for (x, slope) in entries.by_ref().take(self.scale_terms()) {
            *slope -= x;
            total -= 0.5 * x * x + LOG_ROOT_TWO_PI;
        }
        for ((mean, sd), (x, slope)) in prior_of(self.skew).into_iter().zip(entries.by_ref()) {
            let (apart, rate) = ((2.0 * x.sinh() - mean) / sd, 2.0 * x.cosh() / sd);
            *slope += x.tanh() - apart * rate;
            total += rate.ln() - 0.5 * apart * apart - LOG_ROOT_TWO_PI;
        }
        for ((shape, rate), (x, slope)) in prior_of(self.df).into_iter().zip(entries) {
            let df = 1.0 + x.exp();
            *slope += 1.0 + x.exp() * ((shape - 1.0) / df - rate);
            total += x + shape * rate.ln() + (shape - 1.0) * df.ln() - rate * df;
            total -= ln_gamma(shape) + gamma_ur(shape, rate).ln();
        }
        total
    }

    fn columns(&self) -> Vec<Column> {
        let slope = |j| Column::new("log_sigma", &[j], Support::Real);
        let skew = prior_of(self.skew).map(|_| Column::new("skew", &[], Support::Real));
        let df = prior_of(self.df).map(|_| Column::new("df", &[], Support::Positive));
        (0..self.scale_terms()).map(slope).chain(skew).chain(df).collect()
    }

    fn values(&self, free: &[f64], out: &mut Vec<f64>) {
        let theta = in_every_lane(free);
        let (Shapes { df, skew }, mut all) = (self.shapes(&theta), self.coefficients(&theta));
        all.extend(prior_of(self.skew).and(skew));
        all.extend(prior_of(self.df).and(Some(df)));
        out.extend(all.iter().map(|lanes| lanes[0]));
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        let LogScale { origin, inverse, .. } = &self.log_scale;
        let apart = || values.iter().zip(origin).map(|(value, origin)| value - origin);
        out.extend(
            inverse.row_iter().map(|row| row.iter().zip(apart()).map(|(a, b)| a * b).sum::<f64>()),
        );
        let mut shapes = values[origin.len()..].iter();
        out.extend(
            prior_of(self.skew).and_then(|_| shapes.next()).map(|skew| (0.5 * skew).asinh()),
        );
        out.extend(shapes.next().map(|df| (df - 1.0).max(0.0).ln().max(-MOST_FREE_SHAPE)));
    }

    fn is_representable(&self, free: &[f64]) -> bool {
        free[self.scale_terms()..].iter().all(|x| x.abs() <= MOST_FREE_SHAPE)
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let mut values: Vec<f64> =
            (0..self.scale_terms()).map(|_| quantile(uniform(stream))).collect();
        if let Some((mean, sd)) = prior_of(self.skew) {
            values.push((0.5 * (mean + sd * quantile(uniform(stream)))).asinh());
        }
        if let Some((shape, rate)) = prior_of(self.df) {
            let mut tries =
                (0..10_000).map(|_| super::parameters::log_gamma_draw(shape, stream).exp() / rate);
            let df = tries
                .find(|&df| df > 1.0)
                .ok_or_else(|| crate::error::lost("the prior of `df`"))?;
            values.push((df - 1.0).ln());
        }
        Ok(values)
    }
}
