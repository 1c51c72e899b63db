//! The Gaussian in observation space with sites absorbed: its moments and draws.

use super::dual::{Dual, JointFactor};
use super::observed::{factor_soundly, Observed, WHAT};
use super::prior::KernelRoot;
use super::roots::{roots, transposed, Roots};
use crate::error::{lost, Result};
use crate::linalg::{
    self, add_product, column, reborrow, times, view, view_mut, view_mut_of, Cholesky, Matrix,
};
use crate::model::{
    Absorbed, Detail, Gaussian, Layout, Marginals, Sampler, Solution, Step, Summarise, Summary,
    UnitSpec,
};
use crate::normal::fill_normal;
use crate::simd::{add_scaled, dot};
use crate::work::Stream;

/// A prior given the points, times sites of precision T = RRᵀ.
struct Factored<'a> {
    base: &'a Observed<'a>,
    /// R, Rᵀ and R⁻¹, packed.
    root: Vec<f64>,
    root_transposed: Vec<f64>,
    inverse_root: Vec<f64>,
    /// L, the Cholesky factor of B = I + RᵀK₀R.
    factor: Cholesky,
    /// Whether T is zero.
    is_empty: bool,
}

impl Gaussian for Observed<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        let layout = &self.factors.layout;
        // With the floor on eigenvalues, this adds at most 1e-16 of a row's prior precision.
        let least = |i: usize| {
            let square = self.cov()[(i, i)] + self.mean[i] * self.mean[i];
            1e-6 / if square > 1e-200 { square } else { 1.0 }
        };
        // A site of negative precision is no observation, and has no root.
        if (0..layout.scalars).any(|i| precision[i] < -least(i)) {
            return Err(lost(WHAT));
        }
        let Roots { root, inverse: inverse_root } =
            roots(layout, &self.factors.weigh(precision, 1), least);
        let (rows, root_transposed) = (layout.rows(), transposed(layout, &root));
        let is_empty = precision.iter().all(|&x| x == 0.0);
        let mut system = linalg::zeros(rows, rows);
        if !is_empty {
            let cov = view(self.cov());
            for (j, target) in system.as_mut_slice().chunks_exact_mut(rows).enumerate() {
                if layout.is_scalar() {
                    target[j..]
                        .iter_mut()
                        .zip(&column(cov, j)[j..])
                        .zip(&root[j..])
                        .for_each(|((target, k), row_root)| *target = k * row_root * root[j]);
                } else {
                    layout.multiply_into(&root_transposed, column(cov, j), target);
                }
            }
            if !layout.is_scalar() {
                layout.multiply_rows(view_mut(&mut system), &root);
            }
        }
        (0..rows).for_each(|j| system[(j, j)] += 1.0);
        let factor = if is_empty { Cholesky::from_lower(system) } else { factor_soundly(system)? };
        Ok(Box::new(Factored { base: self, root, root_transposed, inverse_root, factor, is_empty }))
    }
}

/// What the sites do to a prior on f.
struct Update {
    /// The factors' weights R·B⁻¹(t − Rᵀ·mean).
    weights: Vec<f64>,
    /// The log mass gained.
    gained: f64,
}

impl Factored<'_> {
    fn layout(&self) -> &Layout {
        &self.base.factors.layout
    }

    /// The observations t = R⁻¹ν that sites with the shifts ν stand for.
    fn observations(&self, shift: &[f64]) -> Vec<f64> {
        self.layout().multiply(&self.inverse_root, &self.base.factors.weigh_rows(shift))
    }

    /// Conditions f, whose prior mean is `mean`, on the sites' `observations`.
    fn update(&self, mut observations: Vec<f64>, mean: &[f64]) -> Update {
        let squares = dot(&observations, &observations);
        add_scaled(&mut observations, -1.0, &self.layout().multiply(&self.root_transposed, mean));
        self.factor.forward(&mut observations);
        let gained = 0.5 * (squares - dot(&observations, &observations)) - self.factor.log_det();
        self.factor.backward(&mut observations);
        Update { weights: self.layout().multiply(&self.root, &observations), gained }
    }

    fn dual<'a>(&'a self, shift: &[f64], scatter: Option<&'a [f64]>) -> Dual<'a> {
        let on_factors = self.update(self.observations(shift), &self.base.mean).weights;
        let mut weights = self.base.white.clone();
        add_scaled(
            &mut weights,
            -1.0,
            &linalg::transpose_times(view(&self.base.cross), &on_factors),
        );
        self.base.points.backward(&mut weights);
        weights.extend(on_factors);
        Dual {
            weights,
            joint: JointFactor {
                points: &self.base.points,
                cross: &self.base.cross,
                layout: self.layout(),
                root: &self.root,
                inverse_root: &self.inverse_root,
                sites: &self.factor,
            },
            scatter: scatter.map(|scatter| self.base.factors.weigh(scatter, 1)),
        }
    }

    /// The variances of scalars, from (I − B⁻¹)ᵢᵢ = Tᵢ·var(fᵢ). It is summed from terms that are each
    /// proportional to Tᵢ, so that a weak site loses no digits.
    fn scalar_variances(&self) -> Result<Vec<f64>> {
        let (lower, cov, rows) = (view(self.factor.lower()), self.base.cov(), self.root.len());
        let below = self
            .factor
            .inverse_panels(|_, panel| {
                (0..panel.ncols())
                    .map(|j| &column(panel, j)[j + 1..])
                    .map(|entries| dot(entries, entries))
                    .collect::<Vec<_>>()
            })?
            .concat();
        let mut before = vec![0.0; rows];
        for j in 0..rows {
            let entries = &column(lower, j)[j + 1..];
            crate::simd::add_products(&mut before[j + 1..], entries, entries);
        }
        let variance = |i: usize| {
            let (precision, pivot) = (self.root[i].powi(2), lower[(i, i)].powi(2));
            let excess =
                if pivot > 2.0 { pivot - 1.0 } else { precision * cov[(i, i)] - before[i] };
            ((excess / pivot - below[i]) / precision).max(0.0)
        };
        Ok((0..rows).map(variance).collect())
    }

    /// The first rows of K₀RL⁻ᵀ, whose square is what the sites take from K₀.
    fn explained(&self, rows: usize) -> Matrix {
        let mut explained = linalg::owned(view(self.base.cov()).subrows(0, rows));
        self.layout().multiply_rows(view_mut(&mut explained), &self.root);
        self.factor.forward_rows(view_mut(&mut explained));
        explained
    }
}

