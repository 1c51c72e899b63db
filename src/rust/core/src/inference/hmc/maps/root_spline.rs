//! A map that follows the spread of a regression's coefficients along the ridges of θ's posterior.
//!
//! The slopes of a scale formula decide which rows count most, so along their ridges the coefficients' sds
//! and correlations can change many times over. At each knot, a root of their covariance is a unit upper
//! triangle U times a diagonal D. The map interpolates U and ln D by splines, adds their changes over the
//! ridges, and takes normals u to mean + UDu. Its Jacobian is the product of D.

use crate::error::Result;
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::inference::hmc::ridge::Ridge;
use crate::limits::FLOP;
use crate::linalg::batch::{in_every_lane, lane_dots, lanes, Lanes, ZERO};
use crate::linalg::tables::{exp, sum, table};
use crate::linalg::{BatchMatrix, Matrix};
use crate::model::factor::Pass;
use crate::simd::add_scaled;
use crate::work;

/// How U and ln D differ from the peak's at each knot of one ridge.
struct RootChanges<'a> {
    ridge: &'a Ridge,
    triangles: Vec<BatchMatrix>,
    /// The changes in ln D, with a column for each knot.
    log_diagonals: BatchMatrix,
}

/// The map, followed by an `inner` one that must leave the ridges' entries of θ alone.
pub struct RootSpline<'a> {
    mean: Vec<Lanes>,
    /// U and ln D at the peak.
    triangle: BatchMatrix,
    log_diagonal: Vec<Lanes>,
    changes: Vec<RootChanges<'a>>,
    inner: Box<dyn Map + 'a>,
}

impl<'a> RootSpline<'a> {
    /// The map for coefficients that have this `mean` and upper triangular `root` at the peak, and the root
    /// `root_at(θ)` at a knot.
    pub fn new(
        (mean, root): (&[f64], &Matrix),
        ridges: &'a [Ridge],
        root_at: impl Fn(&[f64]) -> Result<Matrix> + Sync,
        inner: Box<dyn Map + 'a>,
    ) -> Result<RootSpline<'a>> {
        let (cols, unit) =
            (mean.len(), |root: &Matrix, i: usize, j: usize| root[(i, j)] / root[(j, j)]);
        let along = |ridge: &'a Ridge| {
            let roots = work::try_map(&ridge.knots, |theta| root_at(theta))?;
            let triangle = |at: &Matrix| {
                BatchMatrix::new(cols, cols, |i, j| unit(at, i, j) - unit(root, i, j))
            };
            let log_diagonals =
                BatchMatrix::new(cols, roots.len(), |j, k| (roots[k][(j, j)] / root[(j, j)]).ln());
            Ok(RootChanges {
                ridge,
                triangles: roots.iter().map(triangle).collect(),
                log_diagonals,
            })
        };
        Ok(RootSpline {
            mean: in_every_lane(mean),
            triangle: BatchMatrix::new(cols, cols, |i, j| unit(root, i, j)),
            log_diagonal: table(cols, |j, _| root[(j, j)].ln()),
            changes: ridges.iter().map(along).collect::<Result<_>>()?,
            inner,
        })
    }
}

impl Map for RootSpline<'_> {
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_> {
        let (log_diagonal, scaled) = Default::default();
        Box::new(BatchRootSpline {
            of: self,
            log_diagonal,
            scaled,
            inner: self.inner.batch(active),
        })
    }

    /// The chains of a batch are near about eight knots of each ridge.
    fn seconds(&self) -> f64 {
        self.inner.seconds()
            + 2.0 * FLOP * self.triangle.flops() * (1 + 8 * self.changes.len()) as f64
    }
}

struct BatchRootSpline<'a> {
    of: &'a RootSpline<'a>,
    /// ln D and Du at the position that was last placed.
    log_diagonal: Vec<Lanes>,
    scaled: Vec<Lanes>,
    inner: Box<dyn BatchMap + 'a>,
}

/// Adds each chain's `weight` times its `step` to the `sums`.
fn add_weighted(sums: &mut [Lanes], weight: Lanes, step: &[Lanes]) {
    sums.iter_mut()
        .zip(step)
        .for_each(|(sum, step)| *sum = lanes!(l => sum[l] + weight[l] * step[l]));
}

impl BatchMap for BatchRootSpline<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let (of, (values, theta)) = (self.of, at.values.split_at_mut(at.of.coefficients));
        let weights: Vec<_> = of.changes.iter().map(|along| along.ridge.weights(theta)).collect();
        let mut step = vec![ZERO; values.len()];
        self.log_diagonal.clone_from(&of.log_diagonal);
        for (along, [weights, _]) in of.changes.iter().zip(&weights) {
            along.log_diagonals.times(weights, &mut step);
            add_scaled(self.log_diagonal.as_flattened_mut(), 1.0, step.as_flattened());
        }
        let diagonal = exp(self.log_diagonal.clone());
        self.scaled = table(values.len(), |j, l| diagonal[j][l] * values[j][l]);
        of.triangle.times(&self.scaled, values);
        add_scaled(values.as_flattened_mut(), 1.0, of.mean.as_flattened());
        for (along, [weights, _]) in of.changes.iter().zip(&weights) {
            for (triangle, &weight) in
                along.triangles.iter().zip(weights).filter(|knot| *knot.1 != ZERO)
            {
                triangle.times(&self.scaled, &mut step);
                add_weighted(values, weight, &step);
            }
        }
        self.inner.place(at)
    }

    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (of, cols, of_inner) = (self.of, self.scaled.len(), self.inner.pull_back(pass, at));
        let (by_values, by_theta) = at.gradient.entries.split_at_mut(cols);
        let weights: Vec<_> =
            of.changes.iter().map(|along| along.ridge.weights(&at.values[cols..])).collect();
        let mut by_scaled = vec![ZERO; cols];
        of.triangle.add_transposed(by_values, &mut by_scaled);
        for (along, [weights, slopes]) in of.changes.iter().zip(&weights) {
            for k in (0..weights.len()).filter(|&k| weights[k] != ZERO || slopes[k] != ZERO) {
                let mut pulled = vec![ZERO; cols];
                along.triangles[k].add_transposed(by_values, &mut pulled);
                add_weighted(&mut by_scaled, weights[k], &pulled);
                add_weighted(
                    &mut by_theta[along.ridge.entry..],
                    slopes[k],
                    &[lane_dots(&pulled, &self.scaled)],
                );
            }
        }
        let by_log_diagonal = table(cols, |j, l| by_scaled[j][l] * self.scaled[j][l] + 1.0);
        for (along, [_, slopes]) in of.changes.iter().zip(&weights) {
            let mut by_weights = vec![ZERO; slopes.len()];
            along.log_diagonals.add_transposed(&by_log_diagonal, &mut by_weights);
            add_scaled(&mut by_theta[along.ridge.entry], 1.0, &lane_dots(&by_weights, slopes));
        }
        let (diagonal, log_jacobian) = (exp(self.log_diagonal.clone()), sum(&self.log_diagonal));
        by_values.copy_from_slice(&table(cols, |j, l| by_scaled[j][l] * diagonal[j][l]));
        lanes!(l => of_inner[l] + log_jacobian[l])
    }
}
