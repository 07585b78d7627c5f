//! Random programs run against `std`'s collections, at greater lengths than the battery reaches.

use std::collections::{BinaryHeap, VecDeque};
use std::fmt::Debug;
use std::ops::Range;

use sto_types::testkit::Rng;
use sto_types::{
    TPriorityQueue, TQueue, TVector, TxError, TxResult, Txn, atomically, fail, try_atomically,
};

fn below(rng: &mut Rng, bound: usize) -> usize {
    rng.below(bound as u64) as usize
}

/// A few indices below `len`.
fn span(rng: &mut Rng, len: usize) -> Range<usize> {
    let start = below(rng, len + 1);
    start..len.min(start + below(rng, 4))
}

/// Rejects the values between two random ones, or else just one.
fn filter<T: Element>(rng: &mut Rng) -> impl Fn(&T) -> bool + use<T> {
    let low = T::random(rng);
    let high = if rng.one_in(3) { T::random(rng) } else { low.clone() };
    move |value| !(low <= *value && *value <= high)
}

/// An inline type, and one that is boxed.
trait Element: Clone + Debug + Ord + Send + Sync + 'static {
    fn random(rng: &mut Rng) -> Self;
}

impl Element for usize {
    fn random(rng: &mut Rng) -> Self {
        below(rng, 200)
    }
}

impl Element for String {
    fn random(rng: &mut Rng) -> Self {
        rng.below(200).to_string()
    }
}

trait Modelled: Debug {
    type Model: Clone + Default;

    /// Does one random operation on both. Of 100 rolls, the low ones add and the high ones remove.
    fn step<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        model: &mut Self::Model,
        roll: usize,
        rng: &mut Rng,
    ) -> TxResult<()>;

    fn describe(model: Self::Model) -> String;
}

impl<T: Element> Modelled for TQueue<T> {
    type Model = VecDeque<T>;

    fn step<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        model: &mut VecDeque<T>,
        roll: usize,
        rng: &mut Rng,
    ) -> TxResult<()> {
        let full = self.capacity() == Some(model.len());
        match roll {
            0..8 => {
                let value = T::random(rng);
                assert_eq!(self.try_push_front(tx, value.clone())?, !full);
                (!full).then(|| model.push_front(value));
            }
            40 => {
                let index = below(rng, model.len() + 2);
                assert_eq!(self.get(tx, index)?.as_ref(), model.get(index));
            }
            41 => {
                let value = T::random(rng);
                assert_eq!(self.contains(tx, &value)?, model.contains(&value));
            }
            70..73 => {
                let range = span(rng, model.len());
                assert_eq!(self.drain(tx, range.clone())?, Vec::from_iter(model.drain(range)));
            }
            73..76 => {
                let keep = filter(rng);
                self.retain(tx, &keep).map(|()| model.retain(keep))?;
            }
            76..80 => {
                let limit = T::random(rng);
                let popped = self.pop_if(tx, |value| *value < limit)?;
                assert_eq!(popped, model.pop_front_if(|value| *value < limit));
            }
            8..40 => {
                let value = T::random(rng);
                assert_eq!(self.try_push(tx, value.clone())?, !full);
                model.extend((!full).then_some(value));
            }
            42..45 => assert_eq!(self.peek(tx)?.as_ref(), model.front()),
            45..48 => assert_eq!(self.len(tx)?, model.len()),
            48..54 => assert_eq!((self.is_empty(tx)?, self.is_full(tx)?), (model.is_empty(), full)),
            54 => assert_eq!(*model, self.iter(tx).collect::<TxResult<Vec<_>>>()?),
            55..59 => assert_eq!(self.iter_ref(tx).next_back().transpose()?, model.back()),
            59 if rng.below(20) == 0 => self.clear(tx).map(|()| model.clear())?,
            59..70 => assert_eq!(self.pop_ref(tx)?, model.pop_front().as_ref()),
            _ => assert_eq!(self.pop(tx)?, model.pop_front()),
        }
        Ok(())
    }

    fn describe(model: VecDeque<T>) -> String {
        format!("{model:?}")
    }
}

