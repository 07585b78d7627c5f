//! `Deserialize`, which builds a new object in bulk and runs no transaction.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::num::NonZeroUsize;

use serde::de::{Deserialize, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::CHANNEL_FIELDS;
use crate::{
    MasstreeKey, TArray, TBox, TChannel, TCounter, THashSet, THashTable, TList, TListSet,
    TMasstree, TOrderedSet, TPriorityQueue, TPromise, TQueue, TRBTree, TVector,
};

/// Implements `Deserialize` for each type, by giving `build` what is loaded as the first type.
macro_rules! deserialize {
    ($form:ty, $build:expr; $($(#[$meta:meta])* [$($generics:tt)*] $type:ty),+ $(,)?) => {$(
        $(#[$meta])*
        impl<'de, $($generics)*> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <$form>::deserialize(deserializer).map($build)
            }
        }
    )+};
}

deserialize!(T, Self::new;
    [T: Deserialize<'de> + Send + Sync + 'static] TBox<T>,
    #[cfg(feature = "bytemuck")]
    [T: Deserialize<'de> + bytemuck::Pod + Send + Sync] crate::TPlain<T>,
);

deserialize!(i64, Self::new; [] TCounter);

deserialize!(TBox<Option<T>>, Self; [T: Deserialize<'de> + Send + Sync + 'static] TPromise<T>);

deserialize!(Vec<T>, Self::from_iter;
    [T: Deserialize<'de> + Send + Sync + 'static] TArray<T>,
    #[cfg(feature = "bytemuck")]
    [T: Deserialize<'de> + bytemuck::Pod + Send + Sync] crate::TPlainArray<T>,
    [T: Deserialize<'de> + Send + Sync + 'static] TVector<T>,
    [T: Deserialize<'de> + Send + Sync + 'static] TQueue<T>,
    [T: Deserialize<'de> + Ord + Send + Sync + 'static] TPriorityQueue<T>,
    [T: Deserialize<'de> + Ord] TList<T>,
    [T: Deserialize<'de> + Ord] TListSet<T>,
    [T: Deserialize<'de> + Ord] TOrderedSet<T>,
    [T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static, S: BuildHasher + Default + 'static]
        THashSet<T, S>,
);

deserialize!(Entries<K, V>, |entries| Self::from_iter(entries.0);
    [K: Deserialize<'de> + Ord, V: Deserialize<'de> + Send + Sync + 'static] TRBTree<K, V>,
    [K: Deserialize<'de> + MasstreeKey + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static] TMasstree<K, V>,
    [K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static,
        S: BuildHasher + Default + 'static] THashTable<K, V, S>,
);

/// A map's entries as they were stored, whatever traits its keys have.
struct Entries<K, V>(Vec<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Entries<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for Entries<K, V> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TChannel<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("TChannel", &CHANNEL_FIELDS, Fields(PhantomData))
    }
}

/// Reads a channel's fields, by name or in order.
struct Fields<T>(PhantomData<T>);

fn channel<T: Send + Sync + 'static, E: Error>(
    capacity: Option<NonZeroUsize>,
    closed: bool,
    values: Vec<T>,
) -> Result<TChannel<T>, E> {
    if let Some(capacity) = capacity.filter(|capacity| capacity.get() < values.len()) {
        let len = values.len();
        return Err(E::custom(format!("a channel with a capacity of {capacity} has {len} values")));
    }
    let queue = TQueue::from_iter(values).with_bound(capacity);
    Ok(TChannel { queue, closed: TCounter::new(closed.into()) })
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Visitor<'de> for Fields<T> {
    type Value = TChannel<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a channel, with the fields `capacity`, `closed` and `values`")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let short = |len| A::Error::invalid_length(len, &self);
        channel(
            fields.next_element()?.ok_or_else(|| short(0))?,
            fields.next_element()?.ok_or_else(|| short(1))?,
            fields.next_element()?.ok_or_else(|| short(2))?,
        )
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let (mut capacity, mut closed, mut values) = (None, None, None);
        while let Some(name) = fields.next_key::<String>()? {
            let place = CHANNEL_FIELDS.iter().position(|known| *known == name);
            let is_repeated = match place {
                Some(0) => capacity.replace(fields.next_value()?).is_some(),
                Some(1) => closed.replace(fields.next_value()?).is_some(),
                Some(_) => values.replace(fields.next_value()?).is_some(),
                None => fields.next_value().map(|IgnoredAny| false)?,
            };
            if let Some(place) = place.filter(|_| is_repeated) {
                return Err(A::Error::duplicate_field(CHANNEL_FIELDS[place]));
            }
        }
        let missing = |place: usize| A::Error::missing_field(CHANNEL_FIELDS[place]);
        // Formats that have no `null`, such as TOML, leave out a capacity of `None`.
        channel(
            capacity.flatten(),
            closed.ok_or_else(|| missing(1))?,
            values.ok_or_else(|| missing(2))?,
        )
    }
}
