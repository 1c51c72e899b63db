//! Expectation propagation, with all sites updated at once so that a sweep is matrix products.
//!
//! From a unit's marginal N(μ, C) and its site (T, ν), the cavity is V = (I − CT)⁻¹C and
//! m = (I − CT)⁻¹(μ − Cν). With g and H the slope and curvature of the log probability of the
//! bounds under N(m, V + S), the new site is T = (I − HV)⁻¹H and ν = Tm + (I + TV)g. Neither C nor V
//! is inverted, so both may be singular.

use super::Stopping;
use crate::error::{lost, Result};
use crate::linalg::{Matrix, Vector};
use crate::model::{Absorbed, Canonical, Layout, Marginals, Sites};
use crate::normal::{box_mass, interval_moments, ln_in_place};
use crate::work;
use std::ops::Range;

const WHAT: &str = "the cavities of EP";

/// Where EP ended, which is also a start for a nearby problem.
#[derive(Clone, Debug, Default)]
pub struct Ep {
    /// The sites.
    pub sites: Sites,
    /// The inner sites of large blocks.
    inner: Vec<[f64; 2]>,
    /// The approximate log evidence.
    pub log_evidence: f64,
    /// The derivative of the factors' share of it in each pattern's S.
    pub noise_gradient: Vec<Matrix>,
    /// Each factor's log probability under its cavity.
    pub log_masses: Vec<f64>,
    /// Whether the last sweep met the tolerance.
    pub converged: bool,
    /// The number of sweeps.
    pub sweeps: usize,
}

impl Ep {
    /// The same result without its vectors over the factors.
    pub fn outline(&self) -> Ep {
        Ep {
            log_evidence: self.log_evidence,
            converged: self.converged,
            sweeps: self.sweeps,
            ..Ep::default()
        }
    }
}

/// One thread's share of a sweep.
struct Piece<'a> {
    units: Range<usize>,
    precision: &'a mut [f64],
    shift: &'a mut [f64],
    inner: &'a mut [[f64; 2]],
}

/// What the last sweep collects.
#[derive(Default)]
struct Totals {
    log_evidence: f64,
    /// (pattern, term) pairs; neighbours of one pattern are merged.
    gradient: Vec<(usize, Matrix)>,
    log_masses: Vec<f64>,
}

impl Totals {
    fn gradient_of(&mut self, pattern: usize, size: usize) -> &mut Matrix {
        let found = self.gradient.iter().position(|term| term.0 == pattern);
        let at = found.unwrap_or(self.gradient.len());
        self.gradient.extend(found.is_none().then(|| (pattern, Matrix::zeros(size, size))));
        &mut self.gradient[at].1
    }
}

/// Moves each site by `step` of the way to its update. A step of zero collects the totals instead.
fn update_scalars(model: &Canonical, marginals: &Marginals, piece: Piece, step: f64) -> Totals {
    let rows = piece.units;
    let (n, bounds, pattern) =
        (rows.len(), &model.factors.bounds[rows.clone()], &model.factors.pattern[rows.clone()]);
    let (mean, cov, count) =
        (&marginals.mean[rows.clone()], &marginals.cov[rows.clone()], &model.factors.count[rows]);
    let (precision, shift) = (&mut piece.precision[..n], &mut piece.shift[..n]);
    let noise: Vec<f64> =
        pattern.iter().map(|&pattern| model.noise.sd[pattern as usize].powi(2)).collect();
    let mut undo: Vec<f64> =
        (0..n).map(|i| 1.0 / (1.0 - cov[i] * precision[i]).max(1e-14)).collect();
    let cavity_mean: Vec<f64> = (0..n).map(|i| (mean[i] - cov[i] * shift[i]) * undo[i]).collect();
    let rate: Vec<f64> = (0..n).map(|i| 1.0 / (cov[i] * undo[i] + noise[i]).sqrt()).collect();
    let a: Vec<f64> = (0..n).map(|i| (bounds[i].lower - cavity_mean[i]) * rate[i]).collect();
    let tilted = interval_moments(&a, |i| bounds[i].width * rate[i]);
    if step > 0.0 {
        for i in 0..n {
            let cavity_variance = cov[i] * undo[i];
            let new = tilted.shrink[i] / (noise[i] + cavity_variance * tilted.variance[i]);
            precision[i] += step * (new - precision[i]);
            shift[i] += step
                * (new * cavity_mean[i] + (1.0 + new * cavity_variance) * tilted.mean[i] * rate[i]
                    - shift[i]);
        }
        return Totals::default();
    }
    let mut totals = Totals::default();
    ln_in_place(&mut undo);
    for i in 0..n {
        let pull = shift[i] - precision[i] * cavity_mean[i];
        totals.log_evidence += count[i]
            * (tilted.log_mass[i]
                - 0.5 * (cov[i] * pull * pull + cavity_mean[i] * (shift[i] + pull) - undo[i]));
        totals.gradient_of(pattern[i] as usize, 1)[0] +=
            0.5 * count[i] * (tilted.mean[i].powi(2) - tilted.shrink[i]) * rate[i].powi(2);
    }
    Totals { log_masses: tilted.log_mass, ..totals }
}

