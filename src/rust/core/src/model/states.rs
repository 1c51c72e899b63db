//! The Gaussian in state-space form, at a cost linear in the number of times.
//!
//! A backward pass gathers the information (Λ_t, η_t) in the sites from time t on. With W = RRᵀ and
//! β_t = Gβ_{t−1} + Rw, the step w given β_{t−1} and those sites has precision I + RᵀΛR. So the
//! posterior is again a Markov chain, which a forward pass averages or draws. Neither W nor G is
//! inverted. Raw states are measured from their prior means.

use super::dynamics::{
    add_product_transpose, add_times, at_time, inverse_root, product, square_root,
    transpose_product, transpose_times,
};
use super::{
    Absorbed, Block, Gaussian, Marginals, Moments, Noise, Part, Sampler, Scale, Solution, Space,
    Spread, StatePrior, Summary, UnitSpec, Units,
};
use crate::error::{lost, require, Error, Result};
use crate::limits::{Limits, KERNEL};
use crate::linalg::{self, view, view_of, Matrix, View, ViewMut};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};

/// One part's design, with a column per row, and each row's time.
struct Rows {
    design: Matrix,
    time: Vec<usize>,
}

impl Rows {
    fn new(spec: &UnitSpec, times: &[usize], part: &Part) -> Rows {
        let design = spec.design.build(part.layout.rows(), |j, out| {
            let values = spec.design.column(j);
            part.gather(out, |row| values[row]);
        });
        Rows {
            design: design.transpose(),
            time: part.row_origins().map(|unit| times[unit]).collect(),
        }
    }

    fn of_query(query: &UnitSpec) -> Result<Rows> {
        let times = query
            .time
            .as_ref()
            .ok_or_else(|| Error::Input("A state-space model needs times.".into()))?;
        Ok(Rows {
            design: query.design.rows_of(0..query.design.rows()).transpose(),
            time: query
                .layout
                .all()
                .flat_map(|block| block.rows.map(move |_| times[block.unit]))
                .collect(),
        })
    }

    fn row(&self, i: usize) -> &[f64] {
        &self.design.as_slice()[i * self.design.nrows()..][..self.design.nrows()]
    }

    /// The rows' linear predictors along a path of states.
    fn values(&self, path: &[f64]) -> Vec<f64> {
        self.time
            .iter()
            .enumerate()
            .map(|(i, &t)| {
                self.row(i)
                    .iter()
                    .zip(&path[t * self.design.nrows()..])
                    .map(|(x, state)| x * state)
                    .sum()
            })
            .collect()
    }

    fn add_shifts(&self, by_time: &mut [f64], shift: &[f64]) {
        let d = self.design.nrows();
        self.time
            .iter()
            .enumerate()
            .for_each(|(i, &t)| add_times(&mut by_time[t * d..][..d], self.row(i), &shift[i..=i]));
    }

    fn add_precisions(&self, by_time: &mut [f64], part: &Part, precision: &[f64]) {
        let d = self.design.nrows();
        for block in part.layout.all() {
            let target = &mut by_time[self.time[block.rows.start] * d * d..][..d * d];
            let pairs = block.rows.clone().flat_map(|j| block.rows.clone().map(move |i| (i, j)));
            pairs.zip(&precision[block.packed.clone()]).for_each(|((i, j), &entry)| {
                add_product_transpose(target, entry, self.row(i), self.row(j), d)
            });
        }
    }

    /// The packed covariances within units, given the states' covariance at each time.
    fn blocks(&self, units: impl Iterator<Item = Block>, covs: &[f64]) -> Vec<f64> {
        let d = self.design.nrows();
        let (mut packed, mut turned) = (Vec::new(), vec![0.0; d]);
        for block in units {
            for j in block.rows.clone() {
                transpose_times(&mut turned, &covs[self.time[j] * d * d..], self.row(j));
                packed.extend(block.rows.clone().map(|i| {
                    self.row(i).iter().zip(&turned).map(|(x, turned)| x * turned).sum::<f64>()
                }));
            }
        }
        packed
    }
}

/// The states' space.
pub struct States {
    prior: StatePrior,
    unknown: Vec<Scale>,
    initial_root: Matrix,
    /// The roots of W, if it is known.
    roots: Option<Vec<Matrix>>,
    points: Rows,
    factors: Rows,
}

