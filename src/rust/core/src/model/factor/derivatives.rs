//! The Taylor series of a regression's likelihood, from the slopes that its factors give.
//!
//! A unit depends on the coefficients only through its few linear predictors. So differences of its slopes at
//! a few points give all its derivatives, however many the coefficients are. Products with the design then
//! sum them over the units, at a cost of d³/6 for each row and d coefficients.

use super::errors::ErrorPoint;
use super::interface::{Evaluation, Factor, Pass, Shifts};
use super::likelihood::Likelihood;
use crate::error::Result;
use crate::linalg::batch::{keep_lanes, lane_of, mul_add, Lanes, LANES, ZERO};
use crate::linalg::{BatchMatrix, Degree, Matrix, Series, Vector};
use crate::simd::{add_scaled, kernel};
use crate::work;
use std::ops::Range;

/// The step of the differences, in lengths of an axis. Second differences need a longer one, because a
/// gradient in a family's shapes is itself a difference.
fn step_of(degree: Degree) -> f64 {
    match degree {
        Degree::Quadratic => 0.002,
        Degree::Cubic => 0.04,
    }
}

/// The columns whose products are summed together, which keeps the processor's pipeline full.
const TOGETHER: usize = 4;

/// Where a series is taken, and in which variables.
#[derive(Clone, Copy)]
pub struct SeriesRequest<'a> {
    /// The coefficients, and then the errors' coordinates.
    pub centre: &'a Vector,
    /// What a unit step in each variable adds to the centre, in columns. Each should be about a posterior sd.
    pub axes: &'a Matrix,
    /// The number of coefficients. That many axes come first, and leave the errors alone.
    pub coefficients: usize,
    /// Whether some axis moves a shape of the family.
    pub moves_shapes: bool,
    /// The order at which the series ends.
    pub degree: Degree,
}

/// The points at which slopes are taken. A direction is one of a unit's predictors, or after those an axis
/// that moves the errors. The points are the centre and a step forward in each direction. A cubic also needs
/// a step back in each, and a step forward in each pair.
#[derive(Clone, Copy)]
struct Stencil {
    /// The most rows in a unit.
    rows: usize,
    directions: usize,
    degree: Degree,
}

impl Stencil {
    fn points(self) -> usize {
        match self.degree {
            Degree::Quadratic => 1 + self.directions,
            Degree::Cubic => self.pair(0, self.directions),
        }
    }

    fn forward(self, i: usize) -> usize {
        1 + i
    }

    fn back(self, i: usize) -> usize {
        1 + self.directions + i
    }

    fn pair(self, i: usize, j: usize) -> usize {
        let (low, high) = (i.min(j), i.max(j));
        1 + 2 * self.directions + high * high.saturating_sub(1) / 2 + low
    }

    /// The number of steps in direction `i` at each point, in batches.
    fn steps(self, i: usize) -> Vec<Lanes> {
        let mut steps = vec![ZERO; self.points().div_ceil(LANES)];
        let flat = steps.as_flattened_mut();
        flat[self.forward(i)] = 1.0;
        if self.degree == Degree::Cubic {
            flat[self.back(i)] = -1.0;
            (0..self.directions).filter(|&j| j != i).for_each(|j| flat[self.pair(i, j)] = 1.0);
        }
        steps
    }

    /// The points and weights of a first difference in direction `i`.
    fn first(self, i: usize) -> [(usize, f64); 2] {
        match self.degree {
            Degree::Quadratic => [(self.forward(i), 1.0), (0, -1.0)],
            Degree::Cubic => [(self.forward(i), 0.5), (self.back(i), -0.5)],
        }
    }

    /// The points and weights of a second difference in directions `i` and `j`.
    fn second(self, i: usize, j: usize) -> [(usize, f64); 4] {
        if i == j {
            [(self.forward(i), 1.0), (self.back(i), 1.0), (0, -1.0), (0, -1.0)]
        } else {
            [(self.pair(i, j), 1.0), (0, 1.0), (self.forward(i), -1.0), (self.forward(j), -1.0)]
        }
    }
}

