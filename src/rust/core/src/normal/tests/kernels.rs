//! Each vector kernel against scalar code, under each instruction set.

use crate::normal::*;
use crate::simd::{self, under_each};
use crate::testing::{Checks, Random};
use crate::work::Seed;
use statrs::distribution::{ContinuousCDF, Normal};

/// Lengths on both sides of a register, of an unrolled loop and of a piece.
const LENGTHS: [usize; 10] = [0, 1, 3, 8, 15, 17, 65, 256, 257, 1100];

/// Calls `test` with lower ends and widths of every size, for each length and instruction set.
fn on_intervals(mut test: impl FnMut(&mut Checks, &[f64], &[f64])) {
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    for length in LENGTHS {
        let mut a = || random.normal() * random.pick(&[0.01, 1.0, 3.0, 15.0, 1e3, 1e8]);
        let a: Vec<f64> = (0..length).map(|_| a()).collect();
        let mut width = || random.scale(1.0) * random.pick(&[1e-9, 1e-3, 1.0, 30.0, f64::INFINITY]);
        let width: Vec<f64> = (0..length).map(|_| width()).collect();
        under_each(|| test(&mut checks, &a, &width));
    }
}

#[test]
fn moments_of_slices_equal_the_scalar_ones() {
    on_intervals(|checks, a, width| {
        let got = interval_moments(a, |i| width[i]);
        for i in 0..a.len() {
            checks.case = format!("a = {}, width = {}", a[i], width[i]);
            let want = interval(a[i], width[i]);
            checks.relative("log mass", got.log_mass[i], want.log_mass, 1e-13);
            let two_sided = [(0, width[i])];
            let two_sided = &two_sided[..usize::from(width[i].is_finite())];
            let twice = interval_log_total(&mut [-a[i]], two_sided, Some(&[2.0]));
            checks.relative("log mass alone", twice, 2.0 * want.log_mass, 1e-13);
            checks.relative("mean", got.mean[i], want.mean, 1e-13);
            checks.relative("variance", got.variance[i], want.variance, 1e-13);
            checks.relative("shrink", got.shrink[i], want.shrink, 1e-13);
        }
    });
}

#[test]
fn draws_split_the_mass_at_their_uniforms_and_stay_in_bounds() {
    let mut random = Random::new(2);
    on_intervals(|checks, a, width| {
        let edge = f64::EPSILON / 2.0;
        let mut u = || [edge, 1.0 - edge, random.between(0.0, 1.0)][random.below(8).min(2)];
        let u: Vec<f64> = a.iter().map(|_| u()).collect();
        for widths in [Some(width), None] {
            let (mut x, mut logs) = (u.clone(), vec![f64::NAN; a.len()]);
            truncated_draws(a, widths, &mut x, Some(&mut logs));
            for (i, &a) in a.iter().enumerate() {
                let width = widths.map_or(f64::INFINITY, |width| width[i]);
                checks.case = format!("a = {a}, width = {width}, u = {}, x = {}", u[i], x[i]);
                let whole = interval(a, width);
                checks.close("log mass", logs[i], whole.log_mass, 1e-10 + 1e-13 * logs[i].abs());
                checks.holds("out of bounds", x[i].is_finite() && a <= x[i] && x[i] <= a + width);
                if a.abs() < 1e4 && x[i] > a {
                    let below = (interval(a, x[i] - a).log_mass - whole.log_mass).exp();
                    let rounding = 1e-15 * a.abs() * (a.abs() + 1.0 / whole.variance.sqrt());
                    checks.close("the mass below", below, u[i], 1e-9 + rounding);
                }
            }
        }
    });
}

#[test]
fn exp_and_ln_match_the_standard_library() {
    let (mut checks, mut random) = (Checks::default(), Random::new(3));
    for length in LENGTHS {
        let mut x = || random.between(-1.0, 1.0) * random.pick(&[1e-9, 1.0, 30.0, 690.0]);
        let x: Vec<f64> = (0..length).map(|_| x()).collect();
        let y: Vec<f64> = x.iter().map(|x| x.exp()).collect();
        under_each(|| {
            let (mut exps, mut logs) = (x.clone(), y.clone());
            exp_in_place(&mut exps);
            ln_in_place(&mut logs);
            for i in 0..length {
                checks.relative(format_args!("exp {}", x[i]), exps[i], y[i], 1e-15);
                checks.relative(format_args!("ln {}", y[i]), logs[i], y[i].ln(), 1e-15);
            }
            let mut vanishing = [-750.0, -1e300, f64::NEG_INFINITY];
            exp_in_place(&mut vanishing);
            assert_eq!(vanishing, [0.0; 3]);
        });
    }
    checks.relative("a sum", log_sum_exp(&[1e3, 1e3, f64::NEG_INFINITY]), 1e3 + 2f64.ln(), 1e-15);
    assert_eq!(log_sum_exp(&[]), f64::NEG_INFINITY);
}