/// [`update_scalars`] for blocks.
fn update_blocks(
    model: &Canonical,
    marginals: &Marginals,
    piece: Piece,
    step: f64,
) -> Result<Totals> {
    let (factors, mut totals) = (model.factors, Totals::default());
    let span = factors.layout.span(&piece.units);
    for block in piece.units.map(|unit| factors.layout.unit(unit)) {
        let (size, pattern) = (block.rows.len(), factors.pattern[block.unit] as usize);
        let local = block.rows.start - span.rows.start..block.rows.end - span.rows.start;
        let (stored, stored_shift) = (
            &mut piece.precision[block.packed.start - span.packed.start..][..size * size],
            &mut piece.shift[local.clone()],
        );
        let (precision, shift) = (
            Matrix::from_column_slice(size, size, stored),
            Vector::from_column_slice(stored_shift),
        );

        let mut cavity_cov = block.of(&marginals.cov);
        let mut cavity_mean = Vector::from_column_slice(&marginals.mean[block.rows.clone()]);
        cavity_mean.gemv(-1.0, &cavity_cov, &shift, 1.0);
        let keep = identity_minus(&cavity_cov, &precision).lu();
        if !(keep.solve_mut(&mut cavity_cov) && keep.solve_mut(&mut cavity_mean)) {
            return Err(lost(WHAT));
        }
        let total = &cavity_cov + &model.noise.cov[pattern];
        let tilted = box_mass(
            cavity_mean.as_slice(),
            &total,
            &factors.bounds[block.rows.clone()],
            Some(&mut piece.inner[local]),
        )?;

        if step > 0.0 {
            let mut new = tilted.curvature;
            if !identity_minus(&new, &cavity_cov).lu().solve_mut(&mut new) {
                return Err(lost(WHAT));
            }
            cavity_mean.gemv(1.0, &cavity_cov, &tilted.slope, 1.0);
            let new_shift = &new * cavity_mean + tilted.slope;
            stored.iter_mut().enumerate().for_each(|(k, entry)| {
                *entry += step * (0.5 * (new[k] + new[(k / size, k % size)]) - *entry)
            });
            stored_shift
                .iter_mut()
                .zip(&new_shift)
                .for_each(|(entry, new)| *entry += step * (new - *entry));
        } else {
            let (count, pull) =
                (factors.count[block.rows.start], &shift - precision * &cavity_mean);
            let site = keep.determinant().ln()
                + pull.dot(&(block.of(&marginals.cov) * &pull))
                + cavity_mean.dot(&(shift + &pull));
            totals.log_evidence += count * (tilted.log_mass - 0.5 * site);
            totals.log_masses.push(tilted.log_mass);
            let gradient = totals.gradient_of(pattern, size);
            gradient.ger(0.5 * count, &tilted.slope, &tilted.slope, 1.0);
            crate::simd::add_scaled(
                gradient.as_mut_slice(),
                -0.5 * count,
                tilted.curvature.as_slice(),
            );
        }
    }
    Ok(totals)
}

fn identity_minus(a: &Matrix, b: &Matrix) -> Matrix {
    let mut result = Matrix::identity(a.nrows(), a.nrows());
    result.gemm(-1.0, a, b, 1.0);
    result
}

fn update(
    model: &Canonical,
    marginals: &Marginals,
    state: &mut Ep,
    step: f64,
) -> Result<Vec<Totals>> {
    let layout = &model.factors.layout;
    let pieces = layout.pieces();
    let spans: Vec<_> = pieces.iter().map(|units| layout.span(units)).collect();
    let precisions =
        work::split(&mut state.sites.precision, spans.iter().map(|span| span.packed.len()));
    let shifts = work::split(&mut state.sites.shift, spans.iter().map(|span| span.rows.len()));
    let inners = work::split(
        &mut state.inner,
        spans.iter().map(|span| if span.unit < layout.scalars { 0 } else { span.rows.len() }),
    );
    let pieces = pieces
        .into_iter()
        .zip(precisions)
        .zip(shifts)
        .zip(inners)
        .map(|(((units, precision), shift), inner)| Piece { units, precision, shift, inner });
    work::try_map(pieces, |piece| {
        if piece.units.start < layout.scalars {
            Ok(update_scalars(model, marginals, piece, step))
        } else {
            update_blocks(model, marginals, piece, step)
        }
    })
}