/// One batch of the stencil's points.
struct Batch<'a> {
    coefficients: Vec<Lanes>,
    coordinates: Vec<Lanes>,
    errors: ErrorPoint<'a>,
    /// The steps in each of a unit's predictors.
    steps: Vec<Lanes>,
}

/// Numbers for one factor's units, with the units in the lanes. Each of a unit's rows has a run of `chunks`
/// batches, padded with zeros.
#[derive(Clone, Copy)]
struct Shape {
    rows: usize,
    chunks: usize,
    columns: usize,
}

impl Shape {
    fn column(self) -> usize {
        self.rows * self.chunks
    }
}

/// The pairs b ≤ c from `first` on, as [`add_gram`] stores them. A c past the last column is padding.
fn pairs(first: usize, columns: usize) -> impl Iterator<Item = [usize; 2]> {
    (first..columns)
        .flat_map(move |b| (b..b + (columns - b).next_multiple_of(TOGETHER)).map(move |c| [b, c]))
}

kernel! {
    /// For each run of `out`, the sum over a unit's rows of `weights` times that row of a `column`.
    fn contract<F>(shape: Shape, weights: &[Lanes], column: &[Lanes], out: &mut [Lanes]) {
        for (out, weights) in out.chunks_exact_mut(shape.chunks).zip(weights.chunks_exact(shape.column())) {
            for (i, out) in out.iter_mut().enumerate() {
                let mut sum = ZERO;
                for row in 0..shape.rows {
                    sum = mul_add::<F>(weights[row * shape.chunks + i], column[row * shape.chunks + i], sum);
                }
                *out = sum;
                keep_lanes();
            }
        }
    }
}

kernel! {
    /// Adds u_bᵀ · `weights` · u_c for each of the [`pairs`] from `first` on, and returns their number.
    fn add_gram<F>(shape: Shape, weights: &[Lanes], u: &[Lanes], first: usize, weighed: &mut [Lanes], out: &mut [Lanes]) -> usize {
        let (length, mut done) = (shape.column(), 0);
        for b in first..shape.columns {
            contract(shape, weights, &u[b * length..], &mut weighed[..length]);
            for c in (b..shape.columns).step_by(TOGETHER) {
                let part = |k: usize| &u[(c + k) * length..][..length];
                let (mut s0, mut s1, mut s2, mut s3) = (out[done], out[done + 1], out[done + 2], out[done + 3]);
                for ((((&y, &u0), &u1), &u2), &u3) in weighed.iter().zip(part(0)).zip(part(1)).zip(part(2)).zip(part(3)) {
                    (s0, s1) = (mul_add::<F>(y, u0, s0), mul_add::<F>(y, u1, s1));
                    (s2, s3) = (mul_add::<F>(y, u2, s2), mul_add::<F>(y, u3, s3));
                    keep_lanes();
                }
                out[done..done + TOGETHER].copy_from_slice(&[s0, s1, s2, s3]);
                done += TOGETHER;
            }
        }
        done
    }
}

/// What some factors add up to.
struct Sums {
    value: f64,
    /// For each batch, the gradient in the coefficients and in the errors' values.
    gradients: Vec<[Vec<Lanes>; 2]>,
    /// The second derivatives in the coefficients' axes. A cubic then has their derivative along each axis of
    /// the errors, and then along each axis a of the coefficients for the [`pairs`] from a on.
    grams: Vec<Lanes>,
}

/// Working space for one factor after another.
#[derive(Default)]
struct Scratch {
    /// The design times the coefficients' axes.
    u: Vec<Lanes>,
    /// The step in each row's predictor, and its reciprocal, in the factor's order of rows.
    steps: Vec<f64>,
    rates: Vec<f64>,
    /// The rows' slopes, for one batch after another.
    slopes: Vec<Lanes>,
    second: Vec<Lanes>,
    third: Vec<Lanes>,
    weighed: Vec<Lanes>,
    shifts: Shifts,
    of_factor: Vec<Lanes>,
}

