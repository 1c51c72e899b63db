//! The expansion as the chains see it.
//!
//! A position is the narrow unknowns' coordinates z in the frame at the vague entries' values, and then those
//! values. The polynomial is a function of the position, so this map gives it together with its Jacobian.
//! The posterior behind the map has only the prior and the units that are kept.

use super::frame::WHAT;
use super::knots::{columns, Knots};
use super::kriging::{Basis, BasisPoint};
use super::source::Expandable;
use crate::error::{lost, Result};
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::batch::{
    in_every_lane, keep_lanes, lane_dots, lanes, mul_add, Lanes, LANES, ZERO,
};
use crate::linalg::{BatchMatrix, Matrix, Series, Vector};
use crate::model::factor::Pass;
use crate::simd::{add_scaled, kernel};
use crate::work;

/// A cubic is not a proper density, so z is confined to a ball, whose radius exceeds a typical draw's by this.
/// The polynomial's quadratic part measures that radius, so it does not confine what only the kept units inform.
const BALL: f64 = 7.0;
/// The vague entries must lie within this many steps of a knot that has mass.
const MARGIN: f64 = 1.25;

/// The frame and the polynomial, at any values of the vague entries.
pub struct Polynomial {
    free: Vec<usize>,
    vague: Vec<usize>,
    /// The vague entries at the first knot, and the map from a change in them to a place on the lattice.
    origin: Vector,
    to_place: Matrix,
    /// The places of the knots that have mass.
    inner: Vec<Vector>,
    basis: Basis,
    /// What turns the basis into the frame's entries, followed by the coefficients up to the second order.
    low: BatchMatrix,
    /// What turns it into the coefficients of the third order.
    cubic: BatchMatrix,
    /// What is added to the coefficients up to the second order, whatever the vague entries are.
    correction: Vec<Lanes>,
}

impl Polynomial {
    /// The expansion of all that is not `kept`.
    pub fn new(knots: &Knots, kept: &dyn Expandable) -> Result<Polynomial> {
        let (kriging, all) =
            (knots.kriging()?, work::try_map(&knots.list, |knot| knot.absorbed(kept))?);
        let table = |entries: Vec<Vec<f64>>| {
            let coefficients = kriging.coefficients(columns(entries));
            BatchMatrix::new(coefficients.nrows(), coefficients.ncols(), |i, j| {
                coefficients[(i, j)]
            })
        };
        let low = knots
            .list
            .iter()
            .zip(&all)
            .map(|(knot, series)| [knot.frame_entries(), series.low_coefficients()].concat());
        Ok(Polynomial {
            free: knots.list[0].frame.free.clone(),
            vague: knots.vague.clone(),
            origin: knots.values(&knots.list[0].place),
            to_place: knots.steps.clone().try_inverse().ok_or_else(|| lost(WHAT))?,
            inner: knots.inner().into_iter().map(|(place, _)| place.clone()).collect(),
            low: table(low.collect()),
            cubic: table(all.iter().map(|series| series.cubic_coefficients()).collect()),
            correction: vec![ZERO; all[0].low_coefficients().len()],
            basis: kriging.basis,
        })
    }

    /// Adds a quadratic in z.
    pub fn correct(&mut self, by: &Series) {
        let coefficients = in_every_lane(&by.low_coefficients());
        add_scaled(self.correction.as_flattened_mut(), 1.0, coefficients.as_flattened());
    }

    /// The working state for a batch.
    pub fn state(&self) -> BatchPolynomial<'_> {
        let dim = self.free.len();
        let [low, by_low] = [(); 2].map(|()| vec![ZERO; dim * (dim + 3) + 1]);
        let (cubic, point) = (vec![ZERO; dim * (dim + 1) * (dim + 2) / 6], BasisPoint::default());
        BatchPolynomial {
            of: self,
            point,
            low,
            by_low,
            cubic,
            z: Vec::new(),
            by_free: Vec::new(),
            by_z: vec![ZERO; dim],
            is_inside: [true; LANES],
            sds: Vec::new(),
        }
    }

    /// The place on the lattice of some `values` of the vague entries.
    fn place_of(&self, values: &[Lanes]) -> Vec<Lanes> {
        let along = |i: usize, l: usize| {
            (0..values.len()).map(|j| self.to_place[(i, j)] * (values[j][l] - self.origin[j])).sum()
        };
        (0..values.len()).map(|i| lanes!(l => along(i, l))).collect()
    }

    /// Whether the knots cover a `place`, in each lane.
    fn covers(&self, place: &[Lanes]) -> [bool; LANES] {
        let square = |knot: &Vector, l: usize| {
            knot.iter().zip(place).map(|(at, place)| (place[l] - at).powi(2)).sum::<f64>()
        };
        std::array::from_fn(|l| self.inner.iter().any(|knot| square(knot, l) < MARGIN * MARGIN))
    }

    /// The place of a `point`'s vague entries, if the knots cover it.
    pub fn covered_place(&self, point: &Vector) -> Option<Vector> {
        let place = self
            .place_of(&self.vague.iter().map(|&entry| [point[entry]; LANES]).collect::<Vec<_>>());
        self.covers(&place)[0]
            .then(|| Vector::from_iterator(place.len(), place.iter().map(|lanes| lanes[0])))
    }
}

