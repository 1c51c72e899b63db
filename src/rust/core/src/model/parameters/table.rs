//! The table of a model's blocks. It alone knows where each one's entries stand in θ.

use super::block::{Column, ParameterBlock};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, View};
use crate::work::{self, Stream};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// The rows that one task converts between free values and values.
const ROWS_PER_TASK: usize = 512;

/// The part of a model that reads some entries of θ. The first five are in the order of θ.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Owner {
    /// The errors' covariance.
    Covariance,
    /// The cutpoints of ordered responses.
    Cutpoints,
    /// The family of the likelihood.
    Family,
    /// The normal prior of the coefficients.
    Space,
    /// The horseshoe on top of that prior.
    Horseshoe,
    /// All that the likelihood reads: the covariance, the cutpoints and the family. They start θ, so a
    /// sampler may hold these entries alone.
    Errors,
    /// All that the coefficients' prior reads: the space and the horseshoe.
    Prior,
}

impl Owner {
    /// The numbers of the single owners that it stands for.
    fn members(self) -> Range<usize> {
        match self {
            Owner::Errors => 0..Owner::Space as usize,
            Owner::Prior => Owner::Space as usize..Owner::Errors as usize,
            single => single as usize..single as usize + 1,
        }
    }
}

/// A block, with its places in θ and among the columns.
#[derive(Clone)]
struct PlacedBlock {
    block: Arc<dyn ParameterBlock>,
    owner: Owner,
    entries: Range<usize>,
    columns: Range<usize>,
}

/// A model's blocks.
#[derive(Clone, Default)]
pub struct Parameters {
    blocks: Vec<PlacedBlock>,
    /// Where each single owner's entries start, and then the length of θ.
    starts: [usize; Owner::Errors as usize + 1],
    typical: Vec<f64>,
    entry_kinds: Vec<&'static str>,
    columns: Vec<Column>,
}

