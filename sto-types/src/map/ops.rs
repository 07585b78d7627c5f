//! The operations on one key, and `len`, over any index.

use std::cell::Cell;

use sto_core::{TxResult, Txn, atomically, pinned};

use super::entry::{Light, Own, Pending};
use super::gap::REMOVALS;
use super::growth::{counting, is_counted, own_growth};
use super::postponed::sweep;
use super::{Entry, Index, Link, Lookup, Value};
use crate::cell::{Change, Slot, Store, copier};

type Found<'tx, I> = (<I as Index>::Place<'tx>, Value<'tx, <I as Index>::Value>);
type Claimed<'tx, I> = (<I as Index>::Place<'tx>, Option<Value<'tx, <I as Index>::Value>>);

/// The key's place and value, as the transaction sees them.
#[inline(always)]
pub(crate) fn get<'tx, I: Lookup<Q>, Q: ?Sized>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: &Q,
) -> TxResult<Option<Found<'tx, I>>> {
    // Few instructions may wait on the entry, or the next lookup's cache misses will not overlap.
    let Some(place) = map.find(tx, key)? else {
        return Ok(None);
    };
    match I::entry(place).get_if_quick(tx) {
        Some(value) => Ok(Some((place, value))),
        None => get_slowly(map, tx, key, place),
    }
}

#[inline(never)]
fn get_slowly<'tx, I: Lookup<Q>, Q: ?Sized>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: &Q,
    mut place: I::Place<'tx>,
) -> TxResult<Option<Found<'tx, I>>> {
    loop {
        if let Some(value) = I::entry(place).get(tx, map)? {
            return Ok(Some((place, value)));
        } else if stays_linked(map, tx, place) {
            return Ok(None);
        }
        match map.find(tx, key)? {
            Some(next) => place = next,
            None => return Ok(None),
        }
    }
}

/// After an entry read as absent: whether that stands for the key. If not, the entry is now unlinked.
#[inline(never)]
fn stays_linked<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>, place: I::Place<'tx>) -> bool {
    let dead = I::entry(place).is_dead();
    if dead {
        map.unlink(place, tx.guard());
    } else {
        tx.watch(map.size(), I::topic(place));
    }
    !dead
}

/// An entry to write the key to. The caller must read it or write it blindly.
#[inline(always)]
fn claim<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>, key: I::Key) -> TxResult<I::Place<'tx>> {
    let (place, link) = map.find_or_link(tx, key)?;
    if link != Link::Found {
        sweep_later(map, tx, place);
    }
    // The gap's version no longer says that this key is missing, so the entry's must.
    if link == Link::MadeInSeenGap
        && (I::entry(place).get_shared(tx, map)?.is_some() || I::entry(place).is_dead())
    {
        return Err(tx.conflict(map));
    }
    Ok(place)
}

/// The key's place, linked if need be, and its value as the transaction sees it.
#[inline(always)]
pub(crate) fn claim_and_get<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: I::Key,
) -> TxResult<Claimed<'tx, I>> {
    let place = claim(map, tx, key)?;
    let value = I::entry(place).get(tx, map)?;
    if value.is_none() && !stays_linked(map, tx, place) {
        return Err(tx.conflict(map));
    }
    Ok((place, value))
}

#[inline]
fn sweep_later<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>, place: I::Place<'tx>) {
    let guard = tx.guard();
    tx.on_cleanup(move |_| sweep(map, place, guard));
}

/// What a transaction has learned of an entry before it writes it.
#[derive(Clone, Copy, PartialEq)]
enum Knows {
    Nothing,
    /// It has read the entry.
    State,
    /// It has read the entry, and saw a value.
    Value,
}

/// Sets an entry that the transaction has read as present.
#[inline(always)]
pub(crate) fn replace<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
    value: I::Value,
) -> TxResult<()> {
    write(map, tx, place, Some(Change::Set(Slot::stage(value))), Knows::Value)
}

/// Sets an entry that the transaction has read.
#[inline(always)]
pub(crate) fn set<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
    value: I::Value,
) -> TxResult<()> {
    write(map, tx, place, Some(Change::Set(Slot::stage(value))), Knows::State)
}

/// Removes an entry that the transaction has read as present.
#[inline]
pub(crate) fn unset<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
) -> TxResult<()> {
    // The sweep would take a placeholder from under an escalated transaction, again and again.
    if I::entry(place).is_absent() {
        tx.give_way_on(I::entry(place).version(), 0)?;
    }
    if I::HAS_GAPS {
        tx.give_way_on(map.size(), REMOVALS)?;
    }
    sweep_later(map, tx, place);
    write(map, tx, place, None, Knows::Value)
}

