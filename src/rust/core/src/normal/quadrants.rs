//! The probabilities of many quadrants X > a, Y > b of standard normals, with their slopes.
//!
//! Plackett's identity gives what a correlation ρ adds to the product of the two tails, as an integral
//! D(a, b; ρ) from independence. Where ρ² > ½, write Y = ρX + sW and take a ≥ b. The region then splits at
//! W = w = (b − ρa)/s, and W's correlation with Y is only s < |ρ|. With Q the upper tail,
//!
//! - P = Q(a) Q(w) + Φ(w) Q(b) + D(−w, b; −s) for ρ > 0, and
//! - P = Q(w) (Q(a) − Φ(b)) + D(w, b; s) for ρ < 0.
//!
//! So no integral runs beyond a correlation of √½, and 6 to 16 nodes give about twelve digits.

use super::coefficients::{
    NODES_10, NODES_12, NODES_16, NODES_6, NODES_8, WEIGHTS_10, WEIGHTS_12, WEIGHTS_16, WEIGHTS_6,
    WEIGHTS_8,
};
use super::orthant::{unless_cancelled, Node, FLOOR, REACH};
use super::tail::{height, mills_ratio};
use super::{ln_in_place, small_box, Wanted, ROOT_TWO_PI};
use crate::simd::{extremes, fma, kernel};
use pulp::{as_arrays, as_arrays_mut};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The quadrants that share one rule.
const RUN: usize = 128;
/// Where the sizes of the correlations repeat with this period, each node is worked out once for a run.
const PERIOD: usize = 8;
/// Gauss-Legendre rules, from the shortest.
pub const RULES: [(&[f64], &[f64]); 5] = [
    (&NODES_6, &WEIGHTS_6),
    (&NODES_8, &WEIGHTS_8),
    (&NODES_10, &WEIGHTS_10),
    (&NODES_12, &WEIGHTS_12),
    (&NODES_16, &WEIGHTS_16),
];

/// The working values of one run of quadrants.
#[repr(align(64))]
struct Run {
    /// The greater bound, the lesser, the lesser standardised given the greater, and the reverse.
    points: [[f64; RUN]; 4],
    /// exp(−x²/2) and Q(|x|) at each of those points.
    heights: [[f64; RUN]; 4],
    tails: [[f64; RUN]; 4],
    /// 1/s.
    rate: [f64; RUN],
    /// Where Plackett's integral ends, and the arguments of [`Node::density`], for a positive correlation.
    end: [f64; RUN],
    product: [f64; RUN],
    exponent: [f64; RUN],
    /// The number of nodes that the quadrant needs, or zero if it is out of reach.
    nodes: [f64; RUN],
    /// The size of Plackett's integral.
    integral: [f64; RUN],
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b {
        a
    } else {
        b
    }
}

/// Q(x), from `tail` = Q(|x|).
#[inline(always)]
pub fn upper(x: f64, tail: f64) -> f64 {
    if x > 0.0 {
        tail
    } else {
        1.0 - tail
    }
}

kernel! {
    /// Writes the points and the integrals' arguments. Returns whether any correlation is strong.
    fn prepare<F>(a: &[f64], b: &[f64], rho: &[f64], run: &mut Run) -> bool {
        let count = rho.len().min(RUN);
        let (a, b, mut any_strong) = (&a[..count], &b[..count], false);
        for k in 0..count {
            let (high, low) = if a[k] > b[k] { (a[k], b[k]) } else { (b[k], a[k]) };
            let (high, low, rho) = (greater(FLOOR, high), greater(FLOOR, low), rho[k]);
            let (size, sd) = (rho.abs(), ((1.0 - rho) * (1.0 + rho)).sqrt());
            let is_strong = size > FRAC_1_SQRT_2;
            let (sine, cosine) = if is_strong { (sd, size) } else { (size, sd) };
            let inverse = 1.0 / (sd * (1.0 + cosine));
            let rate = inverse * (1.0 + cosine);
            let given = fma::<F>(-rho, high, low) * rate;
            (run.points[0][k], run.points[1][k], run.points[2][k]) = (high, low, given);
            run.points[3][k] = fma::<F>(-rho, low, high) * rate;
            (run.rate[k], run.end[k]) = (rate, sine * sd * inverse);
            let first = if is_strong { given } else { high };
            run.product[k] = if is_strong | (rho > 0.0) { first * low } else { -first * low };
            run.exponent[k] = -0.5 * fma::<F>(first, first, low * low);
            // A bound on the least rule that keeps twelve digits, over a grid of all three arguments.
            let reach = if rho < 0.0 { greater(first, high) } else { high };
            let nodes = 3.4 + 9.0 * sine + 0.5 * greater(reach, 1.5);
            run.nodes[k] = if reach <= REACH { nodes } else { 0.0 };
            any_strong |= is_strong;
        }
        any_strong
    }
}

