//! The Taylor series of a function of several variables, to the second or third order.

use super::{product, view, view_of, Matrix, Vector};

/// The order at which a series ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Degree {
    /// The second, which is enough for Newton's method.
    Quadratic,
    /// The third.
    Cubic,
}

/// A function's value and derivatives at zero.
#[derive(Clone, Debug)]
pub struct Series {
    /// The value.
    pub value: f64,
    /// The first derivatives.
    pub gradient: Vector,
    /// The second derivatives.
    pub hessian: Matrix,
    /// The third derivatives, with (a, b, c) at a + dim · (b + dim · c). A quadratic has none.
    pub third: Vec<f64>,
}

impl Series {
    /// The series of zero.
    pub fn zero(dim: usize, degree: Degree) -> Series {
        let third = vec![0.0; if degree == Degree::Cubic { dim.pow(3) } else { 0 }];
        Series { value: 0.0, gradient: Vector::zeros(dim), hessian: Matrix::zeros(dim, dim), third }
    }

    /// The number of variables.
    pub fn dim(&self) -> usize {
        self.gradient.len()
    }

    /// Whether every entry is a number.
    pub fn is_finite(&self) -> bool {
        let third: f64 = self.third.iter().sum();
        (self.value + self.gradient.sum() + self.hessian.sum() + third).is_finite()
    }

    /// Sets a second derivative, in either order of its variables.
    pub fn set_second(&mut self, [a, b]: [usize; 2], value: f64) {
        (self.hessian[(a, b)], self.hessian[(b, a)]) = (value, value);
    }

    /// Sets a third derivative, in every order of its variables.
    pub fn set_third(&mut self, [a, b, c]: [usize; 3], value: f64) {
        let dim = self.dim();
        for [a, b, c] in [[a, b, c], [a, c, b], [b, a, c], [b, c, a], [c, a, b], [c, b, a]] {
            self.third[a + dim * (b + dim * c)] = value;
        }
    }

    /// This series less another of the same degree.
    pub fn minus(&self, other: &Series) -> Series {
        Series {
            value: self.value - other.value,
            gradient: &self.gradient - &other.gradient,
            hessian: &self.hessian - &other.hessian,
            third: self.third.iter().zip(&other.third).map(|(a, b)| a - b).collect(),
        }
    }

    /// The same polynomial about the point `step`.
    pub fn about(&self, step: &Vector) -> Series {
        let (dim, mut bend) = (self.dim(), Matrix::zeros(self.dim(), self.dim()));
        for (slice, &length) in self.third.chunks(dim * dim).zip(step) {
            crate::simd::add_scaled(bend.as_mut_slice(), length, slice);
        }
        let (pull, twist) = (&self.hessian * step, &bend * step);
        Series {
            value: self.value + step.dot(&(&self.gradient + &pull / 2.0 + &twist / 6.0)),
            gradient: &self.gradient + pull + twist / 2.0,
            hessian: &self.hessian + bend,
            third: self.third.clone(),
        }
    }

    /// The same polynomial in variables x, where the present ones are `axes` · x for a square matrix.
    pub fn along(&self, axes: &Matrix) -> Series {
        // Each product changes the first variable, and moves it to the end.
        let turn = |entries: Vec<f64>| -> Vec<f64> {
            let flat = view_of(&entries, self.dim(), entries.len() / self.dim());
            product(flat.transpose(), view(axes)).data.into()
        };
        Series {
            value: self.value,
            gradient: axes.tr_mul(&self.gradient),
            hessian: axes.tr_mul(&self.hessian) * axes,
            third: turn(turn(turn(self.third.clone()))),
        }
    }

    /// The coefficients of 1, of each xₐ, and of each xₐx_b with a ≤ b.
    pub fn low_coefficients(&self) -> Vec<f64> {
        let mut all = [&[self.value], self.gradient.as_slice()].concat();
        for a in 0..self.dim() {
            all.extend(
                (a..self.dim()).map(|b| self.hessian[(b, a)] * if a == b { 0.5 } else { 1.0 }),
            );
        }
        all
    }

    /// The coefficient of each xₐx_bx_c with a ≤ b ≤ c, where c changes fastest.
    pub fn cubic_coefficients(&self) -> Vec<f64> {
        let (dim, mut all) = (self.dim(), Vec::new());
        for (a, b) in (0..dim).flat_map(|a| (a..dim).map(move |b| (a, b))) {
            let orders = |c: usize| [1.0, 2.0, 6.0][usize::from(a == b) + usize::from(b == c)];
            all.extend((b..dim).map(|c| self.third[c + dim * (b + dim * a)] / orders(c)));
        }
        all
    }
}
