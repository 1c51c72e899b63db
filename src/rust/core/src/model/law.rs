//! A scalar error that is not a plain normal: its law, its shapes, and a scale that depends on predictors.
//!
//! Its entries of θ are the scale's coefficients in the basis where their prior is standard, then
//! asinh(α/2) for the skew, then ln(ν − 1) for the degrees of freedom.

use super::{Basis, Noise, ParameterBlock, Part, RegressionPrior};
use crate::error::{require, Result};
use crate::law::{Extent, Family, Law, Rows, Shapes};
use crate::limits::KERNEL;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES};
use crate::linalg::{view_mut, Matrix};
use crate::normal::{quantile, uniform, Bound, LOG_ROOT_TWO_PI};
use crate::work::Stream;
use statrs::function::gamma::{gamma_ur, ln_gamma};

/// The step of the differences that give a gradient in the shapes. It only steers proposals.
pub const NUDGE: f64 = 2.4e-7;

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
        Ok(LogScale {
            origin: origin.data.into(),
            map: map.transpose() * prior.scale.typical().exp(),
        })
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
        let LogScale { origin, map } = &self.log_scale;
        let entry = |(i, &origin): (usize, &f64)| {
            let terms = theta.iter().take(map.ncols()).enumerate();
            terms.fold([origin; LANES], |sum, (j, own)| {
                mul_add::<false>([map[(i, j)]; LANES], *own, sum)
            })
        };
        origin.iter().enumerate().map(entry).collect()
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
        self.at(&theta.iter().map(|&x| [x; LANES]).collect::<Vec<_>>(), with_gradient)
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

    fn reported(&self, values: &[f64]) -> Vec<f64> {
        let theta: Vec<Lanes> = values.iter().map(|&x| [x; LANES]).collect();
        let (Shapes { df, skew }, mut all) = (self.shapes(&theta), self.coefficients(&theta));
        all.extend(prior_of(self.skew).and(skew));
        all.extend(prior_of(self.df).and(Some(df)));
        all.iter().map(|own| own[0]).collect()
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

/// What the scalar factors have besides their bounds, in a model with a law. All of them follow it.
#[derive(Clone, Debug)]
pub struct LawRows {
    /// The law.
    pub spec: LawSpec,
    /// The predictors of the log scale.
    pub scale_design: Matrix,
    /// As in [`Rows::limits`], for every row.
    pub limits: Vec<Bound>,
    /// Whether every row's log probability is concave in its predictor.
    pub is_log_concave: bool,
}

impl LawRows {
    /// For the scalars of a `part` that was made from these `units`.
    pub fn new(spec: &LawSpec, units: &super::UnitSpec, part: &Part) -> LawRows {
        let source = |row: usize| part.source[row] as usize;
        let limit = |row: usize| {
            let [a, b] = units
                .limits_of(source(row))
                .map(|end| part.gain[row] * end - part.bounds[row].lower);
            Bound::new(a.min(b), a.max(b))
        };
        let (rows, design) = (part.layout.scalars, units.scale_design);
        let limits: Vec<Bound> = (0..rows).map(limit).collect();
        let entry = |i: usize, j: usize| design.map_or(0.0, |design| design[(source(i), j)]);
        let is_normal = spec.shared(&spec.typical_values(), false).law.is_normal();
        LawRows {
            spec: spec.clone(),
            scale_design: Matrix::from_fn(rows, spec.scale_terms(), entry),
            is_log_concave: spec.family.is_log_concave
                && (is_normal || limits.iter().all(|own| own.is_free())),
            limits,
        }
    }

    /// Some of a part's scalars, in sets that share a pattern and kinds of bound and limits.
    pub fn sets(&self, part: &Part, rows: std::ops::Range<usize>) -> Vec<Vec<usize>> {
        let key = |&row: &usize| {
            (part.pattern[row], Extent::of(part.bounds[row]), Extent::of(self.limits[row]))
        };
        let mut rows: Vec<usize> = rows.collect();
        rows.sort_by_key(key);
        rows.chunk_by(|a, b| key(a) == key(b)).map(<[usize]>::to_vec).collect()
    }

    /// Some rows of one such set.
    pub fn describe(&self, part: &Part, rows: &[usize]) -> Rows {
        Rows {
            extent: Extent::of(part.bounds[rows[0]]).unwrap_or(Extent::HalfLine),
            sign: rows.iter().map(|&row| part.gain[row].signum()).collect(),
            limits: rows
                .iter()
                .map(|&row| self.limits[row])
                .filter(|limit| !limit.is_free())
                .collect(),
        }
    }

    /// The log of each of these rows' scales at one θ, where the law is at `point`.
    pub fn log_scales(
        &self,
        part: &Part,
        noise: &Noise,
        point: &LawPoint,
        rows: std::ops::Range<usize>,
    ) -> Vec<f64> {
        let common: Vec<f64> = noise.sd.iter().map(|sd| sd.ln()).collect();
        let mut logs: Vec<f64> =
            rows.clone().map(|row| common[part.pattern[row] as usize]).collect();
        for (j, coefficient) in point.coefficients.iter().enumerate() {
            let column = crate::linalg::column(crate::linalg::view(&self.scale_design), j);
            crate::simd::add_scaled(&mut logs, coefficient[0], &column[rows.clone()]);
        }
        logs
    }
}

impl super::UnitSpec<'_> {
    /// A row's limits.
    pub fn limits_of(&self, row: usize) -> [f64; 2] {
        let Some([lower, upper]) = &self.limits else { return [f64::NEG_INFINITY, f64::INFINITY] };
        [lower[row], upper[row]]
    }

    /// The predictors of a row's log scale.
    pub fn scale_predictors(&self, row: usize) -> Vec<f64> {
        self.scale_design.iter().flat_map(|design| design.row(row).iter().copied()).collect()
    }

    /// Checks what only a model with a `law` may have.
    pub(super) fn check_law(&self, law: Option<&LawSpec>) -> Result<()> {
        let (rows, terms) = (self.design.rows(), law.map_or(0, LawSpec::scale_terms));
        require(
            self.scale_design.map_or(terms == 0, |own| own.shape() == (rows, terms) && own.is_all_finite()),
            "`scale_design` needs finite values, a row for each row and a column for each coefficient.",
        )?;
        let is_sound = |[lower, upper]: &[std::borrow::Cow<[f64]>; 2]| {
            [lower.len(), upper.len()] == [rows; 2]
                && lower.iter().zip(upper.iter()).all(|(a, b)| a < b)
        };
        require(
            self.limits
                .as_ref()
                .is_none_or(|own| law.is_some() && self.cuts.is_none() && is_sound(own)),
            "Limits need a law and no cutpoints, and each lower one must be below its upper.",
        )?;
        let is_plain = |pattern: &super::Pattern| match pattern {
            super::Pattern::Map(map) => map.as_slice() == [1.0],
            super::Pattern::Cov(_) => true,
        };
        require(
            law.is_none() || self.patterns.iter().all(is_plain),
            "A law is for units of one row.",
        )
    }
}
