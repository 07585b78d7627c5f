//! The four types as subjects of the test kit.

use std::cmp::Ordering;
use std::fmt::Debug;
use std::sync::atomic::AtomicU64;

use sto_types::testkit::{Rng, Subject};
use sto_types::{TGeneric, TPriorityQueue, TQueue, TVector, TxResult, Txn, atomically, fail};

use crate::support::Number;

/// Mostly few values, so that transactions meet at the ends, and sometimes enough to have grown.
fn contents(rng: &mut Rng) -> Vec<u64> {
    let most = if rng.one_in(4) { 90 } else { 4 };
    (0..rng.below(most)).map(|_| rng.below(1000)).collect()
}

fn number<T: Number>(value: Option<&T>) -> Vec<u64> {
    Vec::from_iter(value.map(T::number))
}

/// Drops the value before it allocates, since Rust leaks a result whose temporary panics in `Drop`.
fn owned<T: Number>(value: Option<T>) -> Vec<u64> {
    Vec::from_iter(value.map(|value| value.number()))
}

/// Like [`owned`], for many values.
fn all_owned<T: Number>(values: Vec<T>) -> Vec<u64> {
    let numbers = values.iter().map(T::number).collect();
    drop(values);
    numbers
}

fn numbers<'a, T: Number>(values: impl Iterator<Item = TxResult<&'a T>>) -> TxResult<Vec<u64>> {
    values.map(|value| Ok(value?.number())).collect()
}

#[derive(Clone, Copy, Debug)]
pub enum QueueOp {
    Push(u64),
    Pop,
    PopWait,
    Peek,
    Len,
    IsEmpty,
    List,
    AtLeast(usize),
    /// Pops a value only if it is even.
    PopIf,
    /// Keeps the values that are not multiples of this.
    Retain(u64),
    DrainAll,
    Clear,
    // These are for the first-in, first-out queue alone.
    PushFront(u64),
    Get(usize),
    Contains(u64),
    /// Drains the value at this index, if there is one.
    Drain(usize),
}

impl QueueOp {
    pub fn only_reads(&self) -> bool {
        use QueueOp::*;
        matches!(self, Peek | Len | IsEmpty | List | AtLeast(_) | Get(_) | Contains(_))
    }
}

fn draw_queue_op(rng: &mut Rng) -> QueueOp {
    match rng.below(25) {
        20 => QueueOp::AtLeast(rng.below(4) as usize),
        21 => QueueOp::PopIf,
        22 | 23 => QueueOp::Retain(2 + rng.below(4)),
        24 => {
            if rng.one_in(2) {
                QueueOp::DrainAll
            } else {
                QueueOp::Clear
            }
        }
        0..8 => QueueOp::Push(rng.below(1000)),
        8..12 => QueueOp::Pop,
        12..14 => QueueOp::PopWait,
        14..16 => QueueOp::Peek,
        16 => QueueOp::Len,
        17 => QueueOp::List,
        _ => QueueOp::IsEmpty,
    }
}

/// Does anything but a push to a model whose next value is its first.
fn expect_queue_op(model: &mut Vec<u64>, op: QueueOp) -> Vec<u64> {
    match op {
        QueueOp::Pop | QueueOp::PopWait => model.drain(..model.len().min(1)).collect(),
        QueueOp::Peek => number(model.first()),
        QueueOp::Len => vec![model.len() as u64],
        QueueOp::IsEmpty => vec![model.is_empty().into()],
        QueueOp::List => model.clone(),
        QueueOp::AtLeast(len) => vec![(model.len() >= len).into()],
        QueueOp::PopIf => {
            model.drain(..model.first().is_some_and(|n| n % 2 == 0) as usize).collect()
        }
        QueueOp::Retain(factor) => {
            model.retain(|n| n % factor != 0);
            Vec::new()
        }
        QueueOp::DrainAll => std::mem::take(model),
        QueueOp::Clear => {
            model.clear();
            Vec::new()
        }
        QueueOp::Get(index) => number(model.get(index)),
        QueueOp::Contains(value) => vec![model.contains(&value).into()],
        QueueOp::Drain(index) => Vec::from_iter((index < model.len()).then(|| model.remove(index))),
        QueueOp::Push(_) | QueueOp::PushFront(_) => unreachable!("each subject models its pushes"),
    }
}

