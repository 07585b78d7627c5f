//! A typed item behind its untyped header, and the functions that bridge the two.

use std::any::{TypeId, type_name};
use std::cell::RefCell;
use std::mem::{self, needs_drop};
use std::ptr::NonNull;

use super::{Check, Commit, TItem, TObject, light};
use crate::attempt::{Context, Header, Item, ItemSteps, Role, Steps, work};

#[repr(C)]
pub(crate) struct Entry<O: TObject> {
    header: Header,
    pub(crate) item: RefCell<TItem<O>>,
}

/// The entry for this owner and key. It stays in place until the attempt ends.
#[inline(always)]
pub(crate) fn find<'a, O: TObject>(
    cx: &'a Context,
    owner: &O,
    key: &O::Key,
    hash: u64,
) -> Option<&'a Entry<O>> {
    if cx.writes.index().lacks(hash) { None } else { search(cx, owner, key, hash) }
}

#[inline(never)]
fn search<'a, O: TObject>(
    cx: &'a Context,
    owner: &O,
    key: &O::Key,
    hash: u64,
) -> Option<&'a Entry<O>> {
    let has_key = size_of::<O::Key>() > 0;
    let mut next = cx.writes.index().bucket(hash);
    while let Some(item) = next {
        // A struct and its first field share an address, so the type counts too.
        if item.owner() == NonNull::from(owner).cast()
            && (!has_key || item.hash() == hash)
            // SAFETY: callers hold the entry no longer than their `&Txn`.
            && let Some(entry) = unsafe { Entry::<O>::downcast(item) }
            && (!has_key || entry.item.borrow().key == *key)
        {
            return Some(entry);
        }
        next = item.chain();
    }
    let place = if has_key { None } else { cx.writes.find_light(owner) }?;
    light::widen(cx, place);
    // SAFETY: as above.
    unsafe { Entry::downcast(cx.writes.get(place)?.item()?) }
}

/// Adds an item that [`find`] did not find, for an owner that is borrowed for the attempt.
#[inline(always)]
pub(crate) fn add<'a, O: TObject>(
    cx: &'a Context,
    owner: &O,
    item: TItem<O>,
    hash: u64,
) -> &'a Entry<O> {
    if cx.writes.is_outgrowing_lights() {
        outgrow_lights(cx);
    }
    insert(cx, owner, item, hash, None)
}

#[cold]
fn outgrow_lights(cx: &Context) {
    light::widen_all(cx, |_| true);
    // The list may grow to any size from here, and is then to be trimmed.
    cx.status.add(work::EXTRAS);
}

/// Puts an item at the end of the write set, or else in the `place` of a light write.
#[inline(always)]
pub(super) fn insert<'a, O: TObject>(
    cx: &'a Context,
    owner: &O,
    item: TItem<O>,
    hash: u64,
    place: Option<usize>,
) -> &'a Entry<O> {
    let drops = needs_drop::<O::Key>() || needs_drop::<O::Predicate>() || O::write_needs_drop();
    let needed = |step, needed| if needed { step } else { 0 };
    let work = needed(work::WRITES, item.write.is_some())
        | needed(work::CLEANUP, O::CLEANS_UP)
        | needed(work::DROPS, drops);
    let header = Header::new(owner, &Entry::<O>::ITEM_STEPS, hash, cx.writes.index().bucket(hash));
    let entry = cx.arena.place(Entry { header, item: RefCell::new(item) });
    cx.status.add(work | work::ITEMS);
    // SAFETY: the steps are those for `O`. The arena is rewound only when no caller holds the entry.
    unsafe {
        cx.writes.insert(Item::new(entry.cast()), hash, &Entry::<O>::STEPS, place);
        entry.as_ref()
    }
}

impl<O: TObject> Entry<O> {
    /// The entry, if the item is one of `O`'s.
    ///
    /// # Safety
    /// `'a` ends with the attempt.
    #[inline(always)]
    pub(crate) unsafe fn downcast<'a>(item: Item) -> Option<&'a Self> {
        // SAFETY: only an `Entry<O>` has this type's identifier.
        (item.steps().type_id == TypeId::of::<O>()).then(|| unsafe { Self::of(item) })
    }

