//! Iteration in a transaction.
//!
//! Reading the table's size excludes keys that another transaction inserts. Reading it again at the
//! end shows that no record was removed before the walk reached it.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use sto_core::sync::SHRUNK;
use sto_core::{Commit, TItem, TObject, TxResult, Txn};

use super::THashTable;
use super::raw::{Record, Records};
use super::scan::Bookmark;
use super::table::Table;
use crate::map::{Gap, Pace, Value};

/// A walk that passes over so many absent records before its first item leaves a bookmark.
const WORTH_A_BOOKMARK: usize = if SHRUNK { 1 } else { 8 };

type Visit<'tx, K, V> = (&'tx Record<K, V>, Value<'tx, V>);

/// The place at which the transaction's walks begin, kept as a write so that rollbacks restore it.
///
/// The keys that a transaction removes stay linked until it ends. Without a bookmark, one that keeps
/// removing the first key would pass over all the earlier ones each time.
impl TObject for Table {
    type Key = ();
    type Write = Bookmark;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

/// The records that are present, as the transaction sees them. It reads nothing until it is advanced.
pub(super) fn walk<'a, 'tx, K, V, S>(
    map: &'tx THashTable<K, V, S>,
    tx: &'a Txn<'tx>,
) -> impl Iterator<Item = TxResult<Visit<'tx, K, V>>> + fmt::Debug + use<'a, 'tx, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    let mut walk = Walk { map, records: None, pace: Pace::new(), visited: Gap::new() };
    let mut ended = false;
    std::iter::from_fn(move || {
        let visit = if ended { None } else { walk.step(tx).transpose() };
        ended = !matches!(visit, Some(Ok(_)));
        visit
    })
}

struct Walk<'tx, K, V, S> {
    map: &'tx THashTable<K, V, S>,
    /// `None` before the first step.
    records: Option<Records<'tx, K, V>>,
    pace: Pace,
    /// Its horizon covers the segments that the walk has left.
    visited: Gap,
}

impl<'tx, K, V, S> Walk<'tx, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    #[inline]
    fn step(&mut self, tx: &Txn<'tx>) -> TxResult<Option<Visit<'tx, K, V>>> {
        let (map, is_first) = (self.map, self.records.is_none());
        let raw = &map.hashed.raw;
        let records = match &mut self.records {
            Some(records) => records,
            None => {
                self.pace = Pace::bound(map.size.get_shared(tx, map)?);
                let bookmark = tx.find(&raw.table, &()).and_then(|item| item.write());
                self.records.insert(raw.records(bookmark.unwrap_or_default(), tx.guard()))
            }
        };
        let (hash_of, visited) = (|key: &K| map.hashed.hash_of(key), &self.visited);
        let mut passed = 0;
        while let Some(record) = records.next(hash_of, |left| visited.inherit(left.gap())) {
            if !record.entry.looks_absent(tx)
                && let Some(value) = record.entry.get(tx, map)?
            {
                if is_first && passed >= WORTH_A_BOOKMARK && !tx.is_read_only() {
                    tx.write(&raw.table, (), records.bookmark());
                }
                self.pace.meet(map, tx, &record.entry)?;
                return Ok(Some((record, value)));
            }
            passed += 1;
        }
        map.size.get_shared(tx, map)?;
        if !tx.is_read_only() {
            // The walk has missed a blind write of the transaction's own if another thread swept its
            // placeholder. That raised a horizon, and covering it validates the write.
            tx.cover(visited.horizon())?;
        }
        Ok(None)
    }
}
