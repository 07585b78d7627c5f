//! A typed item behind an untyped header, and the table of functions that bridges the two.

use std::any::{TypeId, type_name};
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use crate::stats::Subject;
use crate::{Check, Commit, TItem, TObject};

/// The part of an entry that the runtime can read without knowing its datatype.
pub(crate) struct Header {
    pub(super) owner: NonNull<()>,
    table: &'static Table,
    pub(super) hash: u64,
    /// The next entry in the same bucket.
    pub(super) chain: Cell<Option<Erased>>,
    /// The entry that was made after this one.
    pub(super) next: Cell<Option<Erased>>,
}

#[repr(C)]
pub(crate) struct Entry<O: TObject> {
    pub(super) header: Header,
    pub(crate) item: RefCell<TItem<O>>,
}

impl<O: TObject> Entry<O> {
    #[inline(always)]
    pub(super) fn new(owner: &O, item: TItem<O>, hash: u64, chain: Option<Erased>) -> Self {
        let header = Header {
            owner: NonNull::from(owner).cast(),
            table: &Self::TABLE,
            hash,
            chain: Cell::new(chain),
            next: Cell::new(None),
        };
        Self { header, item: RefCell::new(item) }
    }

    #[inline(always)]
    pub(crate) fn erased(&self) -> Erased {
        Erased(NonNull::from(self).cast())
    }

    /// # Safety
    /// `'a` ends with the attempt, for which the owner is borrowed.
    #[inline(always)]
    pub(crate) unsafe fn owner<'a>(&self) -> &'a O {
        // SAFETY: `new` took this pointer from an `&O`, and the caller bounds the lifetime.
        unsafe { self.header.owner.cast().as_ref() }
    }

    /// # Safety
    /// `erased` is an `Entry<O>` of the current attempt, whose closure has returned.
    #[inline(always)]
    unsafe fn open<'a>(erased: Erased) -> (&'a O, &'a mut TItem<O>) {
        // SAFETY: the type is right by contract. Handles to the item ended with the closure, and a
        // callback has no way to reach another, so the item is not borrowed.
        unsafe {
            let entry = erased.0.cast::<Self>().as_ref();
            (entry.owner(), &mut *entry.item.as_ptr())
        }
    }

    /// # Safety
    /// `erased` is an `Entry<O>` of the current attempt.
    #[inline(always)]
    unsafe fn inspect<R>(erased: Erased, look: impl FnOnce(&O, &TItem<O>) -> R) -> R {
        // SAFETY: the type is right by contract, and the references end with this call.
        let (entry, owner) = unsafe {
            let entry = erased.0.cast::<Self>().as_ref();
            (entry, entry.owner())
        };
        look(owner, &entry.item.borrow())
    }

    const TABLE: Table = Table {
        type_id: TypeId::of::<O>(),
        type_name: type_name::<O>,
        lock: |erased, commit| {
            // SAFETY: this table is reached only from an `Entry<O>`, and in a commit.
            let (owner, item) = unsafe { Self::open(erased) };
            if item.write.is_none() {
                true
            } else if O::CLEANS_UP {
                item.locked = owner.lock(item, commit);
                item.locked
            } else {
                owner.lock(item, commit)
            }
        },
        check_predicate: |erased, check| {
            // SAFETY: as for `lock`. The owner is borrowed for as long as `check` keeps anything.
            let (entry, owner) = unsafe {
                let entry = erased.0.cast::<Self>().as_ref();
                (entry, entry.owner())
            };
            let item = entry.item.borrow();
            item.predicate.is_none() || owner.check_predicate(&item, check)
        },
        // SAFETY: this table is reached only from an `Entry<O>`.
        check: |erased, check| unsafe {
            Self::inspect(erased, |owner, item| !item.checked || owner.check(item, check))
        },
        prepare: |erased, commit| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(erased) };
            if item.write.is_some() {
                owner.prepare(item, commit);
            }
        },
        install: |erased, commit| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(erased) };
            if item.write.is_some() {
                owner.install(item, commit);
            }
        },
        unlock: |erased| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(erased) };
            if item.locked {
                owner.unlock(item);
            }
        },
        cleanup: |erased, committed| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(erased) };
            owner.cleanup(item, committed);
        },
        // SAFETY: as for `check`.
        role: |erased| unsafe {
            Self::inspect(erased, |_, item| Role {
                observes: item.read.is_some() || item.predicate.is_some(),
                wrote: item.write.is_some(),
            })
        },
        // SAFETY: as for `check`. The owner may be gone by now, and is not touched.
        drop: |erased| unsafe { erased.0.cast::<Self>().as_ref().item.as_ptr().drop_in_place() },
    };
}

/// What an item means to sleepers.
pub(crate) struct Role {
    pub(crate) observes: bool,
    pub(crate) wrote: bool,
}

struct Table {
    type_id: TypeId,
    type_name: fn() -> &'static str,
    lock: fn(Erased, &Commit<'_>) -> bool,
    check_predicate: fn(Erased, &Check<'_>) -> bool,
    check: fn(Erased, &Check<'_>) -> bool,
    prepare: fn(Erased, &Commit<'_>),
    install: fn(Erased, &Commit<'_>),
    unlock: fn(Erased),
    cleanup: fn(Erased, bool),
    role: fn(Erased) -> Role,
    drop: fn(Erased),
}

/// An entry of the current attempt, of any datatype.
///
/// The context that made it forgets it when the attempt ends, and calls the commit's callbacks only
/// after the closure has returned. The methods rely on both.
#[derive(Clone, Copy)]
pub(crate) struct Erased(NonNull<Header>);

impl Erased {
    #[inline(always)]
    pub(super) fn header(&self) -> &Header {
        // SAFETY: the entry lies in the arena, which is rewound only when the attempt has ended.
        unsafe { self.0.as_ref() }
    }

    /// The entry, if it is one of `O`'s.
    ///
    /// # Safety
    /// `'a` ends with the attempt.
    #[inline(always)]
    pub(crate) unsafe fn downcast<'a, O: TObject>(self) -> Option<&'a Entry<O>> {
        let same = self.header().table.type_id == TypeId::of::<O>();
        // SAFETY: only an `Entry<O>` has this type's identifier, and it begins with its header.
        same.then(|| unsafe { self.0.cast().as_ref() })
    }

    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    pub(crate) fn subject(self) -> Subject {
        let header = self.header();
        Subject { address: header.owner.addr().get(), type_name: header.table.type_name }
    }

    pub(crate) fn role(self) -> Role {
        (self.header().table.role)(self)
    }

    #[inline(always)]
    pub(crate) fn lock(self, commit: &Commit<'_>) -> bool {
        (self.header().table.lock)(self, commit)
    }

    #[inline(always)]
    pub(crate) fn check_predicate(self, check: &Check<'_>) -> bool {
        (self.header().table.check_predicate)(self, check)
    }

    #[inline(always)]
    pub(crate) fn check(self, check: &Check<'_>) -> bool {
        (self.header().table.check)(self, check)
    }

    pub(crate) fn prepare(self, commit: &Commit<'_>) {
        (self.header().table.prepare)(self, commit);
    }

    #[inline(always)]
    pub(crate) fn install(self, commit: &Commit<'_>) {
        (self.header().table.install)(self, commit);
    }

    pub(crate) fn unlock(self) {
        (self.header().table.unlock)(self);
    }

    pub(crate) fn cleanup(self, committed: bool) {
        (self.header().table.cleanup)(self, committed);
    }

    /// # Safety
    /// The item is not used afterwards.
    pub(crate) unsafe fn drop_item(self) {
        (self.header().table.drop)(self);
    }
}
