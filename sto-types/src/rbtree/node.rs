//! Nodes, and the links between them.

use std::marker::PhantomData;
use std::ops::{Deref, Not};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::{Guard, const_unless_loom};

use super::pool::{self, Chunk, Pool};
use crate::map::{Entry, Gap, steps};
use crate::memory::prefetch;

/// In a link.
const THREAD: usize = 1;
/// In the pointer to the parent.
const RED: usize = 1;
const IN_CHUNK: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
}

impl Not for Side {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        if self == Self::Left { Self::Right } else { Self::Left }
    }
}

/// One cache line, if the key is one word. A descent reads only the first two fields.
#[repr(C)]
pub(crate) struct Node<K, V> {
    links: [Socket<K, V>; 2],
    pub(super) key: K,
    pub(super) entry: Entry<V>,
    /// The keys between this one and the next.
    pub(super) gap: Gap,
    /// With `RED` and `IN_CHUNK`. Once retired, the node's share of its chunk instead.
    ///
    /// Relaxed throughout: only the holder of the tree's lock uses it.
    parent: AtomicPtr<Self>,
}

/// A node that is not freed during `'a`. Unlike a reference, it may also be used to free the node.
pub(crate) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a ()>);

/// A child; or, where there is none, a *thread* to the neighbour in key order, if there is one.
pub(super) struct Link<'a, K, V>(*mut Node<K, V>, PhantomData<&'a ()>);

/// Where a link is kept. It is reached only while pinned or with the tree borrowed exclusively.
pub(super) struct Socket<K, V>(AtomicPtr<Node<K, V>>);

macro_rules! impl_pointer {
    ($($type:ident),*) => {$(
        impl<K, V> Clone for $type<'_, K, V> {
            #[inline(always)]
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<K, V> Copy for $type<'_, K, V> {}

        impl<K, V> PartialEq for $type<'_, K, V> {
            #[inline(always)]
            fn eq(&self, other: &Self) -> bool {
                self.0 == other.0
            }
        }
    )*};
}
impl_pointer!(NodeRef, Link);

#[inline(always)]
fn or_null<K, V>(node: Option<NodeRef<'_, K, V>>) -> *mut Node<K, V> {
    node.map_or(ptr::null_mut(), |node| node.0.as_ptr())
}

impl<'a, K, V> Link<'a, K, V> {
    #[inline(always)]
    pub(super) fn to_child(child: NodeRef<'a, K, V>) -> Self {
        Self(child.0.as_ptr(), PhantomData)
    }

    #[inline(always)]
    pub(super) fn thread(neighbour: Option<NodeRef<'a, K, V>>) -> Self {
        Self(or_null(neighbour).map_addr(|address| address | THREAD), PhantomData)
    }

    #[inline(always)]
    pub(super) fn child(self) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: a link that is no thread was made from a node.
        (self.0.addr() & THREAD == 0)
            .then(|| NodeRef(unsafe { NonNull::new_unchecked(self.0) }, PhantomData))
    }

    #[inline(always)]
    pub(super) fn prefetch(self) {
        prefetch(self.0);
    }

    /// The child or the neighbour.
    #[inline(always)]
    pub(super) fn target(self) -> Option<NodeRef<'a, K, V>> {
        let node = NonNull::new(self.0.map_addr(|address| address & !THREAD))?;
        Some(NodeRef(node, PhantomData))
    }
}

impl<K, V> Socket<K, V> {
    const_unless_loom! {
        /// The root of an empty tree: a thread to no neighbour.
        pub(super) fn empty() -> Self {
            Self(AtomicPtr::new(ptr::without_provenance_mut(THREAD)))
        }
    }

    #[inline]
    fn new(link: Link<'_, K, V>) -> Self {
        Self(AtomicPtr::new(link.0))
    }

    #[inline(always)]
    pub(super) fn get<'a>(&self) -> Link<'a, K, V> {
        steps::count();
        // Acquire: pairs with `set`, so the node and the horizons raised before are visible.
        Link(self.0.load(Acquire), PhantomData)
    }

    #[inline(always)]
    pub(super) fn set(&self, link: Link<'_, K, V>) {
        // Release: pairs with `get`.
        self.0.store(link.0, Release);
    }
}

impl<K, V> Deref for NodeRef<'_, K, V> {
    type Target = Node<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Node<K, V> {
        self.get()
    }
}

