//! What a map's `entry` method returns: one key, present or missing.

use std::fmt;

use sto_core::{TxResult, Txn};

use super::{Index, Lookup, ops};

/// One key of a map as a transaction sees it, from the `entry` method of a
/// [`THashTable`](crate::THashTable), a [`TRBTree`](crate::TRBTree) or a
/// [`TMasstree`](crate::TMasstree).
///
/// It is like the `Entry` of `std`'s maps, but it gives no `&mut V`, since other threads may be
/// reading the value. Use [`and_modify`](Self::and_modify) to change a copy. Making one costs a lookup,
/// inserting through it costs an insert, and everything else takes constant time.
///
/// ```
/// use sto_types::{MapEntry, THashTable, atomically};
///
/// let counts = THashTable::new();
/// atomically(|tx| {
///     for word in ["to", "be", "or", "not", "to", "be"] {
///         counts.entry(tx, word)?.and_modify(|count| *count += 1)?.or_insert(1)?;
///     }
///     if let MapEntry::Occupied(entry) = counts.entry(tx, "or")? {
///         assert_eq!(entry.remove()?, &1);
///     }
///     Ok(())
/// });
/// assert_eq!((counts.load("be"), counts.load("or")), (Some(2), None));
/// ```
#[derive(Debug)]
pub enum MapEntry<'a, 'tx, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, 'tx, K, V>),
    /// The key has no value.
    Vacant(VacantEntry<'a, 'tx, K, V>),
}

/// A key that has a value. [`MapEntry`] has an example.
///
/// It does not show what the transaction has since written to the key by other means.
pub struct OccupiedEntry<'a, 'tx, K, V> {
    tx: &'a Txn<'tx>,
    place: &'tx dyn Found<'tx, V>,
    key: K,
    value: &'tx V,
}

/// A key that has no value. [`MapEntry`] has an example.
pub struct VacantEntry<'a, 'tx, K, V> {
    tx: &'a Txn<'tx>,
    map: &'tx dyn AnyMap<K, V>,
    key: K,
}

/// A map of whatever kind, so that one type of entry serves all.
trait AnyMap<K, V> {
    fn set<'tx>(&'tx self, tx: &Txn<'tx>, key: K, value: V) -> TxResult<&'tx V>;
}

impl<I: Index> AnyMap<I::Key, I::Value> for I {
    fn set<'tx>(&'tx self, tx: &Txn<'tx>, key: I::Key, value: I::Value) -> TxResult<&'tx I::Value> {
        let (place, _) = ops::claim_and_get(self, tx, key)?;
        Placed(self, place).set(tx, value)
    }
}

/// A linked entry that the transaction has read, in a map of whatever kind.
trait Found<'tx, V> {
    fn set(&self, tx: &Txn<'tx>, value: V) -> TxResult<&'tx V>;
    fn unset(&self, tx: &Txn<'tx>) -> TxResult<()>;
}

struct Placed<'tx, I: Index>(&'tx I, I::Place<'tx>);

impl<'tx, I: Index> Found<'tx, I::Value> for Placed<'tx, I> {
    fn set(&self, tx: &Txn<'tx>, value: I::Value) -> TxResult<&'tx I::Value> {
        ops::set(self.0, tx, self.1, value)?;
        Ok(I::entry(self.1).get(tx, self.0)?.expect("the key was just set").into_ref(tx))
    }

    fn unset(&self, tx: &Txn<'tx>) -> TxResult<()> {
        ops::unset(self.0, tx, self.1)
    }
}

impl<'a, 'tx, K, V: Send + Sync + 'static> MapEntry<'a, 'tx, K, V> {
    #[inline]
    pub(crate) fn new<I>(map: &'tx I, tx: &'a Txn<'tx>, key: K) -> TxResult<Self>
    where
        I: Lookup<K, Key = K, Value = V>,
    {
        Ok(match ops::get(map, tx, &key)? {
            Some((place, value)) => {
                let place = tx.scratch(1)[0].write(Placed(map, place));
                Self::Occupied(OccupiedEntry { tx, place, key, value: value.into_ref(tx) })
            }
            None => Self::Vacant(VacantEntry { tx, map, key }),
        })
    }
}

impl<'tx, K, V> MapEntry<'_, 'tx, K, V> {
    /// The key that was asked for.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// A reference to the key's value, which is first set to `value` if there is none.
    pub fn or_insert(self, value: V) -> TxResult<&'tx V> {
        self.or_insert_with(|| value)
    }

    /// A reference to the key's value, which `make` supplies first if there is none.
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> TxResult<&'tx V> {
        self.or_insert_with_key(|_| make())
    }

    /// Like [`or_insert_with`](Self::or_insert_with), and `make` is shown the key.
    pub fn or_insert_with_key(self, make: impl FnOnce(&K) -> V) -> TxResult<&'tx V> {
        match self {
            Self::Occupied(entry) => Ok(entry.get()),
            Self::Vacant(entry) => {
                let value = make(entry.key());
                entry.insert(value)
            }
        }
    }

    /// A reference to the key's value, which is first set to the default if there is none.
    pub fn or_default(self) -> TxResult<&'tx V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// If the key has a value, lets `change` alter a copy of it, and sets that.
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> TxResult<Self>
    where
        V: Clone,
    {
        if let Self::Occupied(entry) = &mut self {
            let mut value = entry.get().clone();
            change(&mut value);
            entry.insert(value)?;
        }
        Ok(self)
    }
}

impl<'tx, K, V> OccupiedEntry<'_, 'tx, K, V> {
    /// The key that was asked for.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// A reference to the value, which lasts for the attempt and which later writes do not change.
    pub fn get(&self) -> &'tx V {
        self.value
    }

    /// Sets the key's value, and returns a reference to the old one.
    pub fn insert(&mut self, value: V) -> TxResult<&'tx V> {
        Ok(std::mem::replace(&mut self.value, self.place.set(self.tx, value)?))
    }

    /// Removes the key, and returns a reference to its value.
    pub fn remove(self) -> TxResult<&'tx V> {
        self.place.unset(self.tx).map(|()| self.value)
    }
}

impl<'tx, K, V> VacantEntry<'_, 'tx, K, V> {
    /// The key that was asked for.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Gives the key back.
    pub fn into_key(self) -> K {
        self.key
    }

    /// Sets the key's value, and returns a reference to it.
    pub fn insert(self, value: V) -> TxResult<&'tx V> {
        self.map.set(self.tx, self.key, value)
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for OccupiedEntry<'_, '_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry").field("key", &self.key).field("value", self.value).finish()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for VacantEntry<'_, '_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VacantEntry").field("key", &self.key).finish()
    }
}
