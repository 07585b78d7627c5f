//! How a value is held so that a reader may overlap a writer.

use std::marker::PhantomData;
use std::ops::Deref;

use sto_core::{Commit, Txn, Version};

/// A value in atomics. Copying plain memory under a version check would be a data race.
///
/// # Safety
/// `view` must be sound for a `Raw` from `raw`, while the staged value lives or the thread is pinned
/// as `replace` leaves it. So it must be for one from a `load` that no `replace` overlapped, of a
/// store that has a value, while the thread stays pinned. An inline value needs no pin.
pub(crate) unsafe trait Store: Send + Sync + 'static {
    type Value: Send + Sync + 'static;
    /// An owned value, ready to go in.
    type Staged: Send + Sync + 'static;
    /// The bits of the atomics.
    type Raw: Copy + 'static;

    /// Whether a `Raw` is the value itself, which is then `Copy`.
    fn is_inline() -> bool;

    fn new(value: Self::Value) -> Self;

    /// # Safety
    /// The store has a value.
    unsafe fn into_value(self) -> Self::Value;

    fn stage(value: Self::Value) -> Self::Staged;

    fn raw(staged: &Self::Staged) -> Self::Raw;

    fn load(&self) -> Self::Raw;

    /// Like `raw`, and the result owns the value.
    fn into_raw(staged: Self::Staged) -> Self::Raw;

    /// # Safety
    /// `raw` is from `into_raw`, and is given back once.
    unsafe fn from_raw(raw: Self::Raw) -> Self::Staged;

    /// Puts a value in, under the lock of the `version` that covers the store, which has a value.
    ///
    /// The old one goes to the snapshots that need it, as a `Staged`, or else is retired.
    fn replace(&self, staged: Self::Staged, version: &Version, commit: &Commit<'_>);

    /// # Safety
    /// As the trait says.
    unsafe fn view(raw: &Self::Raw) -> &Self::Value;
}

/// A value as a reader saw it: a copy if it is inline, and otherwise a reference.
pub(crate) struct Seen<'a, S: Store> {
    raw: S::Raw,
    lifetime: PhantomData<&'a S::Value>,
}

impl<S: Store> Seen<'_, S> {
    /// # Safety
    /// [`Store::view`] is sound for `raw` throughout the lifetime.
    #[inline(always)]
    pub(crate) unsafe fn new(raw: S::Raw) -> Self {
        Self { raw, lifetime: PhantomData }
    }
}

impl<'tx, S: Store> Seen<'tx, S> {
    #[inline(always)]
    pub(crate) fn into_ref(self, tx: &Txn<'tx>) -> &'tx S::Value {
        let value: *const S::Value = &*self;
        // SAFETY: an inline value is `Copy`. Any other lies outside `self`, and lives for `'tx`.
        unsafe { if S::is_inline() { tx.keep(value.read()) } else { &*value } }
    }
}

impl<S: Store> Deref for Seen<'_, S> {
    type Target = S::Value;

    #[inline(always)]
    fn deref(&self) -> &S::Value {
        // SAFETY: by the contract of `new`.
        unsafe { S::view(&self.raw) }
    }
}
