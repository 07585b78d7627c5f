//! A shorter commit, for transactions whose writes are all one word of one type.
//!
//! Such writes wait in a plain list, and commit by the same phases as in `commit.rs` with no items
//! and no indirect calls. Anything unusual *widens* them into items, and the full protocol takes
//! over: another item, a second use of a written object, a savepoint, statistics, a contended lock,
//! a sleeper or an escalation. So an attempt has light writes or items, and never both.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use crate::context::{Context, Phase, Read, VersionRef, work};
use crate::stats::Cause;
use crate::sync::{SHRUNK, spurious_failure};
use crate::version::{LOCKED, TICK, stamp_after};
use crate::{TItem, TObject, Txn, Version, clock};

const CAPACITY: usize = if SHRUNK { 2 } else { 64 };

/// A datatype with writes that fit a word, and that commit by locking one version.
///
/// This is only an optimisation. The runtime may [`widen`](Self::widen) any such write and use the
/// [`TObject`] callbacks instead, so both ways must have the same effect.
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
/// use sto_core::{Commit, TItem, TLight, TObject, Version, atomically};
///
/// #[derive(Default)]
/// struct Register(Version, AtomicU64);
///
/// impl TObject for Register {
///     type Key = ();
///     type Write = u64;
///     type Predicate = ();
///
///     fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
///         commit.lock(&self.0).is_some()
///     }
///
///     fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
///         item.take_write().into_iter().for_each(|value| self.apply(value));
///     }
/// }
///
/// impl TLight for Register {
///     type Change = u64;
///
///     fn version(&self) -> &Version {
///         &self.0
///     }
///
///     fn widen(value: u64) -> u64 {
///         value
///     }
///
///     fn apply(&self, value: u64) {
///         self.1.store(value, Relaxed);
///     }
/// }
///
/// let register = Register::default();
/// atomically(|tx| Ok(tx.write_light(&register, &register, 7)));
/// assert_eq!(register.1.load(Relaxed), 7);
/// ```
pub trait TLight: TObject<Key = ()> {
    /// A pending change. One that is larger than a `u64` is always widened.
    type Change: Copy + 'static;

    /// The version that covers all that [`apply`](Self::apply) changes.
    fn version(&self) -> &Version;

    /// The same change as an item's write.
    fn widen(change: Self::Change) -> Self::Write;

    /// Under the lock, whether the change can be applied. If not, the callbacks decide what happens.
    #[inline(always)]
    fn admits(&self, _change: Self::Change) -> bool {
        true
    }

    /// Makes the change, under the lock and after the commit point.
    fn apply(&self, change: Self::Change);
}

struct Write {
    owner: NonNull<()>,
    version: VersionRef,
    change: MaybeUninit<u64>,
    /// The word that the version had, once the commit has locked it.
    before: Cell<u64>,
}

impl Write {
    /// # Safety
    /// The write was made for an `O`, in the current attempt, with which `'a` ends.
    #[inline(always)]
    unsafe fn open<'a, O: TLight>(&self) -> (&'a O, O::Change) {
        // SAFETY: `push` borrowed the owner for the attempt, and stored a change that fits.
        unsafe { (self.owner.cast().as_ref(), self.change.as_ptr().cast::<O::Change>().read()) }
    }
}

/// What the runtime does with a list of one type. Tables at one address have the same effect.
struct Table {
    commit: fn(&Context) -> bool,
    widen: fn(&Context),
}

fn table<O: TLight>() -> &'static Table {
    const { &Table { commit: Context::commit_light_of::<O>, widen: Context::widen_light_of::<O> } }
}

#[repr(C)]
pub(crate) struct LightWrites {
    len: Cell<usize>,
    /// `CAPACITY`, or zero once the attempt needs items.
    limit: Cell<usize>,
    table: Cell<&'static Table>,
    writes: [Cell<MaybeUninit<Write>>; CAPACITY],
}

impl LightWrites {
    pub(crate) fn new() -> Self {
        Self {
            len: Cell::new(0),
            limit: Cell::new(CAPACITY),
            table: Cell::new(&Table { commit: |_| false, widen: |_| () }),
            writes: [const { Cell::new(MaybeUninit::uninit()) }; CAPACITY],
        }
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.len.get() == 0
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.len.set(0);
        self.limit.set(CAPACITY);
    }

    /// The writes. No caller lets an operation run, and so `push`, while it holds them.
    #[inline(always)]
    fn as_slice(&self) -> &[Write] {
        // SAFETY: `push` has initialised the first `len`, and the wrappers are transparent.
        unsafe { std::slice::from_raw_parts(self.writes.as_ptr().cast(), self.len.get()) }
    }

    #[inline(never)]
    fn has_owner(&self, owner: NonNull<()>) -> bool {
        self.as_slice().iter().any(|write| write.owner == owner)
    }

    /// Adds a write unless the list is closed, full or of another type.
    ///
    /// # Safety
    /// `owner` is borrowed for the attempt.
    #[inline(always)]
    unsafe fn push<O: TLight>(&self, owner: &O, change: O::Change) -> bool {
        let (version, len) = (owner.version(), self.len.get());
        let fits = size_of::<O::Change>() <= 8 && align_of::<O::Change>() <= align_of::<u64>();
        let same_type = ptr::eq(self.table.get(), table::<O>());
        if !fits || len >= self.limit.get() {
            return false;
        } else if !same_type {
            if len > 0 {
                return false;
            }
            self.table.set(table::<O>());
        }
        let mut bits = MaybeUninit::<u64>::uninit();
        // SAFETY: the change fits, the version is borrowed from the owner, and `limit` is in bounds.
        unsafe {
            bits.as_mut_ptr().cast::<O::Change>().write(change);
            let (owner, version) = (NonNull::from(owner).cast(), VersionRef::new(version));
            let write = Write { owner, version, change: bits, before: Cell::new(0) };
            self.writes.get_unchecked(len).set(MaybeUninit::new(write));
        }
        self.len.set(len + 1);
        true
    }

