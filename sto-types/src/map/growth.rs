//! How many keys a transaction's own writes add to a map.
//!
//! Writes do not count themselves until the transaction asks for a length. That goes through its items,
//! and leaves the result as the write of the map's [`Size`], which later writes keep up to date. A
//! transaction that asks about many maps indexes its writes by map instead, so that it takes linear time.

use std::any::TypeId;
use std::cell::RefCell;
use std::convert::Infallible;
use std::ptr::{self, NonNull};

use hashbrown::{HashMap, HashSet};
use sto_core::{TItem, TxResult, Txn};

use super::{Entry, Index, Size};
use crate::notes::note_only;

/// How often a transaction goes through all its items before it indexes them.
const PASSES: u8 = 4;

/// It has an item once the transaction has asked for a length. The flags count the passes.
struct Asked(#[expect(dead_code, reason = "it gives the static an address of its own")] u8);

static ASKED: Asked = Asked(0);

note_only!(impl[] Asked);

/// The entries that the transaction has written, by the address of their map's size.
#[derive(Default)]
struct Written(RefCell<HashMap<usize, HashSet<NonNull<()>>>>);

/// The key of the index of the maps with one type of value. It holds the index, which no rollback affects.
struct OfType(TypeId, Written);

impl PartialEq for OfType {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for OfType {}

impl std::hash::Hash for OfType {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

struct Indexes(#[expect(dead_code, reason = "it gives the static an address of its own")] u8);

static INDEXES: Indexes = Indexes(0);

note_only!(impl[] Indexes: OfType);

fn key<V: 'static>() -> OfType {
    OfType(TypeId::of::<V>(), Written::default())
}

impl Written {
    fn add<V>(&self, size: *const Size, entry: &Entry<V>) {
        self.0.borrow_mut().entry(size.addr()).or_default().insert(NonNull::from(entry).cast());
    }
}

/// Whether writes must go through [`counting`].
#[inline(always)]
pub(super) fn is_counted(tx: &Txn<'_>) -> bool {
    tx.find(&ASKED, &()).is_some()
}

/// Makes a write to `entry`, and keeps the count or the index up to date.
#[cold]
pub(super) fn counting<'tx, I: Index>(
    map: &'tx I,
    tx: &Txn<'tx>,
    entry: &'tx Entry<I::Value>,
    write: impl FnOnce(),
) -> TxResult<()> {
    if let Some(index) = tx.find(&INDEXES, &key::<I::Value>()) {
        index.with(|index| index.key().1.add(map.size(), entry));
    }
    let Some(delta) = tx.find(map.size(), &()).and_then(|own| own.write()) else {
        write();
        return Ok(());
    };
    // In a scope, since counting may run code that panics, and the write must then leave no trace.
    let Ok(()) = tx.nested::<_, Infallible>(|tx| {
        let before = entry.growth(tx, map)?;
        write();
        tx.item(map.size(), ()).set_write(delta - before + entry.growth(tx, map)?);
        Ok(())
    })?;
    Ok(())
}

/// The keys that the transaction adds to the map, less those that it removes.
#[inline]
pub(super) fn own_growth<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>) -> TxResult<isize> {
    if tx.is_read_only() {
        return Ok(0);
    }
    tx.find(map.size(), &()).and_then(|own| own.write()).map_or_else(|| count(map, tx), Ok)
}

#[inline(never)]
fn count<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>) -> TxResult<isize> {
    let (size, asked) = (map.size(), tx.item(&ASKED, ()));
    let add = |sum: isize, entry: &'tx Entry<I::Value>| Ok(sum + entry.growth(tx, map)?);
    let passes = asked.with(TItem::flags);
    let delta = if passes < PASSES {
        asked.set_flags(passes + 1);
        let written = Entry::written(tx).filter(|&(_, of)| ptr::eq(of, size));
        written.map(|(entry, _)| entry).try_fold(0, add)?
    } else {
        let index = tx.find(&INDEXES, &key::<I::Value>()).unwrap_or_else(|| {
            let key = key::<I::Value>();
            Entry::<I::Value>::written(tx).for_each(|(entry, size)| key.1.add(size, entry));
            tx.item(&INDEXES, key)
        });
        let address = ptr::from_ref(size).addr();
        let entries = index.with(|index| index.key().1.0.borrow().get(&address).cloned());
        // SAFETY: they are this map's entries, which the attempt has kept pinned since it wrote them.
        let open = |entry: NonNull<()>| unsafe { entry.cast().as_ref() };
        entries.into_iter().flatten().map(open).try_fold(0, add)?
    };
    tx.item(size, ()).set_write(delta);
    Ok(delta)
}
