//! What a filter returns.

use crate::linalg::Matrix;

/// The states' moments, with one row per time.
pub struct StateMoments {
    /// The states' means.
    pub means: Matrix,
    /// The states' sds.
    pub sds: Matrix,
}

/// The states given the past.
pub struct Filtered {
    /// Each time's states, given the data up to that time.
    pub filtered: StateMoments,
    /// Each time's states, given the data before that time.
    pub predicted: StateMoments,
}

impl Filtered {
    /// Zeros for this many times and states.
    pub fn zeros(times: usize, dim: usize) -> Filtered {
        let blank =
            || StateMoments { means: Matrix::zeros(times, dim), sds: Matrix::zeros(times, dim) };
        Filtered { filtered: blank(), predicted: blank() }
    }
}
