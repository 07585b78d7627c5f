//! The end of an attempt: deciding what it came to, and releasing all that it has.

use std::panic::resume_unwind;
use std::time::Instant;

use super::commit::commit_writes;
use super::validate::{revalidate, upgrade_predicates};
use super::{light, read};
use crate::attempt::{Context, Deferred, Fate, Phase, work};
use crate::contention::sleepers::{self, Sleeper};
use crate::stats::{Cause, Ending};
use crate::sync::Panic;

/// What to do after an attempt that gave no result.
pub(crate) enum Setback {
    Lost(Cause),
    /// It retried, and is to wake by the given time at the latest.
    Asleep(Sleeper, Option<Instant>),
    /// It retried, but what it observed has changed already.
    Outdated,
}

/// The work that needs a step of its own after the commit.
const ENDING: u16 = work::CLEANUP | work::DROPS | work::EXTRAS | work::SWEEPS;

/// Ends an attempt whose closure returned a value. If it could not commit, [`abandon`] is next.
#[inline(always)]
pub(crate) fn commit(cx: &Context) -> bool {
    if cx.status.has(work::WRITES | work::UNCHECKED | ENDING) {
        return commit_with_work(cx);
    } else if cx.status.has(!work::PINNED) {
        end_reading(cx);
    } else {
        release_memory(cx, cx.forget());
    }
    true
}

/// Ends an attempt that has only observed, and has items to forget.
#[inline(never)]
fn end_reading(cx: &Context) {
    release_memory(cx, cx.forget());
}

#[inline(never)]
fn commit_with_work(cx: &Context) -> bool {
    // An inverse that panicked has left its scope half undone.
    if cx.status.has(work::EXTRAS) && (cx.status.fate() != Fate::Open || cx.status.has_panic()) {
        return false;
    }
    let committed = if cx.status.has(work::WRITES) { commit_writes(cx) } else { is_consistent(cx) };
    if committed && !cx.status.has(!(work::WRITES | work::LIGHT_CHECKS)) {
        // The same as below, with fewer tests.
        cx.status.remove(!0);
        release_memory(cx, cx.forget());
    } else if committed && !cx.status.has(ENDING) {
        release_memory(cx, cx.forget());
    } else {
        end_commit_slowly(cx, committed);
    }
    committed
}

#[inline(never)]
fn end_commit_slowly(cx: &Context, committed: bool) {
    let (status, others) = (&cx.status, work::CLEANUP | work::DROPS | work::EXTRAS);
    if status.has(work::CLEANUP) && status.phase() == Phase::Committing {
        cx.writes.items().for_each(|item| status.shielded(|| (item.steps().unlock)(item)));
    } else if committed && !status.has(others) {
        // This is all that an insert or a removal usually leaves to do.
        status.enter(Phase::Committing);
        cx.hooks.run_cleanups(status, true);
        if !status.has(others) {
            cx.hooks.forget_cleanups();
            return release_memory(cx, cx.forget());
        }
    }
    if committed {
        finish(cx, Ending::Committed);
    }
}

/// Ends an attempt whose closure returned an error, unless an inconsistent view caused it.
#[cold]
pub(crate) fn fail(cx: &Context) -> bool {
    let stands = cx.status.fate() == Fate::Open && is_consistent(cx);
    if stands {
        finish(cx, Ending::Failed);
    }
    stands
}

/// Ends an attempt that has no result. Resumes its panic, unless a conflict could be the cause.
#[cold]
pub(crate) fn abandon(cx: &Context, panic: Option<Panic>, is_task: bool) -> Setback {
    let status = &cx.status;
    status.enter(Phase::Running);
    // With the attempt still open, a saved panic is one from the commit's callbacks.
    let open = status.fate() == Fate::Open;
    let mut panic = panic.or_else(|| if open { status.take_panic() } else { None });
    if open {
        is_consistent(cx);
    }
    let setback = match status.fate() {
        Fate::Lost(cause) => Setback::Lost(cause),
        Fate::Retry => enlist(cx, is_task),
        Fate::Open => {
            match panic.take() {
                Some(panic) => status.save_panic(panic),
                None => status.shielded(|| {
                    panic!("the closure returned an `Abort` that came from another attempt")
                }),
            }
            Setback::Lost(Cause::Restart)
        }
    };
    let ending = match setback {
        _ if status.has_panic() => Ending::Panicked,
        Setback::Lost(cause) => Ending::Lost(cause),
        _ => Ending::Retried,
    };
    if let Some(panic) = panic {
        cx.keep(panic);
    }
    cx.standing.note_loss(status.has(work::WRITES));
    finish(cx, ending);
    setback
}

/// Whether all that the attempt observed held at one moment, as it always does with opacity.
#[inline(always)]
fn is_consistent(cx: &Context) -> bool {
    #[cold]
    fn check(cx: &Context) -> bool {
        let mut consistent = false;
        cx.status.shielded(|| consistent = read::is_current(cx));
        consistent
    }
    !cx.status.has(work::UNCHECKED) || check(cx)
}

