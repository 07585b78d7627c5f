//! One value under one version: the core of boxes, array elements and map entries.

mod change;
mod depth;
mod slot;
mod store;
#[cfg(feature = "bytemuck")]
mod words;

use std::mem::MaybeUninit;

use sto_core::{Commit, TItem, TLight, TObject, TxResult, Txn, Version, atomically, pinned};

pub(crate) use change::{Change, Updates};
pub(crate) use slot::{Slot, Word, copier, is_inline};
pub(crate) use store::{Seen, Store};
#[cfg(feature = "bytemuck")]
pub(crate) use words::Words;

/// A value that is always there. Each `subject` is the object that statistics blame for conflicts.
#[repr(C)]
pub(crate) struct Cell<S> {
    version: Version,
    store: S,
}

impl<S: Store> Cell<S> {
    #[inline]
    pub(crate) fn new(value: S::Value) -> Self {
        Self { version: Version::new(), store: S::new(value) }
    }

    pub(crate) fn into_inner(self) -> S::Value {
        // SAFETY: a cell's store is made with a value, and never emptied.
        unsafe { self.store.into_value() }
    }

    #[inline(always)]
    pub(crate) fn get<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
    ) -> TxResult<Seen<'tx, S>> {
        if tx.is_surely_unwritten(self) {
            if !S::is_inline() {
                tx.guard();
            }
            if let Some((raw, _)) = tx.read_if_quick(&self.version, || self.store.load()) {
                // SAFETY: as in `get_shared`.
                return Ok(unsafe { Seen::new(raw) });
            }
        }
        // The result comes through a place of its own, so that the quick path has none to test.
        let mut seen = MaybeUninit::uninit();
        self.get_into(tx, subject, &mut seen)?;
        // SAFETY: it has said that it wrote the value.
        Ok(unsafe { seen.assume_init() })
    }

    #[inline(never)]
    fn get_into<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
        place: &mut MaybeUninit<Seen<'tx, S>>,
    ) -> TxResult<()> {
        let seen = match tx
            .find(self, &())
            .and_then(|item| item.with(|item| item.write().map(Change::view)))
        {
            None => self.get_shared(tx, subject),
            // SAFETY: the runtime keeps a pending write to the end of the attempt, and `install`
            // pins before another thread can replace it.
            Some(Ok(pending)) => tx.tick().map(|()| unsafe { Seen::new(pending) }),
            Some(Err(updates)) => self.get_updated(tx, subject, updates),
        };
        seen.map(|seen| _ = place.write(seen))
    }

    #[inline(always)]
    fn get_shared<'tx, O: ?Sized>(&'tx self, tx: &Txn<'tx>, subject: &O) -> TxResult<Seen<'tx, S>> {
        if !S::is_inline() {
            tx.guard();
        }
        let raw =
            tx.read_or_old(subject, &self.version, || self.store.load(), |old| old.map(S::raw))?;
        // SAFETY: the cell has a value, no write overlapped the load, and the attempt is pinned. In a
        // snapshot, whoever replaces the value leaves it in a record.
        Ok(unsafe { Seen::new(raw) })
    }

    /// Turns commit-time updates into a read and a plain write.
    #[cold]
    fn get_updated<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
        updates: Updates<S::Value>,
    ) -> TxResult<Seen<'tx, S>> {
        let current = self.get_shared(tx, subject)?;
        match updates.apply_now(tx, Some(&current)) {
            Some(updated) => self.set(tx, subject, updated)?,
            None => tx.item(self, ()).clear_write(),
        }
        self.get(tx, subject)
    }

    #[inline(always)]
    pub(crate) fn set<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
        value: S::Value,
    ) -> TxResult<()> {
        let value = Owned(S::into_raw(S::stage(value)));
        if tx.write_light_if_quick(self, value) {
            Ok(())
        } else {
            self.set_slowly(tx, subject, value)
        }
    }

    #[inline(never)]
    fn set_slowly<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
        value: Owned<S::Raw>,
    ) -> TxResult<()> {
        tx.write(self, (), Self::widen(value)).part_of(subject);
        tx.tick()
    }

    /// Has the commit replace the value with what `update` makes of it, if that is anything.
    pub(crate) fn update_at_commit<'tx, O: ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &O,
        update: impl Fn(&S::Value) -> Option<S::Value> + 'tx,
    ) {
        let item = tx.item(self, ()).part_of(subject);
        let earlier = item.with(|item| item.write().map(Change::view));
        let change = match earlier.map(|earlier| earlier.map_err(Some)).unwrap_or(Err(None)) {
            Ok(pending) => {
                // SAFETY: as for a pending write in `get`.
                update(&*unsafe { Seen::<S>::new(pending) }).map(S::stage).map(Change::Set)
            }
            Err(earlier) => Some(Change::update(tx, earlier, move |value| update(value?))),
        };
        change.into_iter().for_each(|change| item.set_write(change));
    }

    /// Looks at the committed value, unknown to any transaction.
    #[inline]
    pub(crate) fn load<R>(&self, look: impl FnOnce(&S::Value) -> R) -> R {
        let read = || {
            let (raw, _) = self.version.read(|| self.store.load());
            // SAFETY: the cell has a value, no write overlapped the load, and the thread is pinned
            // unless the value is inline.
            look(&*unsafe { Seen::<S>::new(raw) })
        };
        if S::is_inline() { read() } else { pinned(|_| read()) }
    }

    /// Sets the value in a transaction of its own.
    #[track_caller]
    pub(crate) fn store<O: ?Sized>(&self, subject: &O, value: S::Value) {
        // Nothing fails after an update has run, so the value outlasts every lost attempt.
        let value = &std::cell::Cell::new(Some(value));
        atomically(|tx| {
            self.update_at_commit(tx, subject, |_| value.take());
            Ok(())
        });
    }
}

