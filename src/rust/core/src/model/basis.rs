//! The basis in which a regression's prior is standard normal.
//!
//! β = C(mean + Rγ), where RRᵀ is the prior covariance and C undoes the centring of the columns.
//! Centring and scaling the design first is what lets a predictor near 1e9 or 1e-9 lose no digits.

use super::{Design, Scale};
use crate::error::{lost, require, Result};
use crate::linalg::{
    assign_times_lower_transpose, column_mut, owned, product, times, view, Cholesky, Matrix,
    ViewMut,
};
use crate::simd::add_scaled;

/// A normal prior on fixed coefficients.
#[derive(Clone, Debug)]
pub struct RegressionPrior {
    /// The centred coefficients' means.
    pub mean: Vec<f64>,
    /// Their sds, if they are independent. Otherwise ones.
    pub sd: Vec<f64>,
    /// Their covariance, if they are not.
    pub cov: Option<Matrix>,
    /// What multiplies their spread.
    pub scale: Scale,
    /// For each column, another column and the multiple of it to subtract.
    pub centring: Vec<Option<(usize, f64)>>,
}

impl RegressionPrior {
    /// Independent coefficients of mean zero.
    pub fn independent(sd: Vec<f64>) -> RegressionPrior {
        RegressionPrior {
            mean: vec![0.0; sd.len()],
            centring: vec![None; sd.len()],
            sd,
            cov: None,
            scale: Scale::Known(1.0),
        }
    }
}

/// The map between γ and β.
pub struct Basis {
    mean: Vec<f64>,
    sd: Vec<f64>,
    root: Option<Cholesky>,
    centring: Vec<Option<(usize, f64)>>,
}

impl Basis {
    /// Checks a prior on `cols` coefficients.
    pub fn new(prior: &RegressionPrior, cols: usize) -> Result<Basis> {
        let RegressionPrior { mean, sd, cov, scale, centring } = prior.clone();
        require(
            [mean.len(), sd.len(), centring.len()] == [cols; 3]
                && cov.as_ref().is_none_or(|cov| cov.shape() == (cols, cols)),
            "The prior does not match the design's columns.",
        )?;
        let finite =
            mean.iter().all(|x| x.is_finite()) && sd.iter().all(|&x| x > 0.0 && x.is_finite());
        require(
            finite && scale.is_valid(),
            "The prior needs finite means and positive, finite spreads.",
        )?;
        require(
            centring
                .iter()
                .flatten()
                .all(|&(anchor, _)| centring.get(anchor).is_some_and(Option::is_none)),
            "A column is centred on one that is itself centred.",
        )?;
        let root = cov
            .map(|cov| {
                Cholesky::new(cov, "the prior's covariance, which must be positive definite")
            })
            .transpose()?;
        Ok(Basis { mean, sd, root, centring })
    }

    /// The design in terms of γ, and its product with the prior mean. `gather(out, value)` writes
    /// `rows` rows of a column from the caller's.
    pub fn transform(
        &self,
        design: &Design,
        rows: usize,
        gather: impl Fn(&mut [f64], &[f64]) + Sync + Send,
    ) -> Result<(Matrix, Vec<f64>)> {
        let mut matrix = design.build(rows, |j, out| {
            let mut values = design.column(j);
            if let Some((anchor, centre)) = self.centring[j] {
                add_scaled(values.to_mut(), -centre, &design.column(anchor));
            }
            gather(out, &values);
            out.iter_mut().for_each(|entry| *entry *= self.sd[j]);
        });
        let standard: Vec<f64> =
            self.mean.iter().zip(&self.sd).map(|(mean, sd)| mean / sd).collect();
        let offset = if standard.iter().all(|&x| x == 0.0) {
            vec![0.0; rows]
        } else {
            times(view(&matrix), &standard)
        };
        if let Some(root) = &self.root {
            matrix = product(view(&matrix), view(root.lower()));
        }
        if !crate::simd::dot(matrix.as_slice(), matrix.as_slice()).is_finite() {
            return Err(lost("the predictors in units of the prior's scale"));
        }
        Ok((matrix, offset))
    }

    /// Maps each row from γ to β. Without `origin`, maps a difference of γs.
    pub fn apply(&self, mut rows: ViewMut, origin: bool) {
        if let Some(root) = &self.root {
            let old = owned(rows.as_ref());
            assign_times_lower_transpose(
                crate::linalg::reborrow(&mut rows),
                view(&old),
                view(root.lower()),
            );
        }
        crate::linalg::for_each_column(crate::linalg::reborrow(&mut rows), |j, values| {
            let (mean, sd) = (if origin { self.mean[j] } else { 0.0 }, self.sd[j]);
            values.iter_mut().for_each(|entry| *entry = mean + sd * *entry);
        });
        let mut copy = Vec::new();
        for (j, centring) in self.centring.iter().enumerate() {
            if let Some((anchor, centre)) = *centring {
                column_mut(&mut rows, j)[..].clone_into(&mut copy);
                add_scaled(column_mut(&mut rows, anchor), -centre, &copy);
            }
        }
    }

    /// [`Self::apply`] without `origin`, as a matrix and what multiplies each of its columns. The
    /// matrix is not copied if the map only scales.
    pub fn map_rows<'a>(&self, rows: &'a Matrix) -> (std::borrow::Cow<'a, Matrix>, Vec<f64>) {
        if self.root.is_none() && self.centring.iter().all(Option::is_none) {
            return (std::borrow::Cow::Borrowed(rows), self.sd.clone());
        }
        let mut mapped = rows.clone();
        self.apply(crate::linalg::view_mut(&mut mapped), false);
        (std::borrow::Cow::Owned(mapped), vec![1.0; self.sd.len()])
    }

    /// The prior variances of β.
    pub fn variances(&self) -> Vec<f64> {
        if self.root.is_some() {
            let root = self.transposed_root();
            return root.column_iter().map(|column| column.norm_squared()).collect();
        }
        let mut variances: Vec<f64> = self.sd.iter().map(|sd| sd * sd).collect();
        for (centring, sd) in self.centring.iter().zip(&self.sd) {
            if let Some((anchor, centre)) = *centring {
                variances[anchor] += (centre * sd).powi(2);
            }
        }
        variances
    }

    fn transposed_root(&self) -> Matrix {
        let mut root = Matrix::identity(self.sd.len(), self.sd.len());
        self.apply(crate::linalg::view_mut(&mut root), false);
        root
    }
}

/// Maps a covariance through a linear map that `apply` performs on rows.
pub fn congruence(mut cov: Matrix, apply: impl Fn(ViewMut)) -> Matrix {
    apply(crate::linalg::view_mut(&mut cov));
    cov.transpose_mut();
    apply(crate::linalg::view_mut(&mut cov));
    crate::linalg::mirror(&mut cov);
    cov
}
