//! The processes' inputs, rows and kernel matrices.

use super::rows::LoadedRows;
use crate::error::{require, Error, Result};
use crate::limits::Limits;
use crate::linalg::{self, view, Matrix, View};
use crate::model::basis::Basis;
use crate::model::kernel::Kernel;
use crate::model::{KernelTerm, ModelSpec, RegressionPrior, UnitSpec, Units};
use crate::normal::{box_mass, Bound};
use crate::work;
use std::sync::{Arc, OnceLock};

/// The share of a variance that a root of the kernel matrix may leave out.
pub(super) const RANK_TOLERANCE: f64 = 1e-12;

/// Independent processes with one kernel.
#[derive(Clone, Debug)]
pub struct ProcessPrior {
    /// The number of processes.
    pub outputs: usize,
    /// The kernel's terms.
    pub terms: Vec<KernelTerm>,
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

/// The prior covariances at one θ, with their roots once those are needed.
pub(super) struct Matrices {
    /// The kernel between the units.
    pub(super) units: Matrix,
    /// The covariance of the rows' linear predictors.
    pub(super) rows: Matrix,
    pub(super) unit_root: OnceLock<Matrix>,
    pub(super) row_root: OnceLock<Matrix>,
}

/// The units that condition the prior of a skew kernel.
pub(super) struct Anchors {
    pub(super) rows: LoadedRows,
    pub(super) bounds: Vec<Bound>,
    /// The variance of each anchor's error.
    pub(super) variances: Vec<f64>,
}

/// The processes' space.
pub struct Process {
    pub(super) kernel: Kernel,
    pub(super) inputs: Matrix,
    pub(super) basis: Basis,
    pub(super) rows: LoadedRows,
    pub(super) factor_rows: usize,
    pub(super) anchors: Anchors,
    /// The prior covariances, which are computed once if the kernel has no unknowns.
    pub(super) fixed: OnceLock<Arc<Matrices>>,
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
    pub(super) fn unit_kernel(&self, theta: &[f64]) -> Matrix {
        self.kernel.between(theta, view(&self.inputs), view(&self.inputs))
    }

    pub(super) fn matrices(&self, theta: &[f64]) -> Result<Arc<Matrices>> {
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
    pub(super) fn log_conditions(&self, kernel: &Matrix) -> Result<f64> {
        let Anchors { rows, bounds, variances } = &self.anchors;
        let mut cov = rows.covariance(rows, kernel);
        variances.iter().enumerate().for_each(|(i, variance)| cov[(i, i)] += variance);
        Ok(box_mass(&vec![0.0; bounds.len()], &cov, bounds, None)?.log_mass)
    }

    /// A query's rows, the known part of their linear predictor, and its inputs.
    pub(super) fn rows_of<'a>(
        &self,
        query: &UnitSpec<'a>,
    ) -> Result<(LoadedRows, Vec<f64>, View<'a>)> {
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
    pub(super) fn columns(&self, k: usize) -> (usize, usize) {
        (self.rows.mean.ncols() + k * self.inputs.nrows(), self.inputs.nrows())
    }
}
