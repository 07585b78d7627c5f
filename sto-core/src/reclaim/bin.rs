//! One thread's garbage, in the order of retirement, where any thread can take it.

use std::cell::Cell;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::{grace, hold};
use crate::sync::{Mutex, Panic, catch, discard, local};

/// The most garbage that is taken out at once.
const BATCH: usize = if cfg!(loom) { 4 } else { 128 };
/// The room that a list keeps after a burst.
pub(super) const RETAINED: usize = 1024;

local! {
    static FREEING: Cell<bool> = Cell::new(false);
}

/// Whether this thread is in a destructor that a collection runs.
pub(super) fn is_freeing() -> bool {
    FREEING.with(Cell::get)
}

#[derive(Clone, Copy)]
pub(super) struct Garbage {
    pub(super) pointer: *mut (),
    pub(super) free: unsafe fn(*mut ()),
    /// Whether it is exempt from [holds](hold).
    pub(super) superseded: bool,
    /// Whether freeing it runs no code of a user's.
    pub(super) plain: bool,
}

// SAFETY: retiring requires that any thread may free it.
unsafe impl Send for Garbage {}

/// Garbage that was added together.
#[derive(Clone, Copy)]
struct Lot {
    len: usize,
    ticket: u64,
}

#[derive(Default)]
struct Queue {
    garbage: VecDeque<Garbage>,
    /// They cover the front of `garbage`. The rest has no ticket yet.
    lots: VecDeque<Lot>,
}

impl Queue {
    /// Takes from the front, as far as `ticket`, and gives `each` runs of garbage with their own ticket.
    fn take(&mut self, ticket: u64, mut most: usize, mut each: impl FnMut(&[Garbage], u64)) {
        while let Some(lot) = self.lots.front_mut().filter(|lot| lot.ticket <= ticket && most > 0) {
            let run = self.garbage.as_slices().0;
            let count = lot.len.min(most).min(run.len());
            each(&run[..count], lot.ticket);
            self.garbage.drain(..count);
            (lot.len, most) = (lot.len - count, most - count);
            self.lots.pop_front_if(|lot| lot.len == 0);
        }
        if self.garbage.capacity() > RETAINED.max(8 * self.garbage.len()) {
            self.garbage.shrink_to(RETAINED.max(2 * self.garbage.len()));
            self.lots.shrink_to(RETAINED / 8);
        }
    }

    fn push(&mut self, garbage: Garbage, ticket: u64) {
        self.garbage.push_back(garbage);
        match self.lots.back_mut() {
            Some(lot) if lot.ticket == ticket => lot.len += 1,
            _ => self.lots.push_back(Lot { len: 1, ticket }),
        }
    }
}

/// Garbage has a *position*, which counts all that was added to the bin before it.
#[derive(Default)]
struct Contents {
    waiting: Queue,
    /// Ripe, but kept by a hold.
    held: Queue,
    /// The position of the front of `waiting`, and of the first garbage without a ticket.
    front: u64,
    sealed: u64,
    /// One more than the position of the last garbage that is not plain.
    last_destructor: u64,
    /// Where each batch began that is being freed.
    freeing: SmallVec<[u64; 2]>,
    /// The end as of the helper's last look.
    seen: u64,
    listed: bool,
}

impl Contents {
    fn end(&self) -> u64 {
        self.front + self.waiting.garbage.len() as u64
    }

    fn is_empty(&self) -> bool {
        self.waiting.garbage.is_empty() && self.held.garbage.is_empty() && self.freeing.is_empty()
    }
}

/// What [`Bin::add`] reports.
pub(super) struct Added {
    /// The position of the first garbage that was added.
    pub(super) start: u64,
    /// How much garbage has no ticket.
    pub(super) unsealed: usize,
    pub(super) listed: bool,
}

#[derive(Default)]
pub(super) struct Bin(Mutex<Contents>);

impl Bin {
    pub(super) fn add(&self, garbage: &[Garbage]) -> Added {
        let mut bin = self.0.lock();
        let start = bin.end();
        bin.waiting.garbage.extend(garbage);
        if garbage.iter().any(|garbage| !garbage.plain) {
            bin.last_destructor = bin.end();
        }
        Added { start, unsealed: (bin.end() - bin.sealed) as usize, listed: bin.listed }
    }

