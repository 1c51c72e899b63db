//! The probabilities of many octants X > a of three standard normals.
//!
//! One coordinate starts independent of the most correlated pair, and Plackett's identity gives what its two
//! correlations add as they grow in proportion (Genz 2004). Let e be its variance given the pair. The integrands
//! are singular where that would vanish, so the nodes needed grow as 1/√e. Octants that need one rule are
//! worked out together.

use super::coefficients::{NODES_24, WEIGHTS_24};
use super::orthant::{half_angle, unless_cancelled, Node, FLOOR, LEAST_DETERMINANT, REACH};
use super::quadrants::{find_tails, upper, RULES};
use super::{interval_masses, ln_in_place, quadrant_masses, small_box, Wanted};
use crate::simd::kernel;

/// The octants that go through each short loop together.
const RUN: usize = 128;
const CHANCE: Wanted = Wanted { log: false, slopes: false };

/// One of the two integrals, for a run of octants.
struct Coupling<'a> {
    /// The bounds of the lone coordinate, of its partner in the pair, and of the other.
    bounds: [&'a [f64]; 3],
    /// The lone coordinate's correlations with its partner and with the other, and that of the pair.
    rho: [&'a [f64]; 3],
}

kernel! {
    /// Writes where each integral ends, and the ratio of the two correlations that grow.
    fn prepare<F>(own: &[f64], other: &[f64], ends: &mut [f64], ratios: &mut [f64]) {
        for (((&own, &other), end), ratio) in own.iter().zip(other).zip(ends).zip(ratios) {
            (*end, *ratio) = (half_angle(own), if own.abs() < 1e-100 { 0.0 } else { other / own });
        }
    }
}

kernel! {
    /// At one node: writes the weighted density of two coordinates, and the third's bound standardised given them.
    fn place_node<F>(rule: (f64, f64), coupling: &Coupling, ends: &[f64], ratios: &[f64], densities: &mut [f64], points: &mut [f64]) {
        let count = points.len().min(RUN);
        let [a, b, c] = [&coupling.bounds[0][..count], &coupling.bounds[1][..count], &coupling.bounds[2][..count]];
        let (pair, ends, ratios, densities) = (&coupling.rho[2][..count], &ends[..count], &ratios[..count], &mut densities[..count]);
        for k in 0..count {
            let node = Node::new(rule, ends[k]);
            let r = node.correlation;
            let (s, free) = (r * ratios[k], 1.0 - r * r);
            let (on_a, on_b) = (s - r * pair[k], pair[k] - r * s);
            points[k] = (c[k] * free - on_a * a[k] - on_b * b[k]) / (free * (free - on_a * s - on_b * pair[k])).sqrt();
            densities[k] = node.density::<F>(a[k] * b[k], -0.5 * (a[k] * a[k] + b[k] * b[k]));
        }
    }
}

kernel! {
    fn add_node<F>(densities: &[f64], points: &[f64], tails: &[f64], sums: &mut [f64]) {
        for (((&density, &point), &tail), sum) in densities.iter().zip(points).zip(tails).zip(sums) {
            *sum += density * upper(point, tail);
        }
    }
}

impl Coupling<'_> {
    fn integral(&self, (places, weights): (&[f64], &[f64])) -> [f64; RUN] {
        let count = self.rho[0].len();
        let [mut ends, mut ratios, mut densities, mut points, mut heights, mut tails, mut sums] =
            [[0.0; RUN]; 7];
        prepare(self.rho[0], self.rho[1], &mut ends, &mut ratios);
        for rule in places.iter().copied().zip(weights.iter().copied()) {
            place_node(rule, self, &ends, &ratios, &mut densities, &mut points[..count]);
            find_tails(&points[..count], &mut heights, &mut tails);
            add_node(&densities, &points, &tails, &mut sums[..count]);
        }
        sums
    }
}

/// The coordinate that is not in the most correlated pair, and the number of the least rule that keeps about ten
/// digits. `None` if the octant is out of reach.
fn plan(a: [f64; 3], rho: [f64; 3]) -> Option<(usize, usize)> {
    let stronger = |i: usize, j: usize| if rho[j].abs() > rho[i].abs() { j } else { i };
    let lone = stronger(stronger(0, 1), 2);
    let determinant = 1.0 - rho.iter().map(|r| r * r).sum::<f64>() + 2.0 * rho[0] * rho[1] * rho[2];
    let (e, reach) =
        (determinant / (1.0 - rho[lone] * rho[lone]), a[0].max(a[1]).max(a[2]).max(0.0));
    // A bound that was found on random bounds and correlations.
    let nodes = 2.0 + 5.0 / e.sqrt() + 2.4 * reach * (1.0 - e).max(0.0).sqrt();
    let rule = RULES.iter().filter(|rule| (rule.0.len() as f64) < nodes).count();
    (determinant >= LEAST_DETERMINANT && a.iter().all(|&a| a <= REACH)).then_some((lone, rule))
}

