//! A box in one to three dimensions.
//!
//! The normal is standard with a correlation matrix, and coordinate i lies in (aᵢ, aᵢ + widthᵢ).

/// A box of `dim` ≤ 3 coordinates. Entries past `dim` are ignored.
#[derive(Clone, Copy, Debug)]
pub struct Small {
    pub dim: usize,
    pub a: [f64; 3],
    pub width: [f64; 3],
    pub rho: [[f64; 3]; 3],
}

/// log P, its gradient, and its negated Hessian.
#[derive(Clone, Copy, Debug, Default)]
pub struct Derivatives {
    /// log P.
    pub log_mass: f64,
    /// Its gradient.
    pub slope: [f64; 3],
    /// Its negated Hessian.
    pub curvature: [[f64; 3]; 3],
}

impl Small {
    /// Two coordinates of correlation `rho`.
    pub fn pair(a: [f64; 2], width: [f64; 2], rho: f64) -> Small {
        Small {
            dim: 2,
            a: [a[0], a[1], 0.0],
            width: [width[0], width[1], 0.0],
            rho: [[1.0, rho, 0.0], [rho, 1.0, 0.0], [0.0, 0.0, 1.0]],
        }
    }

    /// The other coordinates in their order given that coordinate `i` is x, and their sds.
    pub fn given(&self, i: usize, x: f64) -> (Small, [f64; 2]) {
        let others = [usize::from(i == 0), if i == 2 { 1 } else { 2 }];
        let r = others.map(|j| self.rho[i][j]);
        let sd = r.map(|r| ((1.0 - r) * (1.0 + r)).max(1e-16).sqrt());
        let rho =
            ((self.rho[others[0]][others[1]] - r[0] * r[1]) / (sd[0] * sd[1])).clamp(-1.0, 1.0);
        let pair = Small::pair(
            [0, 1].map(|k| (self.a[others[k]] - r[k] * x) / sd[k]),
            [0, 1].map(|k| self.width[others[k]] / sd[k]),
            rho,
        );
        (Small { dim: self.dim - 1, ..pair }, sd)
    }

    /// The finite ends of coordinate i, each with its sign in an inclusion-exclusion sum.
    pub fn ends(&self, i: usize) -> impl Iterator<Item = (f64, f64)> {
        [(self.a[i], 1.0), (self.a[i] + self.width[i], -1.0)]
            .into_iter()
            .filter(|end| end.0.is_finite())
    }
}
