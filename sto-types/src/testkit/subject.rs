//! What the kit needs to know about a datatype.

use std::fmt::Debug;
use std::hash::Hash;

use sto_core::{TxResult, Txn};

use super::Rng;

/// A datatype under test, with its operations and a sequential model of them.
///
/// A pair of subjects is a subject, whose transactions use both. The [module](super) has an example.
#[allow(unused_variables, reason = "the defaults name their arguments for the documentation")]
pub trait Subject: Sized + Sync + 'static {
    /// The abstract state, as plain data: a `BTreeMap<u64, u64>` for a map, say.
    type Model: Clone + Debug + Eq + Hash;
    /// One operation and its arguments, as plain data.
    type Op: Clone + Debug + Send;
    /// What an operation returns, as plain data. A `Vec<u64>` can stand for most results.
    type Output: Debug + PartialEq + Send;

    /// A new object and its model. Fill it at random, so that runs start from many shapes.
    fn make(rng: &mut Rng) -> (Self, Self::Model);

    /// A random operation, valid in any state.
    ///
    /// Draw keys from few, so that transactions meet, and values from many, so that a result shows
    /// whose write it came from.
    fn draw(rng: &mut Rng) -> Self::Op;

    /// Does the operation in a transaction.
    ///
    /// It must not sleep: put a blocking operation in [`Txn::or_else`], with an output for "would
    /// have waited" as the alternative.
    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Self::Op) -> TxResult<Self::Output>;

    /// Does the operation to the model, and returns the right output.
    fn expect(model: &mut Self::Model, op: &Self::Op) -> Self::Output;

    /// Does the operation to the model, and says whether `output` is allowed.
    ///
    /// Override it if several outputs are right, as for a unique ID or an unordered iteration. The
    /// kit then calls [`expect`](Self::expect) only for an operation outside a transaction that
    /// panicked, to learn the state that it would have left.
    fn accepts(model: &mut Self::Model, op: &Self::Op, output: &Self::Output) -> bool {
        Self::expect(model, op) == *output
    }

    /// Does the operation outside any transaction, or returns `None` if it has no such form.
    fn apply_outside(&self, op: &Self::Op) -> Option<Self::Output> {
        None
    }

    /// Whether the object, which no other thread is using, is in the state `model`.
    ///
    /// It may run transactions, and may be asked about several models, so it must change nothing. It
    /// is also the place to assert the structure's invariants. Without it, the kit learns the state
    /// from random operations alone.
    fn matches(&self, model: &Self::Model) -> bool {
        true
    }

    /// Whether the operation must leave no trace if a `Clone`, `Hash`, `Eq` or `Ord` panics in it.
    ///
    /// A closure may catch such a panic and commit, and a `pop` must not have lost its value then.
    /// Say no, as the default does, for an operation of several steps, such as `clear`. The kit runs
    /// those in a scope, which the panic rolls back.
    fn is_indivisible(op: &Self::Op) -> bool {
        false
    }

    /// Whether `op` never writes, and the type [keeps the history](sto_core::Txn::read_or_old) for it.
    ///
    /// A snapshot must then be able to do it without starting again.
    fn only_reads(op: &Self::Op) -> bool {
        false
    }
}

/// An operation or an output of one of a pair of [`Subject`]s.
///
/// ```
/// use sto_types::testkit::Side;
///
/// assert_ne!(Side::Left(1), Side::Right(1));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Side<A, B> {
    /// Of the first.
    Left(A),
    /// Of the second.
    Right(B),
}

impl<A: Subject, B: Subject> Subject for (A, B) {
    type Model = (A::Model, B::Model);
    type Op = Side<A::Op, B::Op>;
    type Output = Side<A::Output, B::Output>;

    fn make(rng: &mut Rng) -> (Self, Self::Model) {
        let (left, right) = (A::make(rng), B::make(rng));
        ((left.0, right.0), (left.1, right.1))
    }

    fn draw(rng: &mut Rng) -> Self::Op {
        if rng.one_in(2) { Side::Left(A::draw(rng)) } else { Side::Right(B::draw(rng)) }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Self::Op) -> TxResult<Self::Output> {
        match op {
            Side::Left(op) => self.0.apply(tx, op).map(Side::Left),
            Side::Right(op) => self.1.apply(tx, op).map(Side::Right),
        }
    }

    fn expect(model: &mut Self::Model, op: &Self::Op) -> Self::Output {
        match op {
            Side::Left(op) => Side::Left(A::expect(&mut model.0, op)),
            Side::Right(op) => Side::Right(B::expect(&mut model.1, op)),
        }
    }

    fn accepts(model: &mut Self::Model, op: &Self::Op, output: &Self::Output) -> bool {
        match (op, output) {
            (Side::Left(op), Side::Left(output)) => A::accepts(&mut model.0, op, output),
            (Side::Right(op), Side::Right(output)) => B::accepts(&mut model.1, op, output),
            _ => false,
        }
    }

    fn apply_outside(&self, op: &Self::Op) -> Option<Self::Output> {
        match op {
            Side::Left(op) => self.0.apply_outside(op).map(Side::Left),
            Side::Right(op) => self.1.apply_outside(op).map(Side::Right),
        }
    }

    fn matches(&self, model: &Self::Model) -> bool {
        self.0.matches(&model.0) && self.1.matches(&model.1)
    }

    fn only_reads(op: &Self::Op) -> bool {
        match op {
            Side::Left(op) => A::only_reads(op),
            Side::Right(op) => B::only_reads(op),
        }
    }

    fn is_indivisible(op: &Self::Op) -> bool {
        match op {
            Side::Left(op) => A::is_indivisible(op),
            Side::Right(op) => B::is_indivisible(op),
        }
    }
}
