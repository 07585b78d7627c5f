//! Tables on sto's datatypes.

use std::marker::PhantomData;
use std::ops::{Range, RangeInclusive};

use bytemuck::Pod;
use sto_types::{TCounter, THashTable, TMasstree, TPlain, TxError, Txn, fail};

use super::{Name, Names, Row, Sorted, Split, Stop, Storage, Table, Total};
use crate::harness::try_untimed;

/// Storage whose tables without ranges are those of `P`.
pub(in crate::tpcc) struct Sto<P>(PhantomData<P>);

/// The map for tables that need only lookups by key.
pub(in crate::tpcc) trait Points: Sized + 'static {
    type Table<V: Row + Clone>: Table<Sto<Self>, V> + Sync;
    type Split<Cold: Row, Hot: Row + Pod>: Split<Sto<Self>, Cold, Hot> + Sync;
}

type Step<T> = Result<T, TxError<Stop>>;

impl<P: Points> Storage for Sto<P> {
    const ROLLS_BACK: bool = true;

    type Tx<'tx> = Txn<'tx>;
    type Error = TxError<Stop>;
    type Table<V: Row + Clone> = P::Table<V>;
    type Sorted<V: Row + Clone> = TMasstree<u64, V>;
    type Split<Cold: Row, Hot: Row + Pod> = P::Split<Cold, Hot>;
    type Names = TMasstree<Name, ()>;
    type Total = TCounter;

    fn stop<T>(reason: Stop) -> Step<T> {
        fail(reason)
    }

    fn untimed<D: 'static, T>(
        data: &D,
        mut body: impl for<'tx> FnMut(&'tx D, &Self::Tx<'tx>) -> Step<T>,
    ) -> Result<T, Stop> {
        try_untimed(|tx| body(data, tx))
    }
}

/// A row that is never replaced: its hot part is a box of its own, so an update allocates nothing.
#[repr(C)]
pub(in crate::tpcc) struct Halves<Cold, Hot: Row + Pod> {
    hot: TPlain<Hot>,
    cold: Cold,
}

macro_rules! points {
    ($name:ident, $map:ident) => {
        pub(in crate::tpcc) struct $name;

        impl Points for $name {
            type Table<V: Row + Clone> = $map<u64, V>;
            type Split<Cold: Row, Hot: Row + Pod> = $map<u64, Halves<Cold, Hot>>;
        }

        impl<P: Points, V: Row + Clone> Table<Sto<P>, V> for $map<u64, V> {
            #[inline]
            fn read<'tx, T>(
                &'tx self,
                tx: &Txn<'tx>,
                key: u64,
                read: impl FnOnce(&V) -> T,
            ) -> Step<Option<T>> {
                Ok(self.get_ref(tx, &key)?.map(read))
            }

            #[inline]
            fn modify<'tx, T>(
                &'tx self,
                tx: &Txn<'tx>,
                key: u64,
                change: impl FnOnce(&mut V) -> T,
            ) -> Step<Option<T>> {
                Ok($map::modify(self, tx, &key, change)?)
            }

            #[inline]
            fn write<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, row: V) -> Step<()> {
                Ok(self.put(tx, key, row)?)
            }

            #[inline]
            fn delete<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> Step<()> {
                Ok($map::delete(self, tx, &key).map(drop)?)
            }

            fn each<'tx>(&'tx self, tx: &Txn<'tx>, mut visit: impl FnMut(u64, &V)) -> Step<()> {
                let mut rows = self.iter(tx);
                Ok(rows.try_for_each(|entry| entry.map(|(key, row)| visit(key, &row)))?)
            }
        }

        impl<P: Points, Cold: Row, Hot: Row + Pod> Split<Sto<P>, Cold, Hot>
            for $map<u64, Halves<Cold, Hot>>
        {
            fn create<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, cold: Cold, hot: Hot) -> Step<()> {
                let hot = TPlain::new(hot);
                Ok(self.put(tx, key, Halves { hot, cold })?)
            }

            #[inline]
            fn read_cold<'tx, T>(
                &'tx self,
                tx: &Txn<'tx>,
                key: u64,
                read: impl FnOnce(&Cold) -> T,
            ) -> Step<Option<T>> {
                Ok(self.get_ref(tx, &key)?.map(|row| read(&row.cold)))
            }

            #[inline]
            fn read_both<'tx, T>(
                &'tx self,
                tx: &Txn<'tx>,
                key: u64,
                read: impl FnOnce(&Cold, Hot) -> T,
            ) -> Step<Option<T>> {
                let row = self.get_ref(tx, &key)?;
                row.map(|row| Ok(read(&row.cold, row.hot.get(tx)?))).transpose()
            }

            #[inline]
            fn modify_hot<'tx, T>(
                &'tx self,
                tx: &Txn<'tx>,
                key: u64,
                change: impl FnOnce(&Cold, &mut Hot) -> T,
            ) -> Step<Option<T>> {
                let row = self.get_ref(tx, &key)?;
                row.map(|row| Ok(row.hot.modify(tx, |hot| change(&row.cold, hot))?)).transpose()
            }
        }
    };
}

points!(Hashed, THashTable);
points!(Ordered, TMasstree);

impl<P: Points, V: Row + Clone> Sorted<Sto<P>, V> for TMasstree<u64, V> {
    #[inline]
    fn scan<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &V),
    ) -> Step<()> {
        for entry in self.range(tx, keys) {
            let (key, row) = entry?;
            visit(key, &row);
        }
        Ok(())
    }

    #[inline]
    fn modify_all<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        keys: Range<u64>,
        mut change: impl FnMut(&mut V),
    ) -> Step<()> {
        for entry in self.range(tx, keys) {
            let (key, mut row) = entry?;
            change(&mut row);
            self.put(tx, key, row)?;
        }
        Ok(())
    }

    #[inline]
    fn first_in<'tx>(&'tx self, tx: &Txn<'tx>, keys: Range<u64>) -> Step<Option<(u64, V)>> {
        Ok(self.range(tx, keys).next().transpose()?)
    }

    #[inline]
    fn last_in<'tx>(&'tx self, tx: &Txn<'tx>, keys: Range<u64>) -> Step<Option<(u64, V)>> {
        Ok(self.range(tx, keys).next_back().transpose()?)
    }
}

impl<P: Points> Names<Sto<P>> for TMasstree<Name, ()> {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, name: Name) -> Step<()> {
        Ok(self.put(tx, name, ())?)
    }

    #[inline]
    fn scan<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        names: RangeInclusive<Name>,
        mut visit: impl FnMut(&Name),
    ) -> Step<()> {
        Ok(self.range(tx, names).try_for_each(|entry| entry.map(|(name, ())| visit(&name)))?)
    }
}

impl<P: Points> Total<Sto<P>> for TCounter {
    #[inline]
    fn increase<'tx>(&'tx self, tx: &Txn<'tx>, amount: i64) -> Step<()> {
        Ok(self.add(tx, amount)?)
    }

    fn total<'tx>(&'tx self, tx: &Txn<'tx>) -> Step<i64> {
        Ok(self.get(tx)?)
    }
}