    /// Gives all the garbage a ticket. Returns the last ticket that it waits for, and its end.
    pub(super) fn seal(&self) -> (u64, u64) {
        let mut bin = self.0.lock();
        let len = (bin.end() - bin.sealed) as usize;
        if len > 0 {
            crate::stats::count_shared_write();
            bin.sealed = bin.end();
            bin.waiting.lots.push_back(Lot { len, ticket: grace::issue() });
        }
        (bin.waiting.lots.back().map_or(0, |lot| lot.ticket), bin.sealed)
    }

    /// Frees what is ripe.
    ///
    /// It keeps in `panic` the first panic of a destructor from position `own` on, and ignores others.
    pub(super) fn free_ripe(&self, own: u64, panic: &mut Option<Panic>) {
        let (ripe, mut batch) = (grace::ripe(), SmallVec::<[_; BATCH]>::new());
        let unheld = hold::unheld();
        let mut bin = self.0.lock();
        loop {
            let (start, Contents { waiting, held, front, .. }) = (bin.front, &mut *bin);
            held.take(unheld.min(ripe), BATCH, |run, _| batch.extend_from_slice(run));
            // Those in the batch from this one on are the caller's own.
            let mut first_own = batch.len();
            waiting.take(ripe, BATCH - batch.len(), |run, ticket| {
                let (others, owns) =
                    run.split_at(own.saturating_sub(*front).min(run.len() as u64) as usize);
                for (part, is_own) in [(others, false), (owns, true)] {
                    if ticket <= unheld {
                        batch.extend_from_slice(part);
                    } else {
                        batch.extend(part.iter().copied().filter(|garbage| garbage.superseded));
                        part.iter()
                            .filter(|it| !it.superseded)
                            .for_each(|&it| held.push(it, ticket));
                    }
                    if !is_own && !part.is_empty() {
                        first_own = batch.len();
                    }
                }
                *front += run.len() as u64;
            });
            if batch.is_empty() && *front == start {
                return;
            }
            bin.freeing.push(start);
            drop(bin);
            let was_freeing = FREEING.with(|freeing| freeing.replace(true));
            for (index, garbage) in batch.iter().enumerate() {
                // SAFETY: it is ripe, no hold keeps it, and it has left the bin.
                match catch(|| unsafe { (garbage.free)(garbage.pointer) }) {
                    Ok(()) => {}
                    Err(first) if index >= first_own && panic.is_none() => *panic = Some(first),
                    Err(other) => discard(other),
                }
            }
            FREEING.with(|freeing| freeing.set(was_freeing));
            batch.clear();
            bin = self.0.lock();
            let place = bin.freeing.iter().position(|&other| other == start);
            bin.freeing.swap_remove(place.expect("the batch is listed"));
        }
    }

    /// If some thread is freeing garbage from up to `end`, a number that changes as it gets on.
    pub(super) fn progress_before(&self, end: u64) -> Option<u64> {
        let bin = self.0.lock();
        // A batch of garbage that was held begins at the front, which may be `end` itself.
        let busy = bin.freeing.iter().any(|&start| start <= end);
        busy.then(|| bin.front.wrapping_sub(bin.held.garbage.len() as u64))
    }

    /// Whether freeing all that waits could run a user's code.
    pub(super) fn has_destructors(&self) -> bool {
        let bin = self.0.lock();
        bin.last_destructor > bin.front || !bin.held.garbage.is_empty()
    }

    /// Whether the owner has left garbage alone since the last call.
    pub(super) fn is_neglected(&self) -> bool {
        let mut bin = self.0.lock();
        let end = bin.end();
        std::mem::replace(&mut bin.seen, end) > bin.front || !bin.held.garbage.is_empty()
    }

    /// Marks a bin that has garbage as known to the helper. `true` means that it was not before.
    pub(super) fn list(&self) -> bool {
        let mut bin = self.0.lock();
        !bin.is_empty() && !std::mem::replace(&mut bin.listed, true)
    }

    /// Takes that mark off an empty bin, and says whether it did.
    pub(super) fn unlist(&self) -> bool {
        let mut bin = self.0.lock();
        bin.listed = !bin.is_empty();
        !bin.listed
    }
}

/// A model has no helper, so what it leaves is freed when its execution is over.
#[cfg(loom)]
impl Drop for Bin {
    fn drop(&mut self) {
        let Contents { held, waiting, .. } = self.0.get_mut();
        for garbage in held.garbage.drain(..).chain(waiting.garbage.drain(..)) {
            // SAFETY: the model's threads have finished.
            unsafe { (garbage.free)(garbage.pointer) };
        }
    }
}
