//! A normal prior times the likelihood of some units, as a SUN: Lemma 1 and Theorem 1 of Anceschi,
//! Fasano, Durante and Zanella (2023), applied to the prior's root so that nothing is inverted.

use super::{cross, reserve, NoiseBlock, Sun};
use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{outer_square, owned, product, view, view_mut, Cholesky, Matrix, Vector, View};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::work;

/// Relative variances below this are rounding error.
const NEGLIGIBLE: f64 = 1e-14;

/// The spread of a normal prior.
pub enum PriorSpread {
    /// Independent coordinates with these sds.
    Sd(Vec<f64>),
    /// A covariance, which may be singular.
    Cov(Matrix),
}

/// A normal prior on the coefficients of centred columns.
pub struct NormalPrior {
    /// Its mean.
    pub mean: Vector,
    /// Its spread.
    pub spread: PriorSpread,
    /// For each column, the columns as given to subtract from it, with their multiples.
    pub centring: Vec<Vec<(usize, f64)>>,
}

impl NormalPrior {
    /// The mean and the root of `rows·β`.
    fn through(self, mut rows: Matrix) -> Result<(Vector, Matrix)> {
        let mut given = std::collections::BTreeMap::new();
        for &(anchor, _) in self.centring.iter().flatten() {
            given.entry(anchor).or_insert_with(|| rows.column(anchor).into_owned());
        }
        for (j, centring) in self.centring.iter().enumerate() {
            for (anchor, centre) in centring {
                rows.column_mut(j).axpy(-centre, &given[anchor], 1.0);
            }
        }
        let mean = &rows * self.mean;
        match self.spread {
            PriorSpread::Sd(sd) => rows.column_iter_mut().zip(sd).for_each(|(mut x, sd)| x *= sd),
            PriorSpread::Cov(cov) => {
                rows = product(view(&rows), view(&Cholesky::root(cov, NEGLIGIBLE)?))
            }
        }
        Ok((mean, rows))
    }
}

/// Consecutive rows of a design, with a normal error of their own.
pub struct Observation<'a> {
    /// The error's covariance, before scaling.
    pub cov: &'a Matrix,
    /// What multiplies the error.
    pub scale: f64,
    /// Each row's lower bound.
    pub lower: &'a [f64],
    /// Each row's upper bound.
    pub upper: &'a [f64],
    /// The power of the unit's likelihood, which must be whole unless all its rows are seen exactly.
    pub count: f64,
}

/// Units split into rows seen exactly and conditions. A row is an affine function of u, kept as its
/// slopes and then its constant.
#[derive(Default)]
struct Split {
    /// Rows whose values are independent standard normals.
    points: Vec<f64>,
    log_scale: f64,
    conditions: Vec<f64>,
    blocks: Vec<NoiseBlock>,
    source: Vec<usize>,
}

impl Split {
    /// Adds a unit that starts at row `first`, with one column of `rows` for each of its rows.
    fn add(&mut self, unit: &Observation, first: usize, mut rows: Matrix) -> Result<()> {
        let (mut cov, last) = (unit.cov * unit.scale.powi(2), rows.nrows() - 1);
        let (mut seen, mut open) = (Vec::new(), Vec::new());
        for (i, (&lower, &upper)) in unit.lower.iter().zip(unit.upper).enumerate() {
            if lower == upper {
                seen.push(i);
            } else if lower.is_finite() || upper.is_finite() {
                require((upper - lower).is_infinite(), "A row within an interval gives no SUN.")?;
                open.push(i);
            }
            rows[(last, i)] -= if lower.is_finite() { lower } else { upper };
            if lower.is_infinite() {
                rows.column_mut(i).neg_mut();
                cov.column_mut(i).neg_mut();
                cov.row_mut(i).neg_mut();
            }
        }
        let part = |a: &[usize], b: &[usize]| cov.select_rows(a).select_columns(b);
        let (mut conditions, mut noise) = (rows.select_columns(&open), part(&open, &open));
        if !seen.is_empty() {
            let factor = Cholesky::new(part(&seen, &seen), "the errors' covariance")?;
            let (mut points, count) = (rows.select_columns(&seen), unit.count);
            factor.forward_rows(view_mut(&mut points));
            if !open.is_empty() {
                let mut gain = part(&open, &seen);
                factor.forward_rows(view_mut(&mut gain));
                conditions -= cross(&points, &gain);
                noise -= outer_square(view(&gain));
            }
            self.points.extend(points.iter().map(|x| x * count.sqrt()));
            self.log_scale -= count * (factor.log_det() + seen.len() as f64 * LOG_ROOT_TWO_PI);
        }
        if !open.is_empty() {
            self.conditions.extend(conditions.iter());
            require(unit.count.fract() == 0.0, "A SUN's conditions need whole counts.")?;
            self.blocks.push(NoiseBlock { noise, count: unit.count as usize });
            self.source.extend(open.iter().map(|i| first + i));
        }
        Ok(())
    }
}

