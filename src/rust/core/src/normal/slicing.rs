//! Box probabilities in two or three dimensions by adaptive quadrature over one coordinate.
//!
//! The integrand φ(x) P(the rest | x) is log-concave, with curvature at least 1. Panels spread from
//! its mode, each short enough for its slope and curvature, and all terms are positive. So this
//! keeps its relative accuracy far in the tails, on thin boxes, and at correlations near ±1.

use super::coefficients::{NODES_12, WEIGHTS_12};
use super::small::{Derivatives, Small};
use super::{interval, LOG_ROOT_TWO_PI};
use nalgebra::{Matrix3, Vector3};

/// Gives the derivatives for a box of one dimension fewer.
pub type Solver = fn(&Small) -> Derivatives;

/// The integrand at one value of the sliced coordinate.
struct Slice {
    height: f64,
    slope: f64,
    curvature: f64,
    rest: Derivatives,
}

/// The box, seen from its sliced coordinate.
struct Slicer<'a> {
    region: &'a Small,
    solve: Solver,
    axis: usize,
    others: [usize; 2],
    sd: [f64; 2],
    /// How fast each standardised other coordinate moves with the sliced one.
    pull: [f64; 2],
}

impl Slicer<'_> {
    /// At `offset` from the coordinate's lower end.
    fn at(&self, offset: f64) -> Slice {
        let x = self.region.a[self.axis] + offset;
        let rest = (self.solve)(&self.region.given(self.axis, x).0);
        let [p, q] = self.pull;
        let c = &rest.curvature;
        let curvature = 1.0 + (p * p * c[0][0] + 2.0 * p * q * c[0][1] + q * q * c[1][1]).max(0.0);
        Slice {
            height: rest.log_mass - 0.5 * x * x,
            slope: p * rest.slope[0] + q * rest.slope[1] - x,
            curvature,
            rest,
        }
    }

    /// Newton's method inside a bracket: the mode is within |slope| of any point.
    fn mode(&self) -> f64 {
        let (mut low, mut high) = (0f64, self.region.width[self.axis]);
        let mut offset = (-self.region.a[self.axis]).clamp(low, high);
        for _ in 0..100 {
            let Slice { slope, curvature, .. } = self.at(offset);
            (low, high) = if slope > 0.0 {
                (offset, high.min(offset + slope))
            } else {
                (low.max(offset + slope), offset)
            };
            if slope * slope < 0.01 * curvature || (high - low) * slope.abs() < 0.1 {
                break;
            }
            let next = offset + slope / curvature;
            offset = if next > low && next < high { next } else { 0.5 * (low + high) };
        }
        offset
    }

    /// The standardised distances on which the rest's probability depends, as their values at offset
    /// zero and their rates: of each end, and of each end given an end of the other coordinate.
    fn walls(&self) -> Vec<(f64, f64)> {
        let rest = self.region.given(self.axis, self.region.a[self.axis]).0;
        let rho = rest.rho[0][1];
        let sd = ((1.0 - rho) * (1.0 + rho)).sqrt().max(1e-8);
        let mut walls = Vec::new();
        for k in 0..rest.dim {
            for (end, _) in rest.ends(k) {
                walls.push((end, -self.pull[k]));
                let rate = (rho * self.pull[1 - k] - self.pull[k]) / sd;
                let others = rest.ends(1 - k).filter(|_| rest.dim == 2);
                walls.extend(others.map(|(other, _)| ((end - rho * other) / sd, rate)));
            }
        }
        walls
    }

    /// The panels, as (start, signed length), from `mode` outwards until the integrand is negligible.
    /// `None` if rounding keeps them from getting there.
    fn panels(&self, mode: f64, peak: &Slice) -> Option<Vec<(f64, f64)>> {
        let reach = |slice: &Slice| (3.0 / slice.curvature.sqrt()).min(12.0 / slice.slope.abs());
        let (walls, mut panels) = (self.walls(), Vec::with_capacity(12));
        for (direction, room) in [(-1.0, mode), (1.0, self.region.width[self.axis] - mode)] {
            let (mut covered, mut length) = (0.0, reach(peak));
            for trial in 0.. {
                let stride = length;
                let clear = clearance(&walls, mode + direction * covered, direction);
                length = length.min(room - covered).min(clear);
                if length <= 0.0 {
                    break;
                }
                let end = self.at(mode + direction * (covered + length));
                if trial == 200 || end.height.is_nan() {
                    return None;
                }
                if length > 1.5 * reach(&end) {
                    length *= 0.5;
                    continue;
                }
                panels.push((mode + direction * covered, direction * length));
                covered += length;
                length = reach(&end).min(2.0 * stride);
                if end.height < peak.height - 32.0 {
                    break;
                }
            }
        }
        Some(panels)
    }
}

