//! Lazy updates to a structure that is cheap to copy.
//!
//! The committed state is an immutable *root*. A transaction's *view* is some root with its own log
//! applied, and is rebuilt when it is older than the claims that an operation needs. A commit replays
//! the log on a copy of the latest root, where a panic harms nothing, and then swaps the copy in.

use std::cell::RefCell;
use std::fmt;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use sto_core::sync::Mutex;
use sto_core::sync::atomic::AtomicU64;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Commit, TItem, TObject, Tracked, TxResult, Txn, Version};

use super::claims::Claim;
use super::{Claims, Locks, Optimistic};
use crate::notes::Local;

/// Wraps a structure whose `clone` is cheap, such as a persistent one. It needs no inverses.
///
/// A transaction changes a private copy and logs its operations, and its commit replays them on the
/// latest state. Transactions whose claims do not conflict therefore both commit. The structure need
/// not be concurrent. Its commits take turns, and one that waits too long for its turn runs again.
///
/// ```
/// use std::collections::BTreeSet;
/// use sto_types::atomically;
/// use sto_types::wrap::{Claims, Snapshot};
///
/// let tags: Snapshot<BTreeSet<&str>> = Snapshot::default();
/// let count = atomically(|tx| {
///     tags.write(tx, |_| Claims::new().write("new").update(&()), |tags| tags.insert("new"))?;
///     tags.read(tx, |_| Claims::new().read(&()), |tags| tags.len())
/// });
/// assert_eq!(count, 1);
/// ```
///
/// # Costs
///
/// An operation costs its own time and a constant for each claim. The first write also clones the
/// state. After another transaction has committed to the structure, the next operation clones the state,
/// validates the transaction's reads and replays its writes, and so does the commit. After a scope has
/// rolled back, the next operation replays only the writes since an earlier rollback.
pub struct Snapshot<P, L = Optimistic> {
    root: Root<P>,
    locks: L,
}

struct Root<P> {
    state: Mutex<Arc<P>>,
    /// Counts commits. Relaxed: it changes under the mutex, and before the commit's claims are released.
    generation: AtomicU64,
    /// Held from the replay to the swap. No transaction depends on it.
    turn: Version,
}

struct View<P> {
    state: Arc<P>,
    generation: u64,
    /// How many of the log's operations the state includes. A rollback makes the log shorter.
    logged: usize,
}

impl<P> Clone for View<P> {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), ..*self }
    }
}

/// The views that a transaction keeps between operations.
struct Views<P> {
    latest: Option<View<P>>,
    /// The last few that were rebuilt, oldest first. The next rollback can start from one of them.
    checkpoints: Vec<View<P>>,
}

impl<P> Default for Views<P> {
    fn default() -> Self {
        Self { latest: None, checkpoints: Vec::new() }
    }
}

/// Enough for scopes that are nested this deep to roll back again and again at no growing cost.
const CHECKPOINTS: usize = 4;

type Log<P> = Vec<Rc<dyn Fn(&mut P)>>;
type Item<'a, 'tx, P> = Tracked<'a, 'tx, Root<P>>;

impl<P, L: Locks> Snapshot<P, L> {
    /// Wraps `state`, with the default locks of their kind.
    pub fn new(state: P) -> Self {
        Self::with_locks(state, L::default())
    }

    /// Wraps `state`, with these locks.
    pub fn with_locks(state: P, locks: L) -> Self {
        let state = Mutex::new(Arc::new(state));
        Self { root: Root { state, generation: AtomicU64::new(0), turn: Version::new() }, locks }
    }
}

