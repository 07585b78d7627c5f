//! An item as the runtime sees it: a header, with a table of functions that know its datatype.

use std::any::TypeId;
use std::cell::Cell;
use std::ptr::NonNull;

use super::Context;
use crate::stats::Subject;

/// The start of an item in the arena.
pub(crate) struct Header {
    owner: NonNull<()>,
    steps: &'static ItemSteps,
    hash: u64,
    /// The next item in the same bucket.
    chain: Cell<Option<Item>>,
}

impl Header {
    #[inline(always)]
    pub(crate) fn new<O>(
        owner: &O,
        steps: &'static ItemSteps,
        hash: u64,
        chain: Option<Item>,
    ) -> Self {
        Self { owner: NonNull::from(owner).cast(), steps, hash, chain: Cell::new(chain) }
    }

    #[inline(always)]
    pub(crate) fn owner(&self) -> NonNull<()> {
        self.owner
    }
}

/// What an item means to sleepers.
pub(crate) struct Role {
    pub(crate) observes: bool,
    pub(crate) wrote: bool,
}

/// The callbacks of one datatype, apart from the two that are [`Steps`](super::Steps) of every write.
pub(crate) struct ItemSteps {
    pub(crate) type_id: TypeId,
    pub(crate) type_name: fn() -> &'static str,
    /// Whether its operations name all that it depends on to an escalation.
    pub(crate) protects_itself: bool,
    pub(crate) check_predicate: fn(Item, &Context) -> bool,
    pub(crate) check: fn(Item, &Context) -> bool,
    pub(crate) prepare: fn(Item, &Context),
    pub(crate) unlock: fn(Item),
    pub(crate) cleanup: fn(Item, bool),
    pub(crate) role: fn(Item) -> Role,
    /// A [`Deferred`](super::Deferred) function that drops the item.
    pub(crate) drop: unsafe fn(NonNull<()>, Option<bool>),
}

/// An item of the current attempt, of any datatype.
///
/// The context that made it forgets it when the attempt ends, and calls the commit's callbacks only
/// after the closure has returned. The methods rely on both.
#[derive(Clone, Copy)]
pub(crate) struct Item(NonNull<Header>);

impl Item {
    /// # Safety
    /// `start` is the whole of an item in the attempt's arena, of the type that its steps expect.
    #[inline(always)]
    pub(crate) unsafe fn new(start: NonNull<Header>) -> Self {
        Self(start)
    }

    #[inline(always)]
    pub(crate) fn start(self) -> NonNull<Header> {
        self.0
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: the item lies in the arena, which is rewound only when the attempt has ended.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> NonNull<()> {
        self.header().owner
    }

    #[inline(always)]
    pub(crate) fn steps(self) -> &'static ItemSteps {
        self.header().steps
    }

    #[inline(always)]
    pub(crate) fn hash(self) -> u64 {
        self.header().hash
    }

    #[inline(always)]
    pub(crate) fn chain(self) -> Option<Self> {
        self.header().chain.get()
    }

    pub(super) fn set_chain(self, next: Option<Self>) {
        self.header().chain.set(next);
    }

    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    pub(crate) fn subject(self) -> Subject {
        Subject { address: self.owner().addr().get(), type_name: self.steps().type_name }
    }

    pub(crate) fn role(self) -> Role {
        (self.steps().role)(self)
    }
}
