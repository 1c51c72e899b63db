//! The mode of [`SeparateRows`] under an independent normal prior, by Newton's method.
//!
//! Under a flat prior the information can span twenty orders of magnitude, which a cross-product
//! cannot hold. So whenever its factor loses half its digits, the design is whitened by that factor.

use super::rows::{RowDerivatives, SeparateRows};
use crate::error::{lost, Result};
use crate::linalg::batch::Lanes;
use crate::linalg::{self, times, transpose_times, view, view_mut, Cholesky, Matrix, Vector};
use crate::simd::{add_scaled, dot};
use crate::work;

const WHAT: &str = "the data's information";
/// The lengths of step that are tried at once. The long ones hasten the way along a separated axis.
const LENGTHS: Lanes = [0.0, 8.0, 3.0, 1.5, 1.0, 0.5, 0.15, 0.02];
/// The prior precision of the log of an unknown error scale, about its typical value.
const SCALE_PRECISION: f64 = 1.0 / 9.0;
/// A row with more information counts as an observation.
const INFORMATIVE: f64 = 0.01;

/// What a climb seeks.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The prior precision of the free coordinates. The others have the base prior.
    pub precision: f64,
    /// It ends once a step would gain less than this.
    pub tolerance: f64,
    /// Rows that end with less information than this are left out of the covariance.
    pub least_information: f64,
}

/// A mode, as it bears on some free coordinates.
pub struct Mode {
    /// Their values.
    pub estimate: Vec<f64>,
    /// A root of their covariance, with a row for each.
    pub root: Matrix,
    /// The number of observations that are not predicted almost with certainty.
    pub informative: f64,
}

/// The state of a search. Steps are found in whitened coordinates, and `map` takes them back.
pub struct NewtonSearch {
    rows: SeparateRows,
    /// The coordinates of the coefficients, and then those of the log scales.
    position: Vec<f64>,
    /// Each row's predictor and added log scale there.
    linear: [Vec<f64>; 2],
    /// Each row's derivatives there.
    derivatives: Vec<RowDerivatives>,
    /// `None` until the design is first whitened. It leaves the log scales' coordinates alone.
    map: Option<Matrix>,
}

impl NewtonSearch {
    /// From a `start`, or from zero.
    pub fn new(rows: SeparateRows, start: Option<Vec<f64>>) -> NewtonSearch {
        let size = rows.design.ncols() + rows.scale_design.ncols();
        let position = start.unwrap_or_else(|| vec![0.0; size]);
        let linear = NewtonSearch::linear(&rows, &position);
        NewtonSearch { derivatives: rows.derivatives(&linear), linear, rows, position, map: None }
    }

    /// Where it has got to.
    pub fn position(self) -> Vec<f64> {
        self.position
    }

    fn linear(rows: &SeparateRows, whitened: &[f64]) -> [Vec<f64>; 2] {
        let (coefficients, others) = whitened.split_at(rows.design.ncols());
        [times(view(&rows.design), coefficients), times(view(&rows.scale_design), others)]
    }

    /// The information of the rows and of a prior with these `precisions`, in whitened coordinates.
    fn information(&self, curvature: &[[f64; 3]], precisions: &[f64]) -> Matrix {
        let (design, scale_design) = (view(&self.rows.design), &self.rows.scale_design);
        let weights = |k: usize| curvature.iter().map(|row| row[k]).collect::<Vec<_>>();
        let (cols, others) = (design.ncols(), scale_design.ncols());
        let mut total =
            linalg::weighted_gram(design, &weights(0)).resize(cols + others, cols + others, 0.0);
        for j in 0..others {
            let column = linalg::column(view(scale_design), j);
            let weigh = |k| weights(k).iter().zip(column).map(|(w, x)| w * x).collect::<Vec<_>>();
            let with_coefficients = transpose_times(design, &weigh(1));
            let with_scales = transpose_times(view(scale_design), &weigh(2));
            for (i, &entry) in with_coefficients.iter().chain(&with_scales).enumerate() {
                (total[(i, cols + j)], total[(cols + j, i)]) = (entry, entry);
            }
        }
        total
            + match &self.map {
                Some(map) => linalg::weighted_gram(view(map), precisions),
                None => Matrix::from_diagonal(&Vector::from_column_slice(precisions)),
            }
    }

