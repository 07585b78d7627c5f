//! What the transactions need of an engine: three kinds of table, an index of names, and a total.

mod direct;
mod sto;

use std::fmt;
use std::ops::{Range, RangeInclusive};

use bytemuck::Pod;

use super::schema::Name;
pub(super) use direct::Direct;
pub(super) use sto::{Hashed, Ordered, Points, Sto};

/// Why a transaction gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// A new order named an item that does not exist, as 1% are meant to.
    UnusedItem,
    /// A row that a consistent database has was not there.
    Missing { row: &'static str, key: u64 },
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnusedItem => f.write_str("a new order named an unused item"),
            Self::Missing { row, key } => write!(f, "there is no {row} with the key {key:#x}"),
        }
    }
}

/// The result of an operation on the storage `S`.
pub(super) type Step<T, S> = Result<T, <S as Storage>::Error>;

/// What a table can hold.
pub(super) trait Row: Send + Sync + 'static {}

impl<T: Send + Sync + 'static> Row for T {}

pub(super) trait Storage: Sized + 'static {
    /// Whether a transaction that stops has its writes undone.
    const ROLLS_BACK: bool;

    type Tx<'tx>;
    type Error;
    type Table<V: Row + Clone>: Table<Self, V>;
    type Sorted<V: Row + Clone>: Sorted<Self, V>;
    type Split<Cold: Row, Hot: Row + Pod>: Split<Self, Cold, Hot>;
    type Names: Names<Self>;
    type Total: Total<Self>;

    fn stop<T>(reason: Stop) -> Step<T, Self>;

    /// Runs a transaction on `data` outside the timed part.
    fn untimed<D: 'static, T>(
        data: &D,
        body: impl for<'tx> FnMut(&'tx D, &Self::Tx<'tx>) -> Step<T, Self>,
    ) -> Result<T, Stop>;

    /// The row that was found, or a stop that says which is missing.
    #[inline]
    fn present<T>(found: Option<T>, row: &'static str, key: u64) -> Step<T, Self> {
        found.map_or_else(|| Self::stop(Stop::Missing { row, key }), Ok)
    }
}

/// Rows that are written whole.
pub(super) trait Table<S: Storage, V>: Default {
    fn read<'tx, T>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        read: impl FnOnce(&V) -> T,
    ) -> Step<Option<T>, S>;

    fn modify<'tx, T>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        change: impl FnOnce(&mut V) -> T,
    ) -> Step<Option<T>, S>;

    fn write<'tx>(&'tx self, tx: &S::Tx<'tx>, key: u64, row: V) -> Step<(), S>;

    fn delete<'tx>(&'tx self, tx: &S::Tx<'tx>, key: u64) -> Step<(), S>;

    fn each<'tx>(&'tx self, tx: &S::Tx<'tx>, visit: impl FnMut(u64, &V)) -> Step<(), S>;
}

/// A table that can be scanned in the order of its keys.
pub(super) trait Sorted<S: Storage, V>: Table<S, V> {
    fn scan<'tx>(
        &'tx self,
        tx: &S::Tx<'tx>,
        keys: Range<u64>,
        visit: impl FnMut(u64, &V),
    ) -> Step<(), S>;

    fn modify_all<'tx>(
        &'tx self,
        tx: &S::Tx<'tx>,
        keys: Range<u64>,
        change: impl FnMut(&mut V),
    ) -> Step<(), S>;

    fn first_in<'tx>(&'tx self, tx: &S::Tx<'tx>, keys: Range<u64>) -> Step<Option<(u64, V)>, S>;

    fn last_in<'tx>(&'tx self, tx: &S::Tx<'tx>, keys: Range<u64>) -> Step<Option<(u64, V)>, S>;
}

/// Rows in two parts: `Cold` never changes, and `Hot` changes in place.
pub(super) trait Split<S: Storage, Cold, Hot>: Default {
    fn create<'tx>(&'tx self, tx: &S::Tx<'tx>, key: u64, cold: Cold, hot: Hot) -> Step<(), S>;

    /// Does not conflict with changes to the hot part.
    fn read_cold<'tx, T>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        read: impl FnOnce(&Cold) -> T,
    ) -> Step<Option<T>, S>;

    fn read_both<'tx, T>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        read: impl FnOnce(&Cold, Hot) -> T,
    ) -> Step<Option<T>, S>;

    fn modify_hot<'tx, T>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        change: impl FnOnce(&Cold, &mut Hot) -> T,
    ) -> Step<Option<T>, S>;
}

/// An ordered set of customers' names.
pub(super) trait Names<S: Storage>: Default {
    fn add<'tx>(&'tx self, tx: &S::Tx<'tx>, name: Name) -> Step<(), S>;

    fn scan<'tx>(
        &'tx self,
        tx: &S::Tx<'tx>,
        names: RangeInclusive<Name>,
        visit: impl FnMut(&Name),
    ) -> Step<(), S>;
}

pub(super) trait Total<S: Storage>: Default {
    fn increase<'tx>(&'tx self, tx: &S::Tx<'tx>, amount: i64) -> Step<(), S>;

    fn total<'tx>(&'tx self, tx: &S::Tx<'tx>) -> Step<i64, S>;
}
