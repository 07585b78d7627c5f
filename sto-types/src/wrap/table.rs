//! The table of abstract locks.
//!
//! A record exists while a transaction holds it or its payload holds data, so the table does not grow
//! with dead keys. A transaction has one item for each record that it holds. The item's flags say in
//! which modes, and its `cleanup` releases them, after the inverses have run.
//!
//! - **Opacity.** A committed writer stamps the shard as it releases. Whoever takes a lock there next
//!   covers the stamp, and so revalidates its other reads if the commit is newer than they are.
//! - **Deadlock.** A wait is short, and then the attempt aborts. Of two holders that both want to
//!   upgrade, the second aborts at once.
//! - **Escalation.** An escalated transaction waits without bound. All others give way before they
//!   take a lock and while they wait, so none that it waits for is waiting for it.
//! - **Sleeping.** A sleeper enlists while it still holds its locks, so a later writer sees it.

use hashbrown::HashTable;
use sto_core::sync::{Mutex, Padded, SHRUNK};
use sto_core::{Backoff, Commit, Stamp, TItem, TObject, Tracked, TxResult, Txn, Version};

use super::claims::{Claim, READ, UPDATE, WRITE};

/// Flags of an item, beside its modes. `HELD` alone keeps a record in place and conflicts with nothing.
const HELD: u8 = 4;
const UPGRADING: u8 = 8;
const INSTALLED: u8 = 16;
/// The last grant is not known to fit the other reads, since its cover failed or a panic came first.
const UNCOVERED: u8 = 32;

/// Rounds of [`Backoff`] after which a wait is taken for a deadlock.
const PATIENCE: u32 = if SHRUNK { 2 } else { 24 };
/// Enough shards that threads on different keys seldom meet.
pub(super) const MANY_SHARDS: usize = if SHRUNK { 1 } else { 64 };
/// A shard with room for more records than this shrinks when it is mostly empty.
const SPARE_RECORDS: usize = 64;

/// What a record holds beside its lock.
pub(super) trait Payload: Default + Send + 'static {
    /// Whether the record can go, now that no transaction holds it.
    fn is_vacant(&self) -> bool;
}

impl Payload for () {
    #[inline]
    fn is_vacant(&self) -> bool {
        true
    }
}

/// How many transactions hold a record, in all and in each mode.
#[derive(Default)]
struct Lock {
    holders: u32,
    readers: u32,
    updaters: u32,
    /// A holder waits for a stronger mode, and newcomers wait behind it.
    upgrading: bool,
}

enum Refusal {
    Wait,
    /// The caller now has the place of the upgrader.
    WaitToUpgrade,
    Deadlock,
}

impl Lock {
    /// Adds `mode` to what a transaction with these `flags` holds, and returns its new flags.
    #[inline]
    fn grant(&mut self, flags: u8, mode: u8) -> Result<u8, Refusal> {
        let count = |flags: u8, flag: u8| u32::from(flags & flag != 0);
        let blocked = (mode & READ != 0 && self.updaters > count(flags, UPDATE))
            || (mode & UPDATE != 0 && self.readers > count(flags, READ));
        if flags & HELD == 0 && (blocked || self.upgrading) {
            return Err(Refusal::Wait);
        } else if blocked && self.upgrading && flags & UPGRADING == 0 {
            return Err(Refusal::Deadlock);
        } else if blocked {
            self.upgrading = true;
            return Err(Refusal::WaitToUpgrade);
        }
        let added = (mode | HELD) & !flags;
        self.holders += count(added, HELD);
        self.readers += count(added, READ);
        self.updaters += count(added, UPDATE);
        self.upgrading &= flags & UPGRADING == 0;
        Ok((flags | added) & !UPGRADING)
    }

    #[inline]
    fn release(&mut self, flags: u8) {
        self.holders -= 1;
        self.readers -= u32::from(flags & READ != 0);
        self.updaters -= u32::from(flags & UPDATE != 0);
        self.upgrading &= flags & UPGRADING == 0;
    }
}

struct Record<P> {
    element: u64,
    lock: Lock,
    payload: P,
}

struct Shard<P> {
    records: HashTable<Record<P>>,
    /// Newer than every commit that has released a record here.
    changed: Stamp,
}

impl<P: Payload> Shard<P> {
    #[inline]
    fn record(&mut self, element: u64) -> &mut Record<P> {
        let entry = self.records.entry(element, |r| r.element == element, |r| r.element);
        let fresh = || Record { element, lock: Lock::default(), payload: P::default() };
        entry.or_insert_with(fresh).into_mut()
    }
}

pub(super) struct Table<P>(Box<[Padded<Mutex<Shard<P>>>]>);

impl<P> Table<P> {
    /// `shards` is a power of two.
    pub(super) fn new(shards: usize) -> Self {
        let shard = |_| Shard { records: HashTable::new(), changed: Stamp::INITIAL };
        Self((0..shards).map(shard).map(|shard| Padded(Mutex::new(shard))).collect())
    }

