//! The slow paths of reading, which keep the reads of an attempt consistent.
//!
//! An opaque attempt has a *view*: a moment at which all that it has read was current. State whose
//! stamp is within the bound has not changed since the bound was taken, so it fits any view since. For
//! newer state the attempt *revalidates*: if everything else is still current, the view moves to now.
//!
//! Revalidating does not need the clock. Moving the clock and the bound only spares later reads from
//! doing the same, so an attempt with little to validate seldom does.
//!
//! A snapshot's view never moves. For newer state it needs an old value, or else it starts again.

use std::any::Any;
use std::ptr::NonNull;

use super::validate::{probe, revalidate, upgrade_predicates, validate_versions};
use crate::attempt::{Context, Read, work};
use crate::error::{Abort, TxResult};
use crate::history;
use crate::stats::{Cause, Subject};
use crate::sync::{Backoff, SHRUNK, spurious_failure};
use crate::version::{LOCKED, LOW, Stamp, UNIQUE, UNORDERED, Version, VersionRef, clock};

/// How often a read starts over because the state it needs keeps changing.
const TRIES: u32 = if SHRUNK { 2 } else { 16 };

/// Reads state that is newer than the bound, or is locked, or that the quick path may not serve.
#[inline(never)]
pub(crate) fn read_slowly<T>(
    cx: &Context,
    subject: Subject,
    version: &Version,
    logged: Option<VersionRef>,
    mut load: impl FnMut() -> T,
) -> TxResult<(T, Stamp)> {
    let seen = version.word();
    if can_revalidate_briefly(cx, seen) {
        let value = load();
        if version.is_still(Stamp(seen))
            && are_versions_unchanged(cx)
            && logged.is_none_or(|version| cx.reads.push_if_allowed(Read { version, seen }))
        {
            return Ok((value, Stamp(seen)));
        }
    }
    read_at_length(cx, subject, version, logged, load)
}

/// Whether a look at a few versions is all that it takes to move the view past `stamp`.
///
/// It is the usual case when a thread meets its own last writes, which the clock has not reached.
#[inline(always)]
fn can_revalidate_briefly(cx: &Context, stamp: u64) -> bool {
    // An attempt that is lost, escalated, recorded or a snapshot has `EXTRAS`.
    !cx.status.has(work::EXTRAS | work::CHECKS | work::LIGHT_CHECKS)
        && stamp < UNORDERED
        && !spurious_failure()
        && !cx.pace.should_move_clock(cx.writes.index().generation(), cx.reads.len())
}

#[inline(always)]
fn are_versions_unchanged(cx: &Context) -> bool {
    // SAFETY: checking versions logs no read.
    unsafe { cx.reads.walk() }.all(|read| read.get().version.get().word() == read.get().seen)
}

#[cold]
#[inline(never)]
fn read_at_length<T>(
    cx: &Context,
    subject: Subject,
    version: &Version,
    logged: Option<VersionRef>,
    mut load: impl FnMut() -> T,
) -> TxResult<(T, Stamp)> {
    enter(cx, version.address())?;
    for _ in 0..TRIES {
        let stamp = await_unlocked(cx, subject, version)?;
        let value = load();
        if version.is_still(stamp) && admit(cx, subject, version, stamp.0, logged)? {
            return Ok((value, stamp));
        }
    }
    Err(cx.lose(Cause::Read, Some(subject)))
}

/// What every slow read does first.
#[inline(always)]
fn enter(cx: &Context, version: usize) -> TxResult<()> {
    cx.reads.refuse_reentry();
    if cx.standing.is_escalated() {
        cx.standing.claim(version);
        probe(cx);
    }
    if cx.status.is_lost() { Err(Abort) } else { tick(cx) }
}

/// Waits without bound: the attempt holds no commit lock, so the holder cannot be waiting for it.
#[inline(always)]
fn await_unlocked(cx: &Context, subject: Subject, version: &Version) -> TxResult<Stamp> {
    #[cold]
    fn wait(cx: &Context, subject: Subject, version: &Version) -> TxResult<Stamp> {
        let mut backoff = Backoff::new();
        loop {
            if !backoff.is_spinning() && cx.pace.is_overdue() {
                return Err(cx.lose(Cause::Deadline, Some(subject)));
            }
            backoff.snooze();
            if let Some(stamp) = version.try_stamp() {
                return Ok(stamp);
            }
        }
    }
    version.try_stamp().map_or_else(|| wait(cx, subject, version), Ok)
}