/// The constants and the slopes of affine functions of `dim` variables, stored as in [`Split`].
fn unpack(rows: &[f64], dim: usize) -> (Vector, Matrix) {
    let all = Matrix::from_row_slice(rows.len() / (dim + 1), dim + 1, rows);
    (all.column(dim).into(), all.remove_column(dim))
}

impl Sun {
    /// The posterior of `offset + map·β`, where `map` has full row rank. The `units` cover the rows
    /// of `design` in order.
    pub fn posterior(
        prior: NormalPrior,
        design: View,
        units: &[Observation],
        map: Option<(View, &[f64])>,
        limits: Limits,
    ) -> Result<Sun> {
        let (n, p) = design.shape();
        let q = map.map_or(p, |map| map.0.nrows());
        reserve(&limits, (n + q) as f64, p as f64)?;
        let (centre, mut roots) = prior.through(Matrix::from_fn(q + n, p, |i, j| match map {
            _ if i >= q => design[(i - q, j)],
            Some((map, _)) => map[(i, j)],
            None => f64::from(i == j),
        }))?;
        // Of many coefficients, only the few directions that these rows show matter.
        if roots.ncols() > 2 * (q + n) {
            roots = Cholesky::root(outer_square(view(&roots)), NEGLIGIBLE)?;
        }
        let (dim, mut split, mut first) = (roots.ncols(), Split::default(), 0);
        for unit in units {
            work::check()?;
            let entry =
                |j, i| if j < dim { roots[(q + first + i, j)] } else { centre[q + first + i] };
            if unit.count > 0.0 {
                split.add(unit, first, Matrix::from_fn(dim + 1, unit.lower.len(), entry))?;
            }
            first += unit.lower.len();
        }
        let (shift, loadings) = unpack(&split.conditions, dim);
        let mut sun = Sun {
            mean: Vector::from_fn(q, |i, _| centre[i] + map.map_or(0.0, |map| map.1[i])),
            root: owned(view(&roots).subrows(0, q)),
            shift,
            loadings,
            blocks: split.blocks,
            source: split.source,
            log_points: split.log_scale,
            whole: q == p,
            limits,
        };
        if !split.points.is_empty() {
            sun.absorb(unpack(&split.points, dim))?;
        }
        Ok(sun)
    }

    /// Multiplies by exp(−|constant + slopes·u|²/2), and makes u standard again.
    fn absorb(&mut self, (constant, slopes): (Vector, Matrix)) -> Result<()> {
        let dim = slopes.ncols();
        let precision = outer_square(view(&slopes).transpose()) + Matrix::identity(dim, dim);
        let factor = Cholesky::new(precision, "the posterior's precision")?;
        let mut mode = -slopes.tr_mul(&constant);
        factor.solve(mode.as_mut_slice());
        let misfit = (constant + slopes * &mode).norm_squared() + mode.norm_squared();
        self.log_points -= 0.5 * misfit + factor.log_det();
        self.mean += &self.root * &mode;
        self.shift += &self.loadings * &mode;
        factor.forward_rows(view_mut(&mut self.root));
        factor.forward_rows(view_mut(&mut self.loadings));
        Ok(())
    }
}
