//! The horseshoe's scales. ξ is τλ.

use crate::linalg::batch::Lanes;
use crate::linalg::tables::table;
use crate::model::Horseshoe;

/// A batch's scales.
#[derive(Clone, Default)]
pub struct Scales {
    /// The logs of τ and of c.
    pub logs: [Lanes; 2],
    /// ξ² for each shrunk coefficient.
    pub locals: Vec<Lanes>,
}

impl Scales {
    /// τ² and c².
    pub fn squares(&self) -> [Lanes; 2] {
        self.logs.map(|own| own.map(|log| (2.0 * log).exp()))
    }

    /// The shrunk coefficients' variances.
    pub fn variances(&self) -> Vec<Lanes> {
        let [_, slab] = self.squares();
        table(self.locals.len(), |k, l| Horseshoe::variance(self.locals[k][l], slab[l]))
    }
}

/// The density of a half-Cauchy ξ of scale `other`, over that under the scale τ. All three are squares.
#[inline(always)]
pub fn cauchy_ratio(local: f64, other: f64, global: f64) -> f64 {
    (other / global).sqrt() * (global + local) / (other + local)
}
