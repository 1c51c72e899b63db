//! Exact derivatives of a box probability in one to three dimensions.
//!
//! Derivatives are in the normal's location. They follow from the densities on the box's faces and
//! edges; where that would cancel, `slicing` integrates the moments instead.

use super::orthant::{bivariate, quadrant, trivariate, unless_cancelled, Quadrant};
use super::small::{Derivatives, Small};
use super::tail::outer;
use super::{interval, slicing};
use crate::simd::BASELINE;

impl Small {
    fn mass(&self) -> Option<f64> {
        match self.dim {
            0 => Some(1.0),
            1 if self.width[0].is_infinite() => {
                Some(super::tail::upper_mass::<BASELINE>(self.a[0]))
            }
            1 => Some(interval(self.a[0], self.width[0]).log_mass.exp()),
            2 => {
                let (mut total, mut largest) = (0.0, 0f64);
                for (x, x_sign) in self.ends(0) {
                    for (y, y_sign) in self.ends(1) {
                        let corner = bivariate(x, y, self.rho[0][1])?;
                        total += x_sign * y_sign * corner;
                        largest = largest.max(corner);
                    }
                }
                unless_cancelled(total, 1e2 * largest)
            }
            _ if self.width.iter().any(|width| width.is_finite()) => None,
            _ => trivariate(self.a, [self.rho[1][2], self.rho[0][2], self.rho[0][1]]),
        }
    }

    fn by_faces(&self) -> Option<Derivatives> {
        let (dim, mass) = (self.dim, self.mass()?);
        let density = |x: f64| outer::<BASELINE>(x).density;
        let (mut slope, mut second) = ([0.0; 3], [[0.0; 3]; 3]);
        for i in 0..dim {
            for (x, sign) in self.ends(i) {
                let (rest, sd) = self.given(i, x);
                let height = sign * density(x) / mass;
                let face = height
                    * rest.mass().unwrap_or_else(|| {
                        slicing::integrate(&rest, Small::derivatives).log_mass.exp()
                    });
                slope[i] += face;
                second[i][i] += x * face;
                for k in i..dim - 1 {
                    for (y, sign) in rest.ends(k) {
                        let beyond = if dim == 2 { 1.0 } else { rest.given(k, y).0.mass()? };
                        second[i][k + 1] += height * sign * density(y) / sd[k] * beyond;
                    }
                    second[k + 1][i] = second[i][k + 1];
                }
            }
            second[i][i] -=
                (0..dim).filter(|&j| j != i).map(|j| self.rho[i][j] * second[i][j]).sum::<f64>();
        }
        let curvature =
            std::array::from_fn(|i| std::array::from_fn(|j| slope[i] * slope[j] - second[i][j]));
        Some(Derivatives { log_mass: mass.ln(), slope, curvature })
    }

    /// [`Self::by_faces`] written out for two half-lines, which is the inner loop of every block.
    fn of_quadrant(&self) -> Option<Derivatives> {
        let ([a, b, _], rho) = (self.a, self.rho[0][1]);
        let is_quadrant =
            self.dim == 2 && self.width[0].is_infinite() && self.width[1].is_infinite();
        let Quadrant { mass, edges, corner } = is_quadrant.then(|| quadrant(a, b, rho))??;
        let ([g, h], corner) = (edges.map(|edge| edge / mass), corner / mass);
        let curvature = [
            [g * (g - a) + rho * corner, g * h - corner, 0.0],
            [g * h - corner, h * (h - b) + rho * corner, 0.0],
            [0.0; 3],
        ];
        Some(Derivatives { log_mass: mass.ln(), slope: [g, h, 0.0], curvature })
    }

    /// The log probability of the box and its derivatives, accurate in the tails too.
    pub fn derivatives(&self) -> Derivatives {
        if self.dim > 1 {
            return self
                .of_quadrant()
                .or_else(|| self.by_faces())
                .unwrap_or_else(|| slicing::integrate(self, Small::derivatives));
        }
        let moments = interval(self.a[0], self.width[0]);
        let mut result = Derivatives { log_mass: moments.log_mass, ..Derivatives::default() };
        (result.slope[0], result.curvature[0][0]) = (moments.mean, moments.shrink);
        result
    }
}
