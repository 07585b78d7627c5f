//! The nonblocking objects as subjects of the test kit. Each logs lazily or eagerly, at random.

use std::collections::{BTreeSet, VecDeque};

use sto_types::nonblocking::{Access, Deque, List, Logging, Queue, TAtomicU64, outside};
use sto_types::testkit::{Fragile, Rng, Subject};
use sto_types::{TxResult, Txn, atomically};

/// An operation's number and its argument. Number 0 lists the contents, which takes a transaction.
type Op = (u64, u64);

/// An object whose operations are written once, for both uses.
pub trait Object: Sized + Sync + 'static {
    type Model: Clone + std::fmt::Debug + Default + Eq + std::hash::Hash;
    /// The bounds of an operation's number and argument.
    const OPS: Op;

    fn new(logging: Logging) -> Self;
    fn contents<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<u64>>;
    fn run<'a>(&'a self, access: &impl Access<'a>, op: Op) -> TxResult<Option<u64>>;
    fn model(model: &mut Self::Model, op: Op) -> Vec<u64>;
}

pub struct Tested<O>(O);

impl<O: Object> Subject for Tested<O> {
    type Model = O::Model;
    type Op = Op;
    type Output = Vec<u64>;

    fn make(rng: &mut Rng) -> (Self, O::Model) {
        let logging = if rng.one_in(3) { Logging::Eager } else { Logging::Lazy };
        let (subject, mut model) = (Self(O::new(logging)), O::Model::default());
        for _ in 0..rng.below(5) {
            let op = (1, rng.below(O::OPS.1));
            assert_eq!(subject.apply_outside(&op), Some(O::model(&mut model, op)));
        }
        (subject, model)
    }

    fn draw(rng: &mut Rng) -> Op {
        (rng.below(O::OPS.0), rng.below(O::OPS.1))
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Vec<u64>> {
        if op.0 == 0 { self.0.contents(tx) } else { self.0.run(tx, *op).map(Vec::from_iter) }
    }

    fn expect(model: &mut O::Model, op: &Op) -> Vec<u64> {
        O::model(model, *op)
    }

    fn apply_outside(&self, op: &Op) -> Option<Vec<u64>> {
        (op.0 != 0).then(|| Vec::from_iter(outside(|access| self.0.run(access, *op))))
    }

    fn matches(&self, model: &O::Model) -> bool {
        atomically(|tx| self.0.contents(tx)) == O::model(&mut model.clone(), (0, 0))
    }

    fn is_indivisible(_: &Op) -> bool {
        true
    }
}

fn number(value: Option<Fragile>) -> Option<u64> {
    value.as_ref().map(Fragile::get)
}

/// The two methods that the containers have alike.
macro_rules! container {
    () => {
        fn new(logging: Logging) -> Self {
            Self::with_logging(logging)
        }

        fn contents<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<u64>> {
            Ok(tx.keep(self.to_vec(tx)?).iter().map(Fragile::get).collect())
        }
    };
}

impl Object for Queue<Fragile> {
    type Model = VecDeque<u64>;
    const OPS: Op = (9, 1000);

    container!();

    fn run<'a>(&'a self, access: &impl Access<'a>, (op, value): Op) -> TxResult<Option<u64>> {
        match op {
            1..4 => self.push(access, Fragile::new(value)).map(|()| None),
            4..7 => self.pop(access).map(number),
            7 => self.peek(access).map(number),
            _ => Ok(Some(self.is_empty(access)?.into())),
        }
    }

    fn model(model: &mut VecDeque<u64>, (op, value): Op) -> Vec<u64> {
        // Its operations are some of the deque's.
        Deque::model(model, ([0, 1, 1, 1, 3, 3, 3, 5, 8][op as usize], value))
    }
}

impl Object for Deque<Fragile> {
    type Model = VecDeque<u64>;
    const OPS: Op = (9, 1000);

    container!();

    fn run<'a>(&'a self, access: &impl Access<'a>, (op, value): Op) -> TxResult<Option<u64>> {
        match op {
            1 => self.push_back(access, Fragile::new(value)).map(|()| None),
            2 => self.push_front(access, Fragile::new(value)).map(|()| None),
            3 => self.pop_front(access).map(number),
            4 => self.pop_back(access).map(number),
            5 => self.front(access).map(number),
            6 => self.back(access).map(number),
            7 => Ok(Some(self.len(access)? as u64)),
            _ => Ok(Some(self.is_empty(access)?.into())),
        }
    }

    fn model(model: &mut VecDeque<u64>, (op, value): Op) -> Vec<u64> {
        match op {
            0 => return model.iter().copied().collect(),
            1 => model.push_back(value),
            2 => model.push_front(value),
            3 => return Vec::from_iter(model.pop_front()),
            4 => return Vec::from_iter(model.pop_back()),
            5 => return Vec::from_iter(model.front().copied()),
            6 => return Vec::from_iter(model.back().copied()),
            7 => return vec![model.len() as u64],
            _ => return vec![model.is_empty().into()],
        }
        Vec::new()
    }
}

impl Object for List<Fragile> {
    type Model = BTreeSet<u64>;
    const OPS: Op = (10, 5);

    container!();

    fn run<'a>(&'a self, access: &impl Access<'a>, (op, value): Op) -> TxResult<Option<u64>> {
        let answer = match op {
            1..4 => self.insert(access, Fragile::new(value)),
            4..7 => self.remove(access, &Fragile::new(value)),
            7 | 8 => self.contains(access, &Fragile::new(value)),
            _ => self.is_empty(access),
        };
        Ok(Some(answer?.into()))
    }

    fn model(model: &mut BTreeSet<u64>, (op, value): Op) -> Vec<u64> {
        vec![u64::from(match op {
            0 => return model.iter().copied().collect(),
            1..4 => model.insert(value),
            4..7 => model.remove(&value),
            7 | 8 => model.contains(&value),
            _ => model.is_empty(),
        })]
    }
}

/// Values are few, so that they come back and swaps succeed.
impl Object for TAtomicU64 {
    type Model = u64;
    const OPS: Op = (6, 3);

    fn new(_: Logging) -> Self {
        Self::default()
    }

    fn contents<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<u64>> {
        Ok(vec![self.get(tx)?])
    }

    fn run<'a>(&'a self, access: &impl Access<'a>, (op, value): Op) -> TxResult<Option<u64>> {
        match op {
            1 => self.set(access, value).map(|()| None),
            2 => self.fetch_add(access, value).map(Some),
            3 => Ok(self.compare_exchange(access, &value, value + 1)?.err()),
            4 => self.get(access).map(Some),
            _ => loop {
                let seen = self.fast_get(access)?;
                if self.log_read(access, &seen)? {
                    return Ok(Some(seen));
                }
            },
        }
    }

    fn model(model: &mut u64, (op, value): Op) -> Vec<u64> {
        match op {
            1 => *model = value,
            2 => return vec![std::mem::replace(model, *model + value)],
            3 if *model == value => *model += 1,
            _ => return vec![*model],
        }
        Vec::new()
    }
}

pub type TestedQueue = Tested<Queue<Fragile>>;
pub type TestedDeque = Tested<Deque<Fragile>>;
pub type TestedList = Tested<List<Fragile>>;
pub type TestedAtomic = Tested<TAtomicU64>;
