//! Bivariate and trivariate orthant probabilities, where a fixed quadrature rule is accurate.
//!
//! Both integrate Plackett's identity, ∂P/∂ρᵢⱼ = φ₂(aᵢ, aⱼ) P(the rest | aᵢ, aⱼ), from independence.
//! They decline with `None` in the far tails and wherever terms cancel.

use super::coefficients::{NODES_24, WEIGHTS_24};
use super::elementary::exp_sum;
use super::tail::{outer, upper_mass};
use crate::simd::{fma, kernel, BASELINE};
use std::f64::consts::FRAC_1_PI;

/// The largest bound, and correlation, at which 24 nodes give about twelve digits.
pub const REACH: f64 = 7.0;
const STRONG: f64 = 0.925;
/// The least determinant of three coordinates' correlations for which 24 nodes serve.
pub const LEAST_DETERMINANT: f64 = 0.02;
/// A bound below this excludes nothing in double precision.
pub const FLOOR: f64 = -40.0;

/// `total`, unless it is what remains of much larger terms.
#[inline(always)]
pub fn unless_cancelled(total: f64, largest: f64) -> Option<f64> {
    ((total > 1e-5 * largest) & (total > 1e-200)).then_some(total)
}

/// One node of Plackett's integral over the correlation r = sin θ. With t = tan(θ/2) as the variable, it
/// needs no trigonometry and is smooth near r = ±1.
#[derive(Clone, Copy)]
pub struct Node {
    pub correlation: f64,
    pub weight: f64,
    /// 1/(1 − r²).
    pub precision: f64,
}

impl Node {
    /// The node of a rule on (0, 1), where t runs to `end`.
    #[inline(always)]
    pub fn new((place, weight): (f64, f64), end: f64) -> Node {
        let t = end * place;
        let (plus, minus) = (1.0 + t * t, 1.0 - t * t);
        let rate = 1.0 / (plus * minus * minus);
        let over_plus = minus * minus * rate;
        Node {
            correlation: 2.0 * t * over_plus,
            weight: weight * (end * FRAC_1_PI) * over_plus,
            precision: plus * plus * plus * rate,
        }
    }

    /// The weighted density φ₂(a, b; r) dr, from the `product` ab and the `exponent` −(a² + b²)/2.
    #[inline(always)]
    pub fn density<const F: bool>(self, product: f64, exponent: f64) -> f64 {
        self.weight
            * exp_sum::<F>(fma::<F>(product, self.correlation, exponent) * self.precision, 0.0)
    }
}

/// The correlation and the weighted density at one node.
#[inline(always)]
fn node<const F: bool>(rule: (f64, f64), a: f64, b: f64, end: f64) -> (f64, f64) {
    let node = Node::new(rule, end);
    (node.correlation, node.density::<F>(a * b, -0.5 * (a * a + b * b)))
}

/// tan(θ/2), where `rho` is sin θ.
#[inline(always)]
pub fn half_angle(rho: f64) -> f64 {
    rho / (1.0 + (1.0 - rho * rho).sqrt())
}

kernel! {
    /// Plackett's terms, and the density and the upper tail at each of `points`.
    fn dependence<F>(end: f64, points: &[f64], density: &mut [f64], upper: &mut [f64], terms: &mut [f64]) {
        let (a, b) = (points[0], points[1]);
        for (i, term) in terms.iter_mut().enumerate().take(24) {
            *term = node::<F>((NODES_24[i], WEIGHTS_24[i]), a, b, end).1;
        }
        for ((&x, density), upper) in points.iter().zip(density).zip(upper) {
            let outer = outer::<F>(x);
            (*density, *upper) = (outer.density, if x > 0.0 { outer.mass } else { 1.0 - outer.mass });
        }
    }
}

/// The region X > a, Y > b.
pub struct Quadrant {
    /// Its probability.
    pub mass: f64,
    /// The density integrated along each of its edges.
    pub edges: [f64; 2],
    /// The density at its corner.
    pub corner: f64,
}

