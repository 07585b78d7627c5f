//! `Serialize`, which reads a snapshot and clones no value.

use std::hash::{BuildHasher, Hash};

use serde::ser::{Error, Serialize, SerializeMap, SerializeSeq, SerializeStruct, Serializer};
use sto_core::{Attempt, TxError, TxResult, Txn, fail, with_snapshot};

use super::CHANNEL_FIELDS;
use crate::{
    MasstreeKey, TArray, TBox, TChannel, TCounter, THashSet, THashTable, TList, TListSet,
    TMasstree, TOrderedSet, TPriorityQueue, TPromise, TQueue, TRBTree, TVector,
};

type Written<S> = Result<<S as Serializer>::Ok, TxError<<S as Serializer>::Error>>;

/// Runs `write` in the snapshot that this thread is in, or else in one that nested objects then share.
fn save<'env, T, E: Error>(
    write: impl for<'tx> FnOnce(&Attempt<'tx, 'env>) -> Result<T, TxError<E>>,
) -> Result<T, E> {
    let written = with_snapshot(|tx| match write(tx) {
        Ok(done) => Ok(Ok(done)),
        Err(TxError::User(error)) => Ok(Err(error)),
        Err(_) => tx.restart(),
    });
    written.unwrap_or_else(|| {
        Err(E::custom(
            "a transactional object cannot be serialized inside an ordinary transaction: serialize it \
             inside `snapshot`, or after the transaction",
        ))
    })
}

fn sequence<'a, T: Serialize + 'a, S: Serializer>(
    serializer: S,
    len: usize,
    values: impl Iterator<Item = TxResult<&'a T>>,
) -> Written<S> {
    let mut sequence = serializer.serialize_seq(Some(len)).or_else(fail)?;
    for value in values {
        sequence.serialize_element(value?).or_else(fail)?;
    }
    sequence.end().or_else(fail)
}

fn map<'a, K: Serialize + 'a, V: Serialize + 'a, S: Serializer>(
    serializer: S,
    len: usize,
    entries: impl Iterator<Item = TxResult<(&'a K, &'a V)>>,
) -> Written<S> {
    let mut map = serializer.serialize_map(Some(len)).or_else(fail)?;
    for entry in entries {
        let (key, value) = entry?;
        map.serialize_entry(key, value).or_else(fail)?;
    }
    map.end().or_else(fail)
}

/// Implements `Serialize` for each type, with an expression that may use the object, `tx` and `out`.
macro_rules! serialize {
    (|$it:ident, $tx:ident, $out:ident| $write:expr; $($(#[$meta:meta])* [$($generics:tt)*] $type:ty),+ $(,)?) => {$(
        $(#[$meta])*
        impl<$($generics)*> Serialize for $type {
            fn serialize<Out: Serializer>(&self, $out: Out) -> Result<Out::Ok, Out::Error> {
                let $it = self;
                save(|$tx| $write)
            }
        }
    )+};
}

serialize!(|it, tx, out| it.get_ref(tx)?.serialize(out).or_else(fail);
    [T: Serialize + Send + Sync + 'static] TBox<T>,
    [T: Serialize + Send + Sync + 'static] TPromise<T>,
    #[cfg(feature = "bytemuck")]
    [T: Serialize + bytemuck::Pod + Send + Sync] crate::TPlain<T>,
);

serialize!(|it, tx, out| it.get(tx)?.serialize(out).or_else(fail); [] TCounter);

serialize!(|it, tx, out| sequence(out, it.len(), it.iter_ref(tx));
    [T: Serialize + Send + Sync + 'static] TArray<T>,
    #[cfg(feature = "bytemuck")]
    [T: Serialize + bytemuck::Pod + Send + Sync] crate::TPlainArray<T>,
);

serialize!(|it, tx, out| sequence(out, it.len(tx)?, it.iter_ref(tx));
    [T: Serialize + Send + Sync + 'static] TVector<T>,
    [T: Serialize + Send + Sync + 'static] TQueue<T>,
    [T: Serialize + Ord + Send + Sync + 'static] TList<T>,
    [T: Serialize + Ord + Send + Sync + 'static] TListSet<T>,
    [T: Serialize + Ord + Send + Sync + 'static] TOrderedSet<T>,
    [T: Serialize + Hash + Eq + Send + Sync + 'static, S: BuildHasher + 'static] THashSet<T, S>,
);

serialize!(|it, tx, out| sequence(out, it.len(tx)?, it.ranked(tx));
    [T: Serialize + Ord + Send + Sync + 'static] TPriorityQueue<T>,
);

serialize!(|it, tx, out| map(out, it.len(tx)?, it.iter_ref(tx));
    [K: Serialize + Ord + Send + Sync + 'static, V: Serialize + Send + Sync + 'static] TRBTree<K, V>,
    [K: Serialize + MasstreeKey + Send + Sync + 'static, V: Serialize + Send + Sync + 'static]
        TMasstree<K, V>,
    [K: Serialize + Hash + Eq + Send + Sync + 'static, V: Serialize + Send + Sync + 'static,
        S: BuildHasher + 'static] THashTable<K, V, S>,
);

serialize!(|it, tx, out| channel(out, it, tx); [T: Serialize + Send + Sync + 'static] TChannel<T>);

fn channel<'tx, T: Serialize + Send + Sync + 'static, S: Serializer>(
    serializer: S,
    channel: &'tx TChannel<T>,
    tx: &Txn<'tx>,
) -> Written<S> {
    let [capacity, closed, values] = CHANNEL_FIELDS;
    let mut fields = serializer.serialize_struct("TChannel", CHANNEL_FIELDS.len()).or_else(fail)?;
    fields.serialize_field(capacity, &channel.capacity()).or_else(fail)?;
    fields.serialize_field(closed, &channel.is_closed(tx)?).or_else(fail)?;
    fields.serialize_field(values, &channel.queue).or_else(fail)?;
    fields.end().or_else(fail)
}