/// Fits a read into the view and logs it. `false` means that it must be made again.
fn admit(
    cx: &Context,
    subject: Subject,
    version: &Version,
    seen: u64,
    logged: Option<VersionRef>,
) -> TxResult<bool> {
    if let Some(moment) = cx.standing.moment() {
        return fit_without_history(cx, seen, moment).map(|()| true);
    } else if !cx.standing.is_escalated() && spurious_failure() {
        return Err(cx.lose(Cause::Read, Some(subject)));
    } else if seen > cx.reads.bound() && !move_view(cx, seen, Some(version))? {
        return Ok(false);
    }
    if let Some(version) = logged {
        if cx.notes.is_recording() {
            cx.notes.attribute(version.address(), subject);
        }
        let read = Read { version, seen };
        if !cx.reads.push_if_allowed(read) {
            log_past_the_limit(cx, read)?;
        }
    }
    Ok(true)
}

#[cold]
fn log_past_the_limit(cx: &Context, read: Read) -> TxResult<()> {
    let compacted = cx.reads.push_compacting(read);
    if cx.reads.is_oversized() {
        cx.status.add(work::EXTRAS);
    }
    // Without opacity, this is what ends a loop that an inconsistent view made endless.
    if compacted && cx.status.has(work::UNCHECKED) && !is_current(cx) {
        return Err(Abort);
    }
    look_up(cx)
}

/// Counts an operation that is about to read, and may log nothing.
#[inline(always)]
pub(crate) fn tick(cx: &Context) -> TxResult<()> {
    if cx.pace.tick() { look_up(cx) } else { Ok(()) }
}

/// Ends an attempt that has run past its deadline, or on from an inconsistent view.
#[cold]
fn look_up(cx: &Context) -> TxResult<()> {
    cx.reads.refuse_reentry();
    keep_deadline(cx)?;
    if cx.status.has(work::UNCHECKED) && cx.pace.can_afford_validation(cx.reads.cost()) {
        cx.look_ahead();
        is_current(cx);
    }
    if cx.status.is_lost() { Err(Abort) } else { Ok(()) }
}

/// The part of a look that calls no datatype, and so cannot panic in the middle of an operation.
#[cold]
pub(crate) fn keep_deadline(cx: &Context) -> TxResult<()> {
    cx.look_ahead();
    if cx.status.has(work::UNCHECKED) {
        cx.pace.count_look(cx.reads.cost());
        if cx.pace.is_validation_overdue(cx.reads.cost()) {
            // SAFETY: checking versions logs no read.
            validate_versions(cx, unsafe { cx.reads.walk() }, Cause::Read);
        }
    }
    if cx.pace.has_overrun() {
        cx.lose(Cause::Deadline, None);
    }
    if cx.status.is_lost() {
        // An operation that reads no version learns only here that its answer would be wrong.
        cx.pace.look_next();
        return Err(Abort);
    }
    Ok(())
}

#[inline(never)]
pub(crate) fn cover_slowly(cx: &Context, stamp: u64) -> TxResult<()> {
    if can_revalidate_briefly(cx, stamp) && are_versions_unchanged(cx) {
        return Ok(());
    }
    cx.reads.refuse_reentry();
    if cx.standing.is_escalated() {
        probe(cx);
    }
    match cx.standing.moment() {
        _ if cx.status.is_lost() => Err(Abort),
        Some(moment) => fit_without_history(cx, stamp, moment),
        None if stamp > cx.reads.bound() && !settle(cx, stamp) => Err(Abort),
        None => Ok(()),
    }
}

/// Whether everything observed is current at one moment. If not, the attempt is lost.
pub(super) fn is_current(cx: &Context) -> bool {
    settle(cx, UNORDERED)
}

