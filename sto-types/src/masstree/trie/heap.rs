//! Memory for nodes and records.

use std::alloc::Layout;
use std::ptr::NonNull;

use sto_core::Guard;
pub(super) use sto_core::blocks::{allocate, free};

use super::link::ALIGN;

pub(super) const CACHE_LINE: usize = 64;

/// A leaf or a branch. Dropping one does nothing to what it links to.
///
/// A node is aligned to a cache line within a slightly larger block. Asking the allocator to do that fragments its
/// heap under churn, since a block that is freed is then too small for the next request.
pub(super) trait Node: Sized + Send + 'static {
    const BLOCK: Layout =
        match Layout::from_size_align(size_of::<Self>() + CACHE_LINE - ALIGN, ALIGN) {
            Ok(layout) if layout.size() > 0 && ALIGN >= align_of::<Self>() => layout,
            _ => panic!("a node has a size, and at least its fields' alignment"),
        };

    /// A field for the node's offset in its block, which only `allocate` sets.
    fn offset(&mut self) -> &mut u8;

    #[inline]
    fn allocate<'a>(mut self) -> Ref<'a, Self> {
        // SAFETY: the block is not empty, and has room for the node at any offset that aligns it.
        unsafe {
            let block = allocate(Self::BLOCK);
            let offset = block.addr().get().wrapping_neg() % CACHE_LINE;
            *self.offset() = offset as u8;
            let node = block.add(offset).cast::<Self>();
            node.write(self);
            Ref::new(node.as_ptr())
        }
    }
}

/// A node that stays allocated for `'a`. Unlike a reference, it may be used to free the node.
pub(crate) struct Ref<'a, T>(NonNull<T>, std::marker::PhantomData<&'a T>);

impl<'a, T> Ref<'a, T> {
    /// # Safety
    /// `node` came from [`Node::allocate`] or `Layer::new`, and is not freed while the result is in use.
    #[inline(always)]
    pub(super) unsafe fn new(node: *mut T) -> Self {
        // SAFETY: an allocation is not null.
        Self(unsafe { NonNull::new_unchecked(node) }, std::marker::PhantomData)
    }

    #[inline(always)]
    pub(crate) fn get(self) -> &'a T {
        // SAFETY: the node lasts for `'a`, and is changed only through atomics.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(super) fn as_ptr(self) -> *mut T {
        self.0.as_ptr()
    }

    /// # Safety
    /// Nobody uses the node any more.
    pub(super) unsafe fn free(self)
    where
        T: Node,
    {
        // SAFETY: `Node::allocate` made it, and this is its last use.
        unsafe {
            let offset = *self.0.read().offset();
            free(self.0.cast::<u8>().sub(offset.into()), T::BLOCK);
        }
    }

    /// # Safety
    /// The caller has just unlinked the node.
    pub(super) unsafe fn retire(self, guard: &Guard)
    where
        T: Node,
    {
        unsafe fn free<T: Node>(node: *mut ()) {
            // SAFETY: it is the node that was retired, which nobody can reach any more.
            unsafe { Ref::<T>::new(node.cast()).free() }
        }
        // SAFETY: `free` matches the node, which may be freed on any thread at any time.
        unsafe { guard.retire_plain(self.as_ptr().cast(), free::<T>, size_of::<T>()) }
    }
}

impl<T> Clone for Ref<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<'_, T> {}

impl<T> std::ops::Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.get()
    }
}