macro_rules! apply_queue_op {
    ($queue:expr, $tx:ident, $op:expr, $list:expr) => {{
        let or_nothing =
            |op: &dyn Fn() -> TxResult<u64>| $tx.or_else(|_| Ok(vec![op()?]), |_| Ok(Vec::new()));
        match $op {
            QueueOp::Push(value) => or_nothing(&|| $queue.push($tx, T::of(value)).map(|()| value)),
            QueueOp::Pop => Ok(number($queue.pop_ref($tx)?)),
            QueueOp::PopWait => or_nothing(&|| Ok($queue.pop_wait($tx)?.number())),
            QueueOp::Peek => Ok(owned($queue.peek($tx)?)),
            QueueOp::Len => Ok(vec![$queue.len($tx)? as u64]),
            QueueOp::IsEmpty => Ok(vec![$queue.is_empty($tx)?.into()]),
            QueueOp::List => $list,
            QueueOp::AtLeast(len) => Ok(vec![$queue.len_at_least($tx, len)?.into()]),
            QueueOp::PopIf => Ok(owned($queue.pop_if($tx, |value| value.number() % 2 == 0)?)),
            QueueOp::Retain(factor) => {
                $queue.retain($tx, |value| value.number() % factor != 0).map(|()| Vec::new())
            }
            QueueOp::Clear => $queue.clear($tx).map(|()| Vec::new()),
            other => unreachable!("{other:?} is for the subject to apply"),
        }
    }};
}

/// A queue of this capacity, or an unbounded one if that is zero.
pub struct Queue<T, const CAPACITY: usize>(TQueue<T>);

impl<T: Number + PartialEq, const CAPACITY: usize> Subject for Queue<T, CAPACITY> {
    type Model = Vec<u64>;
    type Op = QueueOp;
    type Output = Vec<u64>;

    fn make(rng: &mut Rng) -> (Self, Vec<u64>) {
        if CAPACITY > 0 {
            return (Self(TQueue::bounded(CAPACITY)), Vec::new());
        }
        let model = contents(rng);
        (Self(model.iter().copied().map(T::of).collect()), model)
    }

    fn only_reads(op: &Self::Op) -> bool {
        op.only_reads()
    }

    fn draw(rng: &mut Rng) -> QueueOp {
        match rng.below(16) {
            0 | 1 => QueueOp::PushFront(rng.below(1000)),
            2 => QueueOp::Get(rng.below(4) as usize),
            3 if rng.one_in(3) => QueueOp::Contains(rng.below(1000)),
            3 => QueueOp::Drain(rng.below(3) as usize),
            _ => draw_queue_op(rng),
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &QueueOp) -> TxResult<Vec<u64>> {
        let queue = &self.0;
        match *op {
            QueueOp::PushFront(value) => {
                Ok(Vec::from_iter(queue.try_push_front(tx, T::of(value))?.then_some(value)))
            }
            QueueOp::Get(index) => Ok(number(queue.get_ref(tx, index)?)),
            QueueOp::Contains(value) => {
                let found = queue.contains(tx, &T::of(value))?;
                Ok(vec![found.into()])
            }
            QueueOp::Drain(index) if queue.len_at_most(tx, index)? => Ok(Vec::new()),
            QueueOp::Drain(index) => queue.drain(tx, index..=index).map(all_owned),
            QueueOp::DrainAll => queue.drain(tx, ..).map(all_owned),
            op => apply_queue_op!(queue, tx, op, numbers(queue.iter_ref(tx))),
        }
    }

    fn expect(model: &mut Vec<u64>, op: &QueueOp) -> Vec<u64> {
        let (QueueOp::Push(value) | QueueOp::PushFront(value)) = *op else {
            return expect_queue_op(model, *op);
        };
        let pushed = (CAPACITY == 0 || model.len() < CAPACITY).then_some(value);
        let place = if matches!(op, QueueOp::Push(_)) { model.len() } else { 0 };
        model.splice(place..place, pushed);
        Vec::from_iter(pushed)
    }

    fn matches(&self, model: &Vec<u64>) -> bool {
        atomically(|tx| Ok(numbers(self.0.iter_ref(tx).rev())?.iter().rev().eq(model)))
    }

    fn is_indivisible(_: &QueueOp) -> bool {
        true
    }
}

pub struct PriorityQueue<T>(TPriorityQueue<T>);

impl<T: Number + Ord> PriorityQueue<T> {
    /// Pops up to `count` values, and puts them back.
    fn greatest<'tx>(&'tx self, tx: &Txn<'tx>, count: usize) -> TxResult<Vec<u64>> {
        if tx.is_snapshot() {
            return Ok(all_owned(self.0.to_vec(tx)?).into_iter().take(count).collect());
        }
        let popped = (0..count).map_while(|_| self.0.pop_ref(tx).transpose());
        tx.nested(|_| fail::<(), _>(numbers(popped)?)).map(Result::unwrap_err)
    }
}

