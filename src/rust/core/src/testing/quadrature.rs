//! Box probabilities by brute force, for normals with one or two common factors.
//!
//! Given the factors the coordinates are independent, so only the univariate `interval` is needed,
//! and that is tested against a table. Every covariance of three coordinates has two factors.

use super::Reference;
use crate::linalg::{Matrix, Vector};
use crate::normal::{interval, Bound, BoxMass, LOG_ROOT_TWO_PI};
use std::f64::consts::PI;
use std::sync::LazyLock;

/// Nodes and the logs of their terms in an integral.
type NodeLogs = Vec<(f64, f64)>;

/// The Clenshaw-Curtis rule of n + 1 nodes on (0, 1). It sees a cliff at either end.
fn clenshaw_curtis(n: usize) -> Vec<(f64, f64)> {
    let half_at_ends = |k: usize, last: usize| if k == 0 || k == last { 0.5 } else { 1.0 };
    let node = |k: usize| {
        let angle = PI * k as f64 / n as f64;
        let term = |j: usize| {
            half_at_ends(j, n / 2) * (2.0 * j as f64 * angle).cos() / (1.0 - 4.0 * (j * j) as f64)
        };
        let weight = 2.0 * half_at_ends(k, n) * (0..=n / 2).map(term).sum::<f64>() / n as f64;
        (0.5 - 0.5 * angle.cos(), weight)
    };
    (0..=n).map(node).collect()
}

static RULES: LazyLock<[Vec<(f64, f64)>; 2]> = LazyLock::new(|| [16, 32].map(clenshaw_curtis));

/// The peak of a concave function, by golden section.
fn peak(f: &dyn Fn(f64) -> f64) -> f64 {
    let mut reach = 1.0;
    while f(reach).max(f(-reach)) > f(0.0) {
        reach *= 4.0;
    }
    let (mut outer, mut other, mut best) = ((-reach, f(-reach)), (reach, f(reach)), (0.0, f(0.0)));
    while best.1 - outer.1.min(other.1) > 0.1 {
        if (outer.0 - best.0).abs() < (other.0 - best.0).abs() {
            (outer, other) = (other, outer);
        }
        let x = best.0 + 0.382 * (outer.0 - best.0);
        match (x, f(x)) {
            trial if trial.1 > best.1 => (other, best) = (best, trial),
            trial => outer = trial,
        }
    }
    best.0
}

/// ∫ exp f over the line for concave f. Panels end at `breaks`, and are halved until two rules agree.
fn integral(f: &dyn Fn(f64) -> f64, mut breaks: Vec<f64>) -> NodeLogs {
    let centre = peak(f);
    let top = f(centre);
    let end = |mut step: f64| {
        while f(centre + step) > top - 40.0 {
            step *= 3.0;
        }
        centre + step
    };
    let (low, high) = (end(-1e-9), end(1e-9));
    breaks.retain(|&x| low < x && x < high);
    breaks.extend([low, centre, high]);
    breaks.sort_by(f64::total_cmp);
    let mut panels: Vec<_> = breaks.windows(2).map(|pair| (pair[0], pair[1])).collect();
    let (tolerance, mut terms) = ((1e-12 + 1e-14 * top.abs()) * (high - low), Vec::new());
    while let Some((from, to)) = panels.pop() {
        let ([coarse, fine], length) = (&*RULES, to - from);
        let at: NodeLogs =
            fine.iter().map(|node| from + node.0 * length).map(|x| (x, f(x))).collect();
        let sum = |rule: &[(f64, f64)], step: usize| -> f64 {
            rule.iter().zip(at.iter().step_by(step)).map(|(w, v)| w.1 * (v.1 - top).exp()).sum()
        };
        if (sum(fine, 1) - sum(coarse, 2)).abs() * length > tolerance {
            panels.extend([(from, from + 0.5 * length), (from + 0.5 * length, to)]);
        } else {
            terms.extend(at.iter().zip(fine).map(|(v, w)| (v.0, v.1 + (w.1 * length).ln())));
        }
    }
    terms
}

/// log Σ exp, with the standard library's functions.
pub fn log_total(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().fold(f64::NEG_INFINITY, f64::max);
    top + logs.map(|log| (log - top).exp()).sum::<f64>().ln()
}

/// log P(N(`mean`, `sd`²) meets `bound`), its slope in the mean, and its negated curvature.
pub fn coordinate(bound: Bound, mean: f64, sd: f64) -> [f64; 3] {
    let a = (bound.lower - bound.sign * mean) / sd;
    if bound.is_point() {
        return [-0.5 * a * a - sd.ln() - LOG_ROOT_TWO_PI, bound.sign * a / sd, sd.powi(-2)];
    }
    let moments = interval(a, bound.width / sd);
    [moments.log_mass, bound.sign * moments.mean / sd, moments.shrink / (sd * sd)]
}