/// Only for values that are inline.
impl<T: Send + Sync + 'static> Cell<Slot<T>> {
    pub(crate) fn get_mut(&mut self) -> &mut T {
        // SAFETY: a cell has a value. A transaction that has a reference to it borrows the cell.
        unsafe { self.store.get_mut() }
    }
}

#[cfg(feature = "bytemuck")]
impl<T> Cell<Words<T>> {
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.store.get_mut()
    }
}

/// A value from [`Store::into_raw`]. Only the runtime has one, which it installs or widens once.
#[derive(Clone, Copy)]
pub(crate) struct Owned<R>(R);

impl<S: Store> TLight for Cell<S> {
    type Change = Owned<S::Raw>;

    const ADMITS_ALL: bool = true;

    #[inline(always)]
    fn version(&self) -> &Version {
        &self.version
    }

    #[inline(always)]
    fn widen(Owned(raw): Self::Change) -> Change<S> {
        // SAFETY: as `Owned` says.
        Change::Set(unsafe { S::from_raw(raw) })
    }

    fn apply(&self, _: Self::Change) {
        unreachable!("`install_change` takes its place");
    }

    #[inline(always)]
    fn install_change<'tx>(&'tx self, Owned(raw): Self::Change, commit: &Commit<'tx>) {
        // SAFETY: as `Owned` says.
        self.store.replace(unsafe { S::from_raw(raw) }, &self.version, commit);
    }
}

impl<S: Store> TObject for Cell<S> {
    type Key = ();
    type Write = Change<S>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        if let Some(Change::Update(_)) = item.write() {
            commit.request_prepare();
        }
        commit.lock(&self.version).is_some()
    }

    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        if let Some(change @ Change::Update(_)) = item.write_mut() {
            // SAFETY: the cell has a value, which the lock keeps in place.
            change.prepare(commit, Some(&*unsafe { Seen::<S>::new(self.store.load()) }));
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        match item.take_write() {
            Some(Change::Set(staged)) => self.store.replace(staged, &self.version, commit),
            _ => commit.leave_unchanged(&self.version),
        }
    }

    #[inline(always)]
    fn write_needs_drop() -> bool {
        !S::is_inline()
    }
}
