//! Interpolation between scattered knots, by a quadratic plus Gaussian bumps (Rasmussen and Williams 2006,
//! sections 2.7 and 5.4.2).
//!
//! Unlike a grid of polynomials, it needs knots only where the posterior has mass, whatever shape that has.

use super::frame::WHAT;
use crate::error::Result;
use crate::linalg::batch::{in_every_lane, lane_of, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, table};
use crate::linalg::{product, view, view_mut, Cholesky, Matrix, Vector};

/// The sd of the quadratic's coefficients, where the bumps' is one.
const TREND: f64 = 3.0;
/// The variance of the noise at the likeliest knot. A knot of little mass has up to `MOST_SLACK` times as much,
/// so that a sharp change far out does not ripple inwards.
const NOISE: f64 = 1e-10;
const MOST_SLACK: f64 = 1e4;

/// The functions of a place whose sums interpolate: the monomials up to degree two, and a bump at each knot.
pub struct Basis {
    places: Vec<Vector>,
    /// The bumps' sd, and the distance that the monomials count as one.
    width: f64,
    radius: f64,
}

/// The basis functions' values in each lane, and their derivatives along each axis.
#[derive(Default)]
pub struct BasisPoint {
    pub values: Vec<Lanes>,
    pub slopes: Vec<Vec<Lanes>>,
}

impl Basis {
    pub fn at(&self, place: &[Lanes]) -> BasisPoint {
        let apart =
            |j: usize, axis: usize, l: usize| (place[axis][l] - self.places[j][axis]) / self.width;
        let square = |j: usize, l: usize| {
            (0..place.len()).map(|axis| apart(j, axis, l).powi(2)).sum::<f64>()
        };
        let bumps = exp(table(self.places.len(), |j, l| -0.5 * square(j, l)));
        let slope =
            |axis: usize| table(bumps.len(), |j, l| -apart(j, axis, l) / self.width * bumps[j][l]);
        let mut point = BasisPoint { slopes: (0..place.len()).map(slope).collect(), values: bumps };
        // A monomial is the product of two factors, each of which is a coordinate or else one.
        let factor =
            |axis: usize| place.get(axis).map_or([1.0; LANES], |at| at.map(|x| x / self.radius));
        for (a, b) in (0..=place.len()).flat_map(|a| (a..=place.len()).map(move |b| (a, b))) {
            let (first, second) = (factor(a), factor(b));
            point.values.push(lanes!(l => TREND * first[l] * second[l]));
            for (axis, slopes) in point.slopes.iter_mut().enumerate() {
                let [of_first, of_second] =
                    [(a, second), (b, first)]
                        .map(|(by, other)| if by == axis { other } else { ZERO });
                slopes.push(lanes!(l => TREND / self.radius * (of_first[l] + of_second[l])));
            }
        }
        point
    }

    /// The values at one place.
    pub fn values(&self, place: &Vector) -> Vector {
        Vector::from_vec(lane_of(&self.at(&in_every_lane(place.as_slice())).values, 0))
    }
}

/// A basis, ready to interpolate any values at its knots.
pub struct Kriging {
    pub basis: Basis,
    /// The monomials, with a row for each knot.
    trends: Matrix,
    factor: Cholesky,
}

impl Kriging {
    /// For knots at these `places`, whose masses are these `shares` of the greatest, and bumps of this `width`.
    pub fn new(places: Vec<Vector>, shares: &[f64], width: f64) -> Result<Kriging> {
        let (count, radius) = (places.len(), places.iter().map(Vector::norm).fold(1.0, f64::max));
        let basis = Basis { places, width, radius };
        let all = Matrix::from_columns(
            &basis.places.iter().map(|place| basis.values(place)).collect::<Vec<_>>(),
        );
        let trends = all.rows_range(count..).transpose();
        let mut cov = all.rows(0, count) + &trends * trends.transpose();
        (0..count).for_each(|j| cov[(j, j)] += NOISE * shares[j].powf(-0.5).min(MOST_SLACK));
        Ok(Kriging { basis, trends, factor: Cholesky::new(cov, WHAT)? })
    }

    /// The bumps' coefficients, for the differences of each row of `values` from its first entry.
    fn solve(&self, mut values: Matrix) -> Matrix {
        let first = values.column(0).into_owned();
        values.column_iter_mut().for_each(|mut column| column -= &first);
        self.factor.forward_rows(view_mut(&mut values));
        self.factor.backward_rows(view_mut(&mut values));
        values
    }

    /// The coefficients of the basis for each row of `values`, which has a column for each knot.
    pub fn coefficients(&self, values: Matrix) -> Matrix {
        let (first, bumps) = (values.column(0) / TREND, self.solve(values));
        let mut trends = product(view(&bumps), view(&self.trends));
        // The last monomial is the constant.
        trends.column_mut(self.trends.ncols() - 1).axpy(1.0, &first, 1.0);
        let (count, mut all) =
            (bumps.ncols(), bumps.resize_horizontally(self.trends.nrows() + trends.ncols(), 0.0));
        all.columns_range_mut(count..).copy_from(&trends);
        all
    }

    /// What each knot's `values` would be missed by if that knot were left out.
    pub fn left_out(&self, values: Matrix) -> Result<Matrix> {
        let (mut misses, inverse) = (self.solve(values), self.factor.inverse_factor()?);
        misses
            .column_iter_mut()
            .zip(inverse.column_iter())
            .for_each(|(mut miss, column)| miss /= column.norm_squared());
        Ok(misses)
    }
}