impl<P: Clone + Send + Sync + 'static, L: Locks> Snapshot<P, L> {
    /// Runs an operation that changes nothing, on the state as this transaction sees it.
    ///
    /// Its result must depend only on what it claims. `claims` may be called several times.
    pub fn read<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&P) -> Claims,
        operation: impl FnOnce(&P) -> R,
    ) -> TxResult<R> {
        let (item, view) =
            self.claim(tx, claims, |claims| self.locks.guard(tx, self, claims, || ()))?;
        let state = view.state.clone();
        Root::keep_view(item, view);
        Ok(operation(&state))
    }

    /// Runs an operation on this transaction's copy, and logs it.
    ///
    /// It is run again on newer states, the last time under the commit's locks, so it should have no
    /// other effect and use no transactional object. If it panics then, nothing is written.
    pub fn write<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&P) -> Claims,
        operation: impl Fn(&mut P) -> R + 'static,
    ) -> TxResult<R> {
        self.write_then(tx, claims, operation, |result| result)
    }

    /// Like [`write`](Self::write), but logs the operation only once `finish` has had its result.
    pub(super) fn write_then<'tx, R, U>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&P) -> Claims,
        operation: impl Fn(&mut P) -> R + 'static,
        finish: impl FnOnce(R) -> U,
    ) -> TxResult<U> {
        let make = |claims: &[Claim]| self.locks.claim_for_change(tx, self, claims);
        let (item, view) = self.claim(tx, claims, make)?;
        Ok(Self::log(tx, item, view, operation, finish))
    }

    /// Like [`write`](Self::write), for an operation whose claims a `read` has just made.
    #[cfg(all(feature = "rpds", not(loom)))]
    pub(super) fn write_claimed<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        operation: impl Fn(&mut P) + 'static,
    ) -> TxResult<()> {
        let (item, view) = self.claim(tx, |_| Claims::new(), |_| Ok(()))?;
        Self::log(tx, item, view, operation, drop);
        Ok(())
    }

    fn log<'tx, R, U>(
        tx: &Txn<'tx>,
        item: Item<'_, 'tx, P>,
        mut view: View<P>,
        operation: impl Fn(&mut P) -> R + 'static,
        finish: impl FnOnce(R) -> U,
    ) -> U {
        let result = finish(operation(Arc::make_mut(&mut view.state)));
        view.logged += 1;
        // A `claims` closure that wrote, and rolled that back, may have left views of a longer log.
        let shared = item.with(Root::logged);
        Root::views(item, |views| {
            let valid = views.checkpoints.partition_point(|view| view.logged <= shared);
            (valid < views.checkpoints.len()).then(|| views.checkpoints.split_off(valid))
        });
        let logged = Rc::new(move |state: &mut P| drop(operation(state)));
        // The arena's copy is the last, so that no destructor runs in a rollback.
        let logged = tx.keep(logged).clone();
        item.edit_write(
            |log| log.get_or_insert_default().push(logged),
            |log| drop(log.take_if(|log| log.pop().is_some() && log.is_empty())),
        );
        Root::keep_view(item, view);
        result
    }

    /// Unwraps the structure.
    pub fn into_inner(self) -> P {
        Arc::unwrap_or_clone(self.root.state.into_inner())
    }

    /// Makes the claims, and takes out a view that is no older than they are.
    fn claim<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
        claims: impl Fn(&P) -> Claims,
        make: impl Fn(&[Claim]) -> TxResult<()>,
    ) -> TxResult<(Item<'a, 'tx, P>, View<P>)> {
        let item = tx.item(&self.root, Local::default()).part_of(self);
        let mut view = Root::take_view(tx, item)?;
        let mut wanted = claims(&view.state);
        loop {
            make(&wanted.0)?;
            if item.with(|item| self.root.is_current(&view, item)) {
                return Ok((item, view));
            }
            view = Root::take_view(tx, item)?;
            let held = mem::replace(&mut wanted, claims(&view.state));
            if held == wanted {
                // `claims` may itself have written to the structure.
                if view.logged != item.with(Root::logged) {
                    view = Root::take_view(tx, item)?;
                }
                return Ok((item, view));
            }
        }
    }
}