#[inline(always)]
pub(crate) fn put<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: I::Key,
    value: I::Value,
) -> TxResult<()> {
    write(map, tx, claim(map, tx, key)?, Some(Change::Set(Slot::stage(value))), Knows::Nothing)
}

/// Has the commit set the key to what `update` makes of its value or its absence.
pub(crate) fn upsert_at_commit<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: I::Key,
    update: impl Fn(Option<&I::Value>) -> Option<I::Value> + 'tx,
) -> TxResult<()> {
    defer(map, tx, claim(map, tx, key)?, update)
}

/// Has the commit set the key to what `update` makes of its value, if it has one.
pub(crate) fn update_at_commit<'tx, I: Lookup<Q>, Q: ?Sized>(
    map: &'tx I,
    tx: &Txn<'tx>,
    key: &Q,
    update: impl Fn(&I::Value) -> I::Value + 'tx,
) -> TxResult<()> {
    match map.find(tx, key)? {
        Some(place) => defer(map, tx, place, move |value| value.map(&update)),
        None => Ok(()),
    }
}

fn defer<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
    update: impl Fn(Option<&I::Value>) -> Option<I::Value> + 'tx,
) -> TxResult<()> {
    let change = match I::entry(place).own(tx) {
        Own::Nothing => Change::update(tx, None, update),
        Own::Updates(earlier) => Change::update(tx, Some(earlier), update),
        Own::Wrote(pending) => match update(pending.as_deref()) {
            Some(value) => Change::Set(Slot::stage(value)),
            None => return Ok(()),
        },
    };
    write(map, tx, place, Some(change), Knows::Nothing)
}

#[inline(always)]
fn write<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
    change: Option<Change<Slot<I::Value>>>,
    knows: Knows,
) -> TxResult<()> {
    if change.is_some() {
        map.before_set(tx, place);
    }
    let entry = I::entry(place);
    tx.protect(entry.version(), 0);
    if is_counted(tx) {
        counting(map, tx, entry, || buffer(map, tx, place, change, knows))?;
    } else {
        buffer(map, tx, place, change, knows);
    }
    // Seen alive now, its death will be newer than the bound, and so will force the write's check.
    if knows == Knows::Nothing
        && !Entry::<I::Value>::is_present(entry.stamp(tx)?)
        && entry.is_dead()
    {
        map.unlink(place, tx.guard());
        return Err(tx.conflict(map));
    }
    tx.tick()
}

#[inline(always)]
fn buffer<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    place: I::Place<'tx>,
    change: Option<Change<Slot<I::Value>>>,
    knows: Knows,
) {
    let (entry, size, topic) = (I::entry(place), map.size(), I::topic(place));
    match change {
        // The value was the committed one, or else there is an item, which this changes. So the size stays.
        Some(Change::Set(value)) if knows == Knows::Value => {
            tx.write_admitted(map, entry, Light::new(Some(value), size, topic))
        }
        Some(Change::Set(value)) => {
            tx.write_light(map, entry, Light::new(Some(value), size, topic))
        }
        None => tx.write_light(map, entry, Light::new::<I::Value>(None, size, topic)),
        change => tx
            .write(entry, (), Pending { change, size: size.into(), topic })
            .part_of(map)
            .request_check(),
    }
}

pub(crate) fn len<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>) -> TxResult<usize> {
    let shared = map.size().get_shared(tx, map)?;
    // Only an inconsistent view, without opacity, can make it negative.
    Ok(shared.wrapping_add(own_growth(map, tx)?).max(0) as usize)
}

/// Whether there are `n` keys or fewer. The transaction depends on the answer alone.
pub(crate) fn len_at_most<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
    let limit = isize::try_from(n).unwrap_or(isize::MAX).saturating_sub(own_growth(map, tx)?);
    map.size().is_at_most(tx, map, limit)
}

/// Sets the key's value in a transaction of its own.
#[inline]
#[track_caller]
pub(crate) fn store<I: Index<Key: Clone>>(map: &I, key: &I::Key, value: I::Value) {
    if let Some(copy) = copier(&value) {
        return atomically(|tx| put(map, tx, key.clone(), copy()));
    }
    // Nothing fails after an update has run, so the value outlasts every lost attempt.
    let value = &Cell::new(Some(value));
    atomically(|tx| upsert_at_commit(map, tx, key.clone(), |_| value.take()));
}

/// Looks at the key's committed value, unknown to any transaction.
#[inline]
pub(crate) fn load<I: Lookup<Q>, Q: ?Sized, R>(
    map: &I,
    key: &Q,
    look: impl FnOnce(&I::Value) -> R,
) -> Option<R> {
    // An entry found dead was absent, and still linked, at some moment since the search began.
    pinned(|guard| I::entry(map.find_untracked(key, guard)?).load(guard).map(|value| look(&value)))
}