impl Absorbed for Factored<'_> {
    fn solve(&self, shift: &[f64]) -> Solution {
        let Update { weights, gained } = self.update(self.observations(shift), &self.base.mean);
        let mut mean = times(view(self.base.cov()), &weights);
        add_scaled(&mut mean, 1.0, &self.base.mean);
        Solution { mean, log_mass: self.base.log_mass + gained }
    }

    fn variances(&self) -> Result<Vec<f64>> {
        let (layout, cov) = (self.layout(), self.base.cov());
        if !self.is_empty && layout.is_scalar() {
            return self.scalar_variances();
        }
        let mut packed = layout.diagonal_blocks(|i, j| cov[(i, j)]);
        if !self.is_empty {
            let explained = self.explained(layout.rows());
            add_scaled(
                &mut packed,
                -1.0,
                &layout.block_products(view(&explained), view(&explained)),
            );
        }
        Ok(packed)
    }

    fn covariance(&self, rows: usize) -> Result<Matrix> {
        let cov = linalg::owned(view(self.base.cov()).submatrix(0, 0, rows, rows));
        Ok(if self.is_empty {
            cov
        } else {
            cov - linalg::outer_square(view(&self.explained(rows)))
        })
    }

    /// Matheron's rule: draw from the prior, simulate the observations, and correct by their misfit.
    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>> {
        let (base, layout) = (self.base, self.layout());
        let (prior, observations, seen) =
            (base.prior.sampler()?, self.observations(shift), base.white.len());
        let inverse_transposed = transposed(layout, &self.inverse_root);
        Ok(Box::new(move |shifts, stream, mut draws, f| {
            let [mut simulated, mut misfit] =
                [(); 2].map(|()| linalg::zeros(draws.nrows(), seen + layout.rows()));
            prior(stream, reborrow(&mut draws), view_mut(&mut simulated));
            fill_normal(stream, misfit.as_mut_slice());
            let (mut points, mut factors) = view_mut(&mut misfit).split_at_col_mut(seen);
            let (at_points, at_factors) = view(&simulated).split_at_col(seen);

            base.point_roots.0.multiply_rows(reborrow(&mut points), &base.point_roots.1);
            points -= at_points;
            base.points.forward_rows(reborrow(&mut points));
            linalg::add_to_rows(reborrow(&mut points), &base.white);
            let mut expected = linalg::owned(at_factors);
            add_product(
                view_mut(&mut expected),
                1.0,
                points.as_ref(),
                view(&base.cross).transpose(),
            );
            layout.multiply_rows(view_mut(&mut expected), &self.root);
            factors -= view(&expected);
            linalg::add_to_rows(reborrow(&mut factors), &observations);
            if let Some(shifts) = shifts {
                let mut more = base.factors.weigh_columns(shifts);
                layout.multiply_rows(view_mut(&mut more), &inverse_transposed);
                factors += view(&more);
            }
            self.factor.forward_rows(reborrow(&mut factors));
            self.factor.backward_rows(reborrow(&mut factors));
            layout.multiply_rows(reborrow(&mut factors), &self.root_transposed);
            add_product(reborrow(&mut points), -1.0, factors.as_ref(), view(&base.cross));
            base.points.backward_rows(points);

            base.prior.add_weighted(view(&misfit), draws);
            if let Some(mut f) = f {
                f.copy_from(at_factors);
                add_product(
                    f,
                    1.0,
                    view(&misfit),
                    view(base.prior.kernel()).subcols(seen, layout.rows()),
                );
            }
        }))
    }
}

impl Summarise for Factored<'_> {
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>, detail: Detail) -> Result<Summary> {
        self.base.prior.summary(&self.dual(shift, scatter), detail)
    }

    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals> {
        self.base.prior.project(&self.dual(shift, None), query)
    }
}

impl Step for Factored<'_> {
    /// Matheron's rule on the rows alone, so that the cost does not grow with the coefficients.
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>> {
        let (base, seen) = (self.base, self.base.white.len());
        let KernelRoot { multiple, matrix: root } = base.prior.kernel_root()?;
        let mut normals = vec![0.0; root.ncols() + root.nrows()];
        fill_normal(stream, &mut normals);
        let (standard, errors) = normals.split_at_mut(root.ncols());
        standard.iter_mut().for_each(|x| *x *= multiple);
        let simulated = times(view(root), standard);

        let (misfit, errors) = errors.split_at_mut(seen);
        base.point_roots.0.multiply_rows(view_mut_of(misfit, 1, seen), &base.point_roots.1);
        add_scaled(misfit, -1.0, &simulated);
        base.points.forward(misfit);
        add_scaled(misfit, 1.0, &base.white);
        linalg::times_into(f, view(&base.cross), misfit);
        add_scaled(f, 1.0, &simulated[seen..]);

        let mut observations = self.observations(shift);
        add_scaled(&mut observations, 1.0, errors);
        let weights = self.update(observations, f).weights;
        add_scaled(f, 1.0, &times(view(base.cov()), &weights));
        Ok(None)
    }
}
