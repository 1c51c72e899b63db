//! A family as the caller gives it, and its block of θ.
//!
//! The block has the coefficients of the later predictors, in the basis where their prior is standard normal,
//! and then the estimated shapes. A row's log probability is not concave in all its predictors together. With
//! these coefficients in θ, EP meets only the first predictor, in which it may be.

use super::shape::{ShapePrior, ShapeValue, LARGEST_ENTRY};
use crate::error::{lost, require, Result};
use crate::family::{Concavity, Distribution, Family, NormalBox, Properties, ShapeRange, GAUSSIAN};
use crate::limits::KERNEL;
use crate::linalg::batch::{in_every_lane, lanes, mul_add, Lanes, LANES};
use crate::linalg::{view_mut, Matrix, Vector};
use crate::model::basis::{Basis, RegressionPrior};
use crate::model::parameters::{Column, ParameterBlock, Support};
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::work::Stream;
use std::ops::Range;

/// The step of the forward differences that give a gradient in the shapes. That gradient only steers
/// proposals and searches, so its error changes no posterior.
pub const SHAPE_STEP: f64 = 2.4e-7;

/// A family, with its shapes and the priors of its unknowns.
#[derive(Clone, Debug)]
pub struct FamilySpec {
    /// The family.
    pub family: &'static dyn Family,
    /// The family's properties at these shapes.
    pub properties: Properties,
    /// For each later predictor, the places of its coefficients among those of all the later predictors.
    pub columns: Vec<Range<usize>>,
    shapes: Vec<Option<ShapeValue>>,
    /// The estimated shapes, by their places among the family's.
    estimated: Vec<(usize, ShapePrior)>,
    /// The coefficients are `origin` + `map` · θ.
    origin: Vec<f64>,
    map: Matrix,
    inverse: Matrix,
}

/// A family at each lane's θ.
pub struct FamilyPoint {
    /// The later predictors' coefficients.
    pub coefficients: Vec<Lanes>,
    /// The family at the shapes.
    pub distribution: Box<dyn Distribution>,
    /// The family with each estimated shape's entry of θ raised by [`SHAPE_STEP`], if a gradient is wanted.
    pub stepped: Vec<Box<dyn Distribution>>,
}

impl FamilySpec {
    /// `shapes` has an entry for each of the family's shapes. `priors` has one for each of its later
    /// predictors, which is `None` if that predictor has no coefficients.
    pub fn new(
        family: &'static dyn Family,
        shapes: Vec<Option<ShapeValue>>,
        priors: &[Option<RegressionPrior>],
    ) -> Result<FamilySpec> {
        require(
            (shapes.len(), priors.len() + 1) == (family.shapes().len(), family.predictors().len()),
            "The shapes or predictors are not those of the family.",
        )?;
        let mut estimated = Vec::new();
        for (place, (shape, value)) in family.shapes().iter().zip(&shapes).enumerate() {
            let is_valid = value.map_or(shape.is_optional, |value| value.suits(shape.range));
            require(is_valid, &format!("`{}` is missing or out of range.", shape.name))?;
            let prior = value.and_then(|value| ShapePrior::of(shape.range, value));
            estimated.extend(prior.map(|prior| (place, prior)));
        }
        let total = priors.iter().flatten().map(|prior| prior.mean.len()).sum();
        let (mut origin, mut map, mut columns) =
            (Vec::new(), Matrix::zeros(total, total), Vec::new());
        for prior in priors {
            let (first, size) = (origin.len(), prior.as_ref().map_or(0, |prior| prior.mean.len()));
            columns.push(first..first + size);
            let Some(prior) = prior else { continue };
            require(
                !prior.scale.is_unknown() && prior.horseshoe.is_none(),
                "The prior of `sigma`'s coefficients needs known sds.",
            )?;
            let basis = Basis::new(prior, size)?;
            let (mut mean, mut root) = (Matrix::zeros(1, size), Matrix::identity(size, size));
            basis.apply(view_mut(&mut mean), true);
            basis.apply(view_mut(&mut root), false);
            origin.extend(&mean);
            map.view_mut((first, first), (size, size))
                .copy_from(&(root.transpose() * prior.scale.typical().exp()));
        }
        let inverse = if total == 0 { Some(map.clone()) } else { map.clone().lu().try_inverse() };
        let inverse = inverse.ok_or_else(|| lost("the prior of `sigma`"))?;
        let properties = family.properties(&shapes.iter().map(Option::is_some).collect::<Vec<_>>());
        Ok(FamilySpec { family, properties, columns, shapes, estimated, origin, map, inverse })
    }

