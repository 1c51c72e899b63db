//! A process or a series of states as a dense regression on all its values.
//!
//! The coefficients are those of the fit, after the initial state if there is one. Their prior may be
//! singular, so it is given as a map of standard normals.

use super::{
    at_time, Basis, Kernel, ModelSpec, ParameterBlock, PriorSpec, ProcessPrior, StatePrior,
};
use crate::error::{require, Error, Result};
use crate::limits::Limits;
use crate::linalg::{self, view, view_mut, view_mut_of, Cholesky, Matrix, View};
use crate::work;

const NOT_STACKED: &str = "Only a process or a series of states can be stacked.";
const UNKNOWN: &str = "The prior's scales must be known.";

/// `offset` + `matrix` · u, for standard normal u.
pub struct Affine {
    /// The mean.
    pub offset: Vec<f64>,
    /// A root of the covariance, with a column for each normal.
    pub matrix: Matrix,
}

impl Affine {
    /// The map from the same normals to the linear predictors, which are `design` times these values.
    pub fn through(&self, design: View) -> Result<Affine> {
        require(design.ncols() == self.offset.len(), "The design does not match the prior.")?;
        Ok(Affine {
            offset: linalg::times(design, &self.offset),
            matrix: linalg::product(design, view(&self.matrix)),
        })
    }
}

/// A root of `cov`, with as many columns as its numerical rank.
fn thin_root(cov: Matrix) -> Result<Matrix> {
    let tolerance = 0.5 * f64::EPSILON * cov.nrows() as f64;
    Cholesky::root(cov, tolerance)
}

fn block_diagonal(blocks: &[&Matrix]) -> Matrix {
    let mut all = linalg::zeros(
        blocks.iter().map(|block| block.nrows()).sum(),
        blocks.iter().map(|block| block.ncols()).sum(),
    );
    let (mut row, mut col) = (0, 0);
    for block in blocks {
        all.view_mut((row, col), block.shape()).copy_from(block);
        (row, col) = (row + block.nrows(), col + block.ncols());
    }
    all
}

/// The prior of the states from time 0 on. Each is the transition times the one before, plus a random step.
fn states(prior: &StatePrior) -> Result<Affine> {
    require(prior.drift().is_none_or(|drift| drift.typical_values().is_empty()), UNKNOWN)?;
    let (d, initial) = (prior.dim(), thin_root(prior.initial_cov.clone())?);
    let steps: Vec<Matrix> =
        prior.noise_at(&[]).iter().cloned().map(thin_root).collect::<Result<_>>()?;
    let blocks: Vec<&Matrix> =
        std::iter::once(&initial).chain((1..=prior.times).map(|t| at_time(&steps, t))).collect();
    let mut matrix = block_diagonal(&blocks);
    for t in 1..=prior.times {
        work::check()?;
        let (before, mut now) = matrix.rows_range_pair_mut((t - 1) * d..t * d, t * d..(t + 1) * d);
        now += at_time(&prior.transition, t) * before;
    }
    Ok(Affine { offset: prior.mean_path(), matrix })
}

/// The prior of the mean's coefficients, and then of each process at all the `inputs`.
fn process(prior: &ProcessPrior, inputs: View) -> Result<Affine> {
    let (kernel, cols) = (Kernel::new(&prior.terms, inputs.ncols())?, prior.mean.mean.len());
    require(super::kernel::parameters(&prior.terms).is_empty(), UNKNOWN)?;
    kernel.check(inputs, inputs.ncols())?;
    let basis = Basis::new(&prior.mean, cols)?;
    let (mut offset, mut rows) = (vec![0.0; cols], Matrix::identity(cols, cols));
    basis.apply(view_mut_of(&mut offset, 1, cols), true);
    basis.apply(view_mut(&mut rows), false);
    offset.resize(cols + prior.outputs * inputs.nrows(), 0.0);

    let (mean, values) = (rows.transpose(), thin_root(kernel.between(&[], inputs, inputs))?);
    let mut blocks = vec![&mean];
    blocks.resize(1 + prior.outputs, &values);
    Ok(Affine { offset, matrix: block_diagonal(&blocks) })
}

impl ModelSpec<'_> {
    /// The number of stacked coefficients, after checking the model and the memory that they need.
    fn stacked_width(&self, limits: &Limits) -> Result<usize> {
        self.check()?;
        let (cols, mut width) = (self.units.design.cols(), self.coefficients());
        let matches = match &self.prior {
            PriorSpec::Regression(_) | PriorSpec::Grouped(_) => {
                return Err(Error::Input(NOT_STACKED.into()))
            }
            PriorSpec::Process(prior) => {
                prior.outputs.saturating_add(prior.mean.mean.len()) == cols
            }
            PriorSpec::States(prior) => {
                prior.check(prior.times)?;
                width = width.saturating_add(cols);
                let times = self.units.time.as_deref().unwrap_or(&[]);
                cols == prior.dim()
                    && times.len() == self.units.layout.units()
                    && times.iter().all(|&t| t <= prior.times)
            }
        };
        require(matches, "The design does not match the prior.")?;
        limits.reserve(
            4.0 * width as f64 * width.max(self.units.design.rows()) as f64,
            &format!("Dense matrices for {width} coefficients"),
            "Work with the fit's draws.",
        )?;
        Ok(width)
    }

    /// The design, with a column for each stacked coefficient.
    pub fn stacked_design(&self, limits: &Limits) -> Result<Matrix> {
        let (width, units) = (self.stacked_width(limits)?, &self.units);
        let (cols, times) = (units.design.cols(), units.time.as_deref().unwrap_or(&[]));
        let place = |j: usize, unit: usize| match &self.prior {
            PriorSpec::Process(prior) if j >= prior.outputs => j - prior.outputs,
            PriorSpec::Process(prior) => cols - prior.outputs + j * units.layout.units() + unit,
            _ => times[unit] * cols + j,
        };
        let mut stacked = linalg::zeros(units.design.rows(), width);
        for j in 0..cols {
            let values = units.design.column(j);
            for block in units.layout.all() {
                block.rows.for_each(|row| stacked[(row, place(j, block.unit))] = values[row]);
            }
        }
        Ok(stacked)
    }

    /// The prior of the stacked coefficients.
    pub fn stacked_prior(&self, limits: &Limits) -> Result<Affine> {
        self.stacked_width(limits)?;
        match (&self.prior, self.units.inputs) {
            (PriorSpec::States(prior), _) => states(prior),
            (PriorSpec::Process(prior), Some(inputs)) => process(prior, inputs),
            _ => Err(Error::Input("A process needs inputs.".into())),
        }
    }
}
