//! Memory for the full-size segments of one large table, on huge pages.
//!
//! A segment is far smaller than a huge page, so the pool cuts huge pages into blocks. Such a page is
//! resident as a whole, so the first few megabytes of blocks come from the global allocator instead. A
//! page is freed when its last block comes back.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ptr::NonNull;

use sto_core::sync::{Mutex, SHRUNK};

use super::segment::{FULL_SIZE, layout};
use crate::memory::advise_huge_pages;

const PAGE: Layout = match Layout::from_size_align(2 << 20, 2 << 20) {
    Ok(layout) => layout,
    Err(_) => unreachable!(),
};
/// How many blocks a growing table takes from the global allocator before it takes a page.
const MOST_LOOSE: usize = if SHRUNK { 24 } else { 512 };

/// Each segment holds on to its pool, since a retired one can outlive the table.
pub(super) struct Pool(Mutex<Blocks>);

struct Blocks {
    pages: Vec<Page>,
    /// The blocks in use that are from the global allocator.
    loose: usize,
    /// The blocks still to be taken for a table that is being made, as far as they fill whole pages.
    planned: usize,
}

struct Page {
    start: NonNull<u8>,
    /// The numbers of the unused blocks.
    free: Vec<u16>,
}

// SAFETY: a page is plain memory, which any thread may hand out or free.
unsafe impl Send for Page {}

fn block() -> Layout {
    layout(FULL_SIZE).pad_to_align()
}

fn blocks_in_a_page() -> usize {
    PAGE.size() / block().size()
}

fn allocate(layout: Layout) -> NonNull<u8> {
    // SAFETY: neither a block nor a page is empty.
    NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
}

impl Pool {
    /// A pool from which `planned` blocks are about to be taken.
    pub(super) fn new(planned: usize) -> Self {
        let planned = planned - planned % blocks_in_a_page();
        Self(Mutex::new(Blocks { pages: Vec::new(), loose: 0, planned }))
    }

    /// Memory for a segment of full size.
    pub(super) fn take(&self) -> NonNull<u8> {
        let mut blocks = self.0.lock();
        let Blocks { pages, loose, planned } = &mut *blocks;
        let may_be_loose = *planned == 0 && *loose < MOST_LOOSE;
        *planned = planned.saturating_sub(1);
        // Filling the fullest page, and sparing one that is mostly unused, lets the pages of a
        // shrinking table empty.
        let with_room = pages.iter_mut().filter(|page| !page.free.is_empty());
        let page = match with_room.min_by_key(|page| page.free.len()) {
            Some(page) if !may_be_loose || page.free.len() <= blocks_in_a_page() / 2 => page,
            _ if may_be_loose => {
                *loose += 1;
                return allocate(block());
            }
            _ => {
                let start = allocate(PAGE);
                advise_huge_pages(start.as_ptr(), PAGE.size());
                pages.push_mut(Page { start, free: (0..blocks_in_a_page() as u16).rev().collect() })
            }
        };
        let number = page.free.pop().expect("the page has room");
        // SAFETY: the block lies inside the page.
        unsafe { page.start.add(usize::from(number) * block().size()) }
    }

    /// # Safety
    /// `start` came from this pool's [`take`](Self::take), and is not used again.
    pub(super) unsafe fn give_back(&self, start: NonNull<u8>) {
        let mut blocks = self.0.lock();
        let offset = |page: &Page| start.addr().get().wrapping_sub(page.start.addr().get());
        let unused = match blocks.pages.iter().position(|page| offset(page) < PAGE.size()) {
            None => {
                blocks.loose -= 1;
                Some((start, block()))
            }
            Some(index) => {
                let page = &mut blocks.pages[index];
                page.free.push((offset(page) / block().size()) as u16);
                let is_unused = page.free.len() == blocks_in_a_page();
                is_unused.then(|| (blocks.pages.swap_remove(index).start, PAGE))
            }
        };
        drop(blocks);
        if let Some((start, layout)) = unused {
            // SAFETY: `take` allocated it with this layout, and no segment lies in it.
            unsafe { dealloc(start.as_ptr(), layout) };
        }
    }
}
