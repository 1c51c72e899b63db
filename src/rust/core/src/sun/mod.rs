//! The unified skew-normal distribution, as a normal vector given that some others are positive.
//!
//! With u standard normal, it is the law of `mean + root·u` given `shift + loadings·u + e > 0`. The
//! noise e is normal, in independent blocks. Nothing as large as the square of the number of
//! conditions is built unless the result needs it.

mod evaluate;
mod parameters;
mod update;

pub use evaluate::SunMoments;
pub use parameters::{selection_form, SelectionForm, SunParameters};
pub use update::{NormalPrior, Observation, PriorSpread};

use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{
    add_product, outer_square, product, view, view_mut, Cholesky, Matrix, Vector, View,
};

/// Consecutive conditions whose noise is independent of all others.
#[derive(Clone, Debug)]
pub struct NoiseBlock {
    /// The covariance of their noise.
    pub noise: Matrix,
    /// How many independent copies there are.
    pub count: usize,
}

/// A SUN distribution.
#[derive(Clone, Debug)]
pub struct Sun {
    mean: Vector,
    root: Matrix,
    shift: Vector,
    loadings: Matrix,
    blocks: Vec<NoiseBlock>,
    /// The caller's row behind each condition.
    source: Vec<usize>,
    /// The log marginal density of the rows seen exactly.
    log_points: f64,
    /// Whether the variable determines u, so that the blocks are independent given it.
    whole: bool,
    limits: Limits,
}

/// Refuses work on matrices of `rows` by `cols`, of which a few are held at once.
fn reserve(limits: &Limits, rows: f64, cols: f64) -> Result<()> {
    limits.reserve(
        4.0 * rows * cols,
        "This SUN distribution's matrices",
        "Work with draws from `sun_sample()`.",
    )
}

/// left · rightᵀ.
fn cross(left: &Matrix, right: &Matrix) -> Matrix {
    product(view(left), view(right).transpose())
}

impl Sun {
    /// Each block with its first condition.
    fn placed(&self) -> impl Iterator<Item = (usize, &NoiseBlock)> {
        self.blocks.iter().scan(0, |next, block| {
            let first = *next;
            *next += block.noise.nrows();
            Some((first, block))
        })
    }

    /// The same distribution with every copy written out.
    fn expanded(mut self) -> Result<Sun> {
        let size = |block: &NoiseBlock| block.count as f64 * block.noise.nrows() as f64;
        let conditions = self.blocks.iter().map(size).sum();
        reserve(&self.limits, conditions, (self.root.nrows() + self.root.ncols() + 4) as f64)?;
        let (mut rows, mut blocks) = (Vec::new(), Vec::new());
        for (first, block) in self.placed() {
            for _ in 0..block.count {
                rows.extend(first..first + block.noise.nrows());
                blocks.push(NoiseBlock { noise: block.noise.clone(), count: 1 });
            }
        }
        self.shift = self.shift.select_rows(&rows);
        self.loadings = self.loadings.select_rows(&rows);
        self.source = rows.iter().map(|&row| self.source[row]).collect();
        self.blocks = blocks;
        Ok(self)
    }

    /// The covariance of `rows·u + e`. Rows past the conditions have no noise. Copies must be
    /// written out.
    fn with_noise(&self, rows: View) -> Result<Matrix> {
        reserve(&self.limits, rows.nrows() as f64, rows.nrows() as f64)?;
        let mut cov = outer_square(rows);
        for (first, block) in self.placed() {
            let mut part = cov.view_mut((first, first), block.noise.shape());
            part += &block.noise;
        }
        Ok(cov)
    }

    /// The same distribution with one u per coordinate and a lower triangular root. The part of u
    /// that the variable does not show joins the noise, which becomes one block.
    fn triangular(self) -> Result<Sun> {
        let mut sun = if self.whole { self } else { self.expanded()? };
        let factor = Cholesky::new(outer_square(view(&sun.root)), "`Omega`")?;
        let mut basis = sun.root.transpose();
        factor.forward_rows(view_mut(&mut basis));
        let shown = product(view(&sun.loadings), view(&basis));
        if !sun.whole && !sun.blocks.is_empty() {
            let mut hidden = sun.loadings.clone();
            add_product(view_mut(&mut hidden), -1.0, view(&shown), view(&basis).transpose());
            sun.blocks = vec![NoiseBlock { noise: sun.with_noise(view(&hidden))?, count: 1 }];
        }
        Ok(Sun { root: factor.lower().clone(), loadings: shown, whole: true, ..sun })
    }

    /// The law of the other coordinates given that the first ones are `values`.
    pub fn given(self, values: &[f64]) -> Result<SelectionForm> {
        let sun = self.triangular()?;
        let (known, rest) = (values.len(), sun.mean.len() - values.len());
        let mut u = Vector::from_column_slice(values) - sun.mean.rows(0, known);
        sun.root.view((0, 0), (known, known)).solve_lower_triangular_mut(&mut u);
        let mean = sun.mean.rows(known, rest) + sun.root.view((known, 0), (rest, known)) * &u;
        let factor = Cholesky::from_lower(sun.root.view((known, known), (rest, rest)).into());
        let mut design: Matrix = sun.loadings.columns(known, rest).into();
        factor.backward_rows(view_mut(&mut design));
        Ok(SelectionForm {
            lower: &design * &mean - sun.shift - sun.loadings.columns(0, known) * &u,
            mean,
            cov: outer_square(view(factor.lower())),
            design,
            blocks: sun.blocks,
            source: sun.source,
        })
    }
}