/// Enlists on all that the attempt observed, unless some of it has changed already.
///
/// This comes before cleanup, so that what the attempt read under a lock is still locked.
fn enlist(cx: &Context, is_task: bool) -> Setback {
    let (mut setback, alarm) = (Setback::Outdated, cx.wakeups.alarm());
    cx.status.shielded(|| {
        if !upgrade_predicates(cx) {
            return;
        }
        let owners = cx.reads.items().filter(|item| item.role().observes);
        let channels: Vec<_> = (cx.reads.iter_from(0).map(|read| read.version.address()))
            .chain(owners.map(|item| item.subject().address))
            .chain(cx.wakeups.watched())
            .map(|channel| (channel, false))
            .chain(cx.wakeups.in_turn().map(|read| (read.version.address(), true)))
            .collect();
        assert!(
            !channels.is_empty() || alarm.is_some(),
            "`retry` was called by a transaction that has observed nothing, so nothing could ever \
             wake it: read what it is waiting for first"
        );
        let sleeper = Sleeper::enlist(channels, is_task);
        if revalidate(cx, Cause::Validation) {
            cx.wakeups.hold(sleeper.unspent(cx.wakeups.take_batons()));
            setback = Setback::Asleep(sleeper, alarm);
        }
    });
    cx.status.set_fate(Fate::Retry);
    setback
}

/// The order matters: each step may use what the later ones free.
#[inline(never)]
fn finish(cx: &Context, ending: Ending) {
    let (status, hooks, committed) = (&cx.status, &cx.hooks, ending == Ending::Committed);
    let is_snapshot = cx.standing.moment().is_some();
    status.enter(Phase::Committing);
    if is_snapshot {
        cx.standing.stop_reading();
    }
    if !committed {
        hooks.run_inverses(status);
        widen_what_must_be_dropped(cx);
    }
    if status.has(work::CLEANUP) {
        let cleanup = |item: crate::attempt::Item| (item.steps().cleanup)(item, committed);
        cx.writes.items().for_each(|item| status.shielded(|| cleanup(item)));
    }
    hooks.run_cleanups(status, committed);

    status.enter(Phase::Between);
    if !matches!(ending, Ending::Lost(_)) {
        cx.standing.step_down();
    }
    cx.notes.report(status, ending, (cx.reads.len(), cx.writes.len()), cx.contender().number());
    cx.wakeups.changed().for_each(|channel| status.shielded(|| sleepers::wake(channel)));
    // Before the hooks, which may wait for what the next in line does.
    drop(cx.wakeups.take_batons());
    hooks.run_hooks(status, committed);

    let postpones = cx.standing.is_escalated();
    if !postpones && hooks.has_postponed() {
        // SAFETY: the attempts that postponed them kept the arena and the pin.
        unsafe { hooks.run_postponed(status) };
    }
    let items = cx.writes.items().take(if status.has(work::DROPS) { usize::MAX } else { 0 });
    // SAFETY: the callbacks and the hooks, which alone use items, are done.
    let items = items.map(|it| unsafe { Deferred::from_parts(it.start().cast(), it.steps().drop) });
    hooks.take_destructors(items, |destructor| match postpones {
        true => hooks.postpone(destructor),
        // SAFETY: it has left its log, and all that could borrow the value is gone.
        false => status.shielded(|| unsafe { destructor.consume(None) }),
    });

    status.set_fate(Fate::Open);
    if is_snapshot {
        cx.standing.close_snapshot(cx.guard());
        status.remove(work::PINNED);
    }
    cx.trim();
    let work = cx.forget();
    if postpones {
        status.add(work & work::PINNED | work::EXTRAS);
    } else {
        release_memory(cx, work);
        if is_snapshot && cx.guard().is_due() {
            cx.guard().hand_on();
        }
    }
    if let Some(panic) = status.take_panic() {
        resume_unwind(panic);
    }
}

#[cold]
fn widen_what_must_be_dropped(cx: &Context) {
    for (place, _, steps) in cx.writes.lights() {
        cx.status.shielded(|| {
            if (steps.needs_drop)() {
                light::widen(cx, place);
            }
        });
    }
}

/// Rewinds the arena and unpins, after an attempt that had this `work`.
#[inline(always)]
fn release_memory(cx: &Context, work: u16) {
    cx.status.enter(Phase::Between);
    // SAFETY: the items are forgotten, the hooks consumed, and `'tx` is over.
    unsafe { cx.arena.rewind() };
    if work & work::PINNED != 0 {
        cx.guard().unpin();
        // A call that writes nothing runs no destructor of garbage.
        if work & work::WRITES == 0 && cx.guard().is_due() {
            cx.guard().hand_on();
        }
    }
}

/// Ends the transaction's turn between attempts, and runs the destructors that have waited for that.
#[cold]
#[must_use]
pub(crate) fn end_turn(cx: &Context) -> Option<Panic> {
    cx.standing.step_down();
    // SAFETY: the attempts that postponed them kept the arena and the pin.
    unsafe { cx.hooks.run_postponed(&cx.status) };
    release_memory(cx, cx.forget());
    cx.status.take_panic()
}
