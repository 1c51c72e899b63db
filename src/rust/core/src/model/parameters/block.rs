//! The interface of one block of θ. A new parameter implements it, and its owner adds it to the table.

use crate::error::Result;
use crate::normal::uniform;
use crate::work::Stream;
use rand_distr::{Distribution, Gamma};

/// The values that a parameter can take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Support {
    /// Any number.
    Real,
    /// Numbers above zero.
    Positive,
    /// Numbers between −1 and 1.
    Correlation,
}

/// The description of one value of a block.
#[derive(Clone, Debug)]
pub struct Column {
    /// What it is, such as `"sigma"`.
    pub kind: &'static str,
    /// Which one of its kind it is, counted from zero.
    pub index: Vec<usize>,
    /// The values that it can take.
    pub support: Support,
    /// Whether summaries list it. The other columns complete a covariance, or let the block recover
    /// its free values.
    pub is_shown: bool,
    /// A coefficient that the table subtracts from the block's value. The block's inverse must not
    /// depend on that shift.
    pub minus_coefficient: Option<usize>,
}

impl Column {
    /// A column that summaries list.
    pub fn new(kind: &'static str, index: &[usize], support: Support) -> Column {
        Column { kind, index: index.to_vec(), support, is_shown: true, minus_coefficient: None }
    }

    /// The name by which the caller finds it, such as `rho[1,3]`, with indices from one.
    pub fn key(&self) -> String {
        let numbers: Vec<String> = self.index.iter().map(|i| (i + 1).to_string()).collect();
        if numbers.is_empty() {
            self.kind.into()
        } else {
            format!("{}[{}]", self.kind, numbers.join(","))
        }
    }
}

/// Some consecutive entries of θ, with their prior and their meaning.
pub trait ParameterBlock: Send + Sync {
    /// Free values that are typical of the prior, one for each entry.
    fn typical_values(&self) -> Vec<f64>;
    /// The log prior density of the `free` values. Its gradient is added to `gradient`.
    fn log_density(&self, free: &[f64], gradient: &mut [f64]) -> f64;
    /// An exact draw of the free values from the prior.
    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>>;
    /// The names and supports of its values.
    fn columns(&self) -> Vec<Column>;
    /// Appends a value for each column.
    fn values(&self, free: &[f64], out: &mut Vec<f64>);
    /// The inverse of [`Self::values`]. Where rounding has put a value on the edge of its support, it
    /// appends the free value of a point just inside.
    fn free_values(&self, values: &[f64], out: &mut Vec<f64>);
    /// The kind of each entry, by which methods find it. By default entries and columns go in pairs.
    fn entry_kinds(&self) -> Vec<&'static str> {
        self.columns().iter().map(|column| column.kind).collect()
    }
    /// Whether double precision can work with these free values.
    fn is_representable(&self, _free: &[f64]) -> bool {
        true
    }
}

/// The log of a draw from the standard gamma distribution. It is a draw of shape + 1 times U^(1/shape)
/// (Marsaglia and Tsang 2000), in logs so that a small `shape` cannot make it underflow.
pub fn log_gamma_draw(shape: f64, stream: &mut Stream) -> f64 {
    let raised = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| gamma.sample(stream));
    raised.ln() + uniform(stream).ln() / shape
}
