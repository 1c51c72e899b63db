//! Some levels that stay in cache, and the integral over each one's effects.

use super::kernels::{self, Derivatives, Loadings, NodeSums, Search};
use super::point::{Errors, Point};
use super::rules::{grades, Rule};
use crate::error::Result;
use crate::linalg::batch::{in_every_lane, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{ln, pick, table};
use crate::linalg::BatchMatrix;
use crate::model::factor::interface::{Evaluation, Factor, Pass, Shifts};
use crate::model::Grouped;
use crate::normal::exp_in_place;
use crate::simd::add_scaled;
use crate::work;

/// The most steps of a search for the modes, and the squared distance in sds at which it ends.
const MOST_STEPS: usize = 100;
const NEAR: f64 = 0.01;
/// A level that needs a fine rule has a cliff near its mode, across which the curvature changes within a small
/// part of an sd. So each grade after this one divides that distance by four.
const SMOOTH_GRADE: usize = 3;
/// The step that gives a row's curvature, as a share of the prior sd of the effects' part of its predictor.
const CURVATURE_STEP: f64 = 1e-6;

/// Some levels with their rows, which are in the order of the factors.
pub struct Run {
    /// Each level's place in the likelihood's list.
    pub places: Vec<usize>,
    /// The number of the rule that integrates them.
    pub grade: usize,
    factors: Vec<Box<dyn Factor>>,
    /// The fixed coefficients' design.
    design: BatchMatrix,
    loadings: Loadings,
    /// The mean square of each column of the loadings.
    mean_squares: Vec<f64>,
    /// The effects from which each level's search starts.
    starts: Vec<f64>,
}

/// The integrals over a run's levels.
pub struct Integrals {
    pub sums: NodeSums,
    /// For each row, the sum over the nodes of the weight times its slope. Empty unless it was asked for.
    slopes: Vec<Lanes>,
}

/// A run at a batch of points, with its levels' modes.
pub struct RunAt<'a> {
    run: &'a Run,
    pub point: &'a Point<'a>,
    /// The fixed part of each row's linear predictor.
    fixed: Vec<Lanes>,
    /// The modes are its `trial`. A level whose mode was not found has a height of NaN.
    pub modes: Search,
    /// Each row's predictor, until the factors replace it by its slope.
    values: Vec<Lanes>,
    /// Zeros, to which the factors add their rows' log probabilities.
    logs: Vec<Lanes>,
    /// Room for gradients that the factors give and nothing reads.
    unread: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Run {
    /// `numbers` has the levels' numbers in the term, which rise, and the `factors` have all their rows.
    pub fn new(
        space: &Grouped,
        (places, numbers): (Vec<usize>, &[usize]),
        grade: usize,
        starts: Vec<f64>,
        factors: Vec<Box<dyn Factor>>,
    ) -> Run {
        let size = space.prior.terms[0].size();
        let rows: Vec<usize> = factors.iter().flat_map(|factor| factor.rows()).copied().collect();
        let place = |&row: &usize| numbers.partition_point(|&other| other < space.level_of(row));
        let loadings = Loadings {
            size,
            levels: rows.iter().map(|row| place(row) as u32).collect(),
            entries: rows.iter().flat_map(|&row| space.loadings(row)).copied().collect(),
        };
        let mean_square = |a: usize| {
            let column = loadings.entries.iter().skip(a).step_by(size);
            column.map(|z| z * z).sum::<f64>() / rows.len().max(1) as f64
        };
        let mean_squares = (0..size).map(mean_square).collect();
        let design = space.fixed_rows(&rows);
        Run { places, grade, factors, design, loadings, mean_squares, starts }
    }

    /// The rule of the run's own grade, or of one that is `finer` by so many.
    pub fn rule(&self, finer: usize) -> &'static Rule {
        &grades(self.loadings.size)[self.grade + finer].whole
    }

    /// Finds the levels' modes at a batch of points.
    pub fn at<'a>(&'a self, point: &'a Point) -> Result<RunAt<'a>> {
        self.for_grade(self.grade, point)
    }

    /// [`Self::at`], as closely as the rules up to some `grade` need.
    pub fn for_grade<'a>(&'a self, grade: usize, point: &'a Point) -> Result<RunAt<'a>> {
        let (count, size) = (self.places.len(), self.loadings.size);
        let [mut fixed, values, logs] = [(); 3].map(|()| vec![ZERO; self.loadings.levels.len()]);
        self.design.times(point.coefficients, &mut fixed);
        let modes = Search {
            best: in_every_lane(&self.starts),
            heights: vec![[f64::NEG_INFINITY; LANES]; count],
            roots: vec![ZERO; count * size * size],
            trial: in_every_lane(&self.starts),
            distances: vec![[f64::NAN; LANES]; count],
        };
        let (unread, scratch) = (vec![ZERO; point.errors.values.len()], Vec::new());
        let mut at = RunAt { run: self, point, fixed, modes, values, logs, unread, scratch };
        at.climb(NEAR * 0.25f64.powi(grade.saturating_sub(SMOOTH_GRADE) as i32))?;
        Ok(at)
    }
}

