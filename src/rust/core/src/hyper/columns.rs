//! A grid over two parameters, read as columns that cross the posterior's ridge.
//!
//! The ridge may be far narrower than the gap between two columns, and curved. The sds of the errors and
//! of levels with one row each lie on such a ridge, since only the sum of their squares is well known.

use super::quantiles::{interpolate, NodeQuantiles};
use crate::linalg::{Matrix, Vector};
use crate::normal::{log_sum_exp, uniform};
use crate::work::Stream;

/// A node's column and row.
pub type GridPlace = [i32; 2];

/// A cubic through four columns misses the ridge midway by this share of the fourth difference.
const CUBIC_MISS: f64 = 3.0 / 128.0;
/// The most that such a cubic may miss by, in sds across the ridge.
const MOST_MISS: f64 = 0.15;
/// The share of the mass from which a column is held to that limit.
const HEAVY: f64 = 2e-3;

/// The nodes of one column.
struct GridColumn {
    /// Its first row, and the log mass of each from there on.
    first: i32,
    logs: Vec<f64>,
    log_mass: f64,
    /// The mean and sd of its rows.
    centre: f64,
    sd: f64,
}

impl GridColumn {
    fn new(nodes: &[(i32, f64)]) -> GridColumn {
        let rows = || nodes.iter().map(|node| node.0);
        let (first, last) = (rows().min().unwrap_or(0), rows().max().unwrap_or(0));
        let mut logs = vec![f64::NEG_INFINITY; (last - first + 1) as usize];
        nodes.iter().for_each(|&(row, log)| logs[(row - first) as usize] = log);
        let log_mass = if nodes.is_empty() { f64::NEG_INFINITY } else { log_sum_exp(&logs) };
        let moment = |about: f64, power: i32| -> f64 {
            let term = |&(row, log): &(i32, f64)| {
                (log - log_mass).exp() * (f64::from(row) - about).powi(power)
            };
            nodes.iter().map(term).sum()
        };
        let centre = moment(0.0, 1);
        GridColumn { first, logs, log_mass, centre, sd: moment(centre, 2).sqrt() }
    }
}

/// A grid over two parameters.
pub struct GridColumns {
    origin: Vector,
    /// The steps in θ to the next column and to the next row.
    axes: Matrix,
    /// Each node's place.
    places: Vec<GridPlace>,
    /// The number of the first of the `columns`.
    first: i32,
    columns: Vec<GridColumn>,
    /// Whether the columns' centres trace one ridge. Between several peaks they trace nothing.
    is_ridge: bool,
}

impl GridColumns {
    /// From at least one node, each with its place and log mass.
    pub fn new(
        origin: Vector,
        axes: Matrix,
        nodes: &[(GridPlace, f64)],
        is_ridge: bool,
    ) -> GridColumns {
        let places: Vec<GridPlace> = nodes.iter().map(|node| node.0).collect();
        let numbers = || places.iter().map(|place| place[0]);
        let (first, last) = (numbers().min().unwrap_or(0), numbers().max().unwrap_or(0));
        let mut members = vec![Vec::new(); (last - first + 1) as usize];
        nodes.iter().for_each(|&([i, j], log)| members[(i - first) as usize].push((j, log)));
        let columns = members.iter().map(|nodes| GridColumn::new(nodes)).collect();
        GridColumns { origin, axes, places, first, columns, is_ridge }
    }

    fn each(&self, part: fn(&GridColumn) -> f64) -> Vec<f64> {
        self.columns.iter().map(part).collect()
    }

    /// Whether the columns are close enough for cubics to find the ridge between them.
    pub fn follow_ridge(&self) -> bool {
        let log_total = log_sum_exp(&self.each(|column| column.log_mass));
        let is_followed = |five: &[GridColumn]| {
            let terms = five.iter().zip([1.0, -4.0, 6.0, -4.0, 1.0]);
            let difference: f64 = terms.map(|(column, weight)| weight * column.centre).sum();
            (five[2].log_mass - log_total).exp() < HEAVY
                || CUBIC_MISS * difference.abs() < MOST_MISS * five[2].sd.max(1.0)
        };
        !self.is_ridge || self.columns.windows(5).all(is_followed)
    }

    /// One θ for each label of a node. Its column and then its row are spread over the matching
    /// quantiles, and the row moves with the ridge.
    pub fn draw(&self, labels: &[usize], stream: &mut Stream) -> Vec<Vec<f64>> {
        let along = NodeQuantiles::new(&self.each(|column| column.log_mass));
        let across: Vec<_> =
            self.columns.iter().map(|column| NodeQuantiles::new(&column.logs)).collect();
        let centres = self.each(|column| column.centre);
        let draw = |&label: &usize| {
            let [i, j] = self.places[label];
            let k = (i - self.first) as usize;
            let (x, column) = (along.within(k, uniform(stream)), &self.columns[k]);
            let y = across[k].within((j - column.first) as usize, uniform(stream));
            let shift = if self.is_ridge { interpolate(&centres, x) - column.centre } else { 0.0 };
            let (x, y) = (f64::from(self.first) + x, f64::from(column.first) + y + shift);
            (0..2).map(|r| self.origin[r] + self.axes[(r, 0)] * x + self.axes[(r, 1)] * y).collect()
        };
        labels.iter().map(draw).collect()
    }
}