    /// The word that `version` had before this commit locked it, if it did.
    #[inline(always)]
    fn own_lock(&self, version: VersionRef, word: u64) -> Option<u64> {
        let place = ((word ^ LOCKED) / TICK) as usize;
        let write = self.as_slice().get(place).filter(|write| write.version == version)?;
        Some(write.before.get())
    }

    #[cold]
    fn release_unchanged(&self, locked: usize) -> bool {
        let writes = self.as_slice().iter().take(locked);
        writes.for_each(|write| write.version.get().release(write.before.get()));
        false
    }
}

/// Light writes, for the authors of datatypes.
impl<'tx> Txn<'tx> {
    /// The same as [`write`](Self::write) of the [widened](TLight::widen) change, but quicker still.
    ///
    /// [Statistics](crate::stats) blame conflicts on `subject`. [`TLight`] has an example.
    #[inline(always)]
    pub fn write_light<S: ?Sized, O: TLight>(&self, subject: &S, owner: &'tx O, change: O::Change) {
        let Context { items, light, .. } = &self.cx;
        let hash = items.hash(owner, &());
        let first = items.lacks(hash) || !light.has_owner(NonNull::from(owner).cast());
        // SAFETY: the owner is borrowed for the attempt.
        if first && unsafe { light.push(owner, change) } {
            items.mark(hash);
            self.cx.add_work(work::WRITES);
        } else {
            self.write_widened(subject, owner, change);
        }
    }

    #[inline(never)]
    fn write_widened<S: ?Sized, O: TLight>(&self, subject: &S, owner: &'tx O, change: O::Change) {
        self.write(owner, (), O::widen(change)).part_of(subject);
    }
}

impl Context {
    /// Turns the light writes into items, and takes no more in this attempt.
    #[inline(always)]
    pub(crate) fn widen_light(&self) {
        self.light.limit.set(0);
        if !self.light.is_empty() {
            (self.light.table.get().widen)(self);
        }
    }

    /// Makes sure that a lookup for `owner` finds its write.
    #[inline(always)]
    pub(crate) fn widen_light_for<O>(&self, owner: &O) {
        if !self.light.is_empty() && self.light.has_owner(NonNull::from(owner).cast()) {
            self.widen_light();
        }
    }

    fn widen_light_of<O: TLight>(&self) {
        let writes = self.light.as_slice();
        self.light.len.set(0);
        for write in writes {
            // SAFETY: this is reached through the list's own table.
            let (owner, change) = unsafe { write.open::<O>() };
            // A panic is saved, so that a closure which catches it cannot commit the other writes.
            self.shielded(|| {
                let item = TItem::new((), Some(O::widen(change)));
                self.add_item(owner, item, self.items.hash(owner, &()));
            });
        }
        // The caller may have found an item missing, and be about to add it.
        assert_eq!(self.items.len(), writes.len(), "`TLight::widen` panicked or used `tx`");
    }

    /// Commits the light writes and ends the attempt, or else holds no lock and returns `false`.
    #[inline(always)]
    pub(crate) fn commit_light(&self) -> bool {
        !self.light.is_empty() && (self.light.table.get().commit)(self)
    }

    fn commit_light_of<O: TLight>(&self) -> bool {
        let (light, writes) = (&self.light, self.light.as_slice());
        // SAFETY: this is reached through the list's own table.
        let open = |write: &Write| unsafe { write.open::<O>() };
        if !self.may_commit() {
            return false;
        }
        self.phase.set(Phase::Committing);

        // Phase 1: lock the writes. A read that is locked at the word it saw needs no other check.
        let mut checked = 0;
        for (place, write) in writes.iter().enumerate() {
            let (version, (owner, change)) = (write.version.get(), open(write));
            let word = version.word();
            if word & LOCKED != 0 || spurious_failure() || !version.acquire(word, place as u64) {
                return light.release_unchanged(place);
            }
            write.before.set(word);
            if self.reads.get(checked) == Some(Read { version: write.version, seen: word }) {
                checked += 1;
            }
            let mut admitted = false;
            self.shielded(|| admitted = owner.admits(change));
            if !admitted {
                return light.release_unchanged(place + 1);
            }
        }

        let now = clock::after_locking();
        if now & (clock::ESCALATED | clock::SLEEPERS) != 0 {
            // To lock again would only get in the escalated transaction's way.
            if now & clock::ESCALATED != 0 && !self.escalated.get() {
                self.lose(Cause::HeldBack, None);
            }
            return light.release_unchanged(CAPACITY);
        }

        // Phase 2: check the reads.
        for read in self.reads.iter_from(checked) {
            let word = read.version.get().word();
            if word != read.seen && light.own_lock(read.version, word) != Some(read.seen) {
                // A lock may yet be released unchanged, which the full protocol waits for.
                if word & LOCKED == 0 {
                    self.lose(Cause::Validation, None);
                }
                return light.release_unchanged(CAPACITY);
            }
        }

        // Phase 3: install. Each write is under its own version, which can be released at once.
        for write in writes {
            let (owner, change) = open(write);
            self.shielded(|| owner.apply(change));
            write.version.get().release(stamp_after((write.before.get() + TICK) & !LOCKED, now));
        }
        self.finish_committed();
        true
    }
}