    /// # Safety
    /// The item is one of `O`'s, and `'a` ends with the attempt.
    #[inline(always)]
    unsafe fn of<'a>(item: Item) -> &'a Self {
        // SAFETY: by the caller's word, and an entry begins with its header.
        unsafe { item.start().cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn erased(&self) -> Item {
        // SAFETY: entries exist only in the arena, with their own steps.
        unsafe { Item::new(NonNull::from(self).cast()) }
    }

    /// # Safety
    /// `'a` ends with the attempt, for which the owner is borrowed.
    #[inline(always)]
    pub(crate) unsafe fn owner<'a>(&self) -> &'a O {
        // SAFETY: `insert` took this pointer from an `&O`, and the caller bounds the lifetime.
        unsafe { self.header.owner().cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn request_check(&self, cx: &Context) {
        self.item.borrow_mut().checked = true;
        self.list(cx, work::CHECKS);
    }

    /// Has validations look at the item.
    #[inline(always)]
    pub(crate) fn list(&self, cx: &Context, work: u16) {
        cx.status.add(work);
        if !mem::replace(&mut self.item.borrow_mut().listed, true) {
            cx.reads.push_item(self.erased());
        }
    }

    /// # Safety
    /// The item is one of `O`'s in the current attempt, whose closure has returned.
    #[inline(always)]
    unsafe fn open<'a>(item: Item) -> (&'a O, &'a mut TItem<O>) {
        // SAFETY: the type is right by contract. Handles to the item ended with the closure, and a
        // callback has no way to reach another, so the item is not borrowed.
        unsafe { (Self::of(item).owner(), &mut *Self::of(item).item.as_ptr()) }
    }

    /// # Safety
    /// The item is one of `O`'s in the current attempt, with which `'a` ends.
    #[inline(always)]
    unsafe fn inspect<'a, R>(item: Item, look: impl FnOnce(&'a O, &TItem<O>) -> R) -> R {
        // SAFETY: by the caller's word.
        let (entry, owner) = unsafe { (Self::of(item), Self::of(item).owner()) };
        look(owner, &entry.item.borrow())
    }

    const STEPS: Steps = Steps {
        lock: Some(|write, cx| {
            // SAFETY: only an `Entry<O>` has these steps, which are taken in a commit.
            let ((owner, item), commit) =
                unsafe { (Self::open(write.get().item_unchecked()), Commit::new(cx)) };
            if item.write.is_none() {
                true
            } else if O::CLEANS_UP {
                item.locked = owner.lock(item, commit);
                item.locked
            } else {
                owner.lock(item, commit)
            }
        }),
        install: |write, cx| {
            // SAFETY: as for `lock`.
            let ((owner, item), commit) =
                unsafe { (Self::open(write.get().item_unchecked()), Commit::new(cx)) };
            if item.write.is_some() {
                owner.install(item, commit);
            }
        },
        type_id: TypeId::of::<O>(),
        type_name: type_name::<O>,
        light: None,
    };

    const ITEM_STEPS: ItemSteps = ItemSteps {
        type_id: TypeId::of::<O>(),
        type_name: type_name::<O>,
        protects_itself: O::PROTECTS_ITSELF,
        // SAFETY: only an `Entry<O>` has these steps, and the callback is generic over `'tx`.
        check_predicate: |item, cx| unsafe {
            Self::inspect(item, |owner, item| {
                item.predicate.is_none() || owner.check_predicate(item, Check::new(cx))
            })
        },
        // SAFETY: as for `check_predicate`.
        check: |item, cx| unsafe {
            Self::inspect(item, |owner, item| !item.checked || owner.check(item, Check::new(cx)))
        },
        prepare: |item, cx| {
            // SAFETY: as for `lock`.
            let ((owner, item), commit) = unsafe { (Self::open(item), Commit::new(cx)) };
            if item.write.is_some() {
                owner.prepare(item, commit);
            }
        },
        unlock: |item| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(item) };
            if item.locked {
                owner.unlock(item);
            }
        },
        cleanup: |item, committed| {
            // SAFETY: as for `lock`.
            let (owner, item) = unsafe { Self::open(item) };
            owner.cleanup(item, committed);
        },
        // SAFETY: as for `check_predicate`.
        role: |item| unsafe {
            Self::inspect(item, |_, item| Role {
                observes: item.read.is_some() || item.predicate.is_some(),
                wrote: item.write.is_some(),
            })
        },
        // SAFETY: it is an `Entry<O>` that is not used again. The owner may be gone, and is not touched.
        drop: |entry, _| unsafe { entry.cast::<Self>().as_ref().item.as_ptr().drop_in_place() },
    };
}
