//! Units whose one or two bounded rows are half-lines, whose probability has a closed form.

use super::block_units::Blocks;
use super::interface::{carve, Pass};
use super::scalar::half_lines_total;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES, ZERO};
use crate::normal::{half_line_slopes, ln_in_place, quadrant_slopes, tail_exponent, Wanted};
use crate::simd::kernel;
use std::ops::Range;

kernel! {
    /// Writes the standard bound of one `row` of each of the `units`, whose sd is 1/`rate`.
    fn standardise<F>(blocks: &Blocks, units: Range<usize>, row: usize, rate: Lanes, values: &[Lanes], standard: &mut [Lanes]) {
        for (unit, standard) in units.zip(standard) {
            let (bound, value) = (blocks.bounds[unit * blocks.size + row], values[unit * blocks.size + row]);
            *standard = lanes!(l => (bound.lower - bound.sign * value[l]) * rate[l]);
        }
    }
}

kernel! {
    /// The chain rule through [`standardise`], from the `slopes` in the standard means. Writes the gradient in the
    /// row's mean, and returns that in its log sd.
    fn to_gradient<F>(blocks: &Blocks, units: Range<usize>, row: usize, rate: Lanes, standard: &[Lanes], slopes: &[Lanes], values: &mut [Lanes]) -> Lanes {
        let mut by_log_sd = ZERO;
        for ((unit, standard), slope) in units.zip(standard).zip(slopes) {
            let (at, power) = (unit * blocks.size + row, blocks.power[unit]);
            let (slope, sign) = (lanes!(l => power * slope[l]), blocks.bounds[at].sign);
            by_log_sd = mul_add::<F>(slope, *standard, by_log_sd);
            values[at] = lanes!(l => sign * slope[l] * rate[l]);
        }
        by_log_sd
    }
}

kernel! {
    /// Writes the correlation `rho` for each unit, negated if its two bounds face opposite ways.
    fn orient<F>(blocks: &Blocks, units: Range<usize>, rho: Lanes, oriented: &mut [Lanes]) {
        for (unit, oriented) in units.zip(oriented) {
            let sign = blocks.orientation(unit);
            *oriented = lanes!(l => sign * rho[l]);
        }
    }
}

kernel! {
    /// The chain rule through [`orient`].
    fn unorient<F>(blocks: &Blocks, units: Range<usize>, slopes: &[Lanes]) -> Lanes {
        let mut by_rho = ZERO;
        for (unit, slope) in units.zip(slopes) {
            let weight = blocks.orientation(unit) * blocks.power[unit];
            by_rho = lanes!(l => by_rho[l] + weight * slope[l]);
        }
        by_rho
    }
}

kernel! {
    /// Σ power · log probability. Each term is also added to its unit's first row of `logs`, unless that is empty.
    fn weigh<F>(blocks: &Blocks, units: Range<usize>, log_masses: &[Lanes], logs: &mut [Lanes]) -> Lanes {
        let mut sum = ZERO;
        for (unit, log_mass) in units.zip(log_masses) {
            let power = [blocks.power[unit]; LANES];
            sum = mul_add::<F>(power, *log_mass, sum);
            if let Some(log) = logs.get_mut(unit * blocks.size) {
                *log = mul_add::<F>(power, *log_mass, *log);
            }
        }
        sum
    }
}

impl Blocks {
    /// Whether no bounded row is an interval.
    pub fn is_orthant(&self) -> bool {
        self.bounds.iter().all(|bound| bound.is_point() | bound.width.is_infinite())
    }

    /// The product of the signs of a unit's last two bounds.
    #[inline(always)]
    fn orientation(&self, unit: usize) -> f64 {
        let last = (unit + 1) * self.size - 1;
        self.bounds[last - 1].sign * self.bounds[last].sign
    }

    /// The log probability of the bounded rows. Their `values` hold their means given the rows seen exactly,
    /// and are replaced by the gradient in those. The gradient in the `roots` is added to `by_roots`, unless that
    /// is empty.
    pub fn orthants(
        &self,
        pass: Pass,
        roots: &[Lanes],
        [values, logs]: [&mut [Lanes]; 2],
        by_roots: &mut [Lanes],
        scratch: &mut Vec<Lanes>,
    ) -> Lanes {
        let (square, mut first, mut total) = (self.size * self.size, 0, ZERO);
        for run in self.order.chunk_by(|a, b| a == b) {
            let (units, root) = (first..first + run.len(), &roots[run[0] * square..][..square]);
            let by_root = by_roots.get_mut(run[0] * square..).unwrap_or_default();
            let rows = [&mut *values, &mut *logs];
            let own = match self.size - self.seen {
                1 => self.half_lines(pass, units, root, rows, by_root, scratch),
                _ => self.quadrants(pass, units, root, rows, by_root, scratch),
            };
            total = lanes!(l => total[l] + own[l]);
            first += run.len();
        }
        total
    }

