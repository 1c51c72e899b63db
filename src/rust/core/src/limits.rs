//! Limits on time and memory, checked before the work that would exceed them.
//!
//! Time is predicted from counts of operations at fixed nominal rates, those of two cores with AVX2. It
//! never reads the clock or the number of threads, so every machine makes the same choices.

use crate::error::{Error, Result};

/// Nominal seconds for one floating-point operation inside a matrix product.
pub const FLOP: f64 = 2.5e-11;
/// Nominal seconds to read one number of a matrix that is used once, as in a product with a vector.
pub const STREAM: f64 = 1.5e-10;
/// Nominal seconds for one lane of a vector kernel such as log Φ.
pub const KERNEL: f64 = 2e-9;
/// Nominal seconds for the part of any fit that R does.
pub const OVERHEAD: f64 = 8e-3;

/// What the caller allows.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Predicted seconds.
    pub seconds: f64,
    /// Bytes of working memory.
    pub bytes: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { seconds: 600.0, bytes: 8e9 }
    }
}

impl Limits {
    /// Refuses `doubles` numbers that exceed the limit or that the system would not grant.
    pub fn reserve(&self, doubles: f64, purpose: &str, remedy: &str) -> Result<()> {
        let bytes = 8.0 * doubles;
        let cause = if bytes > self.bytes {
            format!("`max_memory` is {}", size(self.bytes))
        } else if bytes > 4e6 && !obtainable(bytes) {
            "the system will not grant that much".into()
        } else {
            return Ok(());
        };
        Err(Error::Limit(format!(
            "{purpose} would need about {} of memory, and {cause}. {remedy}",
            size(bytes)
        )))
    }

    /// The refusal of exact draws predicted to take `seconds`.
    pub fn too_slow(&self, seconds: f64, remedy: &str) -> Error {
        self.too_long("Exact draws are", seconds, remedy)
    }

    /// The refusal of work predicted to take `seconds`. `subject` ends with its verb.
    pub fn too_long(&self, subject: &str, seconds: f64, remedy: &str) -> Error {
        Error::Limit(format!(
            "{subject} predicted to take {} or more, and `max_time` is {}. {remedy}",
            duration(seconds),
            duration(self.seconds).trim_start_matches("about ")
        ))
    }
}

/// A failed allocation aborts the process, so ask in a way that can fail. No page is touched.
fn obtainable(bytes: f64) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    granted
}

fn size(bytes: f64) -> String {
    match bytes {
        b if b < 1e6 => format!("{:.0} kB", b / 1e3),
        b if b < 1e9 => format!("{:.0} MB", b / 1e6),
        b if b < 1e12 => format!("{:.1} GB", b / 1e9),
        b => format!("{:.1} TB", b / 1e12),
    }
}

/// A predicted time, in words.
pub fn duration(seconds: f64) -> String {
    match seconds {
        s if s < 0.1 => format!("about {s:.1e} seconds"),
        s if s < 10.0 => format!("about {s:.1} seconds"),
        s if s < 1e3 => format!("about {s:.0} seconds"),
        s if s < 1e4 => format!("about {:.0} minutes", s / 60.0),
        s if s < 2e5 => format!("about {:.0} hours", s / 3600.0),
        s if s < 3e7 => format!("about {:.0} days", s / 86400.0),
        _ => "a year".into(),
    }
}
