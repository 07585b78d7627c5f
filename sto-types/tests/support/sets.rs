//! A subject for any set that has the shared methods. Its model is a map whose values are zero.

use sto_types::testkit::Rng;

use super::maps::{self, MapOp};

/// Draws the operations of a map that mean something for a set.
pub fn draw(rng: &mut Rng, keys: u64, ordered: bool) -> MapOp {
    loop {
        return match maps::draw_native(rng, keys, ordered) {
            MapOp::Get(key) | MapOp::GetRef(key) | MapOp::ContainsKey(key) => {
                MapOp::ContainsKey(key)
            }
            MapOp::Insert(key, _) | MapOp::TryInsert(key, _) => MapOp::TryInsert(key, 0),
            MapOp::Put(key, _) | MapOp::UpsertAtCommit(key, _) => MapOp::Put(key, 0),
            MapOp::Remove(key) | MapOp::Delete(key) => MapOp::Delete(key),
            MapOp::GetOrInsert(..)
            | MapOp::EntryUpsert(..)
            | MapOp::EntryRemove(_)
            | MapOp::Update(..)
            | MapOp::Modify(..)
            | MapOp::UpdateAtCommit(..) => continue,
            other => other,
        };
    }
}

/// Like `map_subject`: `set_subject!(Set: unordered THashSet<Fragile>, keys = 8)`.
macro_rules! set_subject {
    ($name:ident: $order:ident $set:ident<$key:ty $(, $rest:ty)*>, keys = $keys:expr
        $(, check = $check:expr)? $(,)?) => {
        pub struct $name(pub $set<$key $(, $rest)*>);

        const _: () = {
            use sto_types::testkit::{Rng, Subject};
            use sto_types::{TxResult, Txn};
            use $crate::support::maps::{self, MapOp, Model, flag, flatten, gather};
            use $crate::support::{Number, map_subject, set_subject, sets};

            const ORDERED: bool = map_subject!(@is $order);

            fn pair(key: $key) -> (u64, u64) {
                (key.number(), 0)
            }

            impl Subject for $name {
                type Model = Model;
                type Op = MapOp;
                type Output = Vec<u64>;

                fn make(rng: &mut Rng) -> (Self, Model) {
                    let keys = maps::initial_keys(rng, $keys);
                    let set = keys.iter().copied().map(<$key>::of).collect();
                    (Self(set), keys.iter().map(|&key| (key, 0)).collect())
                }

                fn only_reads(op: &Self::Op) -> bool {
                    op.only_reads()
                }

                fn draw(rng: &mut Rng) -> MapOp {
                    sets::draw(rng, $keys, ORDERED)
                }

                fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &MapOp) -> TxResult<Vec<u64>> {
                    let (set, of, mut out) = (&self.0, <$key>::of, Vec::new());
                    match *op {
                        MapOp::ContainsKey(key) => out = flag(set.contains(tx, &of(key))?),
                        MapOp::TryInsert(key, _) => out = flag(set.insert(tx, of(key))?),
                        MapOp::Put(key, _) => set.put(tx, of(key))?,
                        MapOp::Delete(key) => out = flag(set.remove(tx, &of(key))?),
                        MapOp::Len => out.push(set.len(tx)? as u64),
                        MapOp::Iter => out = flatten(gather(set.iter(tx).map(|k| k.map(pair)), ORDERED)?),
                        MapOp::Retain(divisor) => set.retain(tx, |key| key.number() % divisor != 0)?,
                        MapOp::Clear => set.clear(tx)?,
                        MapOp::LenAtMost(n) => out = flag(set.len_at_most(tx, n as usize)?),
                        MapOp::LenAtLeast(n) => out = flag(set.len_at_least(tx, n as usize)?),
                        MapOp::Drain => {
                            out = flatten(gather(set.drain(tx)?.into_iter().map(pair).map(Ok), ORDERED)?);
                        }
                        _ => set_subject!(@apply $order set, tx, *op, $key, out),
                    }
                    Ok(out)
                }

                fn expect(model: &mut Model, op: &MapOp) -> Vec<u64> {
                    maps::expect(model, *op)
                }

                fn apply_outside(&self, op: &MapOp) -> Option<Vec<u64>> {
                    let (set, of, mut out) = (&self.0, <$key>::of, Vec::new());
                    match *op {
                        MapOp::ContainsKey(key) => out = flag(set.load(&of(key))),
                        MapOp::Delete(key) => out = flag(set.discard(&of(key))),
                        MapOp::Put(key, _) => set.store(of(key)),
                        _ => return None,
                    }
                    Some(out)
                }

                fn matches(&self, model: &Model) -> bool {
                    $(maps::inspect(&self.0, $check);)?
                    maps::holds(self, model)
                }
            }
        };
    };
    (@apply unordered $($unused:tt)*) => { map_subject!(@apply unordered) };
    (@apply ordered $set:ident, $tx:ident, $op:expr, $key:ty, $out:ident) => {
        match $op {
            MapOp::Range(scan) => {
                let range = $set.range::<$key, _>($tx, scan.bounds(<$key>::of));
                $out = flatten(gather(scan.take(range).map(|item| item.map(pair)), true)?);
            }
            MapOp::First => $out = flatten($set.first($tx)?.map(pair)),
            MapOp::Last => $out = flatten($set.last($tx)?.map(pair)),
            MapOp::PopFirst => $out = flatten($set.pop_first($tx)?.map(pair)),
            _ => $out = flatten($set.pop_last($tx)?.map(pair)),
        }
    };
}
pub(crate) use set_subject;
