//! The commit protocol. Its phases follow from [`run`] on, top to bottom.
//!
//! A transaction takes effect at the moment it loads the clock: it holds all its locks then, and
//! phase 2 shows that all it observed was current from before that moment until after it.

use std::cell::Cell;

use super::Commit;
use super::validate::{probe, upgrade_predicates, validate_the_rest, validate_versions};
use crate::attempt::{Context, Phase, Read, Walk, Write, work};
use crate::contention::escalation::Turn;
use crate::contention::sleepers;
use crate::stats::Cause;
use crate::sync::spurious_failure;
use crate::version::{VersionRef, clock};

/// Tries to commit the attempt's writes, and releases every commit lock either way.
#[inline(always)]
pub(super) fn commit_writes(cx: &Context) -> bool {
    cx.status.enter(Phase::Committing);
    let mut committed_at = None;
    cx.status.shielded(|| committed_at = run(cx));
    match committed_at {
        Some(now) => cx.locks.release(now),
        None => cx.locks.release_unchanged(),
    }
    committed_at.is_some()
}

/// Returns the time that the new stamps must be later than, or `None` if the attempt is lost.
#[inline(always)]
fn run(cx: &Context) -> Option<u64> {
    // Phase 1: lock the writes, and upgrade the predicates to versions.
    // SAFETY: the closure has returned, and `unchecked` is given up if a predicate may log a read.
    let (mut unlocked, mut unchecked) = unsafe { (cx.writes.walk(), cx.reads.walk()) };
    // SAFETY: nothing is locked yet.
    let unserved = unsafe { cx.locks.acquire_plain(&mut unlocked, &mut unchecked) };
    if unserved.peek().is_some() {
        if unlocked.peek().is_some() {
            lock_contended(cx, unlocked)?;
        }
        lock_the_rest(cx, unserved)?;
        if cx.status.has(work::PREDICATES) {
            upgrade_predicates(cx).then_some(())?;
            // SAFETY: no callback logs a read before phase 2 has checked them all.
            unchecked = unsafe { cx.reads.walk() };
        }
    }

    let now = clock::after_locking();
    if now & (clock::ESCALATED | clock::SLEEPERS | clock::SNAPSHOTS) != 0 {
        return finish_among_others(cx, now);
    }
    decide(cx, unchecked).then(|| install(cx)).map(|()| now)
}

/// Locks the versions of the plain writes in `unlocked`, waiting a little for other commits.
#[cold]
fn lock_contended(cx: &Context, unlocked: Walk<'_, Write>) -> Option<()> {
    for write in unlocked.map(Cell::get) {
        // SAFETY: the version is borrowed for the attempt.
        let lock = |version: VersionRef| unsafe { Commit::new(cx) }.lock_slowly(version.get());
        if write.version().is_some_and(|version| lock(version).is_none()) {
            return lose_lock(cx, write);
        }
    }
    Some(())
}

/// Has the type of each write that is not plain lock what the write needs.
#[inline(always)]
fn lock_the_rest(cx: &Context, writes: Walk<'_, Write>) -> Option<()> {
    for write in writes {
        let Some(lock) = write.get().steps().lock else { continue };
        // SAFETY: they are its own steps.
        if fails_spuriously(cx) || !unsafe { lock(write, cx) } {
            return lose_lock(cx, write.get());
        }
    }
    Some(())
}

/// Phase 2: checks the reads. It ends at the commit point, after which nothing fails.
#[inline(always)]
fn decide(cx: &Context, unchecked: Walk<'_, Read>) -> bool {
    if fails_spuriously(cx) {
        cx.lose(Cause::Validation, None);
        return false;
    }
    validate_versions(cx, unchecked, Cause::Validation)
        && (!cx.status.has(work::CHECKS | work::PREPARE) || check_and_prepare(cx))
}

#[inline(never)]
fn check_and_prepare(cx: &Context) -> bool {
    if !validate_the_rest(cx, Cause::Validation) {
        return false;
    } else if !cx.status.has(work::PREPARE) {
        return true;
    }
    cx.writes.items().for_each(|item| (item.steps().prepare)(item, cx));
    let vetoed = cx.locks.take_decision().is_some_and(|decision| !decision.commit());
    if vetoed {
        cx.lose(Cause::Vetoed, None);
    }
    !vetoed
}

/// Phase 3: installs the writes.
#[inline(always)]
fn install(cx: &Context) {
    // SAFETY: the closure has returned.
    for write in unsafe { cx.writes.walk() } {
        // SAFETY: they are its own steps.
        cx.status.shielded(|| unsafe { (write.get().steps().install)(write, cx) });
    }
}

/// Phases 2 and 3, while some transaction has escalated, is asleep or reads a snapshot.
#[inline(never)]
fn finish_among_others(cx: &Context, now: u64) -> Option<u64> {
    if cx.standing.is_escalated() {
        probe(cx);
    } else if now & clock::ESCALATED != 0
        && let Some(turn) = Turn::that_claims(cx.locks.addresses())
    {
        cx.standing.give_way_to(turn);
        cx.lose(Cause::HeldBack, None);
        return None;
    }
    let (keeps, wakes) = (now & clock::SNAPSHOTS != 0, now & clock::SLEEPERS != 0);
    if keeps {
        cx.locks.take_unique_stamps();
        cx.notes.count_clock_write(true);
    }
    // SAFETY: as in `run`.
    if !decide(cx, unsafe { cx.reads.walk() }) {
        return None;
    }
    cx.status.add(if keeps { work::KEEPING } else { 0 } | if wakes { work::WAKING } else { 0 });
    // The sleepers are woken when all is released.
    if wakes {
        let written =
            cx.writes.iter().filter(|write| write.item().is_none_or(|it| it.role().wrote));
        written.for_each(|write| note_change(cx, write.subject().address));
    }
    install(cx);
    if wakes {
        cx.locks.changing().for_each(|version| note_change(cx, version));
    }
    // Unique stamps are later than the clock already.
    Some(if keeps { 0 } else { now })
}

/// Has the end of the attempt wake a channel, if anyone may be asleep on it.
#[inline]
pub(super) fn note_change(cx: &Context, channel: usize) {
    if sleepers::may_have_sleepers(channel) {
        cx.status.add(work::EXTRAS);
        cx.wakeups.note_change(channel);
    }
}

#[inline(always)]
fn fails_spuriously(cx: &Context) -> bool {
    spurious_failure() && !cx.standing.is_escalated()
}

#[cold]
fn lose_lock<T>(cx: &Context, write: Write) -> Option<T> {
    cx.lose(Cause::Lock, Some(write.item().map_or(write.subject(), |item| cx.subject_of(item))));
    None
}