#[test]
fn arithmetic_kernels_match_plain_loops() {
    let (mut checks, mut random) = (Checks::default(), Random::new(4));
    for length in LENGTHS {
        checks.case = format!("length {length}");
        let [a, b, c] = [(); 3].map(|()| random.normals(length));
        let each = |f: &dyn Fn(usize) -> f64| (0..length).map(f).collect::<Vec<_>>();
        let sum = |f: &dyn Fn(usize) -> f64| each(f).iter().sum::<f64>();
        under_each(|| {
            checks.close("dot", simd::dot(&a, &b), sum(&|i| a[i] * b[i]), 1e-11);
            for power in [1, 2] {
                let want = sum(&|i| (a[i] - 0.3).powi(power.into()));
                checks.close("sum_about", simd::sum_about(&a, 0.3, power), want, 1e-11);
            }
            let mut y = [c.clone(), c.clone(), c.clone()];
            simd::add_scaled(&mut y[0], -1.7, &a);
            simd::add_products(&mut y[1], &a, &b);
            simd::products(&mut y[2], &a, &b);
            checks.entries("add_scaled", &y[0], &each(&|i| c[i] - 1.7 * a[i]), 1e-14);
            checks.entries("add_products", &y[1], &each(&|i| c[i] + a[i] * b[i]), 1e-14);
            checks.entries("products", &y[2], &each(&|i| a[i] * b[i]), 0.0);
        });
    }
}

/// Kolmogorov's statistic, times √n, exceeds 2.5 once in 100,000 samples.
#[test]
fn random_numbers_follow_their_laws_and_are_uncorrelated() {
    const COUNT: usize = 100_001;
    let mut checks = Checks::default();
    under_each(|| {
        let (mut uniforms, mut normals) = (vec![0.0; COUNT], vec![0.0; COUNT]);
        fill_uniform(&mut Seed(5).child(0).stream(), &mut uniforms);
        fill_normal(&mut Seed(5).child(1).stream(), &mut normals);
        for lag in [1, 8, 1024] {
            let products: Vec<f64> =
                normals.iter().zip(&normals[lag..]).map(|(a, b)| a * b).collect();
            checks.average(format_args!("the correlation at lag {lag}"), &products, 0.0);
        }
        let products: Vec<f64> = normals.iter().zip(&uniforms).map(|(a, b)| a * b).collect();
        checks.average("the covariance of two streams", &products, 0.0);
        for mut sample in [uniforms, normals.iter().map(|&x| Normal::standard().cdf(x)).collect()] {
            sample.sort_by(f64::total_cmp);
            let gaps = sample.iter().enumerate().map(|(i, u)| (u - i as f64 / COUNT as f64).abs());
            checks.at_most("Kolmogorov", gaps.fold(0.0, f64::max) * (COUNT as f64).sqrt(), 2.5);
            checks.holds("an end was drawn", sample[0] > 0.0 && sample[COUNT - 1] < 1.0);
        }
    });
}

#[test]
fn a_half_lines_factor_and_exponent_make_its_probability() {
    on_intervals(|checks, a, _| {
        let (mut mean, mut factor) = (a.to_vec(), a.to_vec());
        half_line_slopes(a, &mut mean, &mut factor);
        for (i, &a) in a.iter().enumerate() {
            checks.case = format!("a = {a}");
            let (want, got) = (interval(a, f64::INFINITY), factor[i].ln() + tail_exponent(a));
            checks.close("log mass", got, want.log_mass, 1e-14 * (1.0 + want.log_mass.abs()));
            checks.close("mean", mean[i], want.mean, 1e-13 * (1e-2 + want.mean));
            checks.holds("a product would underflow", factor[i].powi(MOST_FACTORS as i32) > 1e-300);
        }
    });
}

