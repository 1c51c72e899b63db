//! The backward and forward passes over the states at one θ.

use super::definition::States;
use crate::error::{lost, Result};
use crate::linalg::{self, view_of, Matrix};
use crate::model::dynamics::{
    add_product_transpose, add_times, at_time, inverse_root, product, transpose_product,
    transpose_times,
};
use crate::model::{
    Absorbed, Detail, Gaussian, Marginals, Noise, Sampler, Solution, Spread, Step, Summarise,
    Summary, UnitSpec, Units,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};

/// The states' Markov chain at one θ, times the rows that are seen exactly.
pub(super) struct Chain<'a> {
    space: &'a States,
    units: &'a Units,
    theta: Vec<f64>,
    roots: std::borrow::Cow<'a, [Matrix]>,
    point_precision: Vec<f64>,
    point_shifts: Vec<f64>,
    constant: f64,
}

impl<'a> Chain<'a> {
    /// The prior at `theta`, times the points and exp(`constant`).
    pub(super) fn new(
        space: &'a States,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Chain<'a> {
        let roots = space.roots_at(theta);
        let precision = units.points.weigh(&noise.precisions(&units.points), 1).into_owned();
        let mut shifts = vec![0.0; (space.prior.times + 1) * space.prior.dim()];
        space.points.add_shifts(
            &mut shifts,
            &units.points.layout.multiply(&precision, &units.points.values()),
        );
        Chain {
            space,
            units,
            theta: theta.to_vec(),
            roots,
            point_precision: precision,
            point_shifts: shifts,
            constant: constant + noise.log_heights(&units.points),
        }
    }

    /// A root of the covariance of the step to time `t`, or of the initial state for 0.
    fn root(&self, t: usize) -> &[f64] {
        (if t == 0 { &self.space.initial_root } else { at_time(&self.roots, t) }).as_slice()
    }

    /// The backward pass, given the factors' precisions times their weights.
    pub(super) fn smoother(&self, precision: Vec<f64>) -> Result<Smoother<'_>> {
        let (space, d) = (self.space, self.space.prior.dim());
        let (size, times) = (d * d, space.prior.times);
        let mut information = vec![0.0; (times + 1) * size];
        space.points.add_precisions(&mut information, &self.units.points, &self.point_precision);
        space.factors.add_precisions(&mut information, &self.units.factors, &precision);
        let [mut lambda, mut a, mut b, mut scratch] = std::array::from_fn(|_| vec![0.0; size]);
        let (mut steps, mut log_det) = (vec![0.0; (times + 1) * 4 * size], 0.0);
        for (t, step) in steps.chunks_exact_mut(4 * size).enumerate().rev() {
            if t % 1024 == 0 {
                work::check()?;
            }
            let ((q, u), (e, f)) = {
                let (head, tail) = step.split_at_mut(2 * size);
                (head.split_at_mut(size), tail.split_at_mut(size))
            };
            lambda.iter_mut().zip(&information[t * size..]).for_each(|(sum, now)| *sum += now);
            product(&mut a, &lambda, self.root(t), d);
            transpose_product(&mut b, self.root(t), &a, d);
            log_det += inverse_root(q, &b, &mut scratch, d).ln();
            product(u, self.root(t), q, d);
            if t > 0 {
                let g = at_time(&space.prior.transition, t).as_slice();
                product(&mut b, &a, q, d);
                transpose_product(&mut a, &b, g, d);
                product(e, q, &a, d);
                product(f, u, &a, d);
                f.iter_mut().zip(g).for_each(|(f, g)| *f = g - *f);
                add_product_transpose(&mut lambda, -1.0, &b, &b, d);
                product(&mut a, &lambda, g, d);
                transpose_product(&mut lambda, g, &a, d);
            }
        }
        if !log_det.is_finite() {
            return Err(lost("the states' precision"));
        }
        Ok(Smoother { chain: self, precision, steps: Steps { space, entries: steps }, log_det })
    }
}

impl Gaussian for Chain<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        Ok(Box::new(self.smoother(self.units.factors.weigh(precision, 1).into_owned())?))
    }
}

/// The result of the backward pass. For each time it has Q, a root of the step's posterior covariance,
/// and U = RQ, E and F = G − RE. With v = Uᵀη + N(0, I), the step is w = Qv − Eβ_{t−1},
/// and β_t = Fβ_{t−1} + Uv.
pub(super) struct Steps<'a> {
    pub(super) space: &'a States,
    pub(super) entries: Vec<f64>,
}

