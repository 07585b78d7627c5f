//! Both lists as subjects of the test kit.

use std::borrow::Borrow;
use std::cmp::Ordering;

use sto_types::testkit::{Fragile, Rng, Subject};
use sto_types::{TList, TListSet, TxResult, Txn, atomically};

const KEYS: u64 = 6;

/// A key with a label that its order ignores.
#[derive(Clone, Debug)]
pub struct Labelled(pub Fragile, pub u64);

impl Labelled {
    pub fn new((key, label): (u64, u64)) -> Self {
        Self(Fragile::new(key), label)
    }

    pub fn pair(&self) -> (u64, u64) {
        (self.0.get(), self.1)
    }
}

impl Borrow<Fragile> for Labelled {
    fn borrow(&self) -> &Fragile {
        &self.0
    }
}

impl Ord for Labelled {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Labelled {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Labelled {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Labelled {}

#[derive(Clone, Copy, Debug)]
pub enum ListOp {
    Insert(u64, u64),
    Contains(u64),
    Find(u64),
    Remove(u64),
    Take(u64),
    First,
    PopFirst,
    Len,
    LenAtMost(usize),
    LenAtLeast(usize),
    Drain,
    /// Takes this many elements.
    Iter(usize),
    /// Removes the keys that this divides.
    Retain(u64),
}

impl ListOp {
    pub fn only_reads(&self) -> bool {
        use ListOp::*;
        matches!(self, Contains(_) | Find(_) | First | Len | LenAtMost(_) | LenAtLeast(_) | Iter(_))
    }
}

/// Keys and labels, in order.
type Pairs = Vec<(u64, u64)>;

/// Equal elements of a `TList` need not lie in commit order, so its labels are all zero.
fn draw(rng: &mut Rng, unique: bool) -> ListOp {
    let key = rng.below(KEYS);
    match rng.below(28) {
        0..9 => ListOp::Insert(key, if unique { rng.below(1000) } else { 0 }),
        9..11 => ListOp::Contains(key),
        11..13 => ListOp::Find(key),
        13..16 => ListOp::Remove(key),
        16..18 => ListOp::Take(key),
        18 => ListOp::First,
        19 => ListOp::PopFirst,
        20 | 21 => ListOp::Len,
        22 | 23 => ListOp::Iter(1 + 3 * key as usize),
        24 => ListOp::LenAtMost(key as usize),
        25 => ListOp::LenAtLeast(key as usize),
        26 if key == 0 => ListOp::Drain,
        26 => ListOp::PopFirst,
        _ => ListOp::Retain(1 + key),
    }
}

fn number(number: usize) -> Pairs {
    vec![(number as u64, 0)]
}

fn expect(model: &mut Pairs, op: ListOp, unique: bool) -> Pairs {
    let find = |key| model.iter().position(|pair| pair.0 == key);
    match op {
        ListOp::Insert(key, _) if unique && find(key).is_some() => {}
        ListOp::Insert(key, label) => {
            model.insert(model.partition_point(|pair| pair.0 <= key), (key, label));
        }
        ListOp::Retain(divisor) => model.retain(|pair| pair.0 % divisor != 0),
        ListOp::Contains(key) => return number(find(key).is_some().into()),
        ListOp::Find(key) => return Vec::from_iter(find(key).map(|at| model[at])),
        ListOp::Remove(key) => return number(find(key).map(|at| model.remove(at)).iter().len()),
        ListOp::Take(key) => return Vec::from_iter(find(key).map(|at| model.remove(at))),
        ListOp::First => return Vec::from_iter(model.first().copied()),
        ListOp::PopFirst => return model.drain(..model.len().min(1)).collect(),
        ListOp::Len => return number(model.len()),
        ListOp::LenAtMost(n) => return number((model.len() <= n).into()),
        ListOp::LenAtLeast(n) => return number((model.len() >= n).into()),
        ListOp::Drain => return std::mem::take(model),
        ListOp::Iter(steps) => return model.iter().copied().take(steps).collect(),
    }
    Vec::new()
}

macro_rules! list_subject {
    ($name:ident, $list:ident, unique = $unique:literal) => {
        pub struct $name($list<Labelled>);

        impl Subject for $name {
            type Model = Pairs;
            type Op = ListOp;
            type Output = Pairs;

            fn make(rng: &mut Rng) -> (Self, Pairs) {
                let model: Pairs =
                    (0..KEYS).filter(|_| rng.one_in(2)).map(|key| (key, 0)).collect();
                (Self(model.iter().rev().copied().map(Labelled::new).collect()), model)
            }

            fn only_reads(op: &Self::Op) -> bool {
                op.only_reads()
            }

            fn draw(rng: &mut Rng) -> ListOp {
                draw(rng, $unique)
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &ListOp) -> TxResult<Pairs> {
                // A result would leak if a destructor panicked on the way out, so none runs then.
                let (list, of) = (&self.0, |key| tx.keep(Fragile::new(key)));
                let found = |element: Option<Labelled>| Vec::from_iter(element.map(|e| e.pair()));
                match *op {
                    ListOp::Insert(key, label) => {
                        list.insert(tx, Labelled::new((key, label))).map(|_| Vec::new())
                    }
                    ListOp::Contains(key) => Ok(number(list.contains(tx, of(key))?.into())),
                    ListOp::Find(key) => list.get(tx, of(key)).map(found),
                    ListOp::Remove(key) => Ok(number(list.remove(tx, of(key))?.into())),
                    ListOp::Take(key) => list.take(tx, of(key)).map(found),
                    ListOp::First => list.first(tx).map(found),
                    ListOp::PopFirst => list.pop_first(tx).map(found),
                    ListOp::Len => list.len(tx).map(number),
                    ListOp::LenAtMost(n) => Ok(number(list.len_at_most(tx, n)?.into())),
                    ListOp::LenAtLeast(n) => Ok(number(list.len_at_least(tx, n)?.into())),
                    ListOp::Drain => {
                        Ok(tx.keep(list.drain(tx)?).iter().map(Labelled::pair).collect())
                    }
                    ListOp::Iter(steps) => {
                        list.iter(tx).take(steps).map(|e| Ok(e?.pair())).collect()
                    }
                    ListOp::Retain(divisor) => {
                        list.retain(tx, |e| e.0.get() % divisor != 0).map(|()| Vec::new())
                    }
                }
            }

            fn expect(model: &mut Pairs, op: &ListOp) -> Pairs {
                expect(model, *op, $unique)
            }

            fn apply_outside(&self, op: &ListOp) -> Option<Pairs> {
                let ask = |key, method: fn(&$list<Labelled>, &Fragile) -> bool| {
                    let answer = method(&self.0, &Fragile::new(key));
                    Some(number(answer.into()))
                };
                match *op {
                    ListOp::Contains(key) => ask(key, $list::load),
                    ListOp::Remove(key) => ask(key, $list::discard),
                    ListOp::Insert(key, label) => {
                        self.0.store(Labelled::new((key, label)));
                        Some(Vec::new())
                    }
                    _ => None,
                }
            }

            fn matches(&self, model: &Pairs) -> bool {
                self.0.check_invariants();
                atomically(|tx| self.apply(tx, &ListOp::Iter(usize::MAX))) == *model
            }
        }
    };
}

list_subject!(List, TList, unique = false);
list_subject!(ListSet, TListSet, unique = true);
