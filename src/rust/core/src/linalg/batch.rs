//! A batch of numbers, one for each of eight chains.
//!
//! The chains are the fastest index, so every operation on a chain's number is one on a vector
//! register, whatever the model's shape.

use crate::simd::{fma, kernel};

/// The number of chains in a batch.
pub const LANES: usize = 8;
/// One number for each chain of a batch.
pub type Lanes = [f64; LANES];
/// Zero for each chain.
pub const ZERO: Lanes = [0.0; LANES];

/// Keeps the compiler from vectorising the loop around it. That would go across rows in place of
/// chains, by gathering and scattering, at a fifth of the speed.
#[inline(always)]
pub fn keep_lanes() {
    std::hint::black_box(());
}

/// `lanes!(l => value)` is the value for each lane `l`.
macro_rules! lanes {
    ($lane:ident => $value:expr) => {{
        let mut all = $crate::linalg::batch::ZERO;
        #[allow(clippy::needless_range_loop)]
        for $lane in 0..$crate::linalg::batch::LANES {
            all[$lane] = $value;
        }
        $crate::linalg::batch::keep_lanes();
        all
    }};
}
pub(crate) use lanes;

/// a · b + c in each lane. A loop that stores nothing else needs [`keep_lanes`].
#[inline(always)]
pub fn mul_add<const F: bool>(a: Lanes, b: Lanes, c: Lanes) -> Lanes {
    let mut sum = c;
    for l in 0..LANES {
        sum[l] = fma::<F>(a[l], b[l], c[l]);
    }
    sum
}

kernel! {
    /// Σ aᵢbᵢ in each lane.
    pub fn lane_dots<F>(a: &[Lanes], b: &[Lanes]) -> Lanes {
        let mut sum = ZERO;
        for (a, b) in a.iter().zip(b) {
            sum = mul_add::<F>(*a, *b, sum);
        }
        sum
    }
}

/// One chain's vector.
pub fn lane_of(batch: &[Lanes], lane: usize) -> Vec<f64> {
    batch.iter().map(|entry| entry[lane]).collect()
}

/// Replaces one chain's vector.
pub fn set_lane(batch: &mut [Lanes], lane: usize, values: &[f64]) {
    batch.iter_mut().zip(values).for_each(|(entry, &value)| entry[lane] = value);
}

/// Copies the lanes that are `chosen`.
pub fn copy_lanes(to: &mut [Lanes], from: &[Lanes], chosen: [bool; LANES]) {
    for (to, from) in to.iter_mut().zip(from) {
        *to = lanes!(l => if chosen[l] { from[l] } else { to[l] });
    }
}

/// The same vector for every chain.
pub fn in_every_lane(values: &[f64]) -> Vec<Lanes> {
    values.iter().map(|&x| [x; LANES]).collect()
}