fn settle(cx: &Context, stamp: u64) -> bool {
    for _ in 0..TRIES {
        match move_view(cx, stamp, None) {
            Ok(false) => {}
            moved => return moved.is_ok(),
        }
    }
    cx.lose(Cause::Predicate, None);
    false
}

/// Revalidates, because of state stamped `stamp`, which was read from `fresh` if that is given.
///
/// `false` means that nothing is wrong, but that `fresh` or a predicate's state changed meanwhile.
fn move_view(cx: &Context, stamp: u64, fresh: Option<&Version>) -> TxResult<bool> {
    let (reads, mut bound) = (cx.reads.len(), cx.reads.bound());
    cx.notes.count_revalidation();
    let moved = cx.reads.validating(|| {
        let has_predicates = cx.status.has(work::PREDICATES);
        if has_predicates && !upgrade_predicates(cx) {
            return Err(Abort);
        }
        let next = next_bound(cx, stamp);
        // What was read last is checked first, since it is the likeliest to change. It needs no
        // check if it was also the last thing to happen, for then it marks the moment itself.
        if next.is_some() || has_predicates {
            let changed = |read: Read| read.version.get().word() != read.seen;
            if fresh.is_some_and(|version| version.word() != stamp)
                || cx.reads.iter_from(reads).any(changed)
            {
                return Ok(false);
            }
        }
        cx.reads.truncate(reads);
        if !revalidate(cx, Cause::Read) {
            return Err(Abort);
        }
        bound = next.unwrap_or(bound);
        Ok(true)
    });
    // The predicates' versions were needed only to tie them to this moment.
    cx.reads.truncate(reads);
    cx.reads.set_bound(bound);
    if cx.reads_slowly() || cx.status.is_lost() {
        cx.reads.slow_down();
    }
    moved
}

/// A bound that covers `stamp`, if it is worth having.
#[inline(always)]
fn next_bound(cx: &Context, stamp: u64) -> Option<u64> {
    let attempt = cx.writes.index().generation();
    if stamp & (UNORDERED | LOCKED) != 0 {
        return None;
    }
    // If another thread has moved the clock far enough, the bound costs nothing.
    let now = clock::before_reading() | LOW;
    if stamp <= now {
        return Some(now);
    } else if !cx.pace.should_move_clock(attempt, cx.reads.cost()) {
        return None;
    }
    cx.pace.note_clock_move(attempt);
    let (now, wrote) = clock::catch_up(stamp);
    cx.notes.count_clock_write(wrote);
    Some(now | LOW)
}

/// Lets a snapshot use live state with this stamp, if that is sure to be older than its moment.
fn fit_without_history(cx: &Context, stamp: u64, moment: u64) -> TxResult<()> {
    // While a snapshot is open, every change to an ordered version moves the clock.
    let is_still = || stamp & UNORDERED == 0 && clock::before_reading() | LOW == moment;
    if stamp <= moment || is_still() { Ok(()) } else { Err(cx.lose(Cause::Restart, None)) }
}

/// What a version covered at a snapshot's moment.
pub(crate) enum Past<T, O> {
    Live(T),
    /// The record, if there is one. It stays in place until the attempt and its hooks have ended.
    Old(Option<NonNull<O>>),
}

/// Reads for a snapshot. It waits for a commit that has the version locked, and never loses to one.
#[inline]
pub(crate) fn read_past<T, O: Any>(
    cx: &Context,
    subject: Subject,
    version: &Version,
    moment: u64,
    mut load: impl FnMut() -> T,
) -> TxResult<Past<T, O>> {
    tick(cx)?;
    while !cx.status.is_lost() {
        let stamp = await_unlocked(cx, subject, version)?;
        if history::is_visible(stamp.0, moment) {
            let value = load();
            if version.is_still(stamp) {
                return Ok(Past::Live(value));
            }
        } else if stamp.0 & (UNIQUE | UNORDERED) != UNIQUE {
            return Ok(Past::Old(None));
        } else if let Some(old) = history::find(version, stamp.0, moment) {
            return Ok(Past::Old(old));
        }
    }
    Err(Abort)
}
