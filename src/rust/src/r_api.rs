//! The few calls to R's C interface that extendr lacks. Each runs on R's thread, and lets no error
//! or interrupt of R's jump across a Rust frame that owns anything.

use extendr_api::prelude::*;
use std::ffi::{c_int, c_uint, c_void};
use std::ptr::{from_mut, null_mut};
use sunreg_core::error::{Error, Result};

type Pointer = *mut c_void;

const INTSXP: c_uint = 13;
const REALSXP: c_uint = 14;

extern "C" {
    static R_NilValue: Pointer;
    static R_BaseEnv: Pointer;
    fn R_CheckUserInterrupt();
    fn Rf_eval(call: Pointer, environment: Pointer) -> Pointer;
    fn R_ToplevelExec(function: unsafe extern "C" fn(Pointer), data: Pointer) -> c_int;
    fn R_tryCatchError(
        body: unsafe extern "C" fn(Pointer) -> Pointer,
        data: Pointer,
        handler: unsafe extern "C" fn(Pointer, Pointer) -> Pointer,
        handler_data: Pointer,
    ) -> Pointer;
    fn Rf_allocMatrix(kind: c_uint, rows: c_int, cols: c_int) -> Pointer;
    fn Rf_allocVector(kind: c_uint, length: isize) -> Pointer;
    fn REAL_RO(vector: Pointer) -> *const f64;
}

/// An error handler that sets the `bool` at `failed`.
unsafe extern "C" fn note_failure(_condition: Pointer, failed: Pointer) -> Pointer {
    *failed.cast::<bool>() = true;
    R_NilValue
}

/// Why R wants a job to end.
pub enum Stop {
    /// Ctrl-C.
    Interrupt,
    /// An error condition of R's own, such as the end of a limit from `setTimeLimit()`.
    Raised(Robj),
}

/// Lets R notice Ctrl-C and its time limits, and evaluates `call` if there is one.
pub fn poll(call: Option<&Robj>) -> Option<Stop> {
    unsafe extern "C" fn body(call: Pointer) -> Pointer {
        // R looks at its time limits on every sixth check only.
        (0..6).for_each(|_| R_CheckUserInterrupt());
        Rf_eval(call, R_BaseEnv);
        R_NilValue
    }
    unsafe extern "C" fn keep(condition: Pointer, _: Pointer) -> Pointer {
        condition
    }
    /// Replaces the call at `cell` by the condition that it raised, or by `NULL`.
    unsafe extern "C" fn attempt(cell: Pointer) {
        let cell = cell.cast::<Pointer>();
        *cell = R_tryCatchError(body, *cell, keep, null_mut());
    }
    // SAFETY: the jumps leave only the frames above, which own nothing. `cell` and `call` outlive them,
    // and the condition is protected before R allocates again.
    unsafe {
        let mut cell: Pointer = call.map_or(R_NilValue, |call| call.get().cast());
        if R_ToplevelExec(attempt, from_mut(&mut cell).cast()) == 0 {
            return Some(Stop::Interrupt);
        }
        (cell != R_NilValue).then(|| Stop::Raised(Robj::from_sexp(cell.cast())))
    }
}

/// The kind and size of a new R object.
#[derive(Clone, Copy)]
pub enum ObjectShape {
    /// A vector of this many doubles.
    Doubles(usize),
    /// A vector of this many integers.
    Integers(usize),
    /// A matrix of doubles with these rows and columns.
    Matrix(c_int, c_int),
}

/// An object whose entries are not yet set, or a limit error if R has no room for it.
pub fn allocate(mut shape: ObjectShape) -> Result<Robj> {
    unsafe extern "C" fn attempt(shape: Pointer) -> Pointer {
        match *shape.cast::<ObjectShape>() {
            ObjectShape::Doubles(length) => Rf_allocVector(REALSXP, length as isize),
            ObjectShape::Integers(length) => Rf_allocVector(INTSXP, length as isize),
            ObjectShape::Matrix(rows, cols) => Rf_allocMatrix(REALSXP, rows, cols),
        }
    }
    let length = match shape {
        ObjectShape::Doubles(length) | ObjectShape::Integers(length) => length,
        ObjectShape::Matrix(rows, cols) => rows as usize * cols as usize,
    };
    #[cfg(target_os = "linux")]
    if length >= 100_000 {
        crate::allocator::release_spares();
    }
    let mut failed = false;
    // SAFETY: both pointers outlive the call, and its result is protected before R allocates again.
    let object = unsafe {
        let (shape, failed) = (from_mut(&mut shape).cast(), from_mut(&mut failed).cast());
        // Catching errors takes longer than a small fit does.
        let object = if length < 100_000 {
            attempt(shape)
        } else {
            R_tryCatchError(attempt, shape, note_failure, failed)
        };
        Robj::from_sexp(object.cast())
    };
    if failed {
        let what = match shape {
            ObjectShape::Matrix(rows, cols) => format!("a matrix of {rows} by {cols}"),
            _ => format!("a vector of {length} numbers"),
        };
        return Err(Error::Limit(format!(
            "R has no memory for {what}. Ask for fewer draws or rows."
        )));
    }
    Ok(object)
}

/// The entries of a vector of doubles. extendr asks to write them, which copies a shared vector.
pub fn doubles(vector: &Robj) -> Option<&[f64]> {
    vector.is_real().then(|| match vector.len() {
        0 => &[][..],
        // SAFETY: the vector has this many doubles, and lives as long as the borrow.
        length => unsafe { std::slice::from_raw_parts(REAL_RO(vector.get().cast()), length) },
    })
}
