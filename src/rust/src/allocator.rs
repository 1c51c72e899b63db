//! The system's allocator, with huge pages for large blocks, which a call also reuses.
//!
//! A large vector is mapped afresh each time. Faulting it in takes a quarter of a fit on a million rows, and
//! none of one on ten thousand, so time would grow faster than the data.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::{Mutex, Once};

const HUGE_PAGE: usize = 1 << 21;
/// The least size of a large block.
const LARGE: usize = 2 * HUGE_PAGE;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// A large block that has been freed, and that nothing else refers to.
struct Spare(*mut u8, Layout);

// SAFETY: the list of spares is the block's only owner.
unsafe impl Send for Spare {}

/// The spares. They are given back before any other large block is asked for, so they never raise a call's
/// peak of memory by more than its small blocks do.
static SPARES: Mutex<[Option<Spare>; 16]> = Mutex::new([const { None }; 16]);

/// Has glibc keep freed memory for the next call, as it does anyway once R has freed a vector of 16 MB.
/// Until then it hands back all but 128 kB, and faulting that in again takes a sixth of a small fit.
pub fn keep_freed_memory() {
    static DONE: Once = Once::new();
    // SAFETY: the block is never used, and `free` accepts a null pointer.
    DONE.call_once(|| unsafe { libc::free(std::hint::black_box(libc::malloc(8 * HUGE_PAGE))) });
}

/// Gives the spare blocks back to the system.
pub fn release_spares() {
    let Ok(mut spares) = SPARES.lock() else { return };
    for Spare(block, layout) in spares.iter_mut().filter_map(Option::take) {
        // SAFETY: `System` gave this block with this layout, and it has left the list.
        unsafe { System.dealloc(block, layout) };
    }
}

/// A spare block of this layout. If it is large and there is none, the others are released.
fn spare(layout: Layout) -> Option<*mut u8> {
    if layout.size() < LARGE {
        return None;
    }
    let take = |slot: &mut Option<Spare>| slot.take_if(|spare| spare.1 == layout);
    let found = SPARES.lock().ok().and_then(|mut spares| spares.iter_mut().find_map(take));
    if found.is_none() {
        release_spares();
    }
    found.map(|spare| spare.0)
}

/// Keeps a freed block if it is large and there is a place for it.
fn keep(block: *mut u8, layout: Layout) -> Option<()> {
    let mut spares = (layout.size() >= LARGE).then(|| SPARES.lock().ok())??;
    *spares.iter_mut().find(|slot| slot.is_none())? = Some(Spare(block, layout));
    Some(())
}

/// Advises the kernel about the whole huge pages within a block. It is free to ignore that.
pub fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        let skipped = block.align_offset(HUGE_PAGE);
        let length = (size - skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within the block, and this advice changes none of its contents.
        unsafe { libc::madvise(block.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: every block is one that `System` gave for the same layout, and a spare has one owner at a time.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        spare(layout).unwrap_or_else(|| advised(System.alloc(layout), layout.size()))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let Some(block) = spare(layout) else {
            return advised(System.alloc_zeroed(layout), layout.size());
        };
        block.write_bytes(0, layout.size());
        block
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if size >= LARGE {
            release_spares();
        }
        System.realloc(block, layout, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if keep(block, layout).is_none() {
            System.dealloc(block, layout);
        }
    }
}