impl Parameters {
    /// Appends some blocks of a single `owner`. Owners must come in the order of θ.
    pub fn with<B: ParameterBlock + 'static>(
        mut self,
        owner: Owner,
        blocks: impl IntoIterator<Item = B>,
    ) -> Parameters {
        blocks.into_iter().for_each(|block| self.push(owner, Arc::new(block), None));
        self
    }

    /// As [`Self::with`], for blocks of one sort. Each one's number starts its columns' indices.
    pub fn with_numbered<B: ParameterBlock + Clone + 'static>(
        mut self,
        owner: Owner,
        blocks: &[B],
    ) -> Parameters {
        for (number, block) in blocks.iter().enumerate() {
            self.push(owner, Arc::new(block.clone()), Some(number));
        }
        self
    }

    fn push(&mut self, owner: Owner, block: Arc<dyn ParameterBlock>, number: Option<usize>) {
        let (first_entry, first_column) = (self.unknowns(), self.columns.len());
        self.typical.extend(block.typical_values());
        let entries = first_entry..self.unknowns();
        if entries.is_empty() {
            return;
        }
        assert!(self.blocks.last().is_none_or(|last| last.owner <= owner), "owners come in order");
        self.starts[owner as usize + 1..].fill(entries.end);
        self.entry_kinds.extend(block.entry_kinds());
        self.columns.extend(block.columns().into_iter().map(|column| Column {
            index: number.into_iter().chain(column.index).collect(),
            ..column
        }));
        let columns = first_column..self.columns.len();
        self.blocks.push(PlacedBlock { block, owner, entries, columns });
    }

    fn blocks_of(&self, owner: Owner) -> impl Iterator<Item = &PlacedBlock> {
        self.blocks.iter().filter(move |placed| owner.members().contains(&(placed.owner as usize)))
    }

    /// The length of θ.
    pub fn unknowns(&self) -> usize {
        self.typical.len()
    }

    /// The places in θ of an owner's entries.
    pub fn entries(&self, owner: Owner) -> Range<usize> {
        self.starts[owner.members().start]..self.starts[owner.members().end]
    }

    /// The number of an owner's entries.
    pub fn count(&self, owner: Owner) -> usize {
        self.entries(owner).len()
    }

    /// An owner's entries of `theta`.
    pub fn of<'a, T>(&self, owner: Owner, theta: &'a [T]) -> &'a [T] {
        &theta[self.entries(owner)]
    }

    /// The places in θ of the entries of some kinds, in rising order.
    pub fn places(&self, kinds: &[&str]) -> Vec<usize> {
        (0..self.unknowns()).filter(|&j| kinds.contains(&self.entry_kinds[j])).collect()
    }

    /// The place in θ of the first entry of a kind, if there is one.
    pub fn place(&self, kind: &str) -> Option<usize> {
        self.entry_kinds.iter().position(|&other| other == kind)
    }

    /// A θ typical of the prior.
    pub fn typical(&self) -> &[f64] {
        &self.typical
    }

    /// An exact draw of θ from its prior.
    pub fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let draws = self.blocks.iter().map(|placed| placed.block.draw(stream));
        Ok(draws.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The log prior density of an owner's entries of `theta`. Its gradient is added to the same
    /// entries of `gradient`.
    pub fn log_density(&self, owner: Owner, theta: &[f64], gradient: &mut [f64]) -> f64 {
        let term = |PlacedBlock { block, entries, .. }: &PlacedBlock| {
            block.log_density(&theta[entries.clone()], &mut gradient[entries.clone()])
        };
        self.blocks_of(owner).map(term).sum()
    }

    /// The log prior density of θ.
    pub fn log_prior(&self, theta: &[f64]) -> f64 {
        let gradient = &mut vec![0.0; theta.len()];
        self.log_density(Owner::Errors, theta, gradient)
            + self.log_density(Owner::Prior, theta, gradient)
    }

    /// Whether double precision can work with an owner's entries of `theta`.
    pub fn is_representable(&self, owner: Owner, theta: &[f64]) -> bool {
        self.blocks_of(owner)
            .all(|placed| placed.block.is_representable(&theta[placed.entries.clone()]))
    }

    /// The columns of all the blocks.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The name of each column.
    pub fn keys(&self) -> Vec<String> {
        self.columns.iter().map(Column::key).collect()
    }

    /// The values at each of `thetas`, with a row for each and the table's [`Self::columns`].
    /// `coefficient(row, j)` is coefficient j in that row.
    pub fn values<T: AsRef<[f64]> + Sync>(
        &self,
        thetas: &[T],
        coefficient: impl Fn(usize, usize) -> f64,
    ) -> Matrix {
        let rows = work::map(thetas.chunks(ROWS_PER_TASK), |some| {
            let mut out = Vec::with_capacity(some.len() * self.columns.len());
            for theta in some {
                for PlacedBlock { block, entries, .. } in &self.blocks {
                    block.values(&theta.as_ref()[entries.clone()], &mut out);
                }
            }
            out
        });
        let mut values = Matrix::from_row_slice(thetas.len(), self.columns.len(), &rows.concat());
        for (mut values, column) in values.column_iter_mut().zip(&self.columns) {
            let Some(j) = column.minus_coefficient else { continue };
            values.iter_mut().enumerate().for_each(|(row, value)| *value -= coefficient(row, j));
        }
        values
    }

    /// The inverse of [`Self::values`]: a column of θ for each row of `values`. The columns of `values`
    /// have these `keys`, in any order, and may include others.
    pub fn thetas(&self, keys: &[String], values: View) -> Result<Matrix> {
        let given: HashMap<&String, usize> = keys.iter().zip(0..values.ncols()).collect();
        let find = |key: String| {
            let lack = || Error::Input(format!("The saved posterior lacks the parameter `{key}`."));
            given.get(&key).copied().ok_or_else(lack)
        };
        let sources = self.keys().into_iter().map(find).collect::<Result<Vec<_>>>()?;
        let thetas = work::map(work::pieces(0..values.nrows(), ROWS_PER_TASK), |rows| {
            let (mut out, mut row) = (Vec::with_capacity(rows.len() * self.unknowns()), Vec::new());
            for i in rows {
                row.clear();
                row.extend(sources.iter().map(|&j| values[(i, j)]));
                for PlacedBlock { block, columns, .. } in &self.blocks {
                    block.free_values(&row[columns.clone()], &mut out);
                }
            }
            out
        });
        Ok(Matrix::from_vec(self.unknowns(), values.nrows(), thetas.concat()))
    }
}