kernel! {
    /// Writes exp(−x²/2) and Q(|x|) at each of the `points`.
    pub fn find_tails<F>(points: &[f64], heights: &mut [f64], tails: &mut [f64]) {
        for (&x, out) in points.iter().zip(heights.iter_mut()) {
            *out = height::<F>(x);
        }
        for ((&x, &height), tail) in points.iter().zip(heights.iter()).zip(tails) {
            let (top, bottom) = mills_ratio::<F>(x);
            *tail = height * top / bottom;
        }
    }
}

kernel! {
    /// Writes the size of Plackett's integral for the first `count` quadrants.
    fn integrate<F>(run: &mut Run, count: usize, places: &[f64], weights: &[f64]) {
        let ends = &run.end[..count];
        let repeats = ends.iter().zip(ends.iter().skip(PERIOD)).fold(true, |all, (a, b)| all & (a == b));
        let padded = count.next_multiple_of(PERIOD);
        let (products, exponents, sums) = (&run.product[..padded], &run.exponent[..padded], &mut run.integral[..padded]);
        sums.fill(0.0);
        for rule in places.iter().copied().zip(weights.iter().copied()) {
            if !repeats {
                for (((&end, &product), &exponent), sum) in ends.iter().zip(products).zip(exponents).zip(sums.iter_mut()) {
                    *sum += Node::new(rule, end).density::<F>(product, exponent);
                }
                continue;
            }
            let [mut correlation, mut weight, mut precision] = [[0.0; PERIOD]; 3];
            for l in 0..PERIOD {
                let node = Node::new(rule, run.end[l]);
                (correlation[l], weight[l], precision[l]) = (node.correlation, node.weight, node.precision);
            }
            let arguments = as_arrays::<PERIOD, _>(products).0.iter().zip(as_arrays::<PERIOD, _>(exponents).0);
            for ((&product, &exponent), sum) in arguments.zip(as_arrays_mut::<PERIOD, _>(sums).0) {
                let mut total = *sum;
                for l in 0..PERIOD {
                    let node = Node { correlation: correlation[l], weight: weight[l], precision: precision[l] };
                    total[l] += node.density::<F>(product[l], exponent[l]);
                }
                *sum = total;
                // Keeps the compiler from vectorising across periods, by gathering.
                std::hint::black_box(());
            }
        }
    }
}

kernel! {
    /// Writes the probabilities, and zero for those that are out of reach. Returns whether there are any such.
    fn combine<F>(run: &Run, rho: &[f64], mass: &mut [f64]) -> bool {
        let count = rho.len().min(RUN);
        let (mass, mut any_hard) = (&mut mass[..count], false);
        for k in 0..count {
            let (low, given) = (run.points[1][k], run.points[2][k]);
            let above_high = upper(run.points[0][k], run.tails[0][k]);
            let (above_low, below_low) = (upper(low, run.tails[1][k]), upper(-low, run.tails[1][k]));
            let (above, below) = (upper(given, run.tails[2][k]), upper(-given, run.tails[2][k]));
            let (is_strong, is_positive) = (rho[k].abs() > FRAC_1_SQRT_2, rho[k] > 0.0);
            let first = above_high * if is_strong { above } else { above_low };
            let second = if is_positive { below * above_low } else { -above * below_low };
            let second = if is_strong { second } else { 0.0 };
            let total = first + second + if is_strong ^ is_positive { run.integral[k] } else { -run.integral[k] };
            let is_sound = unless_cancelled(total, greater(first, -second)).is_some() & (run.nodes[k] > 0.0);
            mass[k] = if is_sound { total } else { 0.0 };
            any_hard |= !is_sound;
        }
        any_hard
    }
}

