//! Scripted interleavings: one transaction stays open while another runs from start to end.
//!
//! An escalation anywhere in the process can hold either back, which must not count as a conflict.
//! So the second is said to wait only if it cannot finish even when it has the escalation itself, and
//! a first whose reads still hold, but whose commit fails, starts the whole script again.

use std::panic::resume_unwind;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use sto_core::{Options, TxResult, Txn, Version, fail};

use super::blocking::within;
use crate::TBox;

/// How often the first transaction's commit must fail before the second is blamed.
const TRIALS: u32 = 100;
/// The second transaction's timeout, which only an obstacle makes it notice.
const TIMEOUT: Duration = Duration::from_millis(20);
/// How long the first waits for a second that heeds no timeout.
const PATIENCE: Duration = Duration::from_secs(5);

/// How two operations get in each other's way. [`conflict`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// The second finishes, and then the first commits.
    None,
    /// The second finishes, and the first has to run again.
    Reruns,
    /// The second cannot finish while the first is open, as when the first holds a lock.
    Waits,
}

/// Does `first` in a transaction, commits `second` on another thread, and then commits the first.
///
/// The first transaction also writes to a box of its own, so that it must commit after the second.
/// `make` supplies the object, anew each time the script is run. Other tests may run meanwhile.
///
/// ```
/// use sto_types::TCounter;
/// use sto_types::testkit::{Conflict, conflict};
///
/// let stock = || TCounter::new(10);
/// assert_eq!(conflict(stock, |n, tx| n.get(tx), |n, tx| n.add(tx, 1)), Conflict::Reruns);
/// assert_eq!(conflict(stock, |n, tx| n.at_least(tx, 5), |n, tx| n.add(tx, 1)), Conflict::None);
/// ```
///
/// # Panics
/// If `first` cannot get through on an object that nobody else is using.
#[must_use]
pub fn conflict<T: Sync, A, B>(
    make: impl Fn() -> T,
    first: impl for<'tx> Fn(&'tx T, &Txn<'tx>) -> TxResult<A>,
    second: impl for<'tx> Fn(&'tx T, &Txn<'tx>) -> TxResult<B> + Sync,
) -> Conflict {
    interleave(&make, &|object, tx| first(object, tx).map(drop), &|object| {
        let run = |escalate_after| {
            let mut began = false;
            let outcome =
                Options::new().timeout(TIMEOUT).escalate_after(escalate_after).run(|tx| {
                    began = true;
                    second(object, tx).map(drop)
                });
            began.then_some(outcome.is_ok())
        };
        run(u32::MAX) == Some(true) || std::iter::repeat(0).find_map(run) == Some(true)
    })
}

/// Like [`conflict`], for a `second` that is outside any transaction or starts its own.
///
/// It takes five seconds to conclude that `second` waits.
///
/// ```
/// use sto_types::TBox;
/// use sto_types::testkit::{Conflict, conflict_outside};
///
/// let found = conflict_outside(|| TBox::new(1), |b, tx| b.get(tx), |b| b.store(2));
/// assert_eq!(found, Conflict::Reruns);
/// ```
#[must_use]
pub fn conflict_outside<T: Sync, A, B>(
    make: impl Fn() -> T,
    first: impl for<'tx> Fn(&'tx T, &Txn<'tx>) -> TxResult<A>,
    second: impl Fn(&T) -> B + Sync,
) -> Conflict {
    interleave(&make, &|object, tx| first(object, tx).map(drop), &|object| {
        second(object);
        true
    })
}

type First<'a, T> = &'a dyn for<'tx> Fn(&'tx T, &Txn<'tx>) -> TxResult<()>;
/// Returns whether it finished.
type Second<'a, T> = &'a (dyn Fn(&T) -> bool + Sync);

fn interleave<T: Sync>(make: &dyn Fn() -> T, first: First<T>, second: Second<T>) -> Conflict {
    let mut found = (0..TRIALS).filter_map(|_| {
        within(PATIENCE, || !is_any_snapshot_open());
        trial(&make(), first, second)
    });
    // A snapshot that came and went unseen may have spared one trial a conflict, but hardly two.
    match found.next() {
        Some(Conflict::None) => found.next().unwrap_or(Conflict::None),
        verdict => verdict.unwrap_or(Conflict::Reruns),
    }
}

/// A snapshot anywhere in the process postpones sweeps, and with them the conflicts that they cause.
fn is_any_snapshot_open() -> bool {
    Version::new().lock().advance(0).is_hidden_from_a_snapshot()
}

/// Runs the script once. `None` means that the first's commit failed, for whatever reason.
fn trial<T: Sync>(object: &T, first: First<T>, second: Second<T>) -> Option<Conflict> {
    let own = &TBox::new(false);
    let options = Options::new().escalate_after(u32::MAX).timeout(4 * PATIENCE);
    thread::scope(|scope| {
        let (mut other, mut found) = (None, None);
        let outcome = options.try_run(|tx| {
            if other.is_some() {
                return fail(());
            }
            first(object, tx)?;
            own.set(tx, true)?;
            let (done, finished) = mpsc::channel();
            other = Some(scope.spawn(move || _ = done.send(second(object))));
            if finished.recv_timeout(PATIENCE) != Ok(true) {
                found = Some(Conflict::Waits);
                return fail(());
            }
            Ok(tx.revalidate().inspect_err(|_| found = Some(Conflict::Reruns))?)
        });
        let other = other.expect("the first operation cannot finish, even alone");
        other.join().unwrap_or_else(|panic| resume_unwind(panic));
        if outcome == Ok(Ok(())) && !is_any_snapshot_open() { Some(Conflict::None) } else { found }
    })
}
