//! How many threads fit under `ulimit -v` and `ulimit -d`.
//!
//! Each thread has a stack, and glibc gives it an arena that reserves 64 MB of addresses, twice that
//! while it is made. Enough threads can so use up a limit before any work starts, and the next small
//! allocation then aborts R.

use sunreg_core::error::{Error, Result};

/// The room asked for each thread: its arena, and three times as much for the problem itself.
const PER_THREAD: u64 = 256 << 20;
/// One thread can do without an arena, but needs this for its stack and its scratch.
const LEAST: u64 = 24 << 20;

/// The bytes that the process may still map, or `None` if nothing limits them.
#[cfg(target_os = "linux")]
pub fn headroom() -> Option<u64> {
    let left = |resource, field: &str| {
        let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`.
        let failed = unsafe { libc::getrlimit64(resource, &mut limit) } != 0;
        if failed || limit.rlim_cur == u64::MAX {
            return None;
        }
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let used = status.lines().find_map(|line| line.strip_prefix(field))?;
        let kilobytes: u64 = used.split_whitespace().next()?.parse().ok()?;
        Some(limit.rlim_cur.saturating_sub(1024 * kilobytes))
    };
    left(libc::RLIMIT_AS, "VmSize:").into_iter().chain(left(libc::RLIMIT_DATA, "VmData:")).min()
}

/// Other systems have no such arenas.
#[cfg(not(target_os = "linux"))]
pub fn headroom() -> Option<u64> {
    None
}

/// The most threads that `headroom` bytes can hold. If those are very few, threads share one arena
/// from then on.
pub fn most_threads(headroom: u64) -> Result<usize> {
    if headroom < LEAST {
        return Err(Error::Limit(format!(
            "R has only {} MB left under its limit on memory. Remove some objects, or raise `ulimit`.",
            headroom >> 20
        )));
    }
    // With no room for twice an arena, glibc still takes one now and then, if an address happens to be
    // aligned. That would leave too little for the next call.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if headroom < PER_THREAD / 2 {
        // SAFETY: the call only sets one of the allocator's options.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
    Ok((headroom / PER_THREAD).max(1) as usize)
}
