//! Gaussian processes, in observation space.
//!
//! A row's linear predictor is its mean design times the mean's coefficients, plus its loadings times
//! the processes at its unit's inputs. The coefficients are the mean's, then each process at every
//! unit. Nothing inverts the kernel matrix, so inputs may repeat.

mod at;
mod extension;
mod rows;
mod whitening;

use super::basis::Basis;
use super::kernel::Kernel;
use super::observation::Observed;
use super::{
    Detail, Extension, Gaussian, ModelSpec, Moments, Noise, Profile, RegressionPrior, Space,
    Summary, Term, UnitSpec, Units,
};
use crate::error::{require, Error, Result};
use crate::limits::{Limits, FLOP, KERNEL, STREAM};
use crate::linalg::{self, view, view_mut_of, Matrix, View, ViewMut};
use crate::normal::{box_mass, Bound};
use crate::simd::add_scaled;
use crate::work;
use at::At;
use rows::{add_loaded, LoadedRows};
use std::sync::{Arc, OnceLock};

/// The share of a variance that a root of the kernel matrix may leave out.
const RANK_TOLERANCE: f64 = 1e-12;

/// Independent processes with one kernel.
#[derive(Clone, Debug)]
pub struct ProcessPrior {
    /// How many.
    pub outputs: usize,
    /// The kernel's terms.
    pub terms: Vec<Term>,
    /// The prior on the mean's coefficients.
    pub mean: RegressionPrior,
    /// How many of the last units condition the prior, as a skew kernel does.
    pub anchors: usize,
}

/// Refuses a process whose matrices over this many units and rows would not fit.
pub fn reserve_process(units: usize, rows: usize, limits: &Limits) -> Result<()> {
    limits.reserve(
        1.5 * (units as f64).powi(2) + 2.5 * (rows as f64).powi(2),
        "A Gaussian process on this many rows",
        "Use a subset of the rows, or a spline basis in a regression.",
    )
}

fn inputs_of<'a>(units: &UnitSpec<'a>) -> Result<View<'a>> {
    units.inputs.ok_or_else(|| Error::Input("A process needs inputs.".into()))
}

/// The matrices at one θ.
struct Matrices {
    /// Between units.
    units: Matrix,
    /// Between rows.
    rows: Matrix,
    unit_root: OnceLock<Matrix>,
    row_root: OnceLock<Matrix>,
}

/// The units that condition the prior of a skew kernel.
struct Anchors {
    /// Their rows.
    rows: LoadedRows,
    /// Their bounds.
    bounds: Vec<Bound>,
    /// Their errors' variances.
    variances: Vec<f64>,
}

/// The processes' space.
pub struct Process {
    kernel: Kernel,
    inputs: Matrix,
    basis: Basis,
    rows: LoadedRows,
    factor_rows: usize,
    anchors: Anchors,
    /// Kept if the kernel is known.
    fixed: OnceLock<Arc<Matrices>>,
}