impl Steps<'_> {
    fn dim(&self) -> usize {
        self.space.prior.dim()
    }

    fn each(&self) -> impl DoubleEndedIterator<Item = [&[f64]; 4]> + ExactSizeIterator {
        let size = self.dim().pow(2);
        self.entries
            .chunks_exact(4 * size)
            .map(move |step| std::array::from_fn(|k| &step[k * size..][..size]))
    }

    /// The mean of v at each time, given the factors' shifts times their weights. `by_time` holds any
    /// further shifts of each time's states.
    pub(super) fn pulls(&self, shift: &[f64], mut by_time: Vec<f64>) -> Vec<f64> {
        self.space.factors.add_shifts(&mut by_time, shift);
        let [mut eta, mut later] = [(); 2].map(|()| vec![0.0; self.dim()]);
        for ([_, u, _, f], pull) in self.each().zip(by_time.chunks_exact_mut(self.dim())).rev() {
            eta.iter_mut()
                .zip(&later)
                .zip(&*pull)
                .for_each(|((eta, later), shift)| *eta = later + shift);
            transpose_times(pull, u, &eta);
            transpose_times(&mut later, f, &eta);
        }
        by_time
    }

    /// The states at times 0 on, given v.
    pub(super) fn path(&self, v: &[f64]) -> Vec<f64> {
        let (d, mut path) = (self.dim(), vec![0.0; v.len()]);
        for (t, [_, u, _, f]) in self.each().enumerate() {
            let (before, now) = path.split_at_mut(t * d);
            add_times(&mut now[..d], u, &v[t * d..][..d]);
            add_times(&mut now[..d], f, &before[before.len().saturating_sub(d)..]);
        }
        path
    }
}

/// The chain with the sites' precisions absorbed.
pub(super) struct Smoother<'a> {
    chain: &'a Chain<'a>,
    precision: Vec<f64>,
    pub(super) steps: Steps<'a>,
    log_det: f64,
}

impl Smoother<'_> {
    fn dim(&self) -> usize {
        self.steps.dim()
    }

    /// The mean of v at each time, given the points and the sites' shifts.
    pub(super) fn full_pulls(&self, shift: &[f64]) -> Vec<f64> {
        self.steps
            .pulls(&self.chain.units.factors.weigh_rows(shift), self.chain.point_shifts.clone())
    }

    pub(super) fn draw(&self, shift: &[f64], stream: &mut Stream) -> Vec<f64> {
        let mut v = vec![0.0; self.chain.point_shifts.len()];
        fill_normal(stream, &mut v);
        add_scaled(&mut v, 1.0, &self.full_pulls(shift));
        self.steps.path(&v)
    }

    /// The states' covariance at each time.
    pub(super) fn covs(&self) -> Vec<f64> {
        let (d, size) = (self.dim(), self.dim().pow(2));
        let (mut covs, mut half) = (vec![0.0; self.steps.entries.len() / 4], vec![0.0; size]);
        for (t, [_, u, _, f]) in self.steps.each().enumerate() {
            let (before, now) = covs.split_at_mut(t * size);
            add_product_transpose(&mut now[..size], 1.0, u, u, d);
            product(&mut half, f, &before[before.len().saturating_sub(size)..], d);
            add_product_transpose(&mut now[..size], 1.0, &half, f, d);
        }
        covs
    }

    /// The variances of the states after time 0, or if `detail` asks for it their covariance matrix.
    /// Later states respond to an earlier one through the F between them.
    fn state_spread(&self, detail: Detail) -> Result<Vec<f64>> {
        let (d, covs) = (self.dim(), self.covs());
        let covs = covs.chunks_exact(d * d).skip(1);
        if detail != Detail::Covariance {
            return Ok(covs.flat_map(|cov| cov.iter().step_by(d + 1).copied()).collect());
        }
        let size = d * covs.len();
        let mut all = linalg::zeros(size, size);
        let columns = all.as_mut_slice().chunks_exact_mut(size.max(1));
        for (j, (column, within_time)) in
            columns.zip(covs.flat_map(|cov| cov.chunks_exact(d))).enumerate()
        {
            work::check()?;
            column[j / d * d..][..d].copy_from_slice(within_time);
            for (t, [_, _, _, f]) in self.steps.each().enumerate().skip(j / d + 2) {
                let (before, now) = column.split_at_mut((t - 1) * d);
                add_times(&mut now[..d], f, &before[(t - 2) * d..]);
            }
        }
        linalg::mirror(&mut all);
        Ok(all.data.into())
    }
}