kernel! {
    /// The slopes are the density along each edge and at the corner, over the probability.
    fn find_slopes<F>(run: &Run, a: &[f64], b: &[f64], mass: &[f64], by_a: &mut [f64], by_b: &mut [f64], by_rho: &mut [f64]) {
        let count = mass.len().min(RUN);
        let (a, b, by_a, by_b, by_rho) = (&a[..count], &b[..count], &mut by_a[..count], &mut by_b[..count], &mut by_rho[..count]);
        for k in 0..count {
            let inverse = 1.0 / mass[k];
            let by_high = run.heights[0][k] * upper(run.points[2][k], run.tails[2][k]) * (inverse * (1.0 / ROOT_TWO_PI));
            let by_low = run.heights[1][k] * upper(run.points[3][k], run.tails[3][k]) * (inverse * (1.0 / ROOT_TWO_PI));
            (by_a[k], by_b[k]) = if a[k] > b[k] { (by_high, by_low) } else { (by_low, by_high) };
            by_rho[k] = run.heights[0][k] * run.heights[2][k] * run.rate[k] * (inverse * (1.0 / TAU));
        }
    }
}

/// Writes the probability of each region X > a, Y > b with the correlation `rho`, or its log. If they are
/// `wanted`, it also writes the slopes of that log in the two means, which are those in −a and −b, and in the
/// correlation. It is quickest where the sizes of the correlations repeat every eight entries.
pub fn quadrant_slopes(
    [a, b]: [&[f64]; 2],
    rho: &[f64],
    wanted: Wanted,
    mass: &mut [f64],
    [by_a, by_b, by_rho]: [&mut [f64]; 3],
) {
    let (blank, blanks) = ([0.0; RUN], [[0.0; RUN]; 4]);
    let run = &mut Run {
        points: blanks,
        heights: blanks,
        tails: blanks,
        rate: blank,
        end: blank,
        product: blank,
        exponent: blank,
        nodes: blank,
        integral: blank,
    };
    for first in (0..rho.len()).step_by(RUN) {
        let count = RUN.min(rho.len() - first);
        let [a, b, rho] = [a, b, rho].map(|all| &all[first..first + count]);
        let mass = &mut mass[first..first + count];
        let any_strong = prepare(a, b, rho, run);
        for i in 0..if wanted.slopes { 4 } else { 2 + usize::from(any_strong) } {
            find_tails(&run.points[i][..count], &mut run.heights[i], &mut run.tails[i]);
        }
        let needed = extremes(&run.nodes[..count])[1];
        let rule = RULES.iter().find(|rule| rule.0.len() as f64 >= needed);
        let (places, weights) = rule.unwrap_or(&RULES[RULES.len() - 1]);
        integrate(run, count, places, weights);
        let any_hard = combine(run, rho, mass);
        if wanted.slopes {
            let [by_a, by_b, by_rho] = [&mut *by_a, by_b, by_rho].map(|all| &mut all[first..]);
            find_slopes(run, a, b, mass, by_a, by_b, by_rho);
        }
        let hard: Vec<usize> =
            (0..if any_hard { count } else { 0 }).filter(|&k| mass[k] == 0.0).collect();
        if wanted.log {
            ln_in_place(mass);
        }
        for k in hard {
            let exact = small_box([a[k], b[k]], [f64::INFINITY; 2], |_, _| rho[k]);
            mass[k] = if wanted.log { exact.log_mass } else { exact.log_mass.exp() };
            if wanted.slopes {
                (by_a[first + k], by_b[first + k]) = (exact.slope[0], exact.slope[1]);
                by_rho[first + k] = exact.slope[0] * exact.slope[1] - exact.curvature[0][1];
            }
        }
    }
}