    /// The table within a shard goes by the lowest and highest bits, so this takes the middle ones.
    #[inline]
    fn shard(&self, element: u64) -> &Mutex<Shard<P>> {
        &self.0[(element >> 40) as usize & (self.0.len() - 1)]
    }

    pub(super) fn records(&self) -> usize {
        self.0.iter().map(|shard| shard.lock().records.len()).sum()
    }

    /// Visits every record, one shard at a time.
    pub(super) fn for_each(&self, mut visit: impl FnMut(u64, &P)) {
        for shard in &self.0 {
            shard.lock().records.iter().for_each(|record| visit(record.element, &record.payload));
        }
    }

    pub(super) fn into_payloads(self) -> impl Iterator<Item = P> {
        let records = self.0.into_iter().flat_map(|shard| shard.0.into_inner().records);
        records.map(|record| record.payload)
    }
}

impl<P: Payload> Table<P> {
    /// Takes the lock to the end of the attempt, and calls `then` with the shard's mutex still held.
    ///
    /// With `writes`, the transaction commits as a writer, and wakes those who read the element.
    #[inline]
    pub(super) fn acquire<'tx, S, R>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claim: Claim,
        writes: bool,
        then: Option<impl FnOnce(&mut P) -> R>,
    ) -> TxResult<Option<R>> {
        let item = tx.item(self, claim.element).part_of(subject);
        let (flags, written) = item.with(|item| (item.flags(), item.write().is_some()));
        if writes && !written {
            item.set_write(());
        }
        if flags & (claim.mode | HELD | UNCOVERED) == claim.mode | HELD {
            // This fails only for a lost attempt, whose caller may hold state that did not fit.
            tx.cover(Stamp::INITIAL)?;
            return Ok(then.map(|then| self.with(claim.element, then)));
        }
        if claim.mode != UPDATE {
            self.watch(tx, claim.element);
        }
        tx.protect(self, claim.element);
        let (mut backoff, mut rounds) = (Backoff::new(), 0);
        loop {
            if claim.mode & WRITE != 0 {
                tx.give_way_on(self, claim.element)?;
            }
            let mut shard = self.shard(claim.element).lock();
            let changed = shard.changed;
            let record = shard.record(claim.element);
            match record.lock.grant(item.with(TItem::flags), claim.mode) {
                Ok(flags) => {
                    item.set_flags(flags | UNCOVERED);
                    // `then` sees the state before the cover, but its result goes nowhere if that fails.
                    let result = then.map(|then| then(&mut record.payload));
                    drop(shard);
                    tx.cover(changed)?;
                    item.set_flags(item.with(TItem::flags) & !UNCOVERED);
                    return Ok(result);
                }
                Err(refusal) => {
                    drop(shard);
                    rounds += u32::from(!tx.is_escalated());
                    Self::endure(tx, subject, item, refusal, rounds)?;
                    backoff.snooze();
                }
            }
        }
    }

    /// Decides whether to go on waiting.
    #[cold]
    fn endure<S>(
        tx: &Txn<'_>,
        subject: &S,
        item: Tracked<'_, '_, Self>,
        refusal: Refusal,
        rounds: u32,
    ) -> TxResult<()> {
        if let Refusal::WaitToUpgrade = refusal {
            item.set_flags(item.with(TItem::flags) | UPGRADING);
        }
        if rounds > PATIENCE || (matches!(refusal, Refusal::Deadlock) && !tx.is_escalated()) {
            return Err(tx.conflict(subject));
        }
        tx.check_deadline()
    }

    /// Has a sleeper wake when a writer of the element commits.
    #[inline]
    pub(super) fn watch<'tx>(&'tx self, tx: &Txn<'tx>, element: u64) {
        tx.watch(self, element);
    }

    /// Works on the payload of a record that the caller holds, or of a table that is not shared yet.
    #[inline]
    pub(super) fn with<R>(&self, element: u64, work: impl FnOnce(&mut P) -> R) -> R {
        work(&mut self.shard(element).lock().record(element).payload)
    }
}

impl<P: Payload> TObject for Table<P> {
    type Key = u64;
    type Write = ();
    type Predicate = ();

    #[inline]
    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        item.set_flags(item.flags() | INSTALLED);
        commit.notify(self, *item.key());
    }

    #[inline]
    fn cleanup(&self, item: &mut TItem<Self>, _: bool) {
        let (element, flags) = (*item.key(), item.flags());
        if flags & HELD == 0 {
            return;
        }
        let shard = &mut *self.shard(element).lock();
        if flags & INSTALLED != 0 {
            shard.changed = Version::starting_at(shard.changed).lock().advance(0);
        }
        let Ok(mut entry) = shard.records.find_entry(element, |r| r.element == element) else {
            return;
        };
        let record = entry.get_mut();
        record.lock.release(flags);
        if record.lock.holders == 0 && record.payload.is_vacant() {
            entry.remove();
            let wanted = (2 * shard.records.len()).max(SPARE_RECORDS);
            if shard.records.capacity() > 4 * wanted {
                shard.records.shrink_to(wanted, |record| record.element);
            }
        }
    }
}