impl<T: Element> Modelled for TPriorityQueue<T> {
    type Model = BinaryHeap<T>;

    fn step<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        model: &mut BinaryHeap<T>,
        roll: usize,
        rng: &mut Rng,
    ) -> TxResult<()> {
        match roll {
            0 => {
                let values: Vec<T> = (0..rng.below(100)).map(|_| T::random(rng)).collect();
                self.extend(tx, values.clone()).map(|()| model.extend(values))?;
            }
            1..40 => {
                let value = T::random(rng);
                self.push(tx, value.clone()).map(|()| model.push(value))?;
            }
            40..46 => assert_eq!(self.peek(tx)?.as_ref(), model.peek()),
            46..50 => assert_eq!(self.len(tx)?, model.len()),
            50..52 => assert_eq!(self.is_empty(tx)?, model.is_empty()),
            52..54 => {
                let near = (model.len() + below(rng, 3)).saturating_sub(1);
                assert_eq!(self.len_at_least(tx, near)?, model.len() >= near);
                assert_eq!(self.len_at_most(tx, near)?, model.len() <= near);
            }
            70..73 => {
                let keep = filter(rng);
                self.retain(tx, &keep).map(|()| model.retain(keep))?;
            }
            73..77 => {
                let limit = T::random(rng);
                let wanted = model.peek().is_some_and(|value| *value > limit);
                let popped = self.pop_if(tx, |value| *value > limit)?;
                assert_eq!(popped, wanted.then(|| model.pop()).flatten());
            }
            77 if rng.below(5) == 0 => {
                let sorted = std::mem::take(model).into_sorted_vec();
                assert!(self.drain(tx)?.iter().eq(sorted.iter().rev()));
            }
            54 if rng.below(20) == 0 => self.clear(tx).map(|()| model.clear())?,
            54..60 => assert_eq!(self.pop_ref(tx)?, model.pop().as_ref()),
            99 => {
                for _ in 0..rng.below(100) {
                    assert_eq!(self.pop(tx)?, model.pop());
                }
            }
            _ => assert_eq!(self.pop(tx)?, model.pop()),
        }
        Ok(())
    }

    fn describe(model: BinaryHeap<T>) -> String {
        format!("{:?}", Vec::from_iter(model.into_sorted_vec().into_iter().rev()))
    }
}

impl<T: Element> Modelled for TVector<T> {
    type Model = Vec<T>;