/// The probability of each octant X > a, or its `log`. `rho[k]` is the correlation of the two coordinates other
/// than k.
pub fn octant_masses(a: [&[f64]; 3], rho: [&[f64]; 3], log: bool) -> Vec<f64> {
    let at = |all: [&[f64]; 3], k: usize| [all[0][k], all[1][k], all[2][k]];
    let mut masses = vec![0.0; a[0].len()];
    let mut by_rule = vec![Vec::new(); RULES.len() + 1];
    for k in 0..masses.len() {
        if let Some((lone, rule)) = plan(at(a, k), at(rho, k)) {
            by_rule[rule].push((k, lone));
        }
    }
    let rules = RULES.into_iter().chain([(&NODES_24[..], &WEIGHTS_24[..])]);
    for (rule, octants) in rules.zip(&by_rule) {
        for run in octants.chunks(RUN) {
            let (mut bounds, mut opposite) = ([[0.0; RUN]; 3], [[0.0; RUN]; 3]);
            for (place, &(k, lone)) in run.iter().enumerate() {
                for j in 0..3 {
                    bounds[j][place] = a[(lone + j) % 3][k].max(FLOOR);
                    opposite[j][place] = rho[(lone + j) % 3][k];
                }
            }
            let [[x, y, z], [yz, xz, xy]] =
                [&bounds, &opposite].map(|all| all.each_ref().map(|one| &one[..run.len()]));
            let (lone, pair) =
                (interval_masses(x, None, CHANCE).0, quadrant_masses([y, z], yz, CHANCE).0);
            let first = Coupling { bounds: [x, y, z], rho: [xy, xz, yz] }.integral(rule);
            let second = Coupling { bounds: [x, z, y], rho: [xz, xy, yz] }.integral(rule);
            for (place, &(k, _)) in run.iter().enumerate() {
                let (start, first, second) =
                    (lone[place] * pair[place], first[place], second[place]);
                let largest = start.max(first.abs()).max(second.abs());
                masses[k] = unless_cancelled(start + first + second, 10.0 * largest).unwrap_or(0.0);
            }
        }
    }
    let hard: Vec<usize> = (0..masses.len()).filter(|&k| masses[k] == 0.0).collect();
    if log {
        ln_in_place(&mut masses);
    }
    for k in hard {
        let found = small_box(at(a, k), [f64::INFINITY; 3], |i, j| rho[3 - i - j][k]).log_mass;
        masses[k] = if log { found } else { found.exp() };
    }
    masses
}

#[cfg(test)]
mod tests {
    use super::octant_masses;
    use crate::normal::slicing::integrate;
    use crate::normal::small::Small;
    use crate::simd::under_each;
    use crate::testing::Random;

    #[test]
    fn octants_agree_with_adaptive_quadrature() {
        let mut random = Random::new(5);
        let (mut a, mut rho, mut expected) = (vec![Vec::new(); 3], vec![Vec::new(); 3], Vec::new());
        for case in 0..400 {
            // Each coordinate loads on two factors, so the correlations are valid.
            let spread = [0.0, 0.5, 1.0, 3.0][case % 4];
            let loadings = [(); 3].map(|()| [spread * random.normal(), spread * random.normal()]);
            let cov = |i: usize, j: usize| {
                loadings[i][0] * loadings[j][0]
                    + loadings[i][1] * loadings[j][1]
                    + f64::from(i == j)
            };
            let small = Small {
                dim: 3,
                a: [(); 3].map(|()| 2.0 * random.normal()),
                width: [f64::INFINITY; 3],
                rho: [0, 1, 2]
                    .map(|i| [0, 1, 2].map(|j| cov(i, j) / (cov(i, i) * cov(j, j)).sqrt())),
            };
            for k in 0..3 {
                a[k].push(small.a[k]);
                rho[k].push(small.rho[(k + 1) % 3][(k + 2) % 3]);
            }
            expected.push(integrate(&small, Small::derivatives).log_mass);
        }
        under_each(|| {
            let found = octant_masses([&a[0], &a[1], &a[2]], [&rho[0], &rho[1], &rho[2]], true);
            for (found, expected) in found.iter().zip(&expected) {
                assert!((found - expected).abs() < 1e-7, "{found} is not {expected}");
            }
        });
    }
}