    /// The normal family with nothing to estimate, which has the probabilities of a scalar normal box.
    pub fn gaussian() -> FamilySpec {
        FamilySpec::new(GAUSSIAN, vec![None], &[None])
            .expect("its skew and its scale's prior are optional")
    }

    /// The number of the later predictors' coefficients.
    pub fn coefficient_count(&self) -> usize {
        self.origin.len()
    }

    /// The names of the estimated shapes, which are their kinds in [`crate::model::Parameters`].
    pub fn estimated_shapes(&self) -> Vec<&'static str> {
        self.estimated.iter().map(|&(place, _)| self.family.shapes()[place].name).collect()
    }

    /// Whether a skew is estimated.
    pub fn has_free_skew(&self) -> bool {
        self.estimated_shapes().contains(&"skew")
    }

    /// Whether every row's log probability is concave in its first predictor.
    pub fn is_log_concave(&self, is_truncated: bool) -> bool {
        match self.properties.concavity {
            Concavity::HeavyTails => false,
            Concavity::UnlessTruncated => !is_truncated,
            Concavity::Always => true,
        }
    }

    /// The nearest box of a response between two `ends`, where the `second` predictor has this value and any
    /// later ones are zero.
    pub fn nearest_box(&self, ends: [f64; 2], second: f64) -> NormalBox {
        match self.columns.len() {
            count @ ..=1 => self.family.nearest_box(ends, &[second][..count]),
            count => self.family.nearest_box(ends, &[vec![second], vec![0.0; count - 1]].concat()),
        }
    }

    /// The family where the estimated shapes have these `entries` of θ.
    pub fn distribution(&self, entries: &[Lanes]) -> Box<dyn Distribution> {
        self.family.at(&self.shape_values(entries))
    }

    /// The values of all the shapes, where the estimated ones have these `entries` of θ.
    pub fn shape_values(&self, entries: &[Lanes]) -> Vec<Option<Lanes>> {
        let known = |value: &Option<ShapeValue>| match value {
            Some(ShapeValue::Known(value)) => Some([*value; LANES]),
            _ => None,
        };
        let mut values: Vec<Option<Lanes>> = self.shapes.iter().map(known).collect();
        for (&(place, prior), entry) in self.estimated.iter().zip(entries) {
            values[place] = Some(entry.map(|x| prior.value(x)));
        }
        values
    }

    /// The later predictors' coefficients, where the block has the entries `theta`.
    pub fn coefficients(&self, theta: &[Lanes]) -> Vec<Lanes> {
        let coefficient = |(row, &origin): (usize, &f64)| {
            theta
                .iter()
                .take(self.map.ncols())
                .enumerate()
                .fold([origin; LANES], |sum, (j, entry)| {
                    mul_add::<false>([self.map[(row, j)]; LANES], *entry, sum)
                })
        };
        self.origin.iter().enumerate().map(coefficient).collect()
    }

    /// How far the later predictors' coefficients move under a `step` in the block's entries.
    pub fn coefficient_change(&self, step: &[f64]) -> Vector {
        &self.map * Vector::from_column_slice(&step[..self.coefficient_count()])
    }

    /// The family where the block has the entries `theta`.
    pub fn at(&self, theta: &[Lanes], with_gradient: bool) -> FamilyPoint {
        let entries = &theta[self.coefficient_count()..];
        let stepped = |j: usize| {
            let mut moved = entries.to_vec();
            moved[j] = moved[j].map(|x| x + SHAPE_STEP);
            self.distribution(&moved)
        };
        FamilyPoint {
            coefficients: self.coefficients(theta),
            distribution: self.distribution(entries),
            stepped: (0..entries.len()).filter(|_| with_gradient).map(stepped).collect(),
        }
    }

    /// Turns a gradient in the coefficients and the shapes' entries into one in the block's entries.
    pub fn pull_back(&self, gradient: &[Lanes]) -> Vec<Lanes> {
        let mut pulled = gradient.to_vec();
        for (out, column) in pulled.iter_mut().zip(self.map.column_iter()) {
            *out = lanes!(l => column.iter().zip(gradient).map(|(entry, by)| entry * by[l]).sum());
        }
        pulled
    }

    /// Nominal seconds for one row's probability with its gradient, for one chain.
    pub fn row_seconds(&self) -> f64 {
        let evaluations = 1.0 + self.estimated.len() as f64;
        KERNEL * (self.properties.cost * evaluations + 0.1 * self.coefficient_count() as f64)
    }

    fn shape_priors(&self) -> impl Iterator<Item = ShapePrior> + '_ {
        self.estimated.iter().map(|&(_, prior)| prior)
    }
}