    fn step<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        model: &mut Vec<T>,
        roll: usize,
        rng: &mut Rng,
    ) -> TxResult<()> {
        let (len, value) = (model.len(), T::random(rng));
        let (near, inside) = (below(rng, len + 3), below(rng, len.max(1)));
        match roll {
            0..24 => self.push(tx, value.clone()).map(|()| model.push(value))?,
            24..28 => {
                let index = near.min(len);
                self.insert(tx, index, value.clone()).map(|()| model.insert(index, value))?;
            }
            28..38 => assert_eq!(self.get(tx, near)?.as_ref(), model.get(near)),
            38..41 => assert_eq!(self.len_at_least(tx, near)?, len >= near),
            41..44 => assert_eq!(self.len_at_most(tx, near)?, len <= near),
            44..46 => assert_eq!((self.len(tx)?, self.is_empty(tx)?), (len, len == 0)),
            46..48 => assert_eq!(self.last(tx)?.as_ref(), model.last()),
            48 => assert_eq!(self.first(tx)?.as_ref(), model.first()),
            49 => assert_eq!(*model, self.iter(tx).collect::<TxResult<Vec<_>>>()?),
            50 => assert_eq!(self.iter_ref(tx).nth_back(1).transpose()?, model.iter().nth_back(1)),
            51..62 if len > 0 => {
                self.set(tx, inside, value.clone()).map(|()| model[inside] = value)?
            }
            62..70 if near < len => {
                self.swap(tx, near, inside).map(|()| model.swap(near, inside))?
            }
            70..74 if len > 0 => assert_eq!(self.remove(tx, inside)?, model.remove(inside)),
            74 => self.truncate(tx, near).map(|()| model.truncate(near))?,
            75..77 => assert_eq!(self.delete_last(tx)?, model.pop().is_some()),
            77..79 if len > 0 => {
                assert_eq!(self.swap_remove(tx, inside)?, model.swap_remove(inside))
            }
            79..82 => {
                let range = span(rng, len);
                assert_eq!(self.drain(tx, range.clone())?, Vec::from_iter(model.drain(range)));
            }
            82..84 => {
                let keep = filter(rng);
                self.retain(tx, &keep).map(|()| model.retain(keep))?;
            }
            84 => self.resize(tx, near, value.clone()).map(|()| model.resize(near, value))?,
            85 => assert_eq!(self.contains(tx, &value)?, model.contains(&value)),
            86 => {
                self.sort_by(tx, Ord::cmp).map(|()| model.sort())?;
                match self.binary_search_by(tx, |other| other.cmp(&value))? {
                    Ok(index) => assert_eq!(model[index], value),
                    missing => assert_eq!(missing, model.binary_search(&value)),
                }
            }
            87..89 => {
                let popped = self.pop_if(tx, |last| *last < value)?;
                assert_eq!(popped, model.pop_if(|last| *last < value));
            }
            _ => assert_eq!(self.pop(tx)?, model.pop()),
        }
        Ok(())
    }

    fn describe(model: Vec<T>) -> String {
        format!("{model:?}")
    }
}

/// Runs a few steps and scopes, and fails one time in four.
fn scope<'tx, S: Modelled>(
    subject: &'tx S,
    tx: &Txn<'tx>,
    mut model: S::Model,
    rolls: usize,
    rng: &mut Rng,
) -> Result<S::Model, TxError<()>> {
    for _ in 0..rng.below(9) {
        if rng.below(8) > 0 {
            subject.step(tx, &mut model, below(rng, rolls), rng)?;
        } else if let Ok(changed) = tx.nested(|tx| scope(subject, tx, model.clone(), rolls, rng))? {
            model = changed;
        }
    }
    if rng.below(4) == 0 { fail(()) } else { Ok(model) }
}

fn behaves_as_its_model<S: Modelled>(new: impl Fn() -> S) {
    for seed in 0..2 {
        let (subject, mut model) = (new(), S::Model::default());
        for round in 0..600 {
            // It grows for a while, and then shrinks.
            let rolls = if round % 200 < 60 { 70 } else { 100 };
            let rng = || Rng::new(1000 * seed + round);
            let outcome =
                try_atomically(|tx| scope(&subject, tx, model.clone(), rolls, &mut rng()));
            model = outcome.unwrap_or(model);
            if round % 100 == 50 {
                assert_eq!(format!("{subject:?}"), S::describe(model.clone()), "seed {seed}");
            }
        }
        assert!(atomically(|_| Ok(format!("{subject:?}"))).ends_with("{ .. }"));
    }
}

#[test]
fn a_queue_behaves_as_a_deque() {
    behaves_as_its_model(TQueue::<usize>::new);
    behaves_as_its_model(TQueue::<String>::new);
}

#[test]
fn a_bounded_queue_behaves_as_a_deque_with_a_limit() {
    behaves_as_its_model(|| TQueue::<usize>::bounded(1));
    behaves_as_its_model(|| TQueue::<String>::bounded(9));
}

#[test]
fn a_priority_queue_behaves_as_a_binary_heap() {
    behaves_as_its_model(TPriorityQueue::<usize>::new);
    behaves_as_its_model(TPriorityQueue::<String>::new);
}

#[test]
fn a_vector_behaves_as_a_vec() {
    behaves_as_its_model(TVector::<usize>::new);
    behaves_as_its_model(TVector::<String>::new);
}
