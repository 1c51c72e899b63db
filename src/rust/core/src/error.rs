//! Why a computation stopped.

/// A failure, sorted by what the caller can do about it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// The problem is malformed.
    #[error("{0}")]
    Input(String),
    /// The work would exceed a limit on time or memory.
    #[error("{0}")]
    Limit(String),
    /// Double precision is not enough for this problem as posed.
    #[error("{0}")]
    Numerical(String),
    /// The caller asked to stop.
    #[error("Interrupted.")]
    Interrupted,
}

/// The result of anything that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// An input error with this message, unless `holds`.
pub fn require(holds: bool, message: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::Input(message.into()))
    }
}

/// The numerical error for a quantity that rounding has destroyed.
pub fn lost(what: &str) -> Error {
    Error::Numerical(format!(
        "Rounding error overwhelmed {what}. Rescale the data, or use a less extreme prior or error scale."
    ))
}