impl Map for Polynomial {
    fn batch(&self, _active: usize) -> Box<dyn BatchMap + '_> {
        Box::new(self.state())
    }

    fn seconds(&self) -> f64 {
        let tables =
            if self.vague.is_empty() { 0.0 } else { 2.0 * self.low.flops() + self.cubic.flops() };
        FLOP * (tables + (self.free.len() as f64).powi(3)) + KERNEL * 3.0 * self.inner.len() as f64
    }
}

/// A [`Polynomial`] at the positions of a batch.
pub struct BatchPolynomial<'a> {
    of: &'a Polynomial,
    point: BasisPoint,
    /// The rows of [`Polynomial::low`] there, and room for the gradient in them.
    low: Vec<Lanes>,
    by_low: Vec<Lanes>,
    cubic: Vec<Lanes>,
    /// The diagonal of the frame's root.
    sds: Vec<Lanes>,
    z: Vec<Lanes>,
    /// A gradient in the free entries, and in z.
    by_free: Vec<Lanes>,
    by_z: Vec<Lanes>,
    is_inside: [bool; LANES],
}

kernel! {
    /// The terms of the second order and of the third. Their gradient is added to `by_z`.
    fn higher_terms<F>(quadratic: &[Lanes], cubic: &[Lanes], z: &[Lanes], by_z: &mut [Lanes]) -> [Lanes; 2] {
        let (mut totals, mut pair, mut triple) = ([ZERO; 2], 0, 0);
        for a in 0..z.len() {
            for b in a..z.len() {
                let (product, mut inner) = (lanes!(l => z[a][l] * z[b][l]), ZERO);
                for ((&coefficient, &z), by_z) in cubic[triple..].iter().zip(&z[b..]).zip(&mut by_z[b..]) {
                    (inner, *by_z) = (mul_add::<F>(coefficient, z, inner), mul_add::<F>(coefficient, product, *by_z));
                    keep_lanes();
                }
                totals = [mul_add::<F>(quadratic[pair], product, totals[0]), mul_add::<F>(inner, product, totals[1])];
                let both = lanes!(l => inner[l] + quadratic[pair][l]);
                by_z[a] = mul_add::<F>(both, z[b], by_z[a]);
                by_z[b] = mul_add::<F>(both, z[a], by_z[b]);
                (pair, triple) = (pair + 1, triple + z.len() - b);
            }
        }
        totals
    }
}

kernel! {
    /// Adds the root times `z` to the `free` entries of `values`.
    fn add_root<F>(root: &[Lanes], sds: &[Lanes], z: &[Lanes], free: &[usize], values: &mut [Lanes]) {
        for (b, &z) in z.iter().enumerate() {
            for (&entry, &row) in root[b * (b + 1) / 2..][..b].iter().chain([&sds[b]]).zip(free) {
                values[row] = mul_add::<F>(entry, z, values[row]);
            }
        }
    }
}

kernel! {
    /// The chain rule through [`add_root`], from a `gradient` in the free entries: writes the one in z.
    fn pull_back_root<F>(root: &[Lanes], sds: &[Lanes], gradient: &[Lanes], by_z: &mut [Lanes]) {
        for (b, by_z) in by_z.iter_mut().enumerate() {
            *by_z = lanes!(l => sds[b][l] * gradient[b][l]);
            for (&entry, &slope) in root[b * (b + 1) / 2..][..b].iter().zip(gradient) {
                *by_z = mul_add::<F>(entry, slope, *by_z);
                keep_lanes();
            }
        }
    }
}

