//! The queue as a snapshot sees it.
//!
//! The tail's old value is a position. The head's is a [`Start`], to which each later pop adds its value
//! until it has all that were in the queue. The others are still in their slots.

use sto_core::sync::Mutex;
use sto_core::{Commit, TxResult, Txn};

use super::TQueue;
use super::fifo::{Fifo, distance};
use crate::sequence::{Kept, Place, Raw, Staged};

/// The front of the queue at some moment.
struct Start<T> {
    position: u64,
    slot: u64,
    popped: Mutex<Popped<T>>,
}

struct Popped<T> {
    /// In order, from the start's slot on.
    values: Vec<Kept<T>>,
    /// The tail's slot when the start was recorded.
    first_tail: u64,
    /// How many values a snapshot can need at most. A push from before the snapshot may be under way as
    /// the start is recorded, so this is known only once the tail has moved.
    most: Option<u64>,
}

/// For the holder of the end's lock, before it moves that end.
impl<T: Send + Sync + 'static> Fifo<T> {
    #[inline]
    pub(super) fn remember_tail(&self, commit: &Commit<'_>) {
        commit.keep_old(&self.tail.version, || self.tail.position());
    }

    #[inline]
    pub(super) fn remember_head(&self, commit: &Commit<'_>) {
        commit.keep_old(&self.head.version, || {
            let (position, first_tail) = (self.head.position(), self.tail_slot());
            let popped = Mutex::new(Popped { values: Vec::new(), first_tail, most: None });
            Start::<T> { position, slot: self.head.slot(position), popped }
        });
    }

    /// Offers the value that is being popped from `slot` to each start that needs it.
    pub(super) fn remember_pop(
        &self,
        slot: u64,
        keep: &mut dyn FnMut() -> Kept<T>,
        commit: &Commit<'_>,
    ) {
        let tail = self.tail_slot();
        commit.for_each_old(&self.head.version, |start: &Start<T>| {
            let (mut popped, index) = (start.popped.lock(), slot.wrapping_sub(start.slot));
            if popped.most.is_none() && tail != popped.first_tail {
                popped.most = Some(tail.wrapping_sub(start.slot));
            }
            // A value that was pushed at the front has an earlier slot, or one that was popped before.
            if index == popped.values.len() as u64 && popped.most.is_none_or(|most| index < most) {
                popped.values.push(keep());
            }
        });
    }

    /// The shift changes only under the head's lock.
    fn tail_slot(&self) -> u64 {
        self.head.slot(self.tail.position())
    }
}

enum Front<'tx, T> {
    /// The head's position, and what the wanted slot holds.
    Live(u64, Option<Raw<T>>),
    Moved(&'tx Start<T>),
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// The length in a snapshot, and the way to the value at `index`.
    fn front_then<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<(usize, Front<'tx, T>)> {
        let Fifo { head, tail, ring, .. } = &self.back.0;
        let tail = tx.read_or_old(self, &tail.version, || tail.position(), |old| old.copied())?;
        let live = || {
            let position = head.position();
            let slot = head.slot(position.wrapping_add(index as u64));
            Front::Live(position, ring.slots(|| tx.guard()).get(slot).map(Place::load))
        };
        let front = tx.read_or_old(self, &head.version, live, |old| old.map(Front::Moved))?;
        let (Front::Live(position, _) | Front::Moved(&Start { position, .. })) = front;
        Ok((distance(position, tail), front))
    }

    #[cold]
    pub(super) fn len_then<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.front_then(tx, 0)?.0)
    }

    #[inline(never)]
    pub(super) fn at_then<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
    ) -> TxResult<Option<Staged<T>>> {
        let Fifo { head, ring, .. } = &self.back.0;
        let raw = match self.front_then(tx, index)? {
            (len, _) if index >= len => None,
            (_, Front::Live(_, raw)) => raw,
            (_, Front::Moved(start)) => {
                let popped = || start.popped.lock().values.get(index).map(Kept::raw);
                let slot = start.slot.wrapping_add(index as u64);
                let in_ring = || ring.slots(|| tx.guard()).get(slot).map(Place::load);
                // A pop adds the value to the start before it frees the slot.
                popped().or_else(|| head.version.read(|| popped().or_else(in_ring)).0)
            }
        };
        // SAFETY: it was in the queue at the snapshot's moment, so a pop leaves it to the snapshot.
        Ok(raw.map(|raw| unsafe { Staged::shared(raw) }))
    }
}
