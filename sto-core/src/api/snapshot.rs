//! Transactions that read one moment of the past.

use std::any::Any;

use super::lease::Lease;
use super::progress::Lazy;
use super::run::{advance, infallible};
use super::{Attempt, Options};
use crate::attempt::{Context, Kind, Phase, Root, innermost};
use crate::error::TxResult;
use crate::history;
use crate::protocol::finish;
use crate::stats::Cause;
use crate::sync::catch;
use crate::version::{Stamp, VersionGuard};

/// Runs `f` on the state as of one moment, which includes every commit that has returned.
///
/// It is for reports, audits and saves. However long `f` takes, it loses to no writer and delays none,
/// because commits keep the old values that it needs until it ends. It keeps no log of its reads.
///
/// Only the methods that take `tx`, and serde, see that moment. `load` reads the present, here as anywhere.
///
/// `f` runs exactly once if all that it reads keeps such history, as the native types do. Wrapped and
/// nonblocking types do not, nor do your own unless they [opt in](crate::Txn::read_or_old). On meeting
/// one, `f` may start again as an ordinary transaction that only reads.
///
/// # Panics
/// If `f` writes or calls [`retry`](crate::Txn::retry), and as [`atomically`](crate::atomically) does.
///
/// ```
/// assert!(sto_core::snapshot(|tx| Ok(tx.is_snapshot())));
/// ```
#[track_caller]
pub fn snapshot<'env, R>(f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>) -> R {
    match advance(&mut Lazy::read_only(), &Options::DEFAULT, None, &mut infallible(f)) {
        Ok(Ok(value)) => value,
        Err(_) => unreachable!("the default options set no limit"),
    }
}

/// Runs `f` once in the [`snapshot`] that this thread is in, or else in a new one.
///
/// It is for code that has no `tx` to hand, such as an implementation of serde's `Serialize`. The
/// objects that `f` reads need to be borrowed only for this call.
///
/// It returns `None` in an ordinary transaction, which could not validate such reads. It also does if
/// `f` meets a type without history. An enclosing snapshot then starts again.
///
/// ```
/// use sto_core::{atomically, snapshot, with_snapshot};
///
/// let look = || with_snapshot(|tx| Ok(tx.is_snapshot()));
/// assert_eq!([look(), snapshot(|_| Ok(look()))], [Some(true); 2]);
/// assert_eq!(atomically(|_| Ok(look())), None);
/// ```
///
/// # Panics
/// If `f` writes or calls [`retry`](crate::Txn::retry).
#[track_caller]
pub fn with_snapshot<'env, R>(
    f: impl for<'tx> FnOnce(&Attempt<'tx, 'env>) -> TxResult<R>,
) -> Option<R> {
    let root = Root::get();
    // SAFETY: it is in use, further up this thread's stack.
    let outer = innermost(|cx| cx.status.is_active()).map(|cx| unsafe { cx.as_ref() });
    let cx = match outer {
        None => Lease::take(&root),
        Some(outer) if can_share(outer) => Lease::inside(outer, &root),
        Some(_) => return None,
    };
    cx.standing.set_kind(Kind::ReadOnly);
    cx.standing.look_back(outer.and_then(|outer| outer.standing.moment()), cx.guard());
    cx.begin(true, None);
    // SAFETY: `f` is generic over `'tx`, and each path below finishes the attempt.
    let panic = match catch(|| f(unsafe { Attempt::new(&cx) })) {
        Ok(Ok(value)) if finish::commit(&cx) => {
            cx.end();
            return Some(value);
        }
        Ok(_) => None,
        Err(panic) => Some(panic),
    };
    finish::abandon(&cx, panic, false);
    outer
        .filter(|outer| !outer.standing.wants_stillness())
        .inspect(|it| start_again_in_stillness(it));
    None
}

/// Whether a snapshot inside `outer` sees what that does.
fn can_share(outer: &Context) -> bool {
    let standing = &outer.standing;
    if standing.kind() != Kind::ReadOnly || outer.status.phase() != Phase::Running {
        return false;
    }
    // A snapshot that has started again reads the present, which stands still only if nobody commits.
    let can =
        standing.moment().is_some() || (standing.wants_stillness() && standing.is_escalated());
    if !can {
        start_again_in_stillness(outer);
    }
    can
}

fn start_again_in_stillness(outer: &Context) {
    outer.standing.ask_for_stillness();
    outer.lose(Cause::Restart, None);
}

impl Stamp {
    /// Whether a snapshot that is still reading began before the change that made this stamp.
    ///
    /// A structure with history must not unlink an entry while that is so of its removal.
    ///
    /// ```
    /// let version = sto_core::Version::new();
    /// let stamp = sto_core::snapshot(|_| {
    ///     let stamp = version.lock().advance(0);
    ///     assert!(stamp.is_hidden_from_a_snapshot());
    ///     Ok(stamp)
    /// });
    /// assert!(!stamp.is_hidden_from_a_snapshot());
    /// ```
    #[inline]
    pub fn is_hidden_from_a_snapshot(self) -> bool {
        history::is_after_a_reader(self.0)
    }
}

impl VersionGuard<'_> {
    /// Like [`advance`](Self::advance), for a version with history, which
    /// [keeps the old state](crate::Commit::keep_old) as a commit does.
    ///
    /// ```
    /// let version = sto_core::Version::new();
    /// let seen = sto_core::snapshot(|tx| {
    ///     version.lock().advance_keeping(0, || "before");
    ///     tx.read_or_old(&(), &version, || "after", |old| old.copied())
    /// });
    /// assert_eq!(seen, "before");
    /// ```
    pub fn advance_keeping<T: Any + Send + Sync>(
        self,
        flags: u8,
        old: impl FnOnce() -> T,
    ) -> Stamp {
        self.advance_with(flags, |before, after| _ = history::keep(before, after, old))
    }
}