/// The longest panel from `offset` that crosses no wall in one stride. A steep wall bends the
/// integrand only within 8 of its own sds, so the ends of a longer panel need not show it.
fn clearance(walls: &[(f64, f64)], offset: f64, direction: f64) -> f64 {
    let room = |&(start, rate): &(f64, f64)| {
        let past = (start + rate * offset) * (rate * direction).signum();
        (past < 8.0).then(|| (-8.0 - past).max(4.0) / rate.abs())
    };
    walls.iter().filter_map(room).fold(f64::INFINITY, f64::min).max(1e-13 * offset)
}

/// Write the vector as x and the residuals w = rest − ρx, which are independent of x. The
/// derivatives in their locations are moments under the integrand, and map back linearly.
pub fn integrate(region: &Small, solve: Solver) -> Derivatives {
    let unknown = Derivatives { log_mass: f64::NAN, ..Derivatives::default() };
    if region.a.iter().chain(&region.width).chain(region.rho.as_flattened()).any(|x| x.is_nan()) {
        return unknown;
    }
    let mass = |i: usize| interval(region.a[i], region.width[i]).log_mass;
    let axis = (0..region.dim).min_by(|&i, &j| mass(i).total_cmp(&mass(j))).unwrap_or(0);
    let others = [usize::from(axis == 0), if axis == 2 { 1 } else { 2 }];
    let sd = region.given(axis, 0.0).1;
    let pull =
        [0, 1].map(|k| if k + 1 < region.dim { region.rho[axis][others[k]] / sd[k] } else { 0.0 });
    let slicer = Slicer { region, solve, axis, others, sd, pull };

    let mode = slicer.mode();
    let peak = slicer.at(mode);
    let Some(panels) = slicer.panels(mode, &peak) else { return unknown };
    let (mut total, mut first, mut second) = (0.0, Vector3::zeros(), Matrix3::zeros());
    for (start, length) in panels {
        for (node, weight) in NODES_12.iter().zip(WEIGHTS_12) {
            let offset = start + node * length;
            let Slice { height, rest, .. } = slicer.at(offset);
            let term = weight * length.abs() * (height - peak.height).min(50.0).exp();
            let score = Vector3::new(
                offset - mode,
                rest.slope[0] - peak.rest.slope[0],
                rest.slope[1] - peak.rest.slope[1],
            );
            let own = Matrix3::from_fn(|i, j| {
                if i * j == 0 {
                    f64::from(i == j)
                } else {
                    rest.curvature[i - 1][j - 1]
                }
            });
            total += term;
            first += term * score;
            second += term * (own - score * score.transpose());
        }
    }
    first /= total;
    let slope = first + Vector3::new(region.a[axis] + mode, peak.rest.slope[0], peak.rest.slope[1]);
    let curvature = second / total + first * first.transpose();

    let mut back = Matrix3::zeros();
    back[(axis, 0)] = 1.0;
    for k in 0..region.dim - 1 {
        back[(axis, k + 1)] = -slicer.pull[k];
        back[(slicer.others[k], k + 1)] = 1.0 / slicer.sd[k];
    }
    Derivatives {
        log_mass: peak.height + total.ln() - LOG_ROOT_TWO_PI,
        slope: (back * slope).into(),
        curvature: (back * curvature * back.transpose()).into(),
    }
}
