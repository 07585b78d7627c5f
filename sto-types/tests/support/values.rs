//! Boxes, arrays and the counter.

use sto_types::testkit::{Rng, Subject};
use sto_types::{TArray, TBox, TCounter, TPlain, TPlainArray, TxResult, Txn};

use super::number::{Number, mix};

const LEN: usize = 4;
type Row = [u64; 3];

/// A few boxes. `u64` is held inline, and other types behind a pointer.
pub struct Boxed<T>([TBox<T>; LEN]);
pub struct Plain([TPlain<Row>; LEN]);
pub struct Array<T>(TArray<T>);
pub struct PlainArray(TPlainArray<Row>);

#[derive(Clone, Copy, Debug)]
pub enum ValueOp {
    Get(usize),
    GetRef(usize),
    Set(usize, u64),
    Replace(usize, u64),
    Update(usize, u64),
    Modify(usize, u64),
    UpdateAtCommit(usize, u64),
    Swap(usize, usize),
    Iter,
}

impl ValueOp {
    pub fn only_reads(&self) -> bool {
        use ValueOp::*;
        matches!(self, Get(_) | GetRef(_) | Iter)
    }
}

fn draw_value_op(rng: &mut Rng) -> ValueOp {
    let (at, value) = (rng.below(LEN as u64) as usize, rng.below(1000));
    match rng.below(14) {
        0..4 => ValueOp::Get(at),
        4 => ValueOp::GetRef(at),
        5..8 => ValueOp::Set(at, value),
        8 => ValueOp::Replace(at, value),
        9 => ValueOp::Update(at, value),
        10 => ValueOp::Modify(at, value),
        11 => ValueOp::UpdateAtCommit(at, value),
        12 => ValueOp::Swap(at, value as usize % LEN),
        _ => ValueOp::Iter,
    }
}

fn expect_value_op(model: &mut [u64; LEN], op: ValueOp) -> Vec<u64> {
    match op {
        ValueOp::Get(at) | ValueOp::GetRef(at) => return vec![model[at]],
        ValueOp::Replace(at, value) => return vec![std::mem::replace(&mut model[at], value)],
        ValueOp::Iter => return model.to_vec(),
        ValueOp::Set(at, value) => model[at] = value,
        ValueOp::Update(at, by) | ValueOp::Modify(at, by) | ValueOp::UpdateAtCommit(at, by) => {
            model[at] = mix(model[at], by);
        }
        ValueOp::Swap(a, b) => model.swap(a, b),
    }
    Vec::new()
}

/// Calls a method on one element, of an array of boxes or of a transactional array.
macro_rules! element {
    (boxes $all:expr, $at:expr, $method:ident($($tx:ident)? $(; $arg:expr)?)) => {
        $all[$at].$method($($tx,)? $($arg)?)
    };
    (array $all:expr, $at:expr, $method:ident($($tx:ident)? $(; $arg:expr)?)) => {
        $all.$method($($tx,)? $at, $($arg)?)
    };
}

macro_rules! whole {
    (boxes make $value:expr) => {
        std::array::from_fn(|_| $value.into())
    };
    (array make $value:expr) => {
        (0..LEN).map(|_| $value).collect()
    };
    (boxes iter $all:expr, $tx:ident) => {
        $all.iter().map(|one| one.get($tx))
    };
    (array iter $all:expr, $tx:ident) => {
        $all.iter($tx)
    };
    (boxes swap $all:expr, $tx:ident, $a:ident, $b:ident) => {
        $all[$a].set($tx, $all[$b].replace($tx, $all[$a].get($tx)?)?)
    };
    (array swap $all:expr, $tx:ident, $a:ident, $b:ident) => {
        $all.swap($tx, $a, $b)
    };
}