impl Process {
    /// Splits the design, and moves the mean's prior mean into the bounds.
    pub fn new(
        model: &ModelSpec,
        prior: &ProcessPrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<Process> {
        let (spec, outputs, rows) = (&model.units, prior.outputs, units.rows());
        let inputs = inputs_of(spec)?;
        require(
            outputs <= spec.design.cols()
                && prior.anchors <= inputs.nrows()
                && !prior.mean.scale.is_unknown(),
            "The process does not match the design.",
        )?;
        reserve_process(inputs.nrows(), rows, limits)?;
        let kernel = Kernel::new(&prior.terms, inputs.ncols())?;
        kernel.check(inputs, inputs.ncols())?;
        let (loadings, mean) =
            (spec.design.columns(0..outputs), spec.design.columns(outputs..spec.design.cols()));
        let basis = Basis::new(&prior.mean, mean.cols())?;
        let (mean, offset) =
            basis.transform(&mean, rows, |out, values| units.gather(out, |row| values[row]))?;
        units.subtract(&offset);
        let gather = |j: usize, out: &mut [f64]| {
            let values = loadings.column(j);
            units.gather(out, |row| values[row]);
        };
        let all =
            LoadedRows { unit: units.row_origins(), loadings: loadings.build(rows, gather), mean };

        let anchors: Vec<usize> = (inputs.nrows() - prior.anchors..inputs.nrows()).collect();
        let at = spec.design.rows() - anchors.len()..spec.design.rows();
        require(
            anchors.iter().all(|&unit| spec.layout.rows_of(unit).len() == 1),
            "Each anchor of a skew kernel is one row.",
        )?;
        let errors = model.errors.covariance.typical();
        let variances = anchors
            .iter()
            .map(|&unit| {
                spec.patterns[spec.pattern_of(unit)].covariance(&errors)[0]
                    * spec.scale_of(unit).powi(2)
            })
            .collect();
        let bounds = at.clone().map(|row| Bound::new(spec.lower[row], spec.upper[row])).collect();
        let anchors = Anchors {
            rows: LoadedRows {
                mean: Matrix::zeros(anchors.len(), 0),
                unit: anchors,
                loadings: loadings.rows_of(at),
            },
            bounds,
            variances,
        };
        Ok(Process {
            kernel,
            inputs: linalg::owned(inputs),
            basis,
            rows: all,
            factor_rows: units.factors.layout.rows(),
            anchors,
            fixed: OnceLock::new(),
        })
    }

    /// The kernel between the units.
    fn unit_kernel(&self, theta: &[f64]) -> Matrix {
        self.kernel.between(theta, view(&self.inputs), view(&self.inputs))
    }

    fn matrices(&self, theta: &[f64]) -> Result<Arc<Matrices>> {
        let make = || {
            let units = self.unit_kernel(theta);
            work::check().map(|()| {
                Arc::new(Matrices {
                    rows: self.rows.covariance(&self.rows, &units),
                    units,
                    unit_root: OnceLock::new(),
                    row_root: OnceLock::new(),
                })
            })
        };
        if theta.is_empty() {
            work::cached(&self.fixed, make).cloned()
        } else {
            make()
        }
    }

    /// The log prior probability that the anchors meet their bounds, given the kernel between units.
    fn log_conditions(&self, kernel: &Matrix) -> Result<f64> {
        let Anchors { rows, bounds, variances } = &self.anchors;
        let mut cov = rows.covariance(rows, kernel);
        variances.iter().enumerate().for_each(|(i, variance)| cov[(i, i)] += variance);
        Ok(box_mass(&vec![0.0; bounds.len()], &cov, bounds, None)?.log_mass)
    }

    /// A query's rows, the known part of their linear predictor, and its inputs.
    fn rows_of<'a>(&self, query: &UnitSpec<'a>) -> Result<(LoadedRows, Vec<f64>, View<'a>)> {
        let (design, outputs) = (&query.design, self.rows.loadings.ncols());
        let inputs = inputs_of(query)?;
        self.kernel.check(inputs, self.inputs.ncols())?;
        let (mean, offset) = self.basis.transform(
            &design.columns(outputs..design.cols()),
            design.rows(),
            <[f64]>::copy_from_slice,
        )?;
        let unit =
            query.layout.all().flat_map(|block| block.rows.map(move |_| block.unit)).collect();
        Ok((
            LoadedRows {
                unit,
                loadings: design.columns(0..outputs).rows_of(0..design.rows()),
                mean,
            },
            offset,
            inputs,
        ))
    }

    /// The columns of process `k` among the coefficients: the first, and how many.
    fn columns(&self, k: usize) -> (usize, usize) {
        (self.rows.mean.ncols() + k * self.inputs.nrows(), self.inputs.nrows())
    }
}

impl Space for Process {
    fn coefficients(&self) -> usize {
        self.columns(self.rows.loadings.ncols()).0
    }

    fn profile(&self) -> Profile {
        let (rows, units) = (self.rows.unit.len() as f64, self.inputs.nrows() as f64);
        let rank = self.coefficients() as f64;
        Profile {
            effects: 0,
            process_values: self.coefficients() - self.rows.mean.ncols(),
            absorb_seconds: FLOP * ((self.factor_rows as f64).powi(3) + 0.3 * rows.powi(3)),
            draw_seconds: FLOP
                * (4.0 * (self.coefficients() * self.inputs.nrows()) as f64 + 3.0 * rows.powi(2)),
            rank: self.coefficients(),
            is_regression: false,
            root_seconds: STREAM * rank * (2.0 * rows + rank) + 4.0 * KERNEL * rows,
            whiten_seconds: FLOP * (units.powi(3) + rank * rank * (rows + rank / 3.0))
                + KERNEL * (2.0 * units * units + 3000.0),
            whiten_doubles: rank * (rows + 3.0 * rank),
            expand_seconds: FLOP * 2.0 * rank * units,
            has_rigid_factors: !self.anchors.bounds.is_empty(),
            covariance_enlarges_summaries: true,
        }
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        let matrices = self.matrices(theta)?;
        let conditions = self.log_conditions(&matrices.units)?;
        Ok(Box::new(Observed::new(
            Box::new(At { space: self, theta: theta.to_vec(), matrices }),
            units,
            noise,
            constant - conditions,
        )?))
    }

    fn finish_draws(&self, draws: ViewMut) {
        self.basis.apply(draws.subcols_mut(0, self.rows.mean.ncols()), true);
    }

    /// The summary already holds the mean's coefficients as the caller's, less their prior mean.
    fn finish(&self, summary: Summary, _detail: Detail) -> Result<Moments> {
        let (mut mean, mut origin) = (summary.mean, vec![0.0; self.rows.mean.ncols()]);
        self.basis.apply(view_mut_of(&mut origin, 1, self.rows.mean.ncols()), true);
        add_scaled(&mut mean, 1.0, &origin);
        Ok(Moments::new(mean, summary.spread))
    }

    fn extension(&self) -> Option<&dyn Extension> {
        Some(self)
    }
}
