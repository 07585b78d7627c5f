//! The write set: one list of an attempt's light writes and items, in the order they were made.
//!
//! A *light* write is a small change to an object that has one version. It lives in the list itself, and
//! needs no item. When an operation looks for it again, it is *widened* into an item in the same place.
//! Either kind has the same two [`Steps`], so one commit protocol serves any mix of them. A *plain* write
//! is a light one whose type has no say in locking: the commit locks its version and asks nothing.

use std::any::TypeId;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use super::index::Index;
use super::{Arena, Context, Item, Log, Walk};
use crate::stats::Subject;
use crate::sync::SHRUNK;
use crate::version::{Version, VersionRef};

/// Light writes are found by going through the list, so only a list this short has any.
pub(super) const SHORT: usize = if SHRUNK { 3 } else { 64 };

type Payload = MaybeUninit<[u64; 3]>;

/// What the commit does with one kind of write. The functions are given only writes with these steps.
pub(crate) struct Steps {
    /// Locks what the write needs, unless it is plain.
    pub(crate) lock: Option<unsafe fn(&Cell<Write>, &Context) -> bool>,
    pub(crate) install: unsafe fn(&Cell<Write>, &Context),
    pub(crate) type_id: TypeId,
    pub(crate) type_name: fn() -> &'static str,
    pub(crate) light: Option<LightSteps>,
}

pub(crate) struct LightSteps {
    /// Widens the write at this place in the list.
    pub(crate) widen: unsafe fn(usize, &Context),
    pub(crate) check: unsafe fn(NonNull<()>, &Context) -> bool,
    /// Whether the change owns something, and so must be widened if it is not installed.
    pub(crate) needs_drop: fn() -> bool,
}

/// What a light write leaves while it is widened, and for good if that panics.
static SPENT: Steps = Steps {
    lock: Some(|_, _| false),
    install: |_, _| (),
    type_id: TypeId::of::<()>(),
    type_name: || "a write that could not be widened",
    light: None,
};

#[derive(Clone, Copy)]
pub(crate) struct Write {
    steps: &'static Steps,
    version: Option<VersionRef>,
    owner: NonNull<()>,
    /// A light write's change or else a pointer to it, or an `Option<Item>`.
    payload: Payload,
}

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Payload>() && align_of::<T>() <= align_of::<Payload>()
}

impl Write {
    #[inline(always)]
    fn new<T: Copy>(owner: NonNull<()>, steps: &'static Steps, value: T) -> Self {
        assert!(fits::<T>());
        let mut payload = Payload::uninit();
        // SAFETY: it fits.
        unsafe { payload.as_mut_ptr().cast::<T>().write(value) };
        Self { steps, version: None, owner, payload }
    }

    #[inline(always)]
    pub(crate) fn steps(self) -> &'static Steps {
        self.steps
    }

    /// The version of a plain write.
    #[inline(always)]
    pub(crate) fn version(self) -> Option<VersionRef> {
        self.version
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> NonNull<()> {
        self.owner
    }

    /// # Safety
    /// It is a light write of the current attempt, whose change is a `T`.
    #[inline(always)]
    pub(crate) unsafe fn change<T: Copy>(self) -> T {
        let payload = self.payload.as_ptr();
        // SAFETY: `push_light` stored the change in the same way.
        unsafe { if fits::<T>() { *payload.cast() } else { **payload.cast::<*const T>() } }
    }

    /// # Safety
    /// It is an item.
    #[inline(always)]
    pub(crate) unsafe fn item_unchecked(self) -> Item {
        // SAFETY: by the caller's word.
        unsafe { self.payload.as_ptr().cast::<Option<Item>>().read().unwrap_unchecked() }
    }

    #[inline(always)]
    pub(crate) fn item(self) -> Option<Item> {
        // SAFETY: this is the payload of every write that is not light.
        self.steps.light.is_none().then(|| unsafe { *self.payload.as_ptr().cast() }).flatten()
    }

    pub(crate) fn subject(self) -> Subject {
        Subject { address: self.owner.addr().get(), type_name: self.steps.type_name }
    }
}

#[repr(C)]
pub(crate) struct WriteSet {
    /// From its limit on, which is `SHORT` or zero, writes are items.
    list: Log<Write>,
    /// The open savepoints, and one more if the attempt may not write at all.
    guards: Cell<usize>,
    index: Index,
}

impl WriteSet {
    pub(super) fn new() -> Self {
        let (list, index) = (Log::with_capacity(SHORT), Index::new());
        list.set_limit(SHORT);
        Self { list, guards: Cell::new(0), index }
    }

    #[inline(always)]
    pub(crate) fn index(&self) -> &Index {
        &self.index
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.list.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, place: usize) -> Option<Write> {
        self.list.get(place)
    }