impl States {
    /// Moves the prior means into the bounds.
    pub fn new(
        spec: &UnitSpec,
        prior: &StatePrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<States> {
        prior.check(prior.times)?;
        let times = spec.time.as_deref().unwrap_or(&[]);
        require(
            spec.design.cols() == prior.dim()
                && times.len() == spec.layout.units()
                && times.iter().all(|&t| t <= prior.times),
            "Each unit needs a time within the model's, and one column per state.",
        )?;
        limits.reserve(
            prior.times as f64 * (8.0 * (prior.dim() as f64).powi(2) + 30.0),
            "This many times and states",
            "Use fewer of either.",
        )?;
        let (points, factors, path) = (
            Rows::new(spec, times, &units.points),
            Rows::new(spec, times, &units.factors),
            prior.mean_path(),
        );
        units.points.subtract(&points.values(&path));
        units.factors.subtract(&factors.values(&path));
        let unknown = prior.unknown();
        let roots = unknown
            .is_empty()
            .then(|| prior.noise_at(&[]).iter().map(square_root).collect())
            .transpose()?;
        Ok(States {
            prior: prior.clone(),
            unknown,
            initial_root: square_root(&prior.initial_cov)?,
            roots,
            points,
            factors,
        })
    }

    /// Carries the last of `covs`, one per time, forward by the prior until time `last`.
    fn forecast_covs(&self, theta: &[f64], covs: &mut Vec<f64>, last: usize) {
        let (d, noise) = (self.prior.dim(), self.prior.noise_at(theta));
        for t in self.prior.times + 1..=last {
            let (g, before) = (
                at_time(&self.prior.transition, t),
                Matrix::from_column_slice(d, d, &covs[covs.len() - d * d..]),
            );
            covs.extend((g * before * g.transpose() + at_time(&noise, t)).iter());
        }
    }

    fn query(&self, query: &UnitSpec) -> Result<(Rows, usize)> {
        let rows = Rows::of_query(query)?;
        let last = rows.time.iter().copied().max().unwrap_or(0).max(self.prior.times);
        require(last - self.prior.times <= 10_000_000, "The forecast is too far ahead.")?;
        self.prior.check(last).map(|()| (rows, last))
    }
}

impl Space for States {
    fn coefficients(&self) -> usize {
        self.prior.times * self.prior.dim()
    }

    fn scales(&self) -> &[Scale] {
        &self.unknown
    }

    fn absorb_seconds(&self) -> f64 {
        self.prior.times as f64 * KERNEL * (60.0 + 3.0 * (self.prior.dim() as f64).powi(3))
    }

    fn draw_seconds(&self) -> f64 {
        self.prior.times as f64 * KERNEL * (15.0 + 2.0 * (self.prior.dim() as f64).powi(2))
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        let roots = self
            .roots
            .as_deref()
            .map_or_else(|| vec![self.prior.noise_at(theta)[0].map(f64::sqrt)].into(), Into::into);
        let precision = units.points.weigh(&noise.precisions(&units.points), 1).into_owned();
        let mut shifts = vec![0.0; (self.prior.times + 1) * self.prior.dim()];
        self.points.add_shifts(
            &mut shifts,
            &units.points.layout.multiply(&precision, &units.points.values()),
        );
        Ok(Box::new(Chain {
            space: self,
            units,
            theta: theta.to_vec(),
            roots,
            point_precision: precision,
            point_shifts: shifts,
            constant: constant + noise.log_heights(&units.points),
        }))
    }

    fn finish_draws(&self, draws: ViewMut) {
        linalg::add_to_rows(draws, &self.prior.mean_path()[self.prior.dim()..]);
    }

    fn finish(&self, summary: Summary, dense: bool) -> Result<Moments> {
        require(!dense, "The states' covariance comes from their draws.")?;
        let mut mean = summary.mean;
        add_scaled(&mut mean, 1.0, &self.prior.mean_path()[self.prior.dim()..]);
        Ok(Moments { mean, variance: summary.spread.variances(), cov: None })
    }

    fn point_values(&self, raw: &[f64]) -> Option<Vec<f64>> {
        (!self.points.time.contains(&0))
            .then(|| self.points.values(&[&vec![0.0; self.prior.dim()], raw].concat()))
    }