impl<T: Number + Ord + Debug> Subject for PriorityQueue<T> {
    /// Greatest first.
    type Model = Vec<u64>;
    type Op = QueueOp;
    type Output = Vec<u64>;

    fn make(rng: &mut Rng) -> (Self, Vec<u64>) {
        let mut model = contents(rng);
        let queue = model.iter().copied().map(T::of).collect();
        model.sort_by(|a, b| b.cmp(a));
        (Self(queue), model)
    }

    fn only_reads(op: &Self::Op) -> bool {
        op.only_reads()
    }

    fn draw(rng: &mut Rng) -> QueueOp {
        match draw_queue_op(rng) {
            QueueOp::Push(value) if rng.one_in(3) => QueueOp::Push(value / 333 * 333),
            op => op,
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &QueueOp) -> TxResult<Vec<u64>> {
        match *op {
            QueueOp::DrainAll => Ok(all_owned(self.0.drain(tx)?).into_iter().take(5).collect()),
            op => apply_queue_op!(self.0, tx, op, self.greatest(tx, 5)),
        }
    }

    fn expect(model: &mut Vec<u64>, op: &QueueOp) -> Vec<u64> {
        let QueueOp::Push(value) = *op else {
            return expect_queue_op(model, *op).into_iter().take(5).collect();
        };
        model.insert(model.partition_point(|&other| other > value), value);
        vec![value]
    }

    /// Every value comes out, in order, only if the front and the heap are in order.
    fn matches(&self, model: &Vec<u64>) -> bool {
        atomically(|tx| {
            Ok(self.0.len(tx)? == model.len() && self.greatest(tx, usize::MAX)? == *model)
        })
    }

    fn is_indivisible(_: &QueueOp) -> bool {
        true
    }
}

pub struct Vector<T>(TVector<T>);

/// Each that can be out of range first checks that it is not.
#[derive(Clone, Copy, Debug)]
pub enum VectorOp {
    Push(u64),
    Pop,
    Get(usize),
    Last,
    Set(usize, u64),
    Swap(usize, usize),
    Insert(usize, u64),
    Remove(usize),
    Truncate(usize),
    Len,
    AtLeast(usize),
    Prefix(usize),
    DeleteLast,
    /// Pops a value only if it is even.
    PopIf,
    SwapRemove(usize),
    /// Drains this index and the next.
    Drain(usize),
    /// Keeps the values that are not multiples of this.
    Retain(u64),
    Resize(usize, u64),
    Contains(u64),
    /// Sorts, and then finds the first index whose value is this or more.
    SortAndSearch(u64),
}

impl VectorOp {
    pub fn only_reads(&self) -> bool {
        use VectorOp::*;
        matches!(self, Get(_) | Last | Len | AtLeast(_) | Prefix(_) | Contains(_))
    }
}

impl VectorOp {
    fn least_len(self) -> usize {
        match self {
            Self::Set(index, _) | Self::Remove(index) | Self::SwapRemove(index) => index + 1,
            Self::Drain(index) => index + 2,
            Self::Swap(a, b) => a.max(b) + 1,
            Self::Insert(index, _) => index,
            _ => 0,
        }
    }
}

impl<T: Number + PartialEq> Subject for Vector<T> {
    type Model = Vec<u64>;
    type Op = VectorOp;
    type Output = Option<Vec<u64>>;