    /// The factor of the information, leaving out the rows that have less than `least` of it. Where
    /// the log likelihood is not concave, each row's curvature is made diagonal and positive.
    fn factor(
        &mut self,
        at: &[RowDerivatives],
        precisions: &[f64],
        least: f64,
    ) -> Result<Cholesky> {
        let curvatures = |of: fn(&RowDerivatives) -> [f64; 3]| -> Vec<[f64; 3]> {
            at.iter().map(|row| if row.information < least { [0.0; 3] } else { of(row) }).collect()
        };
        let positive = |row: &RowDerivatives| {
            let by_scale = row.curvature[2].abs().max(row.count * row.information.min(1.0));
            [row.curvature[0].abs(), 0.0, by_scale]
        };
        let cols = self.rows.design.ncols();
        let mut rounds = 0;
        loop {
            // The diagonal is raised a little, so that rounding cannot make the factor fail.
            let attempt = |curvature: Vec<[f64; 3]>| {
                let mut total = self.information(&curvature, precisions);
                let diagonal = total.diagonal() * (1.0 + 1e-12);
                total.set_diagonal(&diagonal);
                Cholesky::new(total, WHAT).map(|factor| (factor, diagonal))
            };
            let (factor, diagonal) = attempt(curvatures(|row| row.curvature))
                .or_else(|_| attempt(curvatures(positive)))?;
            let is_sound = (0..cols).all(|j| factor.lower()[(j, j)].powi(2) > 1e-8 * diagonal[j]);
            if is_sound || rounds == 3 {
                return Ok(factor);
            }
            let leading = Cholesky::from_lower(factor.lower().view((0, 0), (cols, cols)).into());
            let size = precisions.len();
            let map = self.map.get_or_insert_with(|| Matrix::identity(size, size));
            leading.forward_rows(view_mut(map).subcols_mut(0, cols));
            leading.forward_rows(view_mut(&mut self.rows.design));
            rounds += 1;
        }
    }

    /// The gradient of the log posterior, in whitened coordinates.
    fn gradient(&self, at: &[RowDerivatives], precisions: &[f64]) -> Vec<f64> {
        let slopes = |k: usize| at.iter().map(|row| row.slopes[k]).collect::<Vec<_>>();
        let mut gradient = transpose_times(view(&self.rows.design), &slopes(0));
        gradient.extend(transpose_times(view(&self.rows.scale_design), &slopes(1)));
        let mut pull: Vec<f64> = self.position.iter().zip(precisions).map(|(x, p)| x * p).collect();
        if let Some(map) = &self.map {
            pull = transpose_times(view(map), &pull);
        }
        add_scaled(&mut gradient, -1.0, &pull);
        gradient
    }

    /// Moves along a `whitened` step as far as is best, and says whether any length was a gain. No
    /// row's log scale moves by more than 1 in a full step.
    fn advance(&mut self, whitened: &[f64], precisions: &[f64]) -> bool {
        let along = NewtonSearch::linear(&self.rows, whitened);
        let step = self.map.as_ref().map_or(whitened.to_vec(), |map| times(view(map), whitened));
        let weighted: Vec<f64> = step.iter().zip(precisions).map(|(x, p)| x * p).collect();
        let (cross, square) = (dot(&weighted, &self.position), dot(&weighted, &step));
        let full = along[1].iter().fold(1.0, |most: f64, change| most.max(change.abs())).recip();
        // Under a log link, a step from far below the data is too long by their ratio.
        for round in 0..6 {
            let lengths = LENGTHS.map(|length| length * full * 1e-3f64.powi(round));
            let gains = self.rows.gains(&self.linear, &along, lengths);
            let net = |(gain, length): (f64, f64)| {
                (gain - length * (cross + 0.5 * length * square), length)
            };
            let trials = gains.into_iter().zip(lengths).map(net);
            let better = trials.filter(|&(gain, _)| gain > 0.0 && gain.is_finite());
            if let Some((_, length)) = better.max_by(|a, b| a.0.total_cmp(&b.0)) {
                add_scaled(&mut self.position, length, &step);
                (0..2).for_each(|k| add_scaled(&mut self.linear[k], length, &along[k]));
                return true;
            }
        }
        false
    }

    /// Climbs to the mode, and describes its `free` coordinates.
    pub fn climb(&mut self, free: &[usize], goal: Goal) -> Result<Mode> {
        let Goal { precision, tolerance, least_information } = goal;
        let size = self.position.len();
        let mut precisions = vec![1.0; size];
        precisions[size - self.rows.unknown_scales..].fill(SCALE_PRECISION);
        free.iter().for_each(|&j| precisions[j] = precision);
        let mut at = std::mem::take(&mut self.derivatives);
        let count = |at: &[RowDerivatives], least: f64| -> f64 {
            at.iter().filter(|row| row.information > least).map(|row| row.count).sum()
        };
        let mut factor = self.factor(&at, &precisions, 0.0)?;
        for _ in 0..100 {
            work::check()?;
            let gradient = self.gradient(&at, &precisions);
            let mut step = gradient.clone();
            factor.solve(&mut step);
            // A perfect fit has no mode: its scale vanishes, or every row becomes certain.
            let is_perfect = self.linear[1].iter().any(|log| log.abs() > 20.0)
                || count(&at, 10.0 * INFORMATIVE) == 0.0;
            if is_perfect || dot(&step, &gradient) < tolerance || !self.advance(&step, &precisions)
            {
                break;
            }
            at = self.rows.derivatives(&self.linear);
            factor = self.factor(&at, &precisions, 0.0)?;
        }
        if at.iter().any(|row| row.information < least_information) {
            factor = self.factor(&at, &precisions, least_information)?;
        }
        let mut root = match &self.map {
            Some(map) => map.select_rows(free),
            None => Matrix::from_fn(free.len(), size, |i, j| f64::from(free[i] == j)),
        };
        factor.forward_rows(view_mut(&mut root));
        if !root.sum().is_finite() {
            return Err(lost(WHAT));
        }
        let estimate = free.iter().map(|&j| self.position[j]).collect();
        let informative = count(&at, INFORMATIVE);
        self.derivatives = at;
        Ok(Mode { estimate, root, informative })
    }
}
