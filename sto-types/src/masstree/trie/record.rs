//! A key and its entry, at an address that never changes.
//!
//! A record whose code is longer than a slice keeps a copy just below its address: the slices, and
//! then the length. So no code of the user's runs once a key is encoded, and the trie needs no type.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::slice;

use sto_core::Guard;

use super::link::{ALIGN, LONG, Link};
use super::{Code, heap};
use crate::map::Entry;

#[repr(C)]
pub(crate) struct Record<K, V> {
    pub(crate) entry: Entry<V>,
    pub(crate) key: K,
}

/// A record that stays allocated for `'a`, and the way to its code.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    /// Tagged as in the top layer: with the length of a short code, or else with [`LONG`].
    link: Link,
    /// All of a short code.
    head: u64,
    alive: PhantomData<&'a ()>,
}

impl<'a> Place<'a> {
    /// # Safety
    /// `link` is to a record that lasts for `'a`, and was beside `slice` in a layer at `depth`.
    #[inline(always)]
    pub(super) unsafe fn new(link: Link, slice: u64, depth: usize) -> Self {
        let link = if depth == 0 { link } else { link.with_tag(LONG) };
        Self { link, head: slice, alive: PhantomData }
    }

    #[inline(always)]
    pub(super) fn link(self) -> Link {
        self.link
    }

    #[inline(always)]
    pub(crate) fn code(self) -> Code<'a> {
        if self.link.tag() < LONG {
            return Code { head: self.head, tail: &[], len: self.link.tag() };
        }
        // SAFETY: `Owned::new` wrote these words below the record, and nothing changes them.
        unsafe {
            let end = self.link.address::<u64>().sub(1);
            let len = end.read() as usize;
            let head = end.sub(len.div_ceil(8));
            let tail = slice::from_raw_parts(head.add(1), len.div_ceil(8) - 1);
            Code { head: head.read(), tail, len }
        }
    }

    /// # Safety
    /// The record has these types.
    #[inline(always)]
    pub(crate) unsafe fn record<K, V>(self) -> &'a Record<K, V> {
        // SAFETY: the record lasts for `'a`, and the caller knows its type.
        unsafe { &*self.link.address() }
    }

    /// Drops the record when no thread can be using it.
    ///
    /// # Safety
    /// The record has these types, and the caller has just unlinked it.
    #[inline]
    pub(crate) unsafe fn retire<K: Send + 'static, V: Send + 'static>(self, guard: &Guard) {
        unsafe fn free<K, V>(link: *mut ()) {
            // SAFETY: nobody can reach the record any more, and dropping it needs no short code.
            drop(unsafe { Owned::<K, V>::from_place(Place::new(Link(link), 0, 0)) });
        }
        // SAFETY: `free` matches the record, which may be dropped on any thread at any time.
        unsafe {
            crate::memory::retire_node::<K>(
                guard,
                self.link.0,
                free::<K, V>,
                size_of::<Record<K, V>>(),
            )
        }
    }
}

/// A record that no trie holds.
pub(crate) struct Owned<K, V> {
    place: Place<'static>,
    record: PhantomData<Record<K, V>>,
}

impl<K, V> Owned<K, V> {
    /// The allocation for a code of `len` bytes, and the record's offset in it.
    #[inline(always)]
    fn layout(len: usize) -> (Layout, usize) {
        let align = align_of::<Record<K, V>>().max(ALIGN);
        let offset = if len > 8 { (len + 8).next_multiple_of(align) } else { 0 };
        let layout = Layout::from_size_align(offset + size_of::<Record<K, V>>(), align);
        (layout.expect("a key is too long to allocate"), offset)
    }

    #[inline]
    pub(crate) fn new(code: Code<'_>, key: K, entry: Entry<V>) -> Self {
        let (layout, offset) = Self::layout(code.len);
        assert_eq!(code.tail.len(), code.len.saturating_sub(1) / 8);
        // SAFETY: the layout has room for the record at `offset`, and for a long code below it.
        let place = unsafe {
            let record = heap::allocate(layout).add(offset).as_ptr();
            record.cast::<Record<K, V>>().write(Record { entry, key });
            if !code.is_short() {
                let end = record.cast::<u64>().sub(1);
                let tail = end.sub(code.tail.len());
                end.write(code.len as u64);
                ptr::copy_nonoverlapping(code.tail.as_ptr(), tail, code.tail.len());
                tail.sub(1).write(code.head);
            }
            Place::new(Link::new(record, code.step(0).rank), code.head, 0)
        };
        Self { place, record: PhantomData }
    }

    /// # Safety
    /// The record has these types, and nobody else can reach it.
    #[inline]
    pub(crate) unsafe fn from_place(place: Place<'_>) -> Self {
        let place = Place { link: place.link, head: place.head, alive: PhantomData };
        Self { place, record: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn code(&self) -> Code<'_> {
        self.place.code()
    }

    /// Gives the record up, for a trie to hold.
    #[inline]
    pub(crate) fn into_place(self) -> Place<'static> {
        ManuallyDrop::new(self).place
    }

    #[inline]
    pub(crate) fn into_record(self) -> Record<K, V> {
        // SAFETY: `self` is not dropped.
        unsafe { ManuallyDrop::new(self).take() }
    }

    /// # Safety
    /// `self` is not used again.
    #[inline]
    unsafe fn take(&mut self) -> Record<K, V> {
        let (layout, offset) = Self::layout(self.code().len);
        let record = self.place.link.address::<Record<K, V>>();
        // SAFETY: `new` made this allocation, and the record leaves it once.
        unsafe {
            let taken = record.read();
            heap::free(NonNull::new_unchecked(record.cast::<u8>().sub(offset)), layout);
            taken
        }
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        drop(unsafe { self.take() });
    }
}