    fn make(rng: &mut Rng) -> (Self, Vec<u64>) {
        let mut model = contents(rng);
        model.truncate(16);
        (Self(model.iter().copied().map(T::of).collect()), model)
    }

    fn only_reads(op: &Self::Op) -> bool {
        op.only_reads()
    }

    fn draw(rng: &mut Rng) -> VectorOp {
        let (index, value) = (rng.below(6) as usize, rng.below(1000));
        match rng.below(34) {
            0..5 => VectorOp::Push(value),
            5..9 => VectorOp::Pop,
            9..12 => VectorOp::Get(index),
            12 => VectorOp::Last,
            13..16 => VectorOp::Set(index, value),
            16 => VectorOp::Swap(index, value as usize % 3),
            17 => VectorOp::Insert(index, value),
            18 => VectorOp::Remove(index),
            19 => VectorOp::Truncate(index),
            20 => VectorOp::Len,
            21 => VectorOp::Prefix(index),
            22 => VectorOp::DeleteLast,
            23 => VectorOp::PopIf,
            24 => VectorOp::SwapRemove(index),
            25 => VectorOp::Drain(index),
            26 => VectorOp::Retain(2 + value % 4),
            27 => VectorOp::Resize(index, value),
            28 => VectorOp::Contains(value),
            29 => VectorOp::SortAndSearch(value),
            30 | 31 => VectorOp::Push(value),
            _ => VectorOp::AtLeast(index),
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &VectorOp) -> TxResult<Option<Vec<u64>>> {
        let (vector, nothing) = (&self.0, |()| Vec::new());
        if !vector.len_at_least(tx, op.least_len())? {
            return Ok(None);
        }
        Ok(Some(match *op {
            VectorOp::Push(value) => nothing(vector.push(tx, T::of(value))?),
            VectorOp::Pop => owned(vector.pop(tx)?),
            VectorOp::Get(index) => number(vector.get_ref(tx, index)?),
            VectorOp::Last => owned(vector.last(tx)?),
            VectorOp::Set(index, value) => vector.set(tx, index, T::of(value)).map(nothing)?,
            VectorOp::Swap(a, b) => vector.swap(tx, a, b).map(nothing)?,
            VectorOp::Insert(index, value) => {
                vector.insert(tx, index, T::of(value)).map(nothing)?
            }
            VectorOp::Remove(index) => owned(Some(vector.remove(tx, index)?)),
            VectorOp::Truncate(len) => vector.truncate(tx, len).map(nothing)?,
            VectorOp::Len => vec![vector.len(tx)? as u64],
            VectorOp::AtLeast(len) => vec![vector.len_at_least(tx, len)?.into()],
            VectorOp::Prefix(len) => numbers(vector.iter_ref(tx).take(len))?,
            VectorOp::DeleteLast => vec![vector.delete_last(tx)?.into()],
            VectorOp::PopIf => owned(vector.pop_if(tx, |value| value.number() % 2 == 0)?),
            VectorOp::SwapRemove(index) => owned(Some(vector.swap_remove(tx, index)?)),
            VectorOp::Drain(index) => all_owned(vector.drain(tx, index..index + 2)?),
            VectorOp::Retain(factor) => {
                nothing(vector.retain(tx, |value| value.number() % factor != 0)?)
            }
            VectorOp::Resize(len, value) => nothing(vector.resize(tx, len, T::of(value))?),
            VectorOp::Contains(value) => {
                let found = vector.contains(tx, &T::of(value))?;
                vec![found.into()]
            }
            VectorOp::SortAndSearch(value) => {
                vector.sort_by(tx, |a, b| a.number().cmp(&b.number()))?;
                let compare = |other: &T| other.number().cmp(&value).then(Ordering::Greater);
                vec![vector.binary_search_by(tx, compare)?.unwrap_err() as u64]
            }
        }))
    }

    fn expect(model: &mut Vec<u64>, op: &VectorOp) -> Option<Vec<u64>> {
        if model.len() < op.least_len() {
            return None;
        }
        match *op {
            VectorOp::Push(value) => model.push(value),
            VectorOp::Set(index, value) => model[index] = value,
            VectorOp::Swap(a, b) => model.swap(a, b),
            VectorOp::Insert(index, value) => model.insert(index, value),
            VectorOp::Truncate(len) => model.truncate(len),
            VectorOp::Retain(factor) => model.retain(|n| n % factor != 0),
            VectorOp::Resize(len, value) => model.resize(len, value),
            VectorOp::Pop => return Some(Vec::from_iter(model.pop())),
            VectorOp::DeleteLast => return Some(vec![model.pop().is_some().into()]),
            VectorOp::PopIf => return Some(Vec::from_iter(model.pop_if(|n| *n % 2 == 0))),
            VectorOp::SwapRemove(index) => return Some(vec![model.swap_remove(index)]),
            VectorOp::Drain(index) => return Some(model.drain(index..index + 2).collect()),
            VectorOp::Contains(value) => return Some(vec![model.contains(&value).into()]),
            VectorOp::SortAndSearch(value) => {
                model.sort();
                return Some(vec![model.partition_point(|&other| other < value) as u64]);
            }
            VectorOp::Get(index) => return Some(number(model.get(index))),
            VectorOp::Last => return Some(number(model.last())),
            VectorOp::Remove(index) => return Some(vec![model.remove(index)]),
            VectorOp::Len => return Some(vec![model.len() as u64]),
            VectorOp::AtLeast(len) => return Some(vec![(model.len() >= len).into()]),
            VectorOp::Prefix(len) => return Some(model[..len.min(model.len())].to_vec()),
        }
        Some(Vec::new())
    }

    fn apply_outside(&self, op: &VectorOp) -> Option<Option<Vec<u64>>> {
        let VectorOp::Get(index) = *op else { return None };
        Some(Some(owned(self.0.load(index))))
    }

    /// `load` goes by the elements' flags, which must agree with the length.
    fn matches(&self, model: &Vec<u64>) -> bool {
        let loaded = (0..model.len() + 20).filter_map(|index| self.0.load(index));
        atomically(|tx| self.0.len(tx)) == model.len()
            && loaded.map(|value| value.number()).eq(model.iter().copied())
    }
}

/// Five words that share two versions.
pub struct Words(TGeneric, [AtomicU64; 5]);

impl Subject for Words {
    type Model = [u64; 5];
    /// A word, and the value to write or else none to read it.
    type Op = (usize, Option<u64>);
    type Output = u64;

    fn make(_: &mut Rng) -> (Self, [u64; 5]) {
        (Self(TGeneric::with_versions(2), Default::default()), [0; 5])
    }

    fn only_reads(op: &Self::Op) -> bool {
        op.1.is_none()
    }

    fn draw(rng: &mut Rng) -> Self::Op {
        (rng.below(5) as usize, rng.one_in(2).then(|| rng.below(1000)))
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, &(word, value): &Self::Op) -> TxResult<u64> {
        match value {
            Some(value) => self.0.set(tx, &self.1[word], value).map(|()| value),
            None => self.0.get(tx, &self.1[word]),
        }
    }

    fn expect(model: &mut [u64; 5], &(word, value): &Self::Op) -> u64 {
        model[word] = value.unwrap_or(model[word]);
        model[word]
    }

    fn apply_outside(&self, &(word, value): &Self::Op) -> Option<u64> {
        value.into_iter().for_each(|value| self.0.store(&self.1[word], value));
        value.or_else(|| Some(self.0.load(&self.1[word])))
    }

    fn matches(&self, model: &[u64; 5]) -> bool {
        self.1.each_ref().map(|word| self.0.load(word)) == *model
    }
}
