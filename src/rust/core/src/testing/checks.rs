//! Comparisons that fail together, so that one run shows where a function is wrong.

use super::Reference;
use crate::linalg::Matrix;
use std::fmt::Display;

/// The standard errors allowed to a Monte Carlo estimate. One comparison in 100,000 exceeds it.
const ERRORS: f64 = 4.5;

/// Panics when dropped if any comparison failed, or if none was made. NaN always fails.
#[derive(Default)]
pub struct Checks {
    /// The case at hand, for the messages.
    pub case: String,
    made: usize,
    failures: Vec<String>,
}

impl Checks {
    pub fn holds(&mut self, what: impl Display, condition: bool) {
        self.made += 1;
        if !condition {
            self.failures.push(format!("{}: {what}", self.case));
        }
    }

    pub fn at_most(&mut self, what: impl Display, value: f64, limit: f64) {
        self.holds(format_args!("{what}: {value:e} exceeds {limit:e}"), value <= limit);
    }

    pub fn close(&mut self, what: impl Display, got: f64, want: f64, tolerance: f64) {
        let error = (got - want).abs();
        self.holds(
            format_args!("{what} is {got:e}, not {want:e} ({error:.1e} > {tolerance:.1e})"),
            got == want || error <= tolerance,
        );
    }

    /// Within a share of `want`. Results below the smallest normal number may be zero.
    pub fn relative(&mut self, what: impl Display, got: f64, want: f64, share: f64) {
        self.close(what, got, want, share * want.abs() + 1e-300);
    }

    /// Every entry within `share` of the largest one in `want`.
    pub fn entries(&mut self, what: &str, got: &[f64], want: &[f64], share: f64) {
        self.holds(format_args!("{what} has the wrong length"), got.len() == want.len());
        let tolerance = share * want.iter().fold(0.0, |largest, x| x.abs().max(largest));
        let wrong = |(got, want): &(&f64, &f64)| got.is_nan() || (*got - *want).abs() > tolerance;
        if let Some((&got, &want)) = got.iter().zip(want).find(wrong) {
            self.close(what, got, want, tolerance);
        }
    }

    pub fn matrices(&mut self, what: &str, got: &Matrix, want: &Matrix, share: f64) {
        self.holds(format_args!("{what} has the wrong shape"), got.shape() == want.shape());
        self.entries(what, got.as_slice(), want.as_slice(), share);
    }

    /// The mean of `values`, with a standard error from 100 batches, which allows for a chain.
    pub fn average(&mut self, what: impl Display, values: &[f64], want: f64) {
        let means: Vec<f64> = values
            .chunks_exact(values.len() / 100)
            .map(|batch| batch.iter().sum::<f64>() / batch.len() as f64)
            .collect();
        let count = means.len() as f64;
        let mean = means.iter().sum::<f64>() / count;
        let squares: f64 = means.iter().map(|x| (x - mean).powi(2)).sum();
        self.close(what, mean, want, ERRORS * (squares / (count * (count - 1.0))).sqrt());
    }

    /// The means and second moments of draws in rows.
    pub fn draws(&mut self, draws: &Matrix, want: &Reference) {
        let centred = |j: usize| draws.column(j).add_scalar(-want.mean[j]);
        for j in 0..draws.ncols() {
            self.average(format_args!("the mean of {j}"), draws.column(j).as_slice(), want.mean[j]);
            for i in j.saturating_sub(2)..=j {
                let products = centred(i).component_mul(&centred(j));
                self.average(format_args!("cov({i}, {j})"), products.as_slice(), want.cov[(i, j)]);
            }
        }
    }

    /// An estimate that comes with its own standard error.
    pub fn estimate(&mut self, what: impl Display, got: f64, want: f64, se: f64) {
        self.close(what, got, want, ERRORS * se + 1e-11 * want.abs().max(1.0));
    }
}

impl Drop for Checks {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        assert!(self.made > 0, "nothing was compared");
        let step = self.failures.len().div_ceil(25).max(1);
        let shown: Vec<&str> = self.failures.iter().step_by(step).map(String::as_str).collect();
        let (failed, made) = (self.failures.len(), self.made);
        assert!(failed == 0, "{failed} of {made} comparisons failed:\n{}", shown.join("\n"));
    }
}