    fn extend(
        &self,
        theta: &[f64],
        draws: View,
        query: &UnitSpec,
    ) -> Result<Option<(Matrix, Vec<f64>)>> {
        let ((rows, last), d) = (self.query(query)?, self.prior.dim());
        require(!rows.time.contains(&0), "Draws of the initial state are not kept.")?;
        let mut means = linalg::zeros(draws.nrows(), rows.time.len());
        let mut ahead = vec![linalg::owned(draws.subcols(draws.ncols() - d, d))];
        (self.prior.times + 1..=last).for_each(|t| {
            ahead.push(&ahead[ahead.len() - 1] * at_time(&self.prior.transition, t).transpose())
        });
        for (i, (out, &t)) in
            means.as_mut_slice().chunks_exact_mut(draws.nrows()).zip(&rows.time).enumerate()
        {
            let states = t
                .checked_sub(self.prior.times)
                .map_or_else(|| draws.subcols((t - 1) * d, d), |steps| view(&ahead[steps]));
            linalg::times_into(out, states, rows.row(i));
        }
        let mut covs = vec![0.0; (self.prior.times + 1) * d * d];
        self.forecast_covs(theta, &mut covs, last);
        Ok(Some((
            means,
            if last > self.prior.times {
                rows.blocks(query.layout.all(), &covs)
            } else {
                Vec::new()
            },
        )))
    }
}

/// The prior at one θ, with the points.
struct Chain<'a> {
    space: &'a States,
    units: &'a Units,
    theta: Vec<f64>,
    roots: std::borrow::Cow<'a, [Matrix]>,
    point_precision: Vec<f64>,
    point_shifts: Vec<f64>,
    constant: f64,
}

impl Chain<'_> {
    fn root(&self, t: usize) -> &[f64] {
        (if t == 0 { &self.space.initial_root } else { at_time(&self.roots, t) }).as_slice()
    }

    /// The backward pass, given the factors' precisions with their counts.
    fn smoother(&self, precision: Vec<f64>) -> Result<Smoother<'_>> {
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
            lambda.iter_mut().zip(&information[t * size..]).for_each(|(sum, own)| *sum += own);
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
        Ok(Smoother { chain: self, precision, steps, log_det })
    }
}

impl Gaussian for Chain<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        Ok(Box::new(self.smoother(self.units.factors.weigh(precision, 1).into_owned())?))
    }
}

/// For each time Q, U = RQ, E and F = G − RE. With v = Uᵀη + N(0, I), the step is w = Qv − Eβ_{t−1},
/// and β_t = Fβ_{t−1} + Uv.
struct Smoother<'a> {
    chain: &'a Chain<'a>,
    precision: Vec<f64>,
    steps: Vec<f64>,
    log_det: f64,
}