fn blank(values: &mut Vec<Lanes>, length: usize) {
    values.clear();
    values.resize(length, ZERO);
}

/// Writes a difference of the slope in each unit's row `of`, divided by the steps in the rows `by`.
#[inline(always)]
fn difference<const N: usize>(
    terms: [(usize, f64); N],
    (slopes, rates, size): (&[Lanes], &[f64], usize),
    (of, by): (usize, &[usize]),
    out: &mut [Lanes],
) {
    let slopes = slopes.as_flattened();
    let starts = terms.map(|(point, weight)| {
        (LANES * (point / LANES * rates.len() + of) + point % LANES, weight)
    });
    for (unit, (out, rates)) in
        out.as_flattened_mut().iter_mut().zip(rates.chunks_exact(size)).enumerate()
    {
        let sum: f64 =
            starts.iter().map(|(start, weight)| weight * slopes[start + LANES * size * unit]).sum();
        *out = by.iter().fold(sum, |sum, &row| sum * rates[row]);
    }
}

/// The work on one request.
struct Expander<'a> {
    likelihood: &'a Likelihood<'a>,
    request: SeriesRequest<'a>,
    stencil: Stencil,
    batches: Vec<Batch<'a>>,
    /// The coefficients' axes, a batch of them at a time.
    axes: Vec<Vec<Lanes>>,
}

