//! Validation: whether what an attempt observed still holds.

use std::cell::Cell;

use crate::attempt::{Context, Phase, Read, Walk, work};
use crate::contention::claims;
use crate::stats::Cause;
use crate::sync::Backoff;
use crate::version::{LOCKED, Version};

/// The word that a version holding `word` has apart from its lock, if that can be learned.
#[inline(always)]
pub(super) fn unlocked_word(cx: &Context, version: &Version, word: u64) -> Option<u64> {
    if word & LOCKED == 0 {
        return Some(word);
    }
    cx.locks.before(version, word).or_else(|| outwait(cx, version))
}

/// Waits for another thread's lock, and returns the word that it leaves.
///
/// A commit waits only briefly, since the holder may be waiting for it. An escalated one does not give
/// up: it is the only such, and all others do.
#[cold]
pub(super) fn outwait(cx: &Context, version: &Version) -> Option<u64> {
    let patient = cx.status.phase() != Phase::Committing || cx.standing.is_escalated();
    let mut backoff = Backoff::new();
    while backoff.is_spinning() || (patient && !cx.pace.is_overdue()) {
        backoff.snooze();
        if let Some(stamp) = version.try_stamp() {
            return Some(stamp.0);
        }
    }
    None
}

/// Tests each predicate, and adds the versions that cover it to the reads.
#[inline(never)]
pub(super) fn upgrade_predicates(cx: &Context) -> bool {
    cx.reads.items().all(|item| {
        let start = cx.reads.len();
        let holds = (item.steps().check_predicate)(item, cx);
        if !holds {
            cx.lose_on(Cause::Predicate, item);
        } else if cx.notes.is_recording() {
            let (upgraded, subject) = (cx.reads.iter_from(start), cx.subject_of(item));
            upgraded.for_each(|read| cx.notes.attribute(read.version.address(), subject));
        }
        holds
    })
}

#[inline(always)]
fn is_current(cx: &Context, read: Read) -> bool {
    let version = read.version.get();
    let word = version.word();
    word == read.seen
        || cx.locks.before(version, word) == Some(read.seen)
        || is_released_unchanged(cx, read, word)
}

#[cold]
fn is_released_unchanged(cx: &Context, read: Read, word: u64) -> bool {
    unlocked_word(cx, read.version.get(), word) == Some(read.seen)
}

#[cold]
fn lose_on_read(cx: &Context, cause: Cause, read: Read) -> bool {
    cx.lose(cause, cx.notes.subject_at(read.version.address()));
    false
}

/// Whether `reads` are unchanged. If not, the attempt is lost to `cause`.
#[inline(always)]
pub(super) fn validate_versions(cx: &Context, reads: Walk<'_, Read>, cause: Cause) -> bool {
    let stale = reads.map(Cell::get).find(|&read| !is_current(cx, read));
    stale.is_none_or(|stale| lose_on_read(cx, cause, stale))
}

/// Does the same for what the attempt has observed in other ways.
#[inline]
pub(super) fn validate_the_rest(cx: &Context, cause: Cause) -> bool {
    if let Some(stale) = cx.wakeups.in_turn().find(|&read| !is_current(cx, read)) {
        return lose_on_read(cx, cause, stale);
    }
    let stale = cx.reads.items().find(|&item| !(item.steps().check)(item, cx));
    stale.map(|item| cx.lose_on(cause, item)).is_none()
}

/// Validates everything outside a commit, where light writes are checked as well.
#[inline(always)]
pub(super) fn revalidate(cx: &Context, cause: Cause) -> bool {
    // SAFETY: checking versions logs no read.
    validate_versions(cx, unsafe { cx.reads.walk() }, cause)
        && (!cx.status.has(work::CHECKS | work::LIGHT_CHECKS)
            || check_the_rest_and_lights(cx, cause))
}

#[inline(never)]
fn check_the_rest_and_lights(cx: &Context, cause: Cause) -> bool {
    if !validate_the_rest(cx, cause) {
        return false;
    } else if !cx.status.has(work::LIGHT_CHECKS) {
        return true;
    }
    // SAFETY: they are the write's own steps.
    let stale = cx.writes.lights().find(|(_, write, it)| unsafe { !(it.check)(write.owner(), cx) });
    stale.map(|(_, write, _)| cx.lose(cause, Some(write.subject()))).is_none()
}

/// For an escalated attempt, claims the versions that its newest items depend on.
///
/// It learns them by calling the items' checks. One that names none makes it claim everything.
#[cold]
pub(super) fn probe(cx: &Context) {
    let (reads, bound) = (cx.reads.len(), cx.reads.bound());
    for item in cx.reads.unprobed().filter(|item| !item.steps().protects_itself) {
        let (before, steps) = (cx.standing.claims(), item.steps());
        // Only a validation, which looks at all the items, may act on the answers.
        cx.reads.validating(|| (steps.check_predicate)(item, cx) && (steps.check)(item, cx));
        cx.reads.truncate(reads);
        if cx.standing.claims() == before {
            claims::add_everything();
        }
    }
    cx.reads.set_bound(bound);
    cx.reads.slow_down();
}