impl RunAt<'_> {
    /// Replaces each row's predictor by its slope, if the `pass` needs that. Unless `sums` is empty, it adds each level's log likelihood.
    fn evaluate(&mut self, errors: &Errors, pass: Pass, sums: &mut [Lanes]) {
        let (mut first, is_summed) = (0, !sums.is_empty());
        for factor in &self.run.factors {
            let rows = first..first + factor.rows().len();
            first = rows.end;
            let entries = self.point.patterns[factor.pattern()].clone();
            let (by_cov, by_cutpoints) = self.unread.split_at_mut(self.point.first_cutpoint);
            factor.evaluate(Evaluation {
                pass,
                cov: &errors.values[entries.clone()],
                // Given room for it, a family would work out its slopes in the scale.
                by_cov: &mut by_cov[if errors.family.is_some() { 0..0 } else { entries }],
                cutpoints: &errors.values[self.point.first_cutpoint..],
                by_cutpoints,
                family: errors.family.as_ref(),
                logs: if is_summed { &mut self.logs[rows.clone()] } else { &mut [] },
                ..Evaluation::value(
                    &mut self.values[rows],
                    &mut Shifts::default(),
                    &mut self.scratch,
                )
            });
        }
        if is_summed {
            kernels::collect(&self.run.loadings.levels, &mut self.logs, sums);
        }
    }

    /// The derivatives at the search's trial. A row's curvature is a difference of its slopes over a `step`.
    fn derivatives(&mut self, step: Lanes) -> Derivatives {
        let (loadings, errors) = (&self.run.loadings, &self.point.errors);
        let zeros = |power: u32| vec![ZERO; self.run.places.len() * loadings.size.pow(power)];
        let mut found = Derivatives { logs: zeros(0), slopes: zeros(1), curvatures: zeros(2) };
        kernels::add_effects(loadings, &self.fixed, &self.modes.trial, &mut self.values);
        let moved = table(self.values.len(), |i, l| self.values[i][l] + step[l]);
        self.evaluate(errors, Pass::Value, &mut found.logs);
        let slopes = std::mem::replace(&mut self.values, moved);
        self.evaluate(errors, Pass::Gradient, &mut []);
        kernels::add_derivatives(
            loadings,
            [&slopes, &self.values],
            step.map(f64::recip),
            &mut found,
        );
        found
    }

    /// Runs Newton's method until every level's squared distance from its mode is at most `near`.
    fn climb(&mut self, near: f64) -> Result<()> {
        let (size, point) = (self.run.loadings.size, self.point);
        let variance = |l: usize| -> f64 {
            (0..size).map(|a| self.run.mean_squares[a] * point.cov[a * (size + 1)][l]).sum()
        };
        let step = lanes!(l => CURVATURE_STEP * variance(l).sqrt());
        for _ in 0..MOST_STEPS {
            work::check()?;
            let mut found = self.derivatives(step);
            kernels::advance(size, &point.precision, &mut found, &mut self.modes);
            if !self.modes.distances.as_flattened().iter().any(|&distance| distance > near) {
                break;
            }
        }
        let Search { heights, distances, .. } = &mut self.modes;
        for (height, distance) in
            heights.as_flattened_mut().iter_mut().zip(distances.as_flattened())
        {
            *height = if *distance <= NEAR { *height } else { f64::NAN };
        }
        Ok(())
    }

    /// Integrates by a `rule` under some `errors`, which must be near those of the point.
    pub fn integrate(
        &mut self,
        rule: &Rule,
        errors: &Errors,
        with_slopes: bool,
    ) -> Result<Integrals> {
        let (loadings, count) = (&self.run.loadings, self.run.places.len());
        let (size, zeros) = (loadings.size, |power| vec![ZERO; count * loadings.size.pow(power)]);
        let mut sums = NodeSums { masses: zeros(0), firsts: zeros(1), seconds: zeros(2) };
        let mut slopes = vec![ZERO; if with_slopes { self.values.len() } else { 0 }];
        let (mut offsets, mut effects, mut weights) = (zeros(1), zeros(1), zeros(0));
        for (node, &log_weight) in rule.nodes.chunks_exact(size).zip(&rule.log_weights) {
            work::check()?;
            let out = [&mut offsets[..], &mut effects[..], &mut weights[..]];
            kernels::place_node(size, (node, log_weight), &self.point.precision, &self.modes, out);
            kernels::add_effects(loadings, &self.fixed, &effects, &mut self.values);
            self.evaluate(errors, if with_slopes { Pass::Value } else { Pass::Log }, &mut weights);
            exp_in_place(weights.as_flattened_mut());
            kernels::add_node(size, &weights, &offsets, &mut sums);
            kernels::add_weighted(&loadings.levels, &weights, &self.values, &mut slopes);
        }
        Ok(Integrals { sums, slopes })
    }

    /// Each level's log probability, with its effects integrated out.
    pub fn logs(&self, integrals: &Integrals) -> Vec<Lanes> {
        let (size, Search { heights, roots, .. }) = (self.run.loadings.size, &self.modes);
        let mut volumes = integrals.sums.masses.clone();
        for a in 0..size {
            volumes =
                table(heights.len(), |j, l| volumes[j][l] * roots[(j * size + a) * size + a][l]);
        }
        // The quick logarithm does not pass on a NaN, or the infinity of a zero.
        let (logs, prior) = (ln(volumes.clone()), self.point.log_height);
        table(heights.len(), |j, l| {
            let is_sound = (f64::MIN_POSITIVE..f64::MAX).contains(&volumes[j][l]);
            pick(is_sound, logs[j][l] + heights[j][l] + prior[l], f64::NAN)
        })
    }

    /// Each level's posterior means, and its covariance matrix.
    pub fn moments(&self, integrals: &Integrals) -> [Vec<Lanes>; 2] {
        let (size, NodeSums { masses, firsts, seconds }) =
            (self.run.loadings.size, &integrals.sums);
        let (mut means, mut covs) = (self.modes.trial.clone(), seconds.clone());
        for (j, mass) in masses.iter().enumerate() {
            let rate = lanes!(l => 1.0 / mass[l]);
            let shift = |a: usize| lanes!(l => firsts[j * size + a][l] * rate[l]);
            for a in 0..size {
                let (own, mean) = (shift(a), &mut means[j * size + a]);
                *mean = lanes!(l => mean[l] + own[l]);
                for (b, entry) in covs[(j * size + a) * size..][..size].iter_mut().enumerate() {
                    let other = shift(b);
                    *entry = lanes!(l => entry[l] * rate[l] - own[l] * other[l]);
                }
            }
        }
        [means, covs]
    }

    /// Adds the gradient in the fixed coefficients, which is the posterior mean of the rows' (Fisher's identity).
    pub fn add_gradient(&mut self, integrals: &Integrals, by_coefficients: &mut [Lanes]) {
        let masses = &integrals.sums.masses;
        let rates = table(masses.len(), |j, l| 1.0 / masses[j][l]);
        self.values.fill(ZERO);
        kernels::add_weighted(
            &self.run.loadings.levels,
            &rates,
            &integrals.slopes,
            &mut self.values,
        );
        self.run.design.add_transposed(&self.values, by_coefficients);
    }

    /// For each effect, the sum over the nodes of the weight times the log likelihood's slope, per prior sd.
    pub fn scores(&self, integrals: &Integrals) -> Vec<Lanes> {
        let Loadings { size, levels, entries } = &self.run.loadings;
        let mut scores = vec![ZERO; self.modes.trial.len()];
        for a in 0..*size {
            let sd = self.point.cov[a * (size + 1)].map(f64::sqrt);
            let rows = integrals.slopes.iter().zip(levels).zip(entries.chunks_exact(*size));
            for ((slope, &level), z) in rows {
                let score = &mut scores[level as usize * size + a];
                *score = lanes!(l => score[l] + z[a] * sd[l] * slope[l]);
            }
        }
        scores
    }

    /// Adds each level's E[bbᵀ] − Σ, for its effects b and their prior covariance Σ.
    pub fn add_excess_squares(&self, integrals: &Integrals, sums: &mut [Lanes]) {
        let (size, [means, covs]) = (self.run.loadings.size, self.moments(integrals));
        for (mean, cov) in means.chunks_exact(size).zip(covs.chunks_exact(size * size)) {
            for (k, (sum, prior)) in sums.iter_mut().zip(&self.point.cov).enumerate() {
                let (a, b) = (mean[k / size], mean[k % size]);
                add_scaled(sum, 1.0, &lanes!(l => a[l] * b[l] + cov[k][l] - prior[l]));
            }
        }
    }
}
