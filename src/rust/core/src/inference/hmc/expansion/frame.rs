//! Coordinates about a point, in which a posterior is nearly standard normal.

use crate::error::Result;
use crate::linalg::{outer_square, row_norms_after, view, Cholesky, Matrix, Vector, View};

pub const WHAT: &str = "the posterior's expansion";
/// The distance, in sds, within which a point belongs to a frame's peak.
const NEAR: f64 = 3.0;

/// The points `centre` + `axes` · z. The axes are upper triangular in the entries that they move, so those of
/// the coefficients leave θ alone.
#[derive(Clone)]
pub struct Frame {
    /// All the unknowns at z = 0.
    pub centre: Vector,
    /// A column for each free entry, with zeros in the rows of the others.
    pub axes: Matrix,
    /// The entries that move, in rising order.
    pub free: Vec<usize>,
}

/// The upper triangular root of the inverse of a `precision`.
pub fn upper_root(precision: Matrix) -> Result<Matrix> {
    Ok(Cholesky::new(precision, WHAT)?.inverse_factor()?.transpose())
}

impl Frame {
    /// The frame of a normal distribution in all the unknowns.
    pub fn of_normal(centre: Vector, cov: Matrix) -> Result<Frame> {
        let axes = upper_root(Cholesky::new(cov, WHAT)?.inverse()?)?;
        Ok(Frame { free: (0..centre.len()).collect(), centre, axes })
    }

    /// The frame whose centre is at z = `step`, and whose axes are at the columns of an upper triangle.
    pub fn moved(&self, step: &Vector, root: &Matrix) -> Frame {
        Frame {
            centre: &self.centre + &self.axes * step,
            axes: &self.axes * root,
            free: self.free.clone(),
        }
    }

    /// The covariance of all the unknowns, if z is standard normal.
    pub fn cov(&self) -> Matrix {
        outer_square(view(&self.axes))
    }

    /// The axes' rows for the entries that move.
    pub fn root(&self) -> Matrix {
        self.axes.select_rows(&self.free)
    }

    /// The log of the volume of a unit cube in z.
    pub fn log_volume(&self) -> f64 {
        self.root().diagonal().iter().map(|entry| entry.ln()).sum()
    }

    /// The variance of the linear predictor of each of a design's `rows`, given θ.
    pub fn variances(&self, rows: View) -> Vec<f64> {
        let lower = self.axes.view((0, 0), (rows.ncols(), rows.ncols())).transpose();
        row_norms_after(rows, view(&lower))
    }

    /// Whether a `point`'s free entries are so near the centre that no valley can lie between.
    pub fn is_near(&self, point: &Vector) -> bool {
        self.squared_distance(point) < NEAR * NEAR
    }

    /// The squared length of the z that gives a `point` its free entries.
    pub fn squared_distance(&self, point: &Vector) -> f64 {
        let apart = (point - &self.centre).select_rows(&self.free);
        self.root().solve_upper_triangular(&apart).map_or(f64::INFINITY, |z| z.norm_squared())
    }

    /// The frame with this `centre`, whose axes have this `root` in the `free` entries.
    pub fn with_root(centre: Vector, root: &Matrix, free: Vec<usize>) -> Frame {
        let mut axes = Matrix::zeros(centre.len(), free.len());
        free.iter().enumerate().for_each(|(row, &entry)| axes.set_row(entry, &root.row(row)));
        Frame { centre, axes, free }
    }

    /// The frame of the same normal distribution given the `held` entries. All its entries must be free.
    pub fn given(&self, held: &[usize]) -> Result<Frame> {
        let free: Vec<usize> =
            self.free.iter().copied().filter(|entry| !held.contains(entry)).collect();
        let inverse =
            Cholesky::from_lower(self.axes.transpose()).inverse_factor()?.select_rows(&free);
        Ok(Frame::with_root(self.centre.clone(), &upper_root(outer_square(view(&inverse)))?, free))
    }
}

/// The entry with the greatest variance in `cov` among some `candidates`, if its sd is over `least`.
pub fn widest(cov: &Matrix, candidates: impl Iterator<Item = usize>, least: f64) -> Option<usize> {
    candidates
        .filter(|&j| cov[(j, j)] > least * least)
        .max_by(|&a, &b| cov[(a, a)].total_cmp(&cov[(b, b)]))
}

/// Makes `cov` the covariance given an `entry`.
pub fn condition(cov: &mut Matrix, entry: usize) {
    let column = cov.column(entry).into_owned();
    cov.ger(-1.0 / column[entry], &column, &column, 1.0);
}
