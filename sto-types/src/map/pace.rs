//! What ends a scan that another thread's inserts keep ahead of.
//!
//! A scan depends only on the part that it has passed, so inserts ahead of it never abort it, and it
//! could follow them for ever. One that has met twice as many keys as the map had is being *outrun*.
//! It then comes to depend on the map's size, and loses as soon as that changes.
//!
//! The thread remembers this for the attempts that follow, which depend on the size almost at once.
//! Otherwise each would pass twice the keys of a map that had grown during the one before, and the
//! work would grow exponentially until the transaction escalated.

use std::cell::Cell;
use std::ptr;

use sto_core::{TxResult, Txn};

use super::{Entry, Index};

/// A scan that meets fewer keys than this never looks at the size.
const FIRST_LOOK: usize = 128;
/// How many keys a scan that depends on the size meets between two looks at it.
const PERIOD: usize = 16;

thread_local! {
    /// The address of the size of the map in which this thread's last attempt was outrun, or zero.
    static OUTRUN: Cell<usize> = const { Cell::new(0) };
}

/// Counts the committed keys that one scan meets.
pub(crate) struct Pace {
    until_look: usize,
    stage: Stage,
}

enum Stage {
    Short,
    /// The next look means that the scan has been outrun.
    Long,
    /// The transaction has read `size`. A map of that size is passed before the looks run out.
    Bound {
        size: isize,
        looks_left: usize,
    },
}

impl Pace {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { until_look: FIRST_LOOK, stage: Stage::Short }
    }

    /// The pace of a scan whose transaction has read that the committed size is `size`.
    #[inline]
    pub(crate) fn bound(size: isize) -> Self {
        let looks_left = 2 * (size.unsigned_abs() / PERIOD + 1);
        Self { until_look: FIRST_LOOK, stage: Stage::Bound { size, looks_left } }
    }

    /// Notes that the scan has met `entry`. The transaction's own inserts do not count.
    #[inline]
    pub(crate) fn meet<'tx, I: Index>(
        &mut self,
        map: &'tx I,
        tx: &Txn<'tx>,
        entry: &Entry<I::Value>,
    ) -> TxResult<()> {
        self.until_look -= usize::from(!entry.is_absent());
        if self.until_look == 0 { self.look(map, tx) } else { Ok(()) }
    }

    #[cold]
    fn look<'tx, I: Index>(&mut self, map: &'tx I, tx: &Txn<'tx>) -> TxResult<()> {
        if tx.is_snapshot() {
            // It meets only the keys of its own moment.
            self.until_look = usize::MAX;
            return Ok(());
        }
        let (size, now) = (map.size(), map.size().estimate());
        let address = ptr::from_ref(size).addr();
        match &mut self.stage {
            Stage::Short if OUTRUN.get() != address => {
                *self = Self { until_look: 2 * now.unsigned_abs() + 1, stage: Stage::Long };
                return Ok(());
            }
            Stage::Short | Stage::Long => {
                OUTRUN.set(address);
                tx.on_cleanup(move |committed| {
                    if committed || size.estimate() == now {
                        OUTRUN.set(0);
                    }
                });
                *self = Self::bound(size.get_shared(tx, map)?);
            }
            // Without opacity, nothing else would notice the change before the commit.
            Stage::Bound { size, looks_left } if *size != now || *looks_left == 0 => {
                return Err(tx.conflict(map));
            }
            Stage::Bound { looks_left, .. } => *looks_left -= 1,
        }
        self.until_look = PERIOD;
        Ok(())
    }
}