macro_rules! value_subject {
    ($kind:ident $name:ident $(<$param:ident>)?, $value:ty) => {
        impl $(<$param: Number>)? Subject for $name $(<$param>)? {
            type Model = [u64; LEN];
            type Op = ValueOp;
            type Output = Vec<u64>;

            fn make(_: &mut Rng) -> (Self, Self::Model) {
                (Self(whole!($kind make <$value>::of(0))), [0; LEN])
            }

            fn only_reads(op: &Self::Op) -> bool {
                op.only_reads()
            }

            fn draw(rng: &mut Rng) -> ValueOp {
                draw_value_op(rng)
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &ValueOp) -> TxResult<Vec<u64>> {
                let (all, of) = (&self.0, <$value>::of);
                let mixer = |by| move |old: &$value| of(mix(old.number(), by));
                let mut out = Vec::new();
                match *op {
                    ValueOp::Get(at) => out.push(element!($kind all, at, get(tx))?.number()),
                    ValueOp::GetRef(at) => out.push(element!($kind all, at, get_ref(tx))?.number()),
                    ValueOp::Replace(at, value) => {
                        out.push(element!($kind all, at, replace(tx; of(value)))?.number());
                    }
                    ValueOp::Iter => {
                        for value in whole!($kind iter all, tx) {
                            out.push(value?.number());
                        }
                    }
                    ValueOp::Set(at, value) => element!($kind all, at, set(tx; of(value)))?,
                    ValueOp::Update(at, by) => element!($kind all, at, update(tx; mixer(by)))?,
                    ValueOp::Modify(at, by) => {
                        element!($kind all, at, modify(tx; |value| *value = mixer(by)(value)))?
                    }
                    ValueOp::UpdateAtCommit(at, by) => {
                        element!($kind all, at, update_at_commit(tx; mixer(by)))?
                    }
                    ValueOp::Swap(a, b) => whole!($kind swap all, tx, a, b)?,
                }
                Ok(out)
            }

            fn expect(model: &mut Self::Model, op: &ValueOp) -> Vec<u64> {
                expect_value_op(model, *op)
            }

            fn apply_outside(&self, op: &ValueOp) -> Option<Vec<u64>> {
                let (all, mut out) = (&self.0, Vec::new());
                match *op {
                    ValueOp::Get(at) => out.push(element!($kind all, at, load()).number()),
                    ValueOp::Set(at, value) => element!($kind all, at, store(; <$value>::of(value))),
                    _ => return None,
                }
                Some(out)
            }

            fn matches(&self, model: &Self::Model) -> bool {
                (0..LEN).all(|at| element!($kind self.0, at, load()).number() == model[at])
            }
        }
    };
}

value_subject!(boxes Boxed<T>, T);
value_subject!(boxes Plain, Row);
value_subject!(array Array<T>, T);
value_subject!(array PlainArray, Row);

/// A counter that stays near the limits it is compared with, so that answers change and change back.
pub struct Counter(TCounter);

#[derive(Clone, Copy, Debug)]
pub enum CounterOp {
    Get,
    Add(i64),
    Set(i64),
    AtLeast(i64),
    AtMost(i64),
}

impl CounterOp {
    pub fn only_reads(&self) -> bool {
        use CounterOp::*;
        matches!(self, Get | AtLeast(_) | AtMost(_))
    }
}

impl Subject for Counter {
    type Model = i64;
    type Op = CounterOp;
    type Output = Option<i64>;

    fn make(_: &mut Rng) -> (Self, i64) {
        (Self(TCounter::new(0)), 0)
    }

    fn only_reads(op: &Self::Op) -> bool {
        op.only_reads()
    }

    fn draw(rng: &mut Rng) -> CounterOp {
        let small = rng.below(7) as i64 - 3;
        match rng.below(12) {
            0 | 1 => CounterOp::Get,
            2 => CounterOp::Set(small),
            3..7 => CounterOp::Add(small),
            7..10 => CounterOp::AtLeast(small),
            _ => CounterOp::AtMost(small),
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &CounterOp) -> TxResult<Option<i64>> {
        match *op {
            CounterOp::Get => self.0.get(tx).map(Some),
            CounterOp::Add(delta) => self.0.add(tx, delta).map(|()| None),
            CounterOp::Set(value) => self.0.set(tx, value).map(|()| None),
            CounterOp::AtLeast(n) => Ok(Some(self.0.at_least(tx, n)?.into())),
            CounterOp::AtMost(n) => Ok(Some(self.0.at_most(tx, n)?.into())),
        }
    }

    fn expect(model: &mut i64, op: &CounterOp) -> Option<i64> {
        match *op {
            CounterOp::Get => return Some(*model),
            CounterOp::AtLeast(n) => return Some((*model >= n).into()),
            CounterOp::AtMost(n) => return Some((*model <= n).into()),
            CounterOp::Add(delta) => *model += delta,
            CounterOp::Set(value) => *model = value,
        }
        None
    }

    fn apply_outside(&self, op: &CounterOp) -> Option<Option<i64>> {
        match *op {
            CounterOp::Get => Some(Some(self.0.load())),
            CounterOp::Set(value) => {
                self.0.store(value);
                Some(None)
            }
            _ => None,
        }
    }

    fn matches(&self, model: &i64) -> bool {
        self.0.load() == *model
    }
}
