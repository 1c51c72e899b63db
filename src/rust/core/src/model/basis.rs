//! The basis in which a regression's prior is standard normal.
//!
//! β = C(mean + Rγ), where RRᵀ is the prior covariance and C undoes the centring of the columns.
//! A column is centred by taking multiples of other columns from it: of the intercept, and for a
//! product or power of its lower terms too. Centring and scaling the design first is what lets a
//! predictor near 1e9 or 1e-9 lose no digits.

use super::{Design, Horseshoe, Scale};
use crate::error::{lost, require, Result};
use crate::linalg::{
    assign_times_lower_transpose, column_mut, owned, product, times, view, Cholesky, Matrix,
    ViewMut,
};
use crate::simd::{add_scaled, dot};
use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The columns to subtract from one column, each as given and at most once, with their multiples.
pub type Centring = Vec<(usize, f64)>;

/// A normal prior on fixed coefficients.
#[derive(Clone, Debug)]
pub struct RegressionPrior {
    /// The centred coefficients' means.
    pub mean: Vec<f64>,
    /// Their sds if they are independent, and ones if they have a `cov`.
    pub sd: Vec<f64>,
    /// Their covariance, unless they are independent.
    pub cov: Option<Matrix>,
    /// A scale that multiplies all their sds, which may be unknown.
    pub scale: Scale,
    /// How each column is centred.
    pub centring: Vec<Centring>,
    /// A horseshoe that shrinks some of them further.
    pub horseshoe: Option<Horseshoe>,
}

impl RegressionPrior {
    /// Independent coefficients of mean zero.
    pub fn independent(sd: Vec<f64>) -> RegressionPrior {
        RegressionPrior {
            mean: vec![0.0; sd.len()],
            centring: vec![Vec::new(); sd.len()],
            sd,
            cov: None,
            scale: Scale::Known(1.0),
            horseshoe: None,
        }
    }
}

/// Column `j` of a design, centred.
pub fn centred_column<'a>(design: &'a Design, j: usize, centring: &Centring) -> Cow<'a, [f64]> {
    let mut values = design.column(j);
    for &(anchor, centre) in centring {
        add_scaled(values.to_mut(), -centre, &design.column(anchor));
    }
    values
}

/// The centred columns, each before every column that is centred on it. A column's *anchors* are those that
/// it is centred on. The result is `None` if there is no such order, or an anchor does not exist.
fn anchors_first(centring: &[Centring]) -> Option<Vec<usize>> {
    let mut users = vec![0_usize; centring.len()];
    for &(anchor, _) in centring.iter().flatten() {
        *users.get_mut(anchor)? += 1;
    }
    let mut free: Vec<usize> = (0..users.len()).filter(|&j| users[j] == 0).collect();
    let mut order = Vec::new();
    while let Some(j) = free.pop() {
        order.push(j);
        for &(anchor, _) in &centring[j] {
            users[anchor] -= 1;
            if users[anchor] == 0 {
                free.push(anchor);
            }
        }
    }
    (order.len() == centring.len())
        .then(|| order.into_iter().rev().filter(|&j| !centring[j].is_empty()).collect())
}

/// The map between γ and β.
pub struct Basis {
    mean: Vec<f64>,
    sd: Vec<f64>,
    root: Option<Cholesky>,
    centring: Vec<Centring>,
    /// The centred columns, in the order in which their centring is undone.
    order: Vec<usize>,
}

impl Basis {
    /// Checks a prior on `cols` coefficients.
    pub fn new(prior: &RegressionPrior, cols: usize) -> Result<Basis> {
        let RegressionPrior { mean, sd, cov, scale, centring, horseshoe } = prior.clone();
        horseshoe.map_or(Ok(()), |horseshoe| horseshoe.check(prior))?;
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
        let order = anchors_first(&centring);
        require(order.is_some(), "A column is centred on itself, or on one that does not exist.")?;
        let root = cov
            .map(|cov| {
                Cholesky::new(cov, "the prior's covariance, which must be positive definite")
            })
            .transpose()?;
        Ok(Basis { mean, sd, root, centring, order: order.unwrap_or_default() })
    }

    /// The design in terms of γ, and its product with the prior mean. `gather(out, value)` writes
    /// `rows` rows of a column from the caller's.
    pub fn transform(
        &self,
        design: &Design,
        rows: usize,
        gather: impl Fn(&mut [f64], &[f64]) + Sync + Send,
    ) -> Result<(Matrix, Vec<f64>)> {
        let is_finite = AtomicBool::new(true);
        let mut matrix = design.build(rows, |j, out| {
            gather(out, &centred_column(design, j, &self.centring[j]));
            let sd = self.sd[j];
            let scaled_squares = |run: &mut [f64]| {
                run.iter_mut().for_each(|entry| *entry *= sd);
                dot(run, run)
            };
            if !out.chunks_mut(2048).map(scaled_squares).sum::<f64>().is_finite() {
                is_finite.store(false, Relaxed);
            }
        });
        let standard: Vec<f64> =
            self.mean.iter().zip(&self.sd).map(|(mean, sd)| mean / sd).collect();
        // Often only the intercept has a mean.
        let used = standard.iter().rposition(|&x| x != 0.0).map_or(0, |last| last + 1);
        let offset = times(view(&matrix).subcols(0, used), &standard[..used]);
        if let Some(root) = &self.root {
            matrix = product(view(&matrix), view(root.lower()));
            is_finite.store(dot(matrix.as_slice(), matrix.as_slice()).is_finite(), Relaxed);
        }
        if !is_finite.into_inner() {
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
        for &j in &self.order {
            column_mut(&mut rows, j)[..].clone_into(&mut copy);
            for &(anchor, centre) in &self.centring[j] {
                add_scaled(column_mut(&mut rows, anchor), -centre, &copy);
            }
        }
    }

    /// [`Self::apply`] without `origin`, as a matrix and what multiplies each of its columns. The
    /// matrix is not copied if the map only scales.
    pub fn map_rows<'a>(&self, rows: &'a Matrix) -> (Cow<'a, Matrix>, Vec<f64>) {
        if self.root.is_none() && self.order.is_empty() {
            return (Cow::Borrowed(rows), self.sd.clone());
        }
        let mut mapped = rows.clone();
        self.apply(crate::linalg::view_mut(&mut mapped), false);
        (Cow::Owned(mapped), vec![1.0; self.sd.len()])
    }

    /// The prior variances of β.
    pub fn variances(&self) -> Vec<f64> {
        if self.root.is_some() {
            let root = self.transposed_root();
            return root.column_iter().map(|column| column.norm_squared()).collect();
        }
        let mut variances: Vec<f64> = self.sd.iter().map(|sd| sd * sd).collect();
        for (centring, sd) in self.centring.iter().zip(&self.sd) {
            for &(anchor, centre) in centring {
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
