//! Threads, interruption, progress and random streams.
//!
//! Work is always cut into pieces that depend on the problem alone, each with its own stream, and
//! results are combined in order. That is why the number of threads never changes a result.

use crate::error::{Error, Result};
use rand::SeedableRng;
use rayon::prelude::*;
use std::cell::OnceCell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{mpsc, Arc, Mutex};
use std::time::Duration;

/// One stream of random numbers.
pub type Stream = rand::rngs::Xoshiro256PlusPlus;

/// A node in a tree of independent streams.
#[derive(Clone, Copy, Debug)]
pub struct Seed(pub u64);

impl Seed {
    /// The seed of one piece of work. The mixing is SplitMix64's finaliser.
    pub fn child(self, index: usize) -> Seed {
        let mut x = self.0.rotate_left(23) ^ (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Seed(x ^ (x >> 31))
    }

    /// The stream that starts at this seed.
    pub fn stream(self) -> Stream {
        Stream::seed_from_u64(self.0)
    }
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    progress: AtomicU64,
    /// Whether only a leading [`Counter`] may report.
    is_led: AtomicBool,
}

thread_local! {
    static SHARED: OnceCell<Arc<Shared>> = const { OnceCell::new() };
}

/// The number of threads that [`run`] starts when it is asked for `threads`.
pub fn thread_count(threads: usize) -> usize {
    // Counting the cores reads several files, so it is done only where the count matters.
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    match threads {
        0 => cores(),
        1..=4 => threads,
        _ => threads.min(4 * cores()),
    }
}

/// Inside [`run`], waits until every thread has allocated once. What the allocator sets aside for each
/// is then taken before any check of the memory that is left.
pub fn await_threads() {
    rayon::broadcast(|_| drop(std::hint::black_box(Box::new(0u8))));
}

/// Runs `job` on a pool of its own, and joins the threads before it returns: rayon's global pool
/// would hang in a forked process. Meanwhile the calling thread passes the fraction done to `watch`,
/// which stops the job by returning `false`. `threads = 0` is one per core.
pub fn run<T: Send>(
    threads: usize,
    job: impl FnOnce() -> Result<T> + Send,
    mut watch: impl FnMut(f64) -> bool,
) -> Result<T> {
    let shared = Arc::new(Shared::default());
    let threads = thread_count(threads);
    let worker = |thread: rayon::ThreadBuilder| {
        SHARED.with(|cell| _ = cell.set(shared.clone()));
        thread.run();
    };
    let supervise = |pool: &rayon::ThreadPool| {
        let (sender, receiver) = mpsc::channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(job()));
            loop {
                match receiver.recv_timeout(Duration::from_millis(150)) {
                    Err(mpsc::RecvTimeoutError::Timeout) => {
                        if !shared.stop.load(Relaxed)
                            && !watch(f64::from_bits(shared.progress.load(Relaxed)))
                        {
                            shared.stop.store(true, Relaxed);
                        }
                    }
                    received => return received.ok().filter(|_| !shared.stop.load(Relaxed)),
                }
            }
        })
    };
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build_scoped(worker, supervise)
        .map_err(|cause| {
            Error::Limit(format!("Could not start {threads} threads ({cause}). Lower `threads`."))
        })?
        .unwrap_or(Err(Error::Interrupted))
}

/// Fails once the caller has asked to stop. Every long loop calls this.
pub fn check() -> Result<()> {
    let stopped = SHARED.with(|cell| cell.get().is_some_and(|shared| shared.stop.load(Relaxed)));
    if stopped {
        Err(Error::Interrupted)
    } else {
        Ok(())
    }
}

/// Publishes the fraction of the job that is done. It never moves back.
pub fn report(fraction: f64) {
    publish(fraction, false);
}