    /// The writes, including any that are made meanwhile.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Write> {
        self.list.iter()
    }

    #[inline(always)]
    pub(crate) fn items(&self) -> impl Iterator<Item = Item> {
        self.iter().filter_map(Write::item)
    }

    /// # Safety
    /// The closure has returned, so that no write is added while the walk is in use.
    #[inline(always)]
    pub(crate) unsafe fn walk(&self) -> Walk<'_, Write> {
        // SAFETY: by the caller's word. Widening changes a write in place.
        unsafe { self.list.walk() }
    }

    /// The place of a write that a walk has given.
    pub(crate) fn place_of(&self, write: &Cell<Write>) -> usize {
        // SAFETY: only its address is used.
        let first = unsafe { self.list.as_cells() }.as_ptr().addr();
        (write.as_ptr().addr() - first) / size_of::<Write>()
    }

    /// Whether a change to a write needs more than a store: to be undoable, or to be refused.
    #[inline(always)]
    pub(crate) fn is_guarded(&self) -> bool {
        self.guards.get() > 0
    }

    /// Has the writes that follow be items, whose changes are guarded until [`unguard`](Self::unguard).
    #[inline]
    pub(crate) fn guard(&self) {
        self.guards.set(self.guards.get() + 1);
        self.forbid_light();
    }

    #[inline]
    pub(crate) fn unguard(&self, allows_light: bool) {
        self.guards.set(self.guards.get() - 1);
        if allows_light && !self.is_guarded() {
            self.list.set_limit(SHORT);
        }
    }

    /// Has the writes that follow be items. The attempt must end by [`trim`](Self::trim).
    #[inline]
    pub(crate) fn forbid_light(&self) {
        self.list.set_limit(0);
    }

    /// Adds a light write, unless they are forbidden or the owner may have a write already.
    ///
    /// # Safety
    /// `owner` and `version` are borrowed for the attempt, and `steps` expect it and such a change.
    #[inline(always)]
    pub(crate) unsafe fn push_light<O, T: Copy>(
        &self,
        arena: &Arena,
        (owner, version): (&O, Option<&Version>),
        steps: &'static Steps,
        change: T,
    ) -> bool {
        let (hash, owner) = (self.index.hash(owner, &()), NonNull::from(owner).cast());
        if self.list.is_at_limit() || (!self.index.lacks(hash) && self.has_owner(owner)) {
            return false;
        }
        let write = match fits::<T>() {
            true => Write::new(owner, steps, change),
            false => Write::new(owner, steps, arena.place(change)),
        };
        self.index.mark(hash);
        // SAFETY: the limit is within the capacity, and the caller vouches for the version.
        unsafe {
            self.list
                .push_unchecked(Write { version: version.map(|it| VersionRef::new(it)), ..write })
        };
        true
    }

    #[cold]
    #[inline(never)]
    fn has_owner(&self, owner: NonNull<()>) -> bool {
        self.iter().any(|write| write.owner == owner)
    }

    /// The light writes and their places.
    #[inline(always)]
    pub(crate) fn lights(&self) -> impl Iterator<Item = (usize, Write, &'static LightSteps)> {
        let end = if self.len() <= SHORT { self.len() } else { 0 };
        let places = self.iter().take(end).enumerate();
        places.filter_map(|(place, write)| Some((place, write, write.steps.light.as_ref()?)))
    }

    /// The place of the light write of an `O` at this address, if there is one.
    #[inline(always)]
    pub(crate) fn find_light<O: 'static>(&self, owner: &O) -> Option<usize> {
        // SAFETY: the search does not reach the list.
        let writes = unsafe { self.list.as_cells() };
        let is_it = |write: Write| {
            write.owner == NonNull::from(owner).cast()
                && write.steps.light.is_some()
                && write.steps.type_id == TypeId::of::<O>()
        };
        (writes.len() <= SHORT).then(|| writes.iter().rposition(|write| is_it(write.get())))?
    }

    /// Whether the next item ends the time in which there may be light writes. Widen them all first.
    #[inline(always)]
    pub(crate) fn is_outgrowing_lights(&self) -> bool {
        self.len() == SHORT
    }

    /// Takes the light write at `place` out of play, for it to be widened.
    pub(crate) fn spend(&self, place: usize) -> Write {
        let write = self.get(place).expect("the write is in the list");
        self.list.set(place, Write::new(write.owner, &SPENT, None::<Item>));
        write
    }

    /// Adds an item that is not in the set, at the end or else in the `place` of a spent write.
    ///
    /// # Safety
    /// `steps` are those of the item's type.
    #[inline(always)]
    pub(crate) unsafe fn insert(
        &self,
        item: Item,
        hash: u64,
        steps: &'static Steps,
        place: Option<usize>,
    ) {
        let write = Write::new(item.owner(), steps, Some(item));
        match place {
            None => self.list.push(write),
            Some(place) => self.list.set(place, write),
        }
        self.index.insert(item, hash, || self.items());
    }

    /// Forgets the writes without dropping them.
    #[inline(always)]
    pub(super) fn forget(&self) {
        self.list.clear();
        self.index.forget_marks();
    }

    #[inline(always)]
    pub(super) fn forget_items(&self) {
        self.index.forget_items();
    }

    pub(super) fn trim(&self) {
        self.list.clear_and_trim();
        self.list.set_limit(SHORT);
        self.guards.set(0);
    }
}