impl<P: Clone + Send + Sync + 'static> Root<P> {
    fn latest(&self) -> View<P> {
        let state = self.state.lock();
        View { state: state.clone(), generation: self.generation.load(Relaxed), logged: 0 }
    }

    fn logged(item: &TItem<Self>) -> usize {
        item.write().map_or(0, Vec::len)
    }

    /// Whether the view has the whole log, no more, and no commit has come since.
    fn is_current(&self, view: &View<P>, item: &TItem<Self>) -> bool {
        view.generation == self.generation.load(Relaxed) && view.logged == Self::logged(item)
    }

    /// Works on the kept views. What it takes out is dropped with the item no longer borrowed.
    fn views<R>(item: Item<'_, '_, P>, work: impl FnOnce(&mut Views<P>) -> R) -> R {
        item.with(|item| work(&mut item.key().0.borrow_mut()))
    }

    /// Keeps the view, unless it lacks a write that the operation's own code made meanwhile.
    fn keep_view(item: Item<'_, '_, P>, view: View<P>) {
        let view = Some(view).filter(|view| view.logged == item.with(Self::logged));
        Self::views(item, |views| mem::replace(&mut views.latest, view));
    }

    /// Takes the view out of the item, so that a panic or an abort cannot leave half a change in it.
    fn take_view<'tx>(tx: &Txn<'tx>, item: Item<'_, 'tx, P>) -> TxResult<View<P>> {
        let kept = Self::views(item, |views| views.latest.take());
        match kept.filter(|view| item.with(|own| item.owner().is_current(view, own))) {
            Some(view) => Ok(view),
            None => Self::rebuild_view(tx, item),
        }
    }

    fn rebuild_view<'tx>(tx: &Txn<'tx>, item: Item<'_, 'tx, P>) -> TxResult<View<P>> {
        let (root, logged) = (item.owner(), item.with(Self::logged));
        let generation = root.generation.load(Relaxed);
        // Every operation after a rollback comes here, so none has rewritten the log under these.
        let mut checkpoints = Self::views(item, |views| mem::take(&mut views.checkpoints));
        checkpoints.retain(|view| view.generation == generation && view.logged <= logged);
        let mut view = match checkpoints.last() {
            Some(checkpoint) => checkpoint.clone(),
            None => {
                let view = root.latest();
                // If this is the root's last owner, its values are dropped after the attempt.
                tx.keep(view.state.clone());
                // The earlier claims must still hold of this root. Its commit had the turn, so the
                // turn's stamp is no older than the root.
                root.turn.try_stamp().map_or_else(|| tx.revalidate(), |stamp| tx.cover(stamp))?;
                view
            }
        };
        if view.logged < logged {
            let missing = item.with(|item| item.write().map(|log| log[view.logged..].to_vec()));
            for operation in missing.into_iter().flatten() {
                operation(Arc::make_mut(&mut view.state));
            }
            view.logged = logged;
            checkpoints.drain(..checkpoints.len().saturating_sub(CHECKPOINTS - 1));
            checkpoints.push(view.clone());
        }
        Self::views(item, |views| mem::replace(&mut views.checkpoints, checkpoints));
        Ok(view)
    }
}

impl<P: Clone + Send + Sync + 'static> TObject for Root<P> {
    type Key = Local<RefCell<Views<P>>>;
    type Write = Log<P>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.request_prepare();
        commit.lock(&self.turn).is_some()
    }

    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let log = item.write().map_or(&[][..], Vec::as_slice);
        let kept = item.key().0.borrow_mut().latest.take();
        let mut view = self.latest();
        match kept {
            Some(own) if own.generation == view.generation && own.logged == log.len() => {
                view = own;
            }
            stale => {
                commit.drop_later(stale);
                log.iter().for_each(|operation| operation(Arc::make_mut(&mut view.state)));
            }
        }
        item.key().0.borrow_mut().latest = Some(view);
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        if let Some(view) = item.key().0.borrow_mut().latest.take() {
            let mut state = self.state.lock();
            commit.drop_later(mem::replace(&mut *state, view.state));
            self.generation.store(view.generation + 1, Relaxed);
        }
    }
}

impl<P: Default, L: Locks> Default for Snapshot<P, L> {
    fn default() -> Self {
        Self::new(P::default())
    }
}

impl<P, L: fmt::Debug> fmt::Debug for Snapshot<P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("locks", &self.locks).finish_non_exhaustive()
    }
}
