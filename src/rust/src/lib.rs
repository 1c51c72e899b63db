//! The R binding. It converts lists, runs the core on a pool of threads, and returns errors as data.
//! `docs/boundary.md` describes every call.

mod address_space;
#[cfg(target_os = "linux")]
mod allocator;
mod calls;
mod changes;
mod conjugate;
mod designs;
mod distribution;
mod families;
mod fits;
mod models;
mod posteriors;
mod predictions;
mod r_api;
mod session;
mod summaries;
mod values;
mod widening;

use extendr_api::prelude::*;

extendr_module! {
    mod sunreg;
    use calls;
    use changes;
    use conjugate;
    use designs;
    use distribution;
    use families;
    use fits;
    use posteriors;
    use predictions;
    use summaries;
    use widening;
}