/// The normal `loadings` · (standard factors) + `own` · (standard errors), within `bounds`.
#[derive(Clone, Debug)]
pub struct FactorNormal {
    pub loadings: Vec<[f64; 2]>,
    pub own: Vec<f64>,
    pub bounds: Vec<Bound>,
}

impl FactorNormal {
    /// Unit variances and one factor, so that the correlations are products of the loadings.
    pub fn one(loadings: &[f64], bounds: Vec<Bound>) -> FactorNormal {
        let own = loadings.iter().map(|x| ((1.0 - x) * (1.0 + x)).sqrt()).collect();
        FactorNormal { loadings: loadings.iter().map(|&x| [x, 0.0]).collect(), own, bounds }
    }

    /// The same problem with each coordinate in other units.
    pub fn rescaled(mut self, mut scale: impl FnMut(usize) -> f64) -> FactorNormal {
        for i in 0..self.own.len() {
            let scale = scale(i);
            self.loadings[i] = self.loadings[i].map(|x| x * scale);
            self.own[i] *= scale;
            self.bounds[i].lower *= scale;
            self.bounds[i].width *= scale;
        }
        self
    }

    pub fn cov(&self) -> Matrix {
        Matrix::from_fn(self.own.len(), self.own.len(), |i, j| {
            let ([a, b], [c, d]) = (self.loadings[i], self.loadings[j]);
            a * c + b * d + f64::from(i == j) * self.own[i] * self.own[i]
        })
    }

    fn given(&self, [x, y]: [f64; 2]) -> impl Iterator<Item = [f64; 3]> + '_ {
        (0..self.own.len()).map(move |i| {
            let [a, b] = self.loadings[i];
            coordinate(self.bounds[i], a * x + b * y, self.own[i])
        })
    }

    /// Values of the first factor about each steep cliff. One may hold no mass to speak of, and yet
    /// much of the curvature.
    fn cliffs(&self, y: f64) -> Vec<f64> {
        let mut places = Vec::new();
        for ((bound, own), [a, b]) in self.bounds.iter().zip(&self.own).zip(&self.loadings) {
            for end in
                [bound.lower, bound.lower + bound.width].iter().filter(|_| *own < 0.03 * a.abs())
            {
                places.extend(
                    [-9.0, -3.0, 3.0, 9.0].map(|k| (bound.sign * end - b * y + k * own) / a),
                );
            }
        }
        places
    }

    fn terms(&self) -> Vec<([f64; 2], f64)> {
        let standard = |x: f64| -0.5 * x * x - LOG_ROOT_TWO_PI;
        let slice = |y: f64| {
            let height = |x: f64| standard(x) + self.given([x, y]).map(|each| each[0]).sum::<f64>();
            integral(&height, self.cliffs(y))
        };
        let marginal = |y: f64| log_total(slice(y).iter().map(|term| term.1));
        let outer = if self.loadings.iter().all(|pair| pair[1] == 0.0) {
            vec![(0.0, marginal(0.0))]
        } else {
            integral(&|y| standard(y) + marginal(y), Vec::new())
        };
        let spread = |(y, log): (f64, f64)| {
            let inner = slice(y);
            let total = log_total(inner.iter().map(|term| term.1));
            inner.into_iter().map(move |(x, term)| ([x, y], log + (term - total)))
        };
        outer.into_iter().flat_map(spread).collect()
    }

    /// The slope is the mean of the coordinates' slopes, and the curvature is the mean of their
    /// curvatures less the covariance of their slopes.
    pub fn mass(&self) -> BoxMass {
        let terms = self.terms();
        let slopes = Reference::from_terms(
            terms.iter().map(|&(at, log)| (self.given(at).map(|each| each[1]).collect(), log)),
        );
        let curvatures = Reference::from_terms(
            terms.iter().map(|&(at, log)| (self.given(at).map(|each| each[2]).collect(), log)),
        );
        let curvature = Matrix::from_diagonal(&Vector::from(curvatures.mean)) - slopes.cov;
        BoxMass { log_mass: slopes.log_mass, slope: slopes.mean.into(), curvature }
    }

    /// The moments of the truncated normal.
    pub fn truncated(&self) -> Reference {
        let (BoxMass { log_mass, slope, curvature }, cov) = (self.mass(), self.cov());
        let mean = (&cov * slope).data.into();
        Reference { log_mass, mean, cov: &cov - &cov * curvature * &cov }
    }
}
