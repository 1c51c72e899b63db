//! Design rows, each of which acts on the states at one time.

use crate::error::{Error, Result};
use crate::linalg::Matrix;
use crate::model::dynamics::{add_product_transpose, add_times, transpose_times};
use crate::model::{Block, Part, UnitSpec};

/// One part's design, with a column per row, and each row's time.
pub(super) struct TimedRows {
    pub(super) design: Matrix,
    pub(super) time: Vec<usize>,
}

impl TimedRows {
    pub(super) fn new(spec: &UnitSpec, times: &[usize], part: &Part) -> TimedRows {
        let design = spec.design.build(part.layout.rows(), |j, out| {
            let values = spec.design.column(j);
            part.gather(out, |row| values[row]);
        });
        TimedRows {
            design: design.transpose(),
            time: part.row_origins().map(|unit| times[unit]).collect(),
        }
    }

    pub(super) fn of_query(query: &UnitSpec) -> Result<TimedRows> {
        let times = query
            .time
            .as_ref()
            .ok_or_else(|| Error::Input("A state-space model needs times.".into()))?;
        Ok(TimedRows {
            design: query.design.rows_of(0..query.design.rows()).transpose(),
            time: query
                .layout
                .all()
                .flat_map(|block| block.rows.map(move |_| times[block.unit]))
                .collect(),
        })
    }

    pub(super) fn row(&self, i: usize) -> &[f64] {
        &self.design.as_slice()[i * self.design.nrows()..][..self.design.nrows()]
    }

    /// The rows' linear predictors along a path of states.
    pub(super) fn values(&self, path: &[f64]) -> Vec<f64> {
        self.time
            .iter()
            .enumerate()
            .map(|(i, &t)| {
                self.row(i)
                    .iter()
                    .zip(&path[t * self.design.nrows()..])
                    .map(|(x, state)| x * state)
                    .sum()
            })
            .collect()
    }

    pub(super) fn add_shifts(&self, by_time: &mut [f64], shift: &[f64]) {
        let d = self.design.nrows();
        self.time
            .iter()
            .enumerate()
            .for_each(|(i, &t)| add_times(&mut by_time[t * d..][..d], self.row(i), &shift[i..=i]));
    }

    pub(super) fn add_precisions(&self, by_time: &mut [f64], part: &Part, precision: &[f64]) {
        let d = self.design.nrows();
        for block in part.layout.all() {
            let target = &mut by_time[self.time[block.rows.start] * d * d..][..d * d];
            let pairs = block.rows.clone().flat_map(|j| block.rows.clone().map(move |i| (i, j)));
            pairs.zip(&precision[block.packed.clone()]).for_each(|((i, j), &entry)| {
                add_product_transpose(target, entry, self.row(i), self.row(j), d)
            });
        }
    }

    /// The packed covariances within units, given the states' covariance at each time.
    pub(super) fn blocks(&self, units: impl Iterator<Item = Block>, covs: &[f64]) -> Vec<f64> {
        let d = self.design.nrows();
        let (mut packed, mut turned) = (Vec::new(), vec![0.0; d]);
        for block in units {
            for j in block.rows.clone() {
                transpose_times(&mut turned, &covs[self.time[j] * d * d..], self.row(j));
                packed.extend(block.rows.clone().map(|i| {
                    self.row(i).iter().zip(&turned).map(|(x, turned)| x * turned).sum::<f64>()
                }));
            }
        }
        packed
    }
}