impl ParameterBlock for FamilySpec {
    fn typical_values(&self) -> Vec<f64> {
        let coefficients = std::iter::repeat_n(0.0, self.coefficient_count());
        coefficients.chain(self.shape_priors().map(ShapePrior::typical)).collect()
    }

    fn log_density(&self, free: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut entries, mut total) = (free.iter().zip(gradient), 0.0);
        for (x, slope) in entries.by_ref().take(self.coefficient_count()) {
            *slope -= x;
            total -= 0.5 * x * x + LOG_ROOT_TWO_PI;
        }
        for (prior, (&x, slope)) in self.shape_priors().zip(entries) {
            total += prior.log_density(x, slope);
        }
        total
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let mut free: Vec<f64> =
            (0..self.coefficient_count()).map(|_| quantile(uniform(stream))).collect();
        for prior in self.shape_priors() {
            free.push(prior.draw(stream)?);
        }
        Ok(free)
    }

    fn columns(&self) -> Vec<Column> {
        let later = self.family.predictors()[1..].iter().zip(&self.columns);
        let coefficients = later.flat_map(|(predictor, places)| {
            (0..places.len()).map(|j| Column::new(predictor.coefficients, &[j], Support::Real))
        });
        let shapes = self.estimated.iter().map(|&(place, _)| {
            let shape = self.family.shapes()[place];
            let is_real = shape.range == ShapeRange::Real;
            Column::new(shape.name, &[], if is_real { Support::Real } else { Support::Positive })
        });
        coefficients.chain(shapes).collect()
    }

    fn values(&self, free: &[f64], out: &mut Vec<f64>) {
        out.extend(self.coefficients(&in_every_lane(free)).iter().map(|lanes| lanes[0]));
        let entries = &free[self.coefficient_count()..];
        out.extend(self.shape_priors().zip(entries).map(|(prior, &x)| prior.value(x)));
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        let apart = || values.iter().zip(&self.origin).map(|(value, origin)| value - origin);
        let rows = self.inverse.row_iter();
        out.extend(rows.map(|row| row.iter().zip(apart()).map(|(a, b)| a * b).sum::<f64>()));
        let shapes = &values[self.coefficient_count()..];
        out.extend(self.shape_priors().zip(shapes).map(|(prior, &value)| prior.entry(value)));
    }

    fn is_representable(&self, free: &[f64]) -> bool {
        free[self.coefficient_count()..].iter().all(|x| x.abs() <= LARGEST_ENTRY)
    }
}