impl Expander<'_> {
    /// The directions that are axes of the errors.
    fn of_errors(&self) -> Range<usize> {
        self.stencil.rows..self.stencil.directions
    }

    /// Writes the design times the axes, and gives each row a step in proportion to its length there.
    fn whiten(&self, design: &BatchMatrix, shape: Shape, rows: usize, at: &mut Scratch) {
        blank(&mut at.u, (shape.columns + TOGETHER) * shape.column());
        at.slopes.resize(rows * self.batches.len(), ZERO);
        blank(&mut at.weighed, rows);
        let (u, stride) = (at.u.as_flattened_mut(), LANES * shape.column());
        for (group, axes) in self.axes.iter().enumerate() {
            let (values, count) =
                (&mut at.slopes[..rows], LANES.min(shape.columns - group * LANES));
            design.times(axes, values);
            crate::simd::add_products(
                at.weighed.as_flattened_mut(),
                values.as_flattened(),
                values.as_flattened(),
            );
            for (l, row) in (0..count).flat_map(|l| (0..shape.rows).map(move |row| (l, row))) {
                let out = &mut u[(group * LANES + l) * stride + row * LANES * shape.chunks..];
                out.iter_mut()
                    .zip(values[row..].iter().step_by(shape.rows))
                    .for_each(|(out, value)| *out = value[l]);
            }
        }
        let step = step_of(self.request.degree);
        at.steps.clear();
        at.steps.extend(at.weighed.iter().map(|squares| step * squares.iter().sum::<f64>().sqrt()));
        at.rates.clear();
        at.rates
            .extend(at.steps.iter().map(|&step| if step > 1e-100 { step.recip() } else { 0.0 }));
    }

    /// Evaluates a factor at every point.
    fn evaluate(
        &self,
        factor: &dyn Factor,
        design: &BatchMatrix,
        at: &mut Scratch,
        sums: &mut Sums,
    ) {
        let batches = self.batches.iter().zip(at.slopes.chunks_exact_mut(at.steps.len()));
        for (k, ((batch, values), [by_coefficients, by_errors])) in
            batches.zip(&mut sums.gradients).enumerate()
        {
            design.times(&batch.coefficients, values);
            step_rows(values, &at.steps, &batch.steps[..factor.unit_size()]);
            let pass = if k == 0 { Pass::Value } else { Pass::Gradient };
            let plain =
                Evaluation { pass, ..Evaluation::value(values, &mut at.shifts, &mut at.of_factor) };
            let log = factor.evaluate(self.likelihood.evaluation(
                factor,
                &batch.errors,
                by_errors,
                plain,
            ));
            design.add_transposed(values, by_coefficients);
            sums.value += if k == 0 { log[0] } else { 0.0 };
        }
    }

    fn add_factor(
        &self,
        factor: &dyn Factor,
        design: &BatchMatrix,
        at: &mut Scratch,
        sums: &mut Sums,
    ) {
        let (rows, size, stencil) = (factor.rows().len(), factor.unit_size(), self.stencil);
        let shape = Shape {
            rows: size,
            chunks: (rows / size).div_ceil(LANES),
            columns: self.request.coefficients,
        };
        self.whiten(design, shape, rows, at);
        self.evaluate(factor, design, at, sums);
        at.weighed.resize(shape.column(), ZERO);

        let Scratch { u, rates, slopes, second, third, weighed, .. } = at;
        let (of_rows, mut out) = ((&slopes[..], &rates[..], size), &mut sums.grams[..]);
        let mut gram = |weights: &[Lanes], first: usize| {
            let done = add_gram(shape, weights, u, first, weighed, out);
            work::take_front(&mut out, done);
        };
        blank(second, size * shape.column());
        for (k, out) in second.chunks_exact_mut(shape.chunks).enumerate() {
            difference(stencil.first(k % size), of_rows, (k / size, &[k % size]), out);
        }
        gram(second, 0);
        if stencil.degree == Degree::Quadratic {
            return;
        }
        for axis in self.of_errors() {
            for (k, out) in second.chunks_exact_mut(shape.chunks).enumerate() {
                difference(stencil.second(k % size, axis), of_rows, (k / size, &[k % size]), out);
            }
            gram(second, 0);
        }
        blank(third, size * size * shape.column());
        for (k, out) in third.chunks_exact_mut(shape.chunks).enumerate() {
            let by = [k % size, k / size % size];
            difference(stencil.second(by[0], by[1]), of_rows, (k / size / size, &by), out);
        }
        for a in 0..shape.columns {
            contract(shape, third, &u[a * shape.column()..], second);
            gram(second, a);
        }
    }

    /// The sums over a run of factors.
    fn sum(&self, factors: &Range<usize>, grams: usize) -> Result<Sums> {
        let zeros = |batch: &Batch| {
            [&batch.coefficients, &batch.errors.values].map(|like| vec![ZERO; like.len()])
        };
        let mut sums = Sums {
            value: 0.0,
            gradients: self.batches.iter().map(zeros).collect(),
            grams: vec![ZERO; grams],
        };
        let mut scratch = Scratch::default();
        for (factor, design) in &self.likelihood.factors[factors.clone()] {
            work::check()?;
            self.add_factor(&**factor, design, &mut scratch, &mut sums);
        }
        Ok(sums)
    }

    /// The value at the centre, and the gradient along the axes at each point, with the errors' prior.
    fn totals(&self, all: &[Sums]) -> (f64, Vec<Vector>) {
        let (mut value, mut gradients) = (all.iter().map(|sums| sums.value).sum(), Vec::new());
        for (k, batch) in self.batches.iter().enumerate() {
            let mut gradient = vec![ZERO; self.request.centre.len()];
            let mut by_errors = vec![ZERO; batch.errors.values.len()];
            for [of_coefficients, of_errors] in all.iter().map(|sums| &sums.gradients[k]) {
                add_scaled(gradient.as_flattened_mut(), 1.0, of_coefficients.as_flattened());
                add_scaled(by_errors.as_flattened_mut(), 1.0, of_errors.as_flattened());
            }
            let map = &self.likelihood.errors;
            if map.chart.is_some() {
                let out = &mut gradient[self.request.coefficients..];
                let prior = map.pull_back(&batch.errors, [&batch.coordinates, &by_errors], out);
                value += if k == 0 { prior[0] } else { 0.0 };
            }
            gradients.extend(
                (0..LANES)
                    .map(|l| self.request.axes.tr_mul(&Vector::from_vec(lane_of(&gradient, l)))),
            );
        }
        (value, gradients)
    }

    fn run(&self) -> Result<Series> {
        let (SeriesRequest { coefficients: cols, degree, .. }, stencil) =
            (self.request, self.stencil);
        let (step, axis) = (step_of(degree), |direction: usize| cols + direction - stencil.rows);
        // Each Gram matrix's first column, with the axis of its third derivative and the step along that.
        let mut grams = vec![(0, None)];
        if degree == Degree::Cubic {
            grams.extend(self.of_errors().map(|direction| (0, Some((axis(direction), step)))));
            grams.extend((0..cols).map(|a| (a, Some((a, 1.0)))));
        }
        let entries = || {
            grams
                .iter()
                .flat_map(|&(first, along)| pairs(first, cols).map(move |pair| (pair, along)))
        };
        let count = entries().count();
        let all = work::try_map(&self.likelihood.pieces, |factors| self.sum(factors, count))?;

        let mut series = Series::zero(self.request.axes.ncols(), degree);
        for (k, ([b, c], along)) in entries().enumerate().filter(|(_, ([_, c], _))| *c < cols) {
            let sum: f64 = all.iter().flat_map(|sums| sums.grams[k]).sum();
            match along {
                None => series.set_second([b, c], sum),
                Some((a, step)) => series.set_third([a, b, c], sum / step),
            }
        }
        let (value, gradients) = self.totals(&all);
        let combine = |terms: &[(usize, f64)], c: usize| {
            terms.iter().map(|&(point, weight)| weight * gradients[point][c]).sum::<f64>()
        };
        for i in self.of_errors() {
            (0..=axis(i)).for_each(|c| {
                series.set_second([axis(i), c], combine(&stencil.first(i), c) / step)
            });
            for j in (stencil.rows..=i).filter(|_| degree == Degree::Cubic) {
                let terms = stencil.second(i, j);
                (0..=axis(j)).for_each(|c| {
                    series.set_third([axis(i), axis(j), c], combine(&terms, c) / (step * step))
                });
            }
        }
        Ok(Series { value, gradient: gradients[0].clone(), ..series })
    }
}

