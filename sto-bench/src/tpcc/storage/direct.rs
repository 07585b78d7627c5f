//! Plain tables for `seq` and `mutex`: hashbrown, and `BTreeMap` where a range is needed. Rows are
//! changed in place, and nothing is logged.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};

use bytemuck::Pod;
use hashbrown::HashMap;

use super::{Name, Names, Row, Sorted, Split, Stop, Storage, Table, Total};

pub(in crate::tpcc) struct Direct;

impl Storage for Direct {
    const ROLLS_BACK: bool = false;

    type Tx<'tx> = ();
    type Error = Stop;
    type Table<V: Row + Clone> = RefCell<HashMap<u64, V>>;
    type Sorted<V: Row + Clone> = RefCell<BTreeMap<u64, V>>;
    type Split<Cold: Row, Hot: Row + Pod> = RefCell<HashMap<u64, (Hot, Cold)>>;
    type Names = RefCell<BTreeSet<Name>>;
    type Total = Cell<i64>;

    fn stop<T>(reason: Stop) -> Result<T, Stop> {
        Err(reason)
    }

    fn untimed<D: 'static, T>(
        data: &D,
        mut body: impl for<'tx> FnMut(&'tx D, &Self::Tx<'tx>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        body(data, &())
    }
}

type Found<T> = Result<Option<T>, Stop>;

macro_rules! table {
    ($map:ident) => {
        impl<V> Table<Direct, V> for RefCell<$map<u64, V>> {
            #[inline]
            fn read<T>(&self, (): &(), key: u64, read: impl FnOnce(&V) -> T) -> Found<T> {
                Ok(self.borrow().get(&key).map(read))
            }

            #[inline]
            fn modify<T>(&self, (): &(), key: u64, change: impl FnOnce(&mut V) -> T) -> Found<T> {
                Ok(self.borrow_mut().get_mut(&key).map(change))
            }

            #[inline]
            fn write(&self, (): &(), key: u64, row: V) -> Result<(), Stop> {
                self.borrow_mut().insert(key, row);
                Ok(())
            }

            #[inline]
            fn delete(&self, (): &(), key: u64) -> Result<(), Stop> {
                self.borrow_mut().remove(&key);
                Ok(())
            }

            fn each(&self, (): &(), mut visit: impl FnMut(u64, &V)) -> Result<(), Stop> {
                self.borrow().iter().for_each(|(&key, row)| visit(key, row));
                Ok(())
            }
        }
    };
}

table!(HashMap);
table!(BTreeMap);

impl<V: Clone> Sorted<Direct, V> for RefCell<BTreeMap<u64, V>> {
    #[inline]
    fn scan(&self, (): &(), keys: Range<u64>, mut visit: impl FnMut(u64, &V)) -> Result<(), Stop> {
        self.borrow().range(keys).for_each(|(&key, row)| visit(key, row));
        Ok(())
    }

    #[inline]
    fn modify_all(
        &self,
        (): &(),
        keys: Range<u64>,
        change: impl FnMut(&mut V),
    ) -> Result<(), Stop> {
        let mut rows = self.borrow_mut();
        rows.range_mut(keys).map(|(_, row)| row).for_each(change);
        Ok(())
    }

    #[inline]
    fn first_in(&self, (): &(), keys: Range<u64>) -> Found<(u64, V)> {
        Ok(self.borrow().range(keys).next().map(|(&key, row)| (key, row.clone())))
    }

    #[inline]
    fn last_in(&self, (): &(), keys: Range<u64>) -> Found<(u64, V)> {
        Ok(self.borrow().range(keys).next_back().map(|(&key, row)| (key, row.clone())))
    }
}

impl<Cold, Hot: Copy> Split<Direct, Cold, Hot> for RefCell<HashMap<u64, (Hot, Cold)>> {
    fn create(&self, (): &(), key: u64, cold: Cold, hot: Hot) -> Result<(), Stop> {
        self.write(&(), key, (hot, cold))
    }

    #[inline]
    fn read_cold<T>(&self, (): &(), key: u64, read: impl FnOnce(&Cold) -> T) -> Found<T> {
        self.read(&(), key, |(_, cold)| read(cold))
    }

    #[inline]
    fn read_both<T>(&self, (): &(), key: u64, read: impl FnOnce(&Cold, Hot) -> T) -> Found<T> {
        self.read(&(), key, |(hot, cold)| read(cold, *hot))
    }

    #[inline]
    fn modify_hot<T>(
        &self,
        (): &(),
        key: u64,
        change: impl FnOnce(&Cold, &mut Hot) -> T,
    ) -> Found<T> {
        self.modify(&(), key, |(hot, cold)| change(cold, hot))
    }
}

impl Names<Direct> for RefCell<BTreeSet<Name>> {
    fn add(&self, (): &(), name: Name) -> Result<(), Stop> {
        self.borrow_mut().insert(name);
        Ok(())
    }

    #[inline]
    fn scan(
        &self,
        (): &(),
        names: RangeInclusive<Name>,
        visit: impl FnMut(&Name),
    ) -> Result<(), Stop> {
        self.borrow().range(names).for_each(visit);
        Ok(())
    }
}

impl Total<Direct> for Cell<i64> {
    #[inline]
    fn increase(&self, (): &(), amount: i64) -> Result<(), Stop> {
        self.set(self.get() + amount);
        Ok(())
    }

    fn total(&self, (): &()) -> Result<i64, Stop> {
        Ok(self.get())
    }
}
