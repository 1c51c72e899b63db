//! Living inside a running R: no panic crosses into it, no worker calls it, and it can interrupt.

use crate::r_api;
use crate::values::{named, Value};
use extendr_api::prelude::*;
use std::panic::{catch_unwind, AssertUnwindSafe};
use sunreg_core::error::{Error, Result};
use sunreg_core::limits::Limits;
use sunreg_core::work::{self, Seed};

/// The result of `call`, or its failure as data. extendr would raise a failure through a format
/// string, and a jump out of Rust's frames would leak them.
pub fn guard(call: impl FnOnce() -> Result<Robj>) -> Robj {
    let result = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let cause = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(Error::Numerical(format!(
            "sunreg failed internally ({}). This is a bug: please report it.",
            cause.unwrap_or("no cause given")
        )))
    });
    result.unwrap_or_else(|error| {
        let kind = match error {
            Error::Input(_) => "input",
            Error::Limit(_) => "limit",
            Error::Numerical(_) => "numerical",
            Error::Interrupted => "interrupt",
        };
        named([("error", named([("kind", kind.into()), ("message", error.to_string().into())]))])
    })
}

/// Runs `job` on `threads` workers while R's thread watches for Ctrl-C and calls `progress`. A job
/// that is certainly `brief` runs here instead, because starting threads would take longer.
pub fn run_on<T: Send>(
    threads: usize,
    progress: Option<Function>,
    brief: bool,
    job: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    if brief {
        return job();
    }
    // An interrupt that arrives inside the callback shows as its failure.
    let mut reason = None;
    let result = work::run(threads, job, |fraction| {
        reason = r_api::reason_to_stop();
        reason.is_none()
            && progress.as_ref().is_none_or(|show| show.call(pairlist!(fraction)).is_ok())
    });
    result.map_err(|error| reason.unwrap_or(error))
}

/// [`run_on`], with the threads and the callback of a list of settings.
pub fn run<T: Send>(
    settings: &Value,
    brief: bool,
    job: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let progress = settings
        .optional("progress")
        .filter(|_| !brief)
        .and_then(|value| value.object().as_function());
    run_on(settings.maybe("threads", Value::count)?.unwrap_or(1), progress, brief, job)
}

/// The limits in a list of settings.
pub fn limits(settings: &Value) -> Result<Limits> {
    let default = Limits::default();
    Ok(Limits {
        seconds: settings.maybe("max_time", Value::number)?.unwrap_or(default.seconds),
        bytes: settings.maybe("max_memory", Value::number)?.unwrap_or(default.bytes),
    })
}

/// The seed in a list of settings.
pub fn seed(settings: &Value) -> Result<Seed> {
    Ok(Seed(settings.field("seed")?.number()? as i64 as u64).child(0))
}