impl Smoother<'_> {
    fn dim(&self) -> usize {
        self.chain.space.prior.dim()
    }

    fn steps(&self) -> impl DoubleEndedIterator<Item = [&[f64]; 4]> + ExactSizeIterator {
        let size = self.dim().pow(2);
        self.steps
            .chunks_exact(4 * size)
            .map(move |step| std::array::from_fn(|k| &step[k * size..][..size]))
    }

    /// The mean of v at each time, given shifts with their counts. `by_time` holds any others.
    fn pulls(&self, shift: &[f64], mut by_time: Vec<f64>) -> Vec<f64> {
        self.chain.space.factors.add_shifts(&mut by_time, shift);
        let [mut eta, mut later] = [(); 2].map(|()| vec![0.0; self.dim()]);
        for ([_, u, _, f], own) in self.steps().zip(by_time.chunks_exact_mut(self.dim())).rev() {
            eta.iter_mut()
                .zip(&later)
                .zip(&*own)
                .for_each(|((eta, later), own)| *eta = later + own);
            transpose_times(own, u, &eta);
            transpose_times(&mut later, f, &eta);
        }
        by_time
    }

    fn full_pulls(&self, shift: &[f64]) -> Vec<f64> {
        self.pulls(&self.chain.units.factors.weigh_rows(shift), self.chain.point_shifts.clone())
    }

    /// The states at times 0 on, given v.
    fn path(&self, v: &[f64]) -> Vec<f64> {
        let (d, mut path) = (self.dim(), vec![0.0; v.len()]);
        for (t, [_, u, _, f]) in self.steps().enumerate() {
            let (before, now) = path.split_at_mut(t * d);
            add_times(&mut now[..d], u, &v[t * d..][..d]);
            add_times(&mut now[..d], f, &before[before.len().saturating_sub(d)..]);
        }
        path
    }

    fn draw(&self, shift: &[f64], stream: &mut Stream) -> Vec<f64> {
        let mut v = vec![0.0; self.chain.point_shifts.len()];
        fill_normal(stream, &mut v);
        add_scaled(&mut v, 1.0, &self.full_pulls(shift));
        self.path(&v)
    }

    /// The states' covariance at each time.
    fn covs(&self) -> Vec<f64> {
        let (d, size) = (self.dim(), self.dim().pow(2));
        let (mut covs, mut half) = (vec![0.0; self.steps.len() / 4], vec![0.0; size]);
        for (t, [_, u, _, f]) in self.steps().enumerate() {
            let (before, now) = covs.split_at_mut(t * size);
            add_product_transpose(&mut now[..size], 1.0, u, u, d);
            product(&mut half, f, &before[before.len().saturating_sub(size)..], d);
            add_product_transpose(&mut now[..size], 1.0, &half, f, d);
        }
        covs
    }

    fn state_variances(&self) -> Vec<f64> {
        self.covs()
            .chunks_exact(self.dim().pow(2))
            .skip(1)
            .flat_map(|cov| cov.iter().step_by(self.dim() + 1).copied())
            .collect()
    }
}

impl Absorbed for Smoother<'_> {
    /// The mass is taken from the height at the mode, where large responses do not cancel.
    fn solve(&self, shift: &[f64]) -> Solution {
        let (chain, d, v) = (self.chain, self.dim(), self.full_pulls(shift));
        let (path, Units { points, factors, .. }) = (self.path(&v), chain.units);
        let (mut step, mut drift, mut squares) = (vec![0.0; d], vec![0.0; d], 0.0);
        for (t, [q, _, e, _]) in self.steps().enumerate() {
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
            Ok(factors
                .values(&self.path(&self.pulls(&unit, vec![0.0; self.chain.point_shifts.len()])))
                [..rows]
                .to_vec())
        })?;
        let mut cov = Matrix::from_vec(rows, rows, columns.concat());
        linalg::mirror(&mut cov);
        Ok(cov)
    }

    /// The variance that scattered shifts add is the rate at which the variance falls as the same
    /// matrix is added to the sites' precision, so a central difference gives it in linear time.
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>) -> Result<Summary> {
        let mut variances = self.state_variances();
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
                    &mut variances,
                    -sign / (2.0 * step),
                    &self.chain.smoother(precision)?.state_variances(),
                );
            }
        }
        Ok(Summary {
            mean: self.path(&self.full_pulls(shift)).split_off(self.dim()),
            spread: Spread::Diagonal(variances),
            prior_share: 0.0,
        })
    }

    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>> {
        let shift = shift.to_vec();
        Ok(Box::new(move |shifts, stream, mut draws, mut f| {
            let mut paths = Vec::with_capacity(draws.nrows() * draws.ncols());
            for i in 0..draws.nrows() {
                let own: Vec<f64> = shift
                    .iter()
                    .enumerate()
                    .map(|(j, base)| base + shifts.map_or(0.0, |shifts| shifts[(i, j)]))
                    .collect();
                let path = self.draw(&own, stream);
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

    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        let mut path = self.draw(shift, stream);
        f.copy_from_slice(&self.chain.space.factors.values(&path));
        Ok(Some(path.split_off(self.dim())))
    }

    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        let space = self.chain.space;
        let ((rows, last), mut path, mut covs) =
            (space.query(query)?, self.path(&self.full_pulls(shift)), self.covs());
        add_scaled(&mut path, 1.0, &space.prior.mean_path());
        space.prior.carry_forward(&mut path, last);
        space.forecast_covs(&self.chain.theta, &mut covs, last);
        Ok(Marginals { mean: rows.values(&path), cov: rows.blocks(query.layout.all(), &covs) })
    }
}
