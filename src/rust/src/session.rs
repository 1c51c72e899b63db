//! Living inside a running R: no panic crosses into it, no worker calls it, and it can interrupt.

use crate::address_space;
use crate::r_api::{self, Stop};
use crate::values::{named, Value};
use extendr_api::prelude::*;
use std::cell::Cell;
use std::panic::{catch_unwind, AssertUnwindSafe};
use sunreg_core::error::{Error, Result};
use sunreg_core::limits::Limits;
use sunreg_core::work::{self, Seed};

thread_local! {
    /// The error of R's own that stopped the current call's job.
    static RAISED: Cell<Option<Robj>> = const { Cell::new(None) };
}

/// The result of `call`, or its failure as data. extendr would raise a failure through a format
/// string, and a jump out of Rust's frames would leak them.
pub fn guard(call: impl FnOnce() -> Result<Robj>) -> Robj {
    #[cfg(target_os = "linux")]
    crate::allocator::keep_freed_memory();
    let result = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let panic = match panic.downcast::<Error>() {
            Ok(error) => return Err(*error),
            Err(panic) => panic,
        };
        let cause = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(Error::Numerical(format!(
            "sunreg failed internally ({}). This is a bug: please report it.",
            cause.unwrap_or("no cause given")
        )))
    });
    #[cfg(target_os = "linux")]
    crate::allocator::release_spares();
    if let Some(condition) = RAISED.take() {
        return named([("error", named([("kind", "condition".into()), ("condition", condition)]))]);
    }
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
    let watch = |fraction: f64| {
        let call = progress.as_ref().map(|show| {
            Robj::from(Language::from_values([Robj::from(show.clone()), fraction.into()]))
        });
        match r_api::poll(call.as_ref()) {
            None => return true,
            Some(Stop::Raised(condition)) => RAISED.set(Some(condition)),
            Some(Stop::Interrupt) => (),
        }
        false
    };
    let Some(headroom) = address_space::headroom() else {
        return work::run(threads, job, watch);
    };
    let threads = work::thread_count(threads).min(address_space::most_threads(headroom)?);
    let job = || {
        work::await_threads();
        job()
    };
    work::run(threads, job, watch)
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
