//! Box probabilities in two or three dimensions by adaptive quadrature over one coordinate.
//!
//! The integrand φ(x) P(the rest | x) is log-concave, with curvature at least 1. Panels spread from
//! its mode, each short enough for its slope and curvature, and all terms are positive. So this
//! keeps its relative accuracy far in the tails, on thin boxes, and at correlations near ±1.

use super::coefficients::{NODES_12, WEIGHTS_12};
use super::small::{Derivatives, Small};
use super::{interval, LOG_ROOT_TWO_PI};
use nalgebra::{Matrix3, Vector3};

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
        let rest = self.region.given(self.axis, x).0.derivatives();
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

    /// The panels, as (start, signed length), from `mode` outwards until the integrand is negligible.
    fn panels(&self, mode: f64, peak: &Slice) -> Vec<(f64, f64)> {
        let reach = |slice: &Slice| (3.0 / slice.curvature.sqrt()).min(12.0 / slice.slope.abs());
        let mut panels = Vec::with_capacity(12);
        for (direction, room) in [(-1.0, mode), (1.0, self.region.width[self.axis] - mode)] {
            let (mut covered, mut length) = (0.0, reach(peak));
            for _ in 0..200 {
                length = length.min(room - covered);
                if length <= 0.0 {
                    break;
                }
                let end = self.at(mode + direction * (covered + length));
                if length > 1.5 * reach(&end) {
                    length *= 0.5;
                    continue;
                }
                panels.push((mode + direction * covered, direction * length));
                covered += length;
                length = reach(&end).min(2.0 * length);
                if end.height < peak.height - 32.0 {
                    break;
                }
            }
        }
        panels
    }
}

/// Write the vector as x and the residuals w = rest − ρx, which are independent of x. The
/// derivatives in their locations are moments under the integrand, and map back linearly.
pub fn integrate(region: &Small) -> Derivatives {
    let mass = |i: usize| interval(region.a[i], region.width[i]).log_mass;
    let axis = (0..region.dim).min_by(|&i, &j| mass(i).total_cmp(&mass(j))).unwrap_or(0);
    let others = [usize::from(axis == 0), if axis == 2 { 1 } else { 2 }];
    let sd = region.given(axis, 0.0).1;
    let pull =
        [0, 1].map(|k| if k + 1 < region.dim { region.rho[axis][others[k]] / sd[k] } else { 0.0 });
    let slicer = Slicer { region, axis, others, sd, pull };

    let mode = slicer.mode();
    let peak = slicer.at(mode);
    let (mut total, mut first, mut second) = (0.0, Vector3::zeros(), Matrix3::zeros());
    for (start, length) in slicer.panels(mode, &peak) {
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