impl Absorbed for Smoother<'_> {
    /// The mass is taken from the height at the mode, where large responses do not cancel.
    fn solve(&self, shift: &[f64]) -> Solution {
        let (chain, d, v) = (self.chain, self.dim(), self.full_pulls(shift));
        let (path, Units { points, factors, .. }) = (self.steps.path(&v), chain.units);
        let (mut step, mut drift, mut squares) = (vec![0.0; d], vec![0.0; d], 0.0);
        for (t, [q, _, e, _]) in self.steps.each().enumerate() {
            step.fill(0.0);
            drift.fill(0.0);
            add_times(&mut step, q, &v[t * d..][..d]);
            add_times(&mut drift, e, &path[(t * d).saturating_sub(d)..t * d]);
            squares +=
                step.iter().zip(&drift).map(|(step, drift)| (step - drift).powi(2)).sum::<f64>();
        }
        let (mean, mut residuals) = (chain.space.factors.values(&path), points.values());
        add_scaled(&mut residuals, -1.0, &chain.space.points.values(&path));
        squares += points.layout.quadratic(&chain.point_precision, &residuals)
            + factors.layout.quadratic(&self.precision, &mean);
        Solution {
            log_mass: chain.constant + self.log_det - 0.5 * squares
                + dot(&factors.weigh_rows(shift), &mean),
            mean,
        }
    }

    fn variances(&self) -> Result<Vec<f64>> {
        Ok(self.chain.space.factors.blocks(self.chain.units.factors.layout.all(), &self.covs()))
    }

    fn covariance(&self, rows: usize) -> Result<Matrix> {
        let factors = &self.chain.space.factors;
        let columns = work::try_map(0..rows, |j| {
            let unit: Vec<f64> = (0..factors.time.len()).map(|i| f64::from(i == j)).collect();
            Ok(factors.values(
                &self
                    .steps
                    .path(&self.steps.pulls(&unit, vec![0.0; self.chain.point_shifts.len()])),
            )[..rows]
                .to_vec())
        })?;
        let mut cov = Matrix::from_vec(rows, rows, columns.concat());
        linalg::mirror(&mut cov);
        Ok(cov)
    }

    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>> {
        let shift = shift.to_vec();
        Ok(Box::new(move |shifts, stream, mut draws, mut f| {
            let mut paths = Vec::with_capacity(draws.nrows() * draws.ncols());
            for i in 0..draws.nrows() {
                let total: Vec<f64> = shift
                    .iter()
                    .enumerate()
                    .map(|(j, base)| base + shifts.map_or(0.0, |shifts| shifts[(i, j)]))
                    .collect();
                let path = self.draw(&total, stream);
                paths.extend_from_slice(&path[self.dim()..]);
                if let Some(f) = &mut f {
                    self.chain
                        .space
                        .factors
                        .values(&path)
                        .into_iter()
                        .enumerate()
                        .for_each(|(j, value)| f[(i, j)] = value);
                }
            }
            let (count, width) = draws.shape();
            draws.copy_from(view_of(&paths, width, count).transpose());
        }))
    }
}

impl Summarise for Smoother<'_> {
    /// The variance that scattered shifts add is the rate at which the variance falls as the same
    /// matrix is added to the sites' precision, so a central difference gives it in linear time.
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>, detail: Detail) -> Result<Summary> {
        let mut spread = self.state_spread(detail)?;
        if let Some(scatter) = scatter.filter(|scatter| scatter.iter().any(|&x| x != 0.0)) {
            let factors = &self.chain.units.factors;
            let scatter = factors.weigh(scatter, 1);
            let diagonals =
                factors.layout.all().flat_map(|block| block.packed.step_by(block.rows.len() + 1));
            let step = 1e-4 / diagonals.map(|k| scatter[k] / self.precision[k]).fold(0.0, f64::max);
            for sign in [-1.0, 1.0] {
                let mut precision = self.precision.clone();
                add_scaled(&mut precision, sign * step, &scatter);
                add_scaled(
                    &mut spread,
                    -sign / (2.0 * step),
                    &self.chain.smoother(precision)?.state_spread(detail)?,
                );
            }
        }
        let mean = self.steps.path(&self.full_pulls(shift)).split_off(self.dim());
        let spread = if detail == Detail::Covariance {
            Spread::Dense(Matrix::from_vec(mean.len(), mean.len(), spread))
        } else {
            Spread::Diagonal(spread)
        };
        Ok(Summary { mean, spread, prior_share: 0.0 })
    }

    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        let space = self.chain.space;
        let ((rows, last), mut path, mut covs) =
            (space.query(query)?, self.steps.path(&self.full_pulls(shift)), self.covs());
        add_scaled(&mut path, 1.0, &space.prior.mean_path());
        space.prior.carry_forward(&mut path, last);
        space.forecast_covs(&self.chain.theta, &mut covs, last);
        Ok(Marginals { mean: rows.values(&path), cov: rows.blocks(query.layout.all(), &covs) })
    }
}

impl Step for Smoother<'_> {
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        let mut path = self.draw(shift, stream);
        f.copy_from_slice(&self.chain.space.factors.values(&path));
        Ok(Some(path.split_off(self.dim())))
    }

    fn point_values(&self, raw: &[f64]) -> Option<Vec<f64>> {
        let points = &self.chain.space.points;
        (!points.time.contains(&0)).then(|| points.values(&[&vec![0.0; self.dim()], raw].concat()))
    }
}
