//! The loops over a run's rows and levels.
//!
//! A level has `size` effects, and a matrix over them has `size`² entries by rows. A root is the Cholesky
//! factor G of a precision, as [`roots::factorise`] holds it.

use super::rules::MOST_EFFECTS;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::roots;
use crate::linalg::tables::pick;
use crate::simd::kernel;

/// What multiplies a step that did not climb.
const SHORTENING: f64 = 0.3;
const ORDER: [usize; MOST_EFFECTS] = [0, 1];

/// The effects' part of some rows of the design.
pub struct Loadings {
    /// The number of effects in a level.
    pub size: usize,
    /// Each row's level, counted within its run.
    pub levels: Vec<u32>,
    /// Each row's `size` entries.
    pub entries: Vec<f64>,
}

/// Each level's search for its mode by Newton's method.
pub struct Search {
    /// The best effects so far, with the log density and the root of the curvature there.
    pub best: Vec<Lanes>,
    pub heights: Vec<Lanes>,
    pub roots: Vec<Lanes>,
    /// The effects to try next.
    pub trial: Vec<Lanes>,
    /// The squared distance in sds from the best effects to the mode, as the curvature predicts it.
    pub distances: Vec<Lanes>,
}

/// Each level's log likelihood, with its gradient and its curvature in the effects.
pub struct Derivatives {
    pub logs: Vec<Lanes>,
    pub slopes: Vec<Lanes>,
    pub curvatures: Vec<Lanes>,
}

/// Each level's sums over the nodes, of the weight times 1, d and ddᵀ. d is the node less the mode.
pub struct NodeSums {
    pub masses: Vec<Lanes>,
    pub firsts: Vec<Lanes>,
    pub seconds: Vec<Lanes>,
}

/// Calls `$function::<F, SIZE>` with the `$size` as a constant, so that its loops unroll.
macro_rules! of_size {
    ($size:expr, $function:ident::<$fused:ident>($($argument:expr),*)) => {
        if $size == 1 {
            $function::<$fused, 1>($($argument),*)
        } else {
            $function::<$fused, MOST_EFFECTS>($($argument),*)
        }
    };
}

#[inline(always)]
fn add_effects_of<const F: bool, const N: usize>(
    rows: &Loadings,
    fixed: &[Lanes],
    effects: &[Lanes],
    out: &mut [Lanes],
) {
    let entries = rows.entries.chunks_exact(N);
    for (((out, fixed), &level), entries) in
        out.iter_mut().zip(fixed).zip(&rows.levels).zip(entries)
    {
        let (effects, mut sum) = (&effects[level as usize * N..][..N], *fixed);
        for (effect, entry) in effects.iter().zip(entries) {
            sum = lanes!(l => crate::simd::fma::<F>(*entry, effect[l], sum[l]));
        }
        *out = sum;
    }
}

kernel! {
    /// Writes each row's linear predictor, from its `fixed` part and the levels' `effects`.
    pub fn add_effects<F>(rows: &Loadings, fixed: &[Lanes], effects: &[Lanes], out: &mut [Lanes]) {
        of_size!(rows.size, add_effects_of::<F>(rows, fixed, effects, out))
    }
}

kernel! {
    /// Adds each row's term to its level's sum, and leaves zero in its place.
    pub fn collect<F>(levels: &[u32], terms: &mut [Lanes], sums: &mut [Lanes]) {
        for (term, &level) in terms.iter_mut().zip(levels) {
            let sum = &mut sums[level as usize];
            *sum = lanes!(l => sum[l] + term[l]);
            *term = ZERO;
        }
    }
}

kernel! {
    /// Adds each row's term, times its level's weight, to the row's sum. A node of no weight adds nothing,
    /// even if its term has overflowed.
    pub fn add_weighted<F>(levels: &[u32], weights: &[Lanes], terms: &[Lanes], sums: &mut [Lanes]) {
        for ((sum, term), &level) in sums.iter_mut().zip(terms).zip(levels) {
            let weight = weights[level as usize];
            *sum = lanes!(l => sum[l] + pick(weight[l] == 0.0, 0.0, weight[l] * term[l]));
        }
    }
}

#[inline(always)]
fn add_derivatives_of<const F: bool, const N: usize>(
    rows: &Loadings,
    [slopes, moved]: [&[Lanes]; 2],
    rate: Lanes,
    out: &mut Derivatives,
) {
    let entries = rows.entries.chunks_exact(N);
    for (((slope, moved), &level), z) in slopes.iter().zip(moved).zip(&rows.levels).zip(entries) {
        let fall = lanes!(l => (slope[l] - moved[l]) * rate[l]);
        let bend = lanes!(l => pick(fall[l] > 0.0, fall[l], 0.0));
        let sums = &mut out.slopes[level as usize * N..][..N];
        let curvatures = &mut out.curvatures[level as usize * N * N..][..N * N];
        for a in 0..N {
            sums[a] = mul_add::<F>([z[a]; LANES], *slope, sums[a]);
            for b in 0..N {
                let sum = &mut curvatures[a * N + b];
                *sum = mul_add::<F>([z[a] * z[b]; LANES], bend, *sum);
            }
        }
    }
}

kernel! {
    /// Adds the rows to their levels' gradients and curvatures. `slopes` has the rows' slopes, and then those
    /// after a step of 1/`rate` in the predictors.
    pub fn add_derivatives<F>(rows: &Loadings, slopes: [&[Lanes]; 2], rate: Lanes, out: &mut Derivatives) {
        of_size!(rows.size, add_derivatives_of::<F>(rows, slopes, rate, out))
    }
}