kernel! {
    /// Moves each row's predictor by its step, times the `counts` for its place in its unit.
    fn step_rows<F>(values: &mut [Lanes], steps: &[f64], counts: &[Lanes]) {
        for ((value, &step), count) in values.iter_mut().zip(steps).zip(counts.iter().cycle()) {
            *value = mul_add::<F>([step; LANES], *count, *value);
            keep_lanes();
        }
    }
}

impl Likelihood<'_> {
    /// The series of [`Self::evaluate`]'s value. No probability may be simulated.
    pub fn series(&self, request: SeriesRequest) -> Result<Series> {
        let SeriesRequest { centre, axes, coefficients: cols, degree, .. } = request;
        let rows = self.factors.iter().map(|(factor, _)| factor.unit_size()).max().unwrap_or(0);
        let stencil = Stencil { rows, directions: rows + axes.ncols() - cols, degree };
        let steps: Vec<Vec<Lanes>> = (0..stencil.directions).map(|i| stencil.steps(i)).collect();
        let batch = |k: usize| {
            let mut coefficients: Vec<Lanes> = centre.iter().map(|&entry| [entry; LANES]).collect();
            for (axis, steps) in axes.column_iter().skip(cols).zip(&steps[stencil.rows..]) {
                for (entry, length) in coefficients.iter_mut().zip(&axis) {
                    add_scaled(entry, length * step_of(degree), &steps[k]);
                }
            }
            let coordinates = coefficients.split_off(cols);
            let errors = self.errors_at(&coordinates, request.moves_shapes);
            Batch {
                coefficients,
                coordinates,
                errors,
                steps: steps.iter().map(|steps| steps[k]).collect(),
            }
        };
        let group = |first: usize| {
            let entry = |i: usize, j: usize| if j < cols { axes[(i, j)] } else { 0.0 };
            (0..cols).map(|i| std::array::from_fn(|l| entry(i, first + l))).collect()
        };
        let batches = (0..stencil.points().div_ceil(LANES)).map(batch).collect();
        Expander {
            likelihood: self,
            request,
            stencil,
            batches,
            axes: (0..cols).step_by(LANES).map(group).collect(),
        }
        .run()
    }
}
