//! A [`Subject`] behind trait objects, so that the checks are compiled once and not for each subject.

use std::any::Any;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};

use sto_core::{TxResult, Txn};

use super::{Rng, Subject};

pub(super) trait Data: Any + Debug + Send {}
impl<T: Any + Debug + Send> Data for T {}

pub(super) type Op = Box<dyn Data>;
pub(super) type Output = Box<dyn Data>;
/// [`make`] for some subject.
pub(super) type Make = fn(&mut Rng) -> (Box<dyn Object>, Model);

fn typed<T: 'static>(value: &dyn Any) -> &T {
    value.downcast_ref().expect("a check has one subject")
}

pub(super) fn make<S: Subject>(rng: &mut Rng) -> (Box<dyn Object>, Model) {
    let (subject, model) = S::make(rng);
    (Box::new(subject), Model::new::<S>(model))
}

pub(super) trait Object: Sync {
    fn draw(&self, rng: &mut Rng) -> Op;
    fn copy(&self, op: &Op) -> Op;
    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Output>;
    fn apply_outside(&self, op: &Op) -> Option<Output>;
    fn matches(&self, model: &Model) -> bool;
    fn is_indivisible(&self, op: &Op) -> bool;
    fn only_reads(&self, op: &Op) -> bool;
}

impl<S: Subject> Object for S {
    fn draw(&self, rng: &mut Rng) -> Op {
        Box::new(S::draw(rng))
    }

    fn copy(&self, op: &Op) -> Op {
        Box::new(typed::<S::Op>(&**op).clone())
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Output> {
        Ok(Box::new(Subject::apply(self, tx, typed(&**op))?))
    }

    fn apply_outside(&self, op: &Op) -> Option<Output> {
        Some(Box::new(Subject::apply_outside(self, typed(&**op))?))
    }

    fn matches(&self, model: &Model) -> bool {
        Subject::matches(self, model.get::<S>())
    }

    fn is_indivisible(&self, op: &Op) -> bool {
        S::is_indivisible(typed(&**op))
    }

    fn only_reads(&self, op: &Op) -> bool {
        S::only_reads(typed(&**op))
    }
}

/// Some subject's model.
pub(super) struct Model(Box<dyn State>);

trait State: Any {
    fn accepts(&mut self, op: &Op, output: &Output) -> bool;
    fn advance(&mut self, op: &Op);
    fn copy(&self) -> Model;
    fn equals(&self, other: &Model) -> bool;
    fn feed(&self, hasher: &mut dyn Hasher);
    fn as_debug(&self) -> &dyn Debug;
}

struct StateOf<S: Subject>(S::Model);

impl<S: Subject> State for StateOf<S> {
    fn accepts(&mut self, op: &Op, output: &Output) -> bool {
        S::accepts(&mut self.0, typed(&**op), typed(&**output))
    }

    fn advance(&mut self, op: &Op) {
        S::expect(&mut self.0, typed(&**op));
    }

    fn copy(&self) -> Model {
        Model::new::<S>(self.0.clone())
    }

    fn equals(&self, other: &Model) -> bool {
        self.0 == *other.get::<S>()
    }

    fn feed(&self, mut hasher: &mut dyn Hasher) {
        self.0.hash(&mut hasher);
    }

    fn as_debug(&self) -> &dyn Debug {
        &self.0
    }
}

impl Model {
    pub(super) fn new<S: Subject>(model: S::Model) -> Self {
        Self(Box::new(StateOf::<S>(model)))
    }

    pub(super) fn get<S: Subject>(&self) -> &S::Model {
        &typed::<StateOf<S>>(&*self.0).0
    }

    /// Does the operation, and says whether `output` is allowed.
    pub(super) fn accepts(&mut self, op: &Op, output: &Output) -> bool {
        self.0.accepts(op, output)
    }

    /// Does an operation whose output is unknown.
    pub(super) fn advance(&mut self, op: &Op) {
        self.0.advance(op);
    }
}

impl Clone for Model {
    fn clone(&self) -> Self {
        self.0.copy()
    }
}

impl PartialEq for Model {
    fn eq(&self, other: &Self) -> bool {
        self.0.equals(other)
    }
}

impl Eq for Model {}

impl Hash for Model {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.feed(state);
    }
}

impl Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_debug().fmt(f)
    }
}