kernel! {
    /// Writes the gradient in the rows of [`Polynomial::low`], from the one in the free entries.
    fn low_gradient<F>(gradient: &[Lanes], z: &[Lanes], sds: &[Lanes], by_low: &mut [Lanes]) {
        let mut out = by_low.iter_mut();
        let mut put = |value: Lanes| *out.next().expect("there is room for every row") = value;
        gradient.iter().for_each(|&slope| put(slope));
        for b in 0..z.len() {
            (0..b).for_each(|a| put(lanes!(l => gradient[a][l] * z[b][l])));
            put(lanes!(l => gradient[b][l] * z[b][l] * sds[b][l] + 1.0));
        }
        put([1.0; LANES]);
        z.iter().for_each(|&z| put(z));
        for a in 0..z.len() {
            (a..z.len()).for_each(|b| put(lanes!(l => z[a][l] * z[b][l])));
        }
    }
}

impl BatchPolynomial<'_> {
    /// Where the frame's entries end among the rows of [`Polynomial::low`].
    fn frame_end(&self) -> usize {
        self.of.free.len() * (self.of.free.len() + 3) / 2
    }

    /// The logs of the diagonal of the frame's root.
    fn log_sds(&self) -> impl Iterator<Item = &Lanes> {
        let dim = self.of.free.len();
        (0..dim).map(move |b| &self.low[dim + b * (b + 3) / 2])
    }

    /// Turns a position into the model's unknowns.
    pub fn place_values(&mut self, values: &mut [Lanes]) {
        let (of, dim) = (self.of, self.of.free.len());
        let given = values[dim..].to_vec();
        values[..dim].clone_into(&mut self.z);
        if !given.is_empty() || self.sds.is_empty() {
            let place = of.place_of(&given);
            (self.point, self.is_inside) = (of.basis.at(&place), of.covers(&place));
            of.low.times(&self.point.values, &mut self.low);
            let first = self.frame_end();
            add_scaled(self.low[first..].as_flattened_mut(), 1.0, of.correction.as_flattened());
            of.cubic.times(&self.point.values, &mut self.cubic);
            self.sds = crate::linalg::tables::exp(self.log_sds().copied().collect());
        }
        of.vague.iter().zip(given).for_each(|(&entry, value)| values[entry] = value);
        of.free.iter().zip(&self.low).for_each(|(&entry, centre)| values[entry] = *centre);
        add_root(&self.low[dim..], &self.sds, &self.z, &of.free, values);
    }

    /// The polynomial at the position that was last placed, or −∞ outside its range. It also gives the gradient
    /// in z of the polynomial plus a function that has this `gradient` in the model's unknowns.
    pub fn value_with(&mut self, gradient: &[Lanes]) -> (Lanes, &[Lanes]) {
        self.by_free.clear();
        self.by_free.extend(self.of.free.iter().map(|&entry| gradient[entry]));
        pull_back_root(&self.low[self.z.len()..], &self.sds, &self.by_free, &mut self.by_z);
        let (dim, coefficients) = (self.z.len(), &self.low[self.frame_end()..]);
        let (linear, quadratic) = coefficients[1..].split_at(dim);
        add_scaled(self.by_z.as_flattened_mut(), 1.0, linear.as_flattened());
        let ([second, third], first) = (
            higher_terms(quadratic, &self.cubic, &self.z, &mut self.by_z),
            lane_dots(linear, &self.z),
        );
        let least = -0.5 * ((dim as f64).sqrt() + BALL).powi(2);
        let value = lanes!(l => if self.is_inside[l] && second[l] > least { coefficients[0][l] + first[l] + second[l] + third[l] } else { f64::NEG_INFINITY });
        (value, &self.by_z)
    }
}

impl BatchMap for BatchPolynomial<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        self.place_values(&mut at.values);
        Ok(())
    }

    /// The gradient in the vague entries leaves out the change in the third order, which is slight and dear.
    /// A gradient only steers the paths, so the target stays the same.
    fn pull_back(&mut self, _pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (of, gradient) = (self.of, &mut at.gradient.entries);
        let mut by_vague: Vec<Lanes> = of.vague.iter().map(|&entry| gradient[entry]).collect();
        let mut total = self.value_with(gradient).0;
        self.log_sds().for_each(|log| add_scaled(&mut total, 1.0, log));
        if !by_vague.is_empty() {
            low_gradient(&self.by_free, &self.z, &self.sds, &mut self.by_low);
            let mut by_basis = vec![ZERO; self.point.values.len()];
            of.low.add_transposed(&self.by_low, &mut by_basis);
            for (rates, slopes) in of.to_place.row_iter().zip(&self.point.slopes) {
                let by_place = lane_dots(&by_basis, slopes);
                by_vague
                    .iter_mut()
                    .zip(&rates)
                    .for_each(|(sum, &rate)| add_scaled(sum, rate, &by_place));
            }
        }
        gradient.clear();
        gradient.extend(self.by_z.iter().chain(&by_vague));
        total
    }
}
