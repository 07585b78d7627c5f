//! Writes that need no item.

use std::any::{TypeId, type_name};
use std::cell::Cell;
use std::marker::PhantomData;

use super::{Check, Commit, TItem, TObject, item};
use crate::attempt::{Context, LightSteps, Steps, Write, work};
use crate::version::Version;

/// A datatype with *light* writes: small changes that commit by locking one version, with no item.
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
    /// A pending change, which is quickest if it fits three words.
    ///
    /// It may own something, if [`write_needs_drop`](TObject::write_needs_drop) says so. It is then
    /// either installed or widened, exactly once.
    type Change: Copy + 'static;

    /// Whether a pending change depends on the object, as if its item had
    /// [asked for a check](crate::Tracked::request_check). See [`check_change`](Self::check_change).
    const IS_CHECKED: bool = false;

    /// Set this to `true` if the type has neither [`admits`](Self::admits) nor
    /// [`lock_change`](Self::lock_change), to save calling them.
    const ADMITS_ALL: bool = false;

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

    /// What the runtime calls in place of [`admits`](Self::admits), which the default calls.
    ///
    /// Override it to lock further versions.
    #[inline(always)]
    fn lock_change<'tx>(&'tx self, change: Self::Change, _commit: &Commit<'tx>) -> bool {
        self.admits(change)
    }

    /// What the runtime calls in place of [`apply`](Self::apply), which the default calls.
    ///
    /// Override it to [keep the old value](Commit::keep_old) for snapshots, or to retire it.
    #[inline(always)]
    fn install_change<'tx>(&'tx self, change: Self::Change, _commit: &Commit<'tx>) {
        self.apply(change);
    }

    /// If [`IS_CHECKED`](Self::IS_CHECKED), whether a pending change could still be made.
    ///
    /// It is called to revalidate. In the commit, [`lock_change`](Self::lock_change) takes its place.
    fn check_change(&self, _check: &Check<'_>) -> bool {
        true
    }
}

struct Light<O>(PhantomData<O>);

impl<O: TLight> Light<O> {
    const STEPS: Steps = Steps {
        lock: if O::ADMITS_ALL { None } else { Some(Self::lock) },
        install: Self::install,
        type_id: TypeId::of::<O>(),
        type_name: type_name::<O>,
        light: Some(LightSteps {
            widen: Self::widen,
            // SAFETY: the owner is an `O` that is borrowed for the attempt.
            check: |owner, cx| unsafe { owner.cast::<O>().as_ref().check_change(Check::new(cx)) },
            needs_drop: O::write_needs_drop,
        }),
    };

    /// The steps of a write that is known to be admitted.
    const PLAIN_STEPS: Steps = Steps { lock: None, ..Self::STEPS };

    /// # Safety
    /// The write has these steps and belongs to the current attempt, with which `'a` ends.
    #[inline(always)]
    unsafe fn open<'a>(write: Write) -> (&'a O, O::Change) {
        // SAFETY: `push` borrowed the owner for the attempt, and stored such a change.
        unsafe { (write.owner().cast().as_ref(), write.change()) }
    }

    unsafe fn lock(write: &Cell<Write>, cx: &Context) -> bool {
        // SAFETY: the write was reached through its own steps, and `O` is generic over `'tx`.
        let ((owner, change), commit) = unsafe { (Self::open(write.get()), Commit::new(cx)) };
        // SAFETY: the owner, and so its version, is borrowed for the attempt.
        if unsafe { cx.locks.acquire_if_free(owner.version()) }.is_none() {
            // SAFETY: as above.
            return unsafe { Self::lock_contended(write, cx) };
        }
        owner.lock_change(change, commit) || lock_widened(write, cx)
    }

    #[cold]
    #[inline(never)]
    unsafe fn lock_contended(write: &Cell<Write>, cx: &Context) -> bool {
        // SAFETY: as in `lock`.
        let ((owner, change), commit) = unsafe { (Self::open(write.get()), Commit::new(cx)) };
        let version = owner.version();
        // Another write that shares the version could change what this one admits.
        let is_shared = cx.locks.before(version, version.word()).is_some();
        commit.lock_slowly(version).is_some()
            && ((!is_shared && owner.lock_change(change, commit)) || lock_widened(write, cx))
    }

    unsafe fn install(write: &Cell<Write>, cx: &Context) {
        // SAFETY: as in `lock`.
        let ((owner, change), commit) = unsafe { (Self::open(write.get()), Commit::new(cx)) };
        owner.install_change(change, commit);
    }

    unsafe fn widen(place: usize, cx: &Context) {
        // SAFETY: as in `lock`.
        let (owner, change) = unsafe { Self::open(cx.writes.spend(place)) };
        let (len, mut write) = (cx.writes.len(), None);
        // A panic is saved, so that a closure which catches it cannot commit the other writes.
        cx.status.shielded(|| write = Some(O::widen(change)));
        // The caller may have found an item missing, and be about to add it.
        assert!(write.is_some() && cx.writes.len() == len, "`TLight::widen` panicked or used `tx`");
        let hash = cx.writes.index().hash(owner, &());
        let entry = item::insert(cx, owner, TItem::new((), write), hash, Some(place));
        if O::IS_CHECKED {
            entry.request_check(cx);
        }
    }
}

/// Widens a write in the middle of the commit, and has its item's callback decide.
#[cold]
#[inline(never)]
fn lock_widened(write: &Cell<Write>, cx: &Context) -> bool {
    widen(cx, cx.writes.place_of(write));
    // SAFETY: they are its own steps.
    write.get().steps().lock.is_none_or(|lock| unsafe { lock(write, cx) })
}

/// Adds a light write, or returns `false` if the change has to go into an item.
///
/// One that `is_admitted` needs no callback to lock or check it.
///
/// # Safety
/// `owner` is borrowed for the attempt.
#[inline(always)]
pub(crate) unsafe fn push<O: TLight>(
    cx: &Context,
    owner: &O,
    change: O::Change,
    is_admitted: bool,
) -> bool {
    let plain = (O::ADMITS_ALL || is_admitted).then(|| owner.version());
    let steps = if is_admitted { &Light::<O>::PLAIN_STEPS } else { &Light::<O>::STEPS };
    // SAFETY: by the caller's word, and these are the steps for `O`.
    let pushed = unsafe { cx.writes.push_light(&cx.arena, (owner, plain), steps, change) };
    if pushed {
        let checks = if O::IS_CHECKED && !is_admitted { work::LIGHT_CHECKS } else { 0 };
        cx.status.add(work::WRITES | checks);
    }
    pushed
}

/// Turns the write at `place` into an item, if it is light.
pub(crate) fn widen(cx: &Context, place: usize) {
    if let Some(light) = cx.writes.get(place).and_then(|write| write.steps().light.as_ref()) {
        // SAFETY: they are its own steps.
        unsafe { (light.widen)(place, cx) };
    }
}

/// Widens the light writes that are `wanted`.
#[inline(never)]
pub(crate) fn widen_all(cx: &Context, wanted: impl Fn(Write) -> bool) {
    let places = cx.writes.lights().filter(|&(_, write, _)| wanted(write));
    places.for_each(|(place, ..)| widen(cx, place));
}