/// −Pb, and −½bᵀPb.
#[inline(always)]
fn prior_at<const F: bool, const N: usize>(
    precision: &[Lanes],
    effects: &[Lanes],
) -> ([Lanes; N], Lanes) {
    let (mut slopes, mut log) = ([ZERO; N], ZERO);
    for a in 0..N {
        for b in 0..N {
            slopes[a] = lanes!(l => slopes[a][l] - precision[a * N + b][l] * effects[b][l]);
        }
        log = mul_add::<F>(lanes!(l => 0.5 * effects[a][l]), slopes[a], log);
    }
    (slopes, log)
}

#[inline(always)]
fn advance_of<const F: bool, const N: usize>(
    precision: &[Lanes],
    found: &mut Derivatives,
    search: &mut Search,
) {
    let Search { best, heights, roots, trial, distances } = search;
    let mut root = [ZERO; MOST_EFFECTS * MOST_EFFECTS];
    for (j, (height, distance)) in heights.iter_mut().zip(distances).enumerate() {
        let (best, trial) = (&mut best[j * N..][..N], &mut trial[j * N..][..N]);
        let (mut step, log_prior) = prior_at::<F, N>(precision, trial);
        let curvature = &mut found.curvatures[j * N * N..][..N * N];
        for (sum, prior) in curvature.iter_mut().zip(precision) {
            *sum = lanes!(l => sum[l] + prior[l]);
        }
        for (sum, slope) in step.iter_mut().zip(&found.slopes[j * N..]) {
            *sum = lanes!(l => sum[l] + slope[l]);
        }
        roots::factorise::<F>(curvature, &ORDER[..N], &mut root);
        roots::forward::<F>(&root, &mut step);
        let mut square = ZERO;
        for white in step {
            square = mul_add::<F>(white, white, square);
        }
        roots::backward::<F>(&root, &mut step);
        let reached = lanes!(l => found.logs[j][l] + log_prior[l]);
        // Rounding must not turn back a step that is already at the top.
        let rise = lanes!(l => reached[l] - height[l] + 1e-11 * (1.0 + reached[l].abs()));
        let choose = |new: Lanes, old: Lanes| lanes!(l => pick(rise[l] > 0.0, new[l], old[l]));
        (*height, *distance) = (choose(reached, *height), choose(square, *distance));
        for (kept, new) in roots[j * N * N..][..N * N].iter_mut().zip(root) {
            *kept = choose(new, *kept);
        }
        for ((best, trial), step) in best.iter_mut().zip(trial).zip(step) {
            let shorter = lanes!(l => best[l] + SHORTENING * (trial[l] - best[l]));
            *best = choose(*trial, *best);
            *trial = choose(lanes!(l => trial[l] + step[l]), shorter);
        }
    }
}

kernel! {
    /// Takes each level's trial if it is higher, and plans Newton's step from there. Otherwise it shortens
    /// the step. It uses up what was `found` at the trial.
    pub fn advance<F>(size: usize, precision: &[Lanes], found: &mut Derivatives, search: &mut Search) {
        of_size!(size, advance_of::<F>(precision, found, search))
    }
}

#[inline(always)]
fn place_node_of<const F: bool, const N: usize>(
    (node, log_weight): (&[Lanes], Lanes),
    precision: &[Lanes],
    modes: &Search,
    [offsets, effects, logs]: [&mut [Lanes]; 3],
) {
    for (j, log) in logs.iter_mut().enumerate() {
        let mut offset = [ZERO; N];
        offset.copy_from_slice(&node[..N]);
        roots::backward::<F>(&modes.roots[j * N * N..][..N * N], &mut offset);
        let (centre, effects) = (&modes.trial[j * N..][..N], &mut effects[j * N..][..N]);
        for a in 0..N {
            effects[a] = lanes!(l => centre[a][l] + offset[a][l]);
        }
        offsets[j * N..][..N].copy_from_slice(&offset);
        let (log_prior, height) = (prior_at::<F, N>(precision, effects).1, modes.heights[j]);
        *log = lanes!(l => log_weight[l] + log_prior[l] - height[l]);
    }
}

kernel! {
    /// Writes three things for each level at a standard `node` with its log weight: the node's offset from the
    /// mode, its effects, and the log of its weight times the prior over the density at the mode.
    pub fn place_node<F>(size: usize, node: (&[Lanes], Lanes), precision: &[Lanes], modes: &Search, out: [&mut [Lanes]; 3]) {
        of_size!(size, place_node_of::<F>(node, precision, modes, out))
    }
}

#[inline(always)]
fn add_node_of<const F: bool, const N: usize>(
    weights: &[Lanes],
    offsets: &[Lanes],
    sums: &mut NodeSums,
) {
    let moments = sums.firsts.chunks_exact_mut(N).zip(sums.seconds.chunks_exact_mut(N * N));
    for (((weight, offset), mass), (first, second)) in
        weights.iter().zip(offsets.chunks_exact(N)).zip(&mut sums.masses).zip(moments)
    {
        *mass = lanes!(l => mass[l] + weight[l]);
        for a in 0..N {
            let weighted = lanes!(l => weight[l] * offset[a][l]);
            first[a] = lanes!(l => first[a][l] + weighted[l]);
            for b in 0..N {
                second[a * N + b] = mul_add::<F>(weighted, offset[b], second[a * N + b]);
            }
        }
    }
}

kernel! {
    /// Adds a node with these `weights` and `offsets` to each level's sums.
    pub fn add_node<F>(size: usize, weights: &[Lanes], offsets: &[Lanes], sums: &mut NodeSums) {
        of_size!(size, add_node_of::<F>(weights, offsets, sums))
    }
}