/// Watches how the marginals move, and shortens the step when they swing back and forth.
struct Pace {
    step: f64,
    mean: Vec<f64>,
    variance: Vec<f64>,
    /// Each mean's last move in sds, per unit of step.
    moves: Vec<f64>,
    /// The least change so far, and the sweeps since it was seen.
    best: (f64, usize),
    /// The step before the last, and the longest that is still allowed.
    earlier: f64,
    most: f64,
    sweeps: usize,
}

impl Pace {
    fn new(rows: usize) -> Pace {
        let [mean, variance, moves] = std::array::from_fn(|_| vec![0.0; rows]);
        Pace {
            step: 1.0,
            mean,
            variance,
            moves,
            best: (f64::INFINITY, 0),
            earlier: 1.0,
            most: 1.0,
            sweeps: 0,
        }
    }

    /// The greatest change in a mean or an sd since the last sweep, in sds and per unit of step.
    fn observe(&mut self, layout: &Layout, marginals: &Marginals) -> f64 {
        let mut variance = marginals.cov[..layout.scalars].to_vec();
        layout.blocks().for_each(|block| {
            variance.extend(marginals.cov[block.packed].iter().step_by(block.rows.len() + 1))
        });
        let (mut change, mut along, mut before) = (0f64, 0.0, 0.0);
        for (i, &variance) in variance.iter().enumerate() {
            // A mean cannot be more accurate than its own rounding.
            let scale = variance.max(self.variance[i]) + 1e-18 * marginals.mean[i].powi(2) + 1e-200;
            let moved = (marginals.mean[i] - self.mean[i]) / (scale.sqrt() * self.step);
            change = change
                .max(moved.abs())
                .max(0.5 * (variance - self.variance[i]).abs() / (scale * self.step));
            (along, before) = (along + moved * self.moves[i], before + self.moves[i].powi(2));
            self.moves[i] = moved;
        }
        self.variance = variance;
        self.mean.copy_from_slice(&marginals.mean);
        self.best = if change < self.best.0 || self.sweeps < 2 {
            (change, 0)
        } else {
            (self.best.0, self.best.1 + 1)
        };
        // A step s scales the slowest error by `ratio`, so s / (1 − ratio) would remove it. The first
        // sweeps are far from linear, and say nothing of that.
        let ratio = along / before;
        let earlier = std::mem::replace(&mut self.earlier, self.step);
        self.sweeps += 1;
        if self.best.1 >= 8 {
            self.most = (0.6 * self.step).max(0.02);
            self.best = (change, 0);
        } else if self.sweeps > 3 && ratio < 0.95 {
            self.step = (earlier / (1.0 - ratio.max(-1.5))).min(1.5 * self.step);
        }
        self.step = self.step.clamp(0.02, self.most);
        change
    }
}

/// Runs EP from `start`, or from no sites. Also returns the Gaussian with the final sites absorbed.
pub fn run<'a>(
    model: &'a Canonical,
    start: Option<&Ep>,
    stopping: Stopping,
    report: bool,
) -> Result<(Ep, Box<dyn Absorbed + 'a>)> {
    let layout = &model.factors.layout;
    let rows = layout.rows();
    let mut state = match start.filter(|start| start.sites.shift.len() == rows) {
        Some(start) => {
            Ep { sites: start.sites.clone(), inner: start.inner.clone(), ..Ep::default() }
        }
        None => Ep {
            sites: Sites { precision: vec![0.0; layout.packed()], shift: vec![0.0; rows] },
            inner: vec![[0.0; 2]; rows - layout.scalars],
            ..Ep::default()
        },
    };
    let mut pace = Pace::new(rows);
    loop {
        let absorbed = model.gaussian.absorb(&state.sites.precision)?;
        let solution = absorbed.solve(&state.sites.shift);
        let marginals = Marginals { mean: solution.mean, cov: absorbed.variances()? };
        let change = pace.observe(layout, &marginals);

        state.converged = rows == 0 || (state.sweeps > 0 && change < stopping.tolerance);
        if state.converged || state.sweeps >= stopping.iterations || !solution.log_mass.is_finite()
        {
            state.log_evidence = solution.log_mass;
            state.noise_gradient =
                model.noise.cov.iter().map(|cov| Matrix::zeros(cov.nrows(), cov.nrows())).collect();
            for totals in update(model, &marginals, &mut state, 0.0)? {
                state.log_evidence += totals.log_evidence;
                state.log_masses.extend(totals.log_masses);
                totals
                    .gradient
                    .into_iter()
                    .for_each(|(pattern, term)| state.noise_gradient[pattern] += term);
            }
            return if state.log_evidence.is_finite() {
                Ok((state, absorbed))
            } else {
                Err(lost(WHAT))
            };
        }
        drop(absorbed);
        update(model, &marginals, &mut state, pace.step)?;
        state.sweeps += 1;
        if report && state.sweeps > 1 {
            work::report(0.9 * change.ln() / stopping.tolerance.ln());
        }
    }
}