fn publish(fraction: f64, leads: bool) {
    SHARED.with(|cell| {
        if let Some(shared) = cell.get().filter(|shared| leads || !shared.is_led.load(Relaxed)) {
            let done = if fraction > 0.0 { fraction.min(1.0) } else { 0.0 };
            shared.progress.fetch_max(done.to_bits(), Relaxed);
        }
    });
}

/// Applies `f` to each piece and keeps their order: in parallel inside [`run`], otherwise in turn.
pub fn map<P: Send, T: Send>(
    pieces: impl IntoIterator<Item = P>,
    f: impl Fn(P) -> T + Sync + Send,
) -> Vec<T> {
    let pieces: Vec<P> = pieces.into_iter().collect();
    if pieces.len() < 2 || !is_parallel() {
        return pieces.into_iter().map(f).collect();
    }
    let mut results: Vec<Option<T>> = pieces.iter().map(|_| None).collect();
    let (count, tasks) = (pieces.len(), Mutex::new(pieces.into_iter().zip(&mut results)));
    repeat(count, &|| {
        let task = tasks.lock().ok().and_then(|mut tasks| tasks.next());
        if let Some((piece, result)) = task {
            *result = Some(f(piece));
        }
    });
    drop(tasks);
    results.into_iter().map(|result| result.expect("every piece has been taken")).collect()
}

fn is_parallel() -> bool {
    rayon::current_thread_index().is_some() && rayon::current_num_threads() > 1
}

/// Runs `task` this many `times`, in parallel. It is not generic, because a copy of rayon's machinery for
/// each caller would double the library's size and the time to build it.
#[inline(never)]
fn repeat(times: usize, task: &(dyn Fn() + Sync)) {
    (0..times).into_par_iter().for_each(|_| task());
}

/// [`map`] for work that can fail or be interrupted. The error is the first in order.
pub fn try_map<P: Send, T: Send>(
    pieces: impl IntoIterator<Item = P>,
    f: impl Fn(P) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    map(pieces, |piece| check().and_then(|()| f(piece))).into_iter().collect()
}

/// Cuts `range` into consecutive pieces of at most `size`.
pub fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Cuts `slice` into consecutive parts of the given lengths.
pub fn split<T>(
    mut slice: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| take_front(&mut slice, length))
}

/// Removes the first `length` entries of `slice`, and returns them.
pub fn take_front<'a, T>(slice: &mut &'a mut [T], length: usize) -> &'a mut [T] {
    let (head, tail) = std::mem::take(slice).split_at_mut(length);
    *slice = tail;
    head
}

/// The value in `cell`, made first if need be. `make` runs outside the cell's lock: a thread that
/// waits for a parallel loop takes on other pieces, and one of those could want the same cell.
pub fn cached<T>(cell: &std::sync::OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = make()?;
    Ok(cell.get_or_init(|| value))
}

/// Progress through a known number of steps, which any thread may take.
pub struct Counter {
    done: AtomicU64,
    total: f64,
    /// The fractions of the job that are done before the first step and after the last.
    span: Range<f64>,
    leads: bool,
}

impl Counter {
    /// A counter of `total` steps.
    pub fn new(total: usize) -> Counter {
        Counter::between(0.0..1.0, total)
    }

    /// A counter of `total` steps that make up this `span` of the job.
    pub fn between(span: Range<f64>, total: usize) -> Counter {
        Counter { done: AtomicU64::new(0), total: total as f64, span, leads: false }
    }

    /// A counter whose steps are whole jobs. From now on, their own reports are ignored.
    pub fn leading(total: usize) -> Counter {
        SHARED.with(|cell| cell.get().map(|shared| shared.is_led.store(true, Relaxed)));
        Counter { leads: true, ..Counter::new(total) }
    }

    /// Reports that more steps are done.
    pub fn advance(&self, steps: u64) {
        let share = (self.done.fetch_add(steps, Relaxed) + steps) as f64 / self.total;
        publish(self.span.start + share * (self.span.end - self.span.start), self.leads);
    }
}