/// The quadrant, at a correlation that is not strong.
pub fn quadrant(a: f64, b: f64, rho: f64) -> Option<Quadrant> {
    if !(a.max(b) <= REACH && a.min(b) >= FLOOR && rho.abs() <= STRONG) {
        return None;
    }
    let sd = (1.0 - rho * rho).sqrt();
    // Padded to a whole vector.
    let points = [a, b, (b - rho * a) / sd, (a - rho * b) / sd, 0.0, 0.0, 0.0, 0.0];
    let ([mut density, mut upper], mut terms) = ([[0.0; 8]; 2], [0.0; 24]);
    dependence(rho / (1.0 + sd), &points, &mut density, &mut upper, &mut terms);
    let independent = upper[0] * upper[1];
    let change: f64 = (0..8).map(|i| terms[i] + terms[i + 8] + terms[i + 16]).sum();
    let mass = unless_cancelled(independent + change, independent)?;
    Some(Quadrant {
        mass,
        edges: [density[0] * upper[2], density[1] * upper[3]],
        corner: density[0] * density[2] / sd,
    })
}

/// P(X > a, Y > b) for standard normals of correlation `rho`.
pub fn bivariate(a: f64, b: f64, rho: f64) -> Option<f64> {
    let upper = upper_mass::<BASELINE>;
    if a.max(b) > REACH {
        return None;
    }
    if a.min(b) < FLOOR {
        return Some(upper(a.max(b)));
    }
    if rho.abs() > STRONG {
        // With Y = ρX + sW the region splits at W = w, and W is only weakly correlated with Y.
        let s = ((1.0 - rho) * (1.0 + rho)).sqrt();
        let (a, b) = (a.max(b), a.min(b));
        let w = (b - rho * a) / s;
        if rho > 0.0 {
            let rest = if w < -REACH - a.max(0.0) - 1.0 { 0.0 } else { bivariate(-w, b, -s)? };
            return Some(upper(a) * upper(w) + rest);
        }
        let surplus = upper(w) * upper(-a);
        return unless_cancelled(bivariate(w, b, s)? - surplus, surplus);
    }
    quadrant(a, b, rho).map(|quadrant| quadrant.mass)
}

kernel! {
    /// The change in probability as `a`'s correlations with `b` and `c` grow in proportion from zero
    /// to `rho[0]` and `rho[1]`, through the first of them. `rho[2]` is between `b` and `c`.
    fn coupling<F>(a: f64, b: f64, c: f64, rho: [f64; 3], terms: &mut [f64]) {
        let (end, proportion) = (half_angle(rho[0]), rho[1] / rho[0]);
        for (i, term) in terms.iter_mut().enumerate().take(24) {
            let (r, density) = node::<F>((NODES_24[i], WEIGHTS_24[i]), a, b, end);
            let (s, free) = (r * proportion, 1.0 - r * r);
            let (on_a, on_b) = (s - r * rho[2], rho[2] - r * s);
            let standard = (c * free - on_a * a - on_b * b) / (free * (free - on_a * s - on_b * rho[2])).sqrt();
            *term = density * upper_mass::<F>(standard);
        }
    }
}

/// P(X > a), where `rho[k]` is the correlation of the two coordinates other than k.
pub fn trivariate(a: [f64; 3], rho: [f64; 3]) -> Option<f64> {
    let i = (0..3).max_by(|&i, &j| rho[i].abs().total_cmp(&rho[j].abs()))?;
    let (j, k) = ((i + 1) % 3, (i + 2) % 3);
    let determinant = 1.0 - rho.iter().map(|r| r * r).sum::<f64>() + 2.0 * rho[0] * rho[1] * rho[2];
    if a.iter().any(|&a| a > REACH) || determinant < LEAST_DETERMINANT {
        return None;
    }
    let a = a.map(|a| a.max(FLOOR));
    let mut total = upper_mass::<BASELINE>(a[i]) * bivariate(a[j], a[k], rho[i])?;
    let mut largest = total;
    for (j, k) in [(j, k), (k, j)].into_iter().filter(|&(_, k)| rho[k] != 0.0) {
        let mut terms = [0.0; 24];
        coupling(a[i], a[j], a[k], [rho[k], rho[j], rho[i]], &mut terms);
        let change: f64 = terms.iter().sum();
        total += change;
        largest = largest.max(change.abs());
    }
    unless_cancelled(total, 10.0 * largest)
}