impl<'a, K, V> NodeRef<'a, K, V> {
    /// A black node with no parent, between `neighbours`.
    ///
    /// # Safety
    /// `room` came from [`Pool::take`] and is unused. The node is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn new(
        (room, in_chunk): (NonNull<Node<K, V>>, bool),
        neighbours: [Option<Self>; 2],
        key: K,
        entry: Entry<V>,
    ) -> Self {
        let links = neighbours.map(|neighbour| Socket::new(Link::thread(neighbour)));
        let parent = AtomicPtr::new(ptr::without_provenance_mut(usize::from(in_chunk) * IN_CHUNK));
        // SAFETY: the room is for a node, and is unused.
        unsafe { room.write(Node { links, key, entry, gap: Gap::new(), parent }) };
        Self(room, PhantomData)
    }

    #[inline(always)]
    pub(super) fn get<'b>(self) -> &'b Node<K, V>
    where
        'a: 'b,
    {
        // SAFETY: the node is not freed during `'a`.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(super) fn link(self, side: Side) -> Link<'a, K, V> {
        self.links[side as usize].get()
    }

    #[inline(always)]
    pub(super) fn set_link(self, side: Side, link: Link<'_, K, V>) {
        self.links[side as usize].set(link);
    }

    #[inline(always)]
    pub(super) fn child(self, side: Side) -> Option<Self> {
        self.link(side).child()
    }

    /// The end of the path that keeps to `side`.
    #[inline]
    pub(super) fn outermost(mut self, side: Side) -> Self {
        while let Some(child) = self.child(side) {
            self = child;
        }
        self
    }

    /// The next node to `side`. Without the tree's lock, it is only a guess.
    #[inline]
    pub(super) fn neighbour(self, side: Side) -> Option<Self> {
        let link = self.link(side);
        link.child().map(|child| child.outermost(!side)).or(link.target())
    }

    /// An unlinked node's threads lead to itself.
    #[inline]
    pub(super) fn is_unlinked(self) -> bool {
        self.link(Side::Right) == Link::thread(Some(self))
    }

    #[inline(always)]
    pub(super) fn parent(self) -> Option<Self> {
        let parent = self.parent.load(Relaxed).map_addr(|address| address & !(RED | IN_CHUNK));
        Some(Self(NonNull::new(parent)?, PhantomData))
    }

    #[inline(always)]
    pub(super) fn set_parent(self, parent: Option<Self>) {
        let bits = self.parent.load(Relaxed).addr() & (RED | IN_CHUNK);
        self.parent.store(or_null(parent).map_addr(|address| address | bits), Relaxed);
    }

    #[inline(always)]
    pub(super) fn is_red(self) -> bool {
        self.parent.load(Relaxed).addr() & RED != 0
    }

    #[inline(always)]
    pub(super) fn set_red(self, red: bool) {
        let paint = |address| address & !RED | (usize::from(red) * RED);
        self.parent.store(self.parent.load(Relaxed).map_addr(paint), Relaxed);
    }

    #[inline]
    fn is_in_chunk(self) -> bool {
        self.parent.load(Relaxed).addr() & IN_CHUNK != 0
    }

    /// Moves the node out of a tree that is being taken apart. Room in a chunk goes with the chunk.
    ///
    /// # Safety
    /// Nobody uses the node again.
    #[inline]
    pub(super) unsafe fn take(self) -> Node<K, V> {
        let in_chunk = self.is_in_chunk();
        // SAFETY: the caller gives up the node and its room.
        unsafe {
            let node = self.0.read();
            if !in_chunk {
                pool::release(self.0, None);
            }
            node
        }
    }
}

impl<K: Send + 'static, V: Send + Sync + 'static> NodeRef<'_, K, V> {
    /// Frees the node when no thread can be using it.
    ///
    /// # Safety
    /// It came from `pool`, has been unlinked, and is retired once.
    pub(super) unsafe fn retire(self, pool: &mut Pool<Node<K, V>>, guard: &Guard) {
        unsafe fn free<K, V>(node: *mut ()) {
            // SAFETY: nobody can reach the node any more, and `retire` left its chunk in it.
            unsafe {
                let room = NonNull::new_unchecked(node.cast::<Node<K, V>>());
                let node = room.read();
                let chunk = node.parent.load(Relaxed).cast::<Chunk>();
                pool::release(room, (!chunk.is_null()).then(|| Arc::from_raw(chunk)).as_deref());
            }
        }

        let chunk = pool.give_up(self.0, self.is_in_chunk()).map_or(ptr::null(), Arc::into_raw);
        self.parent.store(chunk.cast_mut().cast(), Relaxed);
        // SAFETY: `free` matches the node, whose key and value any thread may drop at any time.
        unsafe {
            crate::memory::retire_node::<K>(
                guard,
                self.0.as_ptr().cast(),
                free::<K, V>,
                size_of::<Node<K, V>>(),
            )
        }
    }
}
