//! A cache that drops its least recently used entries and its expired ones, and is saved while in use.
//!
//! Three collections change together in each transaction. A save reads one moment of all three, and
//! stops nobody. The eviction callback runs once for each entry, after the commit that removed it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use sto_types::{
    TBox, TCounter, THashTable, TOrderedSet, TPromise, TRBTree, TxResult, Txn, atomically, snapshot,
};

/// Since 1970, so that a time still means something after it is loaded.
fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

#[derive(Serialize, Deserialize)]
struct Entry {
    value: String,
    expires: Duration,
    /// Its key in `by_use`. A hit changes only this, and so copies no value.
    used: TBox<i64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Contents {
    entries: THashTable<String, Entry>,
    by_use: TRBTree<i64, String>,
    by_expiry: TOrderedSet<(Duration, String)>,
    uses: TCounter,
}

#[derive(Clone, Copy)]
enum Reason {
    Full,
    Expired,
    Replaced,
}

struct Cache<F> {
    contents: Contents,
    capacity: usize,
    on_eviction: F,
}

impl<F: Fn(&str, &str, Reason)> Cache<F> {
    fn get<'tx>(&'tx self, tx: &Txn<'tx>, key: &str) -> TxResult<Option<String>> {
        let Contents { entries, by_use, uses, .. } = &self.contents;
        let Some(entry) = entries.get_ref(tx, key)?.filter(|entry| entry.expires > now()) else {
            return Ok(None);
        };
        let used = uses.fetch_add(tx, 1)?;
        by_use.delete(tx, &entry.used.replace(tx, used)?)?;
        by_use.put(tx, used, key.to_owned())?;
        Ok(Some(entry.value.clone()))
    }

    fn put<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &'tx str,
        value: &str,
        life: Duration,
    ) -> TxResult<()> {
        let Contents { entries, by_use, by_expiry, uses } = &self.contents;
        self.evict(tx, key, Reason::Replaced)?;
        let (used, expires) = (uses.fetch_add(tx, 1)?, now() + life);
        entries.put(
            tx,
            key.to_owned(),
            Entry { value: value.to_owned(), expires, used: used.into() },
        )?;
        by_use.put(tx, used, key.to_owned())?;
        by_expiry.put(tx, (expires, key.to_owned()))?;
        if !entries.len_at_most(tx, self.capacity)?
            && let Some((_, oldest)) = by_use.first_key_value_ref(tx)?
        {
            self.evict(tx, oldest, Reason::Full)?;
        }
        Ok(())
    }

    fn evict<'tx>(&'tx self, tx: &Txn<'tx>, key: &'tx str, reason: Reason) -> TxResult<()> {
        let Contents { entries, by_use, by_expiry, .. } = &self.contents;
        let Some(entry) = entries.get_ref(tx, key)? else { return Ok(()) };
        by_use.delete(tx, &entry.used.get(tx)?)?;
        by_expiry.remove(tx, &(entry.expires, key.to_owned()))?;
        entries.delete(tx, key)?;
        tx.on_commit(move || (self.on_eviction)(key, &entry.value, reason));
        Ok(())
    }

    /// Sleeps until the next entry expires, and evicts it. An entry that will expire sooner wakes it.
    fn reap<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        let Some((expires, key)) = self.contents.by_expiry.first_ref(tx)? else {
            return tx.retry();
        };
        tx.sleep_until(Instant::now() + expires.saturating_sub(now()))?;
        self.evict(tx, key, Reason::Expired)
    }

    fn save(&self) -> serde_json::Result<String> {
        snapshot(|_| Ok(serde_json::to_string(&self.contents)))
    }
}

/// Loads a saved cache, and checks that its three collections are from one moment.
fn check(saved: &str, capacity: usize) -> Result<()> {
    let Contents { entries, by_use, by_expiry, .. } = serde_json::from_str(saved)?;
    let (entries, by_use, by_expiry) =
        (entries.into_inner(), by_use.into_inner(), by_expiry.into_inner());
    ensure!(entries.len() <= capacity && [by_use.len(), by_expiry.len()] == [entries.len(); 2]);
    for (key, entry) in entries {
        ensure!(by_use.get(&entry.used.load()) == Some(&key), "{key} is not listed by its use");
        ensure!(by_expiry.contains(&(entry.expires, key)), "a key is not listed by its expiry");
    }
    Ok(())
}

fn main() -> Result<()> {
    let (evicted, stored) = ([const { AtomicU64::new(0) }; 3], TCounter::new(0));
    let on_eviction = |key: &str, value: &str, reason: Reason| {
        assert_eq!(value, key.to_uppercase());
        evicted[reason as usize].fetch_add(1, Relaxed);
    };
    let (cache, stop) =
        (Cache { contents: Contents::default(), capacity: 40, on_eviction }, TPromise::new());

    let use_cache = |worker: u64| {
        for step in 0..2_000 {
            let key = format!("key{}", (step * step + worker) % 199);
            let life = Duration::from_millis(5 + step % 100);
            atomically(|tx| match cache.get(tx, &key)? {
                Some(_) => Ok(()),
                None => cache.put(tx, &key, &key.to_uppercase(), life).and(stored.add(tx, 1)),
            });
        }
    };
    let saves = thread::scope(|scope| {
        let reap =
            || atomically(|tx| tx.or_else(|tx| stop.wait(tx), |tx| cache.reap(tx).map(|()| false)));
        scope.spawn(move || while !reap() {});
        let workers = [0, 1, 2].map(|worker| scope.spawn(move || use_cache(worker)));
        let mut saves = Vec::new();
        while saves.is_empty() || !workers.iter().all(|worker| worker.is_finished()) {
            saves.push(cache.save());
            thread::sleep(Duration::from_millis(2));
        }
        // Everything expires in the end.
        atomically(|tx| {
            tx.wait_until(cache.contents.entries.is_empty(tx)?)?;
            stop.set(tx, true)
        });
        saves
    });

    let count = saves.len();
    saves.into_iter().try_for_each(|saved| check(&saved?, cache.capacity))?;
    let [full, expired, replaced] = evicted.each_ref().map(|count| count.load(Relaxed));
    ensure!(full + expired + replaced == stored.load() as u64, "each entry is evicted once");
    println!(
        "{full} made room, {expired} expired and {replaced} were replaced, under {count} saves"
    );
    Ok(())
}
