//! A curved ridge of θ's posterior, and the spline that interpolates between its knots.

use crate::linalg::batch::{Lanes, ZERO};

/// The best θ at each of some evenly spaced values of one of its entries.
pub struct Ridge {
    /// The entry that runs along the ridge.
    pub entry: usize,
    /// The spacing of its values.
    pub step: f64,
    /// θ at each knot, in rising order of that entry.
    pub knots: Vec<Vec<f64>>,
}

/// One knot's part in a spline's value at some point.
pub struct KnotWeight {
    /// The knot's number.
    pub knot: usize,
    /// What multiplies the knot's value.
    pub weight: f64,
    /// The weight's derivative in the point.
    slope: f64,
}

/// The weights at `at` of Catmull and Rom's (1974) cubic spline through `count` knots at 0, 1, …. The spline
/// is constant beyond the knots.
pub fn spline(at: f64, count: usize) -> [KnotWeight; 4] {
    const CUBICS: [[f64; 4]; 4] = [
        [0.0, -0.5, 1.0, -0.5],
        [1.0, 0.0, -2.5, 1.5],
        [0.0, 0.5, 2.0, -1.5],
        [0.0, 0.0, -0.5, 0.5],
    ];
    let inside = at.max(0.0).min(count as f64 - 1.0);
    let t = inside.fract();
    std::array::from_fn(|k| {
        let [a, b, c, d] = CUBICS[k];
        KnotWeight {
            knot: (inside as usize + k).saturating_sub(1).min(count - 1),
            weight: a + t * (b + t * (c + t * d)),
            slope: if inside == at { b + t * (2.0 * c + 3.0 * t * d) } else { 0.0 },
        }
    })
}

impl Ridge {
    /// Each knot's weight at each chain's `theta`, and the weight's derivative in the ridge's entry.
    pub(super) fn weights(&self, theta: &[Lanes]) -> [Vec<Lanes>; 2] {
        let (first, count) = (self.knots[0][self.entry], self.knots.len());
        let [mut weights, mut slopes] = [(); 2].map(|()| vec![ZERO; count]);
        for (l, at) in theta[self.entry].iter().enumerate() {
            for KnotWeight { knot, weight, slope } in spline((at - first) / self.step, count) {
                weights[knot][l] += weight;
                slopes[knot][l] += slope / self.step;
            }
        }
        [weights, slopes]
    }
}