#[test]
fn a_total_by_products_equals_the_sum_of_the_logs() {
    let mut checks = Checks::default();
    under_each(|| {
        for (count, reach) in [(1, 1.0), (127, 3.0), (300, 40.0), (1000, 1e6)] {
            let mut t: Vec<f64> =
                (0..count).map(|i| reach * (1.7 * f64::from(i) + 4.0).sin()).collect();
            let want = t.iter().map(|&t| log_cdf(t)).sum();
            checks.relative("total", interval_log_total(&mut t, &[], None), want, 1e-13);
        }
    });
}

#[test]
fn quadrants_in_batches_equal_those_alone() {
    let ends = [-45.0, -6.0, -4.0, -1.3, 0.0, 0.4, 2.0, 4.4, 6.5, 12.0];
    let mut checks = Checks::default();
    under_each(|| {
        for rho in [-0.99, -0.9, -0.64, -0.2, 0.0, 0.3, 0.64, 0.9, 0.999] {
            // A batch takes fewer nodes if all of it is near.
            for ends in [&ends[..], &ends[..8]] {
                let (a, b): (Vec<f64>, Vec<f64>) =
                    ends.iter().flat_map(|&a| ends.iter().map(move |&b| (a, b))).unzip();
                let wanted = Wanted { log: true, slopes: true };
                let (logs, slopes) = quadrant_masses([&a, &b], &vec![rho; a.len()], wanted);
                for k in 0..a.len() {
                    checks.case = format!("a = {}, b = {}, rho = {rho}", a[k], b[k]);
                    let want = small_box([a[k], b[k]], [f64::INFINITY; 2], |_, _| rho);
                    checks.relative("mass", (logs[k] - want.log_mass).exp(), 1.0, 1e-8);
                    for (own, want) in slopes.iter().zip(want.slope) {
                        checks.relative("slope", 1.0 + own[k], 1.0 + want, 1e-8);
                    }
                }
            }
        }
    });
}

/// Against adaptive quadrature over one coordinate, which shares no formula with the batches.
#[test]
fn quadrants_keep_their_digits_at_every_correlation() {
    use crate::normal::{slicing::integrate, small::Small};
    let (mut checks, mut random) = (Checks::default(), Random::new(12));
    for size in [0.01, 0.1, 0.3, 0.5, 0.7, 0.72, 0.9, 0.99, 0.9999f64] {
        // The correlations of a batch either repeat every eight entries, up to their signs, or do not.
        for (spread, period) in [(0.5, 8), (1.2, 8), (1.2, 7), (2.5, 8)] {
            let cases: [[f64; 3]; 203] = std::array::from_fn(|k| {
                let rho = random.pick(&[-size, size]) * (1.0 - 1e-5 * (k % period) as f64);
                let (a, own) = (spread * random.normal(), spread * random.normal());
                let near = rho * a + (1.0 - rho * rho).sqrt() * own;
                [a, near, rho]
            });
            let [a, b, rho] = &[0, 1, 2].map(|i| cases.map(|case| case[i]));
            let exact = |k: usize| {
                integrate(
                    &Small::pair([a[k], b[k]], [f64::INFINITY; 2], rho[k]),
                    Small::derivatives,
                )
            };
            let wants: Vec<Derivatives> = (0..203).map(exact).collect();
            under_each(|| {
                let (mut logs, mut slopes) = ([0.0; 203], [[0.0; 203]; 3]);
                let (wanted, out) = (Wanted { log: true, slopes: true }, slopes.each_mut());
                quadrant_slopes([a, b], rho, wanted, &mut logs, out.map(|all| &mut all[..]));
                for (k, want) in wants.iter().enumerate() {
                    checks.case = format!("a = {}, b = {}, rho = {}", a[k], b[k], rho[k]);
                    let tolerance = if want.log_mass > -5.0 { 1e-11 } else { 1e-8 };
                    checks.close("log mass", logs[k], want.log_mass, tolerance);
                    let by_rho = want.slope[0] * want.slope[1] - want.curvature[0][1];
                    for (own, want) in slopes.iter().zip([want.slope[0], want.slope[1], by_rho]) {
                        checks.close("slope", own[k], want, 1e-6 * (1.0 + want.abs()));
                    }
                }
            });
        }
    }
}