    /// [`Self::orthants`] for `units` of one order and one bounded row, whose sd is the root's last entry.
    fn half_lines(
        &self,
        pass: Pass,
        units: Range<usize>,
        root: &[Lanes],
        [values, logs]: [&mut [Lanes]; 2],
        by_root: &mut [Lanes],
        scratch: &mut Vec<Lanes>,
    ) -> Lanes {
        let (row, rate) = (self.seen, root[root.len() - 1]);
        let [standard, slopes, factors] = carve(scratch, units.len());
        standardise(self, units.clone(), row, rate, values, standard);
        half_line_slopes(
            standard.as_flattened(),
            slopes.as_flattened_mut(),
            factors.as_flattened_mut(),
        );
        let by_log_sd = to_gradient(self, units.clone(), row, rate, standard, slopes, values);
        if let Some(sum) = by_root.get_mut(root.len() - 1) {
            *sum = lanes!(l => sum[l] + by_log_sd[l] * rate[l]);
        }
        if !logs.is_empty() {
            ln_in_place(factors.as_flattened_mut());
            for (log, bound) in factors.iter_mut().zip(&*standard) {
                *log = lanes!(l => log[l] + tail_exponent(bound[l]));
            }
            return weigh(self, units, factors, logs);
        }
        match pass {
            Pass::Gradient => ZERO,
            _ => half_lines_total(standard, factors, &self.power[units]),
        }
    }

    /// [`Self::orthants`] for `units` of one order and two bounded rows. The root ends in the rows (p, 0) and
    /// (q, r), so their sds are p and √(q² + r²), and their correlation is q over the second.
    fn quadrants(
        &self,
        pass: Pass,
        units: Range<usize>,
        root: &[Lanes],
        [values, logs]: [&mut [Lanes]; 2],
        by_root: &mut [Lanes],
        scratch: &mut Vec<Lanes>,
    ) -> Lanes {
        let (row, last) = (self.seen, root.len() - 1);
        let [at_p, at_q, at_r] = [last - self.size - 1, last - 1, last];
        let (q, r) = (root[at_q], root[at_r].map(f64::recip));
        let rates = [root[at_p], lanes!(l => (q[l] * q[l] + r[l] * r[l]).sqrt().recip())];
        let (sine, cosine) = (lanes!(l => q[l] * rates[1][l]), lanes!(l => r[l] * rates[1][l]));
        let [a, b, rho, masses, by_a, by_b, by_rho] = carve(scratch, units.len());
        standardise(self, units.clone(), row, rates[0], values, a);
        standardise(self, units.clone(), row + 1, rates[1], values, b);
        orient(self, units.clone(), sine, rho);
        let log = !matches!(pass, Pass::Gradient);
        quadrant_slopes(
            [a.as_flattened(), b.as_flattened()],
            rho.as_flattened(),
            Wanted { log, slopes: true },
            masses.as_flattened_mut(),
            [by_a.as_flattened_mut(), by_b.as_flattened_mut(), by_rho.as_flattened_mut()],
        );
        let by_first = to_gradient(self, units.clone(), row, rates[0], a, by_a, values);
        let by_second = to_gradient(self, units.clone(), row + 1, rates[1], b, by_b, values);
        if !by_root.is_empty() {
            let by_rho = unorient(self, units.clone(), by_rho);
            for l in 0..LANES {
                let (along, across) =
                    (by_second[l] * rates[1][l], by_rho[l] * cosine[l] * rates[1][l]);
                by_root[at_p][l] += by_first[l] * rates[0][l];
                by_root[at_q][l] += along * sine[l] + across * cosine[l];
                by_root[at_r][l] += along * cosine[l] - across * sine[l];
            }
        }
        if log {
            weigh(self, units, masses, logs)
        } else {
            ZERO
        }
    }
}
