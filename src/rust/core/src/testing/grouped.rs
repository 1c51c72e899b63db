//! Problems with groups, and plain problems that must agree with them.

use super::{Problem, Random};
use crate::linalg::Matrix;
use crate::model::{Covariance, GroupedPrior, PriorSpec, RegressionPrior, Scale, TermPrior};

impl Problem {
    /// With a term of each number of `levels` and of effects in a level. Levels are runs of units, so
    /// that numbers which divide one another nest, unless `is_shuffled`.
    pub fn grouped(
        mut self,
        random: &mut Random,
        shapes: &[[usize; 2]],
        is_shuffled: bool,
    ) -> Problem {
        let (units, mut terms) = (self.count.len(), Vec::new());
        for &[levels, size] in shapes {
            let level = |unit: usize| {
                if is_shuffled {
                    random.below(levels)
                } else {
                    unit * levels / units
                }
            };
            let level = (0..units).map(level).map(|level| level as u32 + 1).collect();
            self.groups.push((level, random.matrix(self.design.nrows(), size)));
            let covariance = Covariance::new(vec![Scale::Exponential(1.5); size], |_, _| 2.0);
            terms.push(TermPrior {
                levels,
                covariance,
                map: random.covariance(size),
                predictor: 0,
            });
        }
        self.prior = PriorSpec::Grouped(GroupedPrior { fixed: self.regression().clone(), terms });
        self
    }

    /// A grouped problem with the prior's part of θ known, and the same as one dense regression.
    pub fn known_and_dense(&self, theta: &[f64]) -> [Problem; 2] {
        let PriorSpec::Grouped(mut prior) = self.prior.clone() else { panic!("not grouped") };
        let (size, mut design) = (self.errors.dim(), self.design.clone());
        let variances = prior.fixed.sd.iter().map(|sd| sd * sd).collect::<Vec<_>>();
        let mut cov = Matrix::from_diagonal(&variances.into());
        let covs = prior.covariances(theta);
        for ((term, (levels, own)), raw) in prior.terms.iter_mut().zip(&self.groups).zip(covs) {
            let (first, k) = (design.ncols(), term.size());
            design.resize_horizontally_mut(first + term.effects(), 0.0);
            cov.resize_mut(design.ncols(), design.ncols(), 0.0);
            for (row, values) in own.row_iter().enumerate() {
                let start = first + k * (levels[row / size] as usize - 1);
                design.view_mut((row, start), (1, k)).copy_from(&values);
            }
            for start in (first..design.ncols()).step_by(k) {
                cov.view_mut((start, start), (k, k))
                    .copy_from(&(&term.map * &raw * term.map.transpose()));
            }
            term.covariance = Covariance::known(raw);
        }
        let mut dense = RegressionPrior {
            cov: Some(cov),
            ..RegressionPrior::independent(vec![1.0; design.ncols()])
        };
        dense.mean[..prior.fixed.mean.len()].copy_from_slice(&prior.fixed.mean);
        let dense = Problem {
            design,
            prior: PriorSpec::Regression(dense),
            groups: Vec::new(),
            ..self.clone()
        };
        [Problem { prior: PriorSpec::Grouped(prior), ..self.clone() }, dense]
    }
}
