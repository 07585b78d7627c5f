//! The decoder on the `sto` engine: two queues, and a tree of sorted lists.

use sto_types::{TListSet, TQueue, TRBTree, TxResult, Txn};

use super::store::{Decoder, Finished, Fragment};
use crate::stamp::memory::Apart;

pub(super) struct SharedDecoder {
    packets: Apart<TQueue<u32>>,
    unfinished: Apart<TRBTree<u32, TListSet<Fragment>>>,
    finished: Apart<TQueue<Finished>>,
}

impl SharedDecoder {
    pub(super) fn new(packets: usize) -> Self {
        Self {
            packets: Apart((0..packets as u32).collect()),
            unfinished: Apart::default(),
            finished: Apart::default(),
        }
    }
}

impl<'tx> Decoder<Txn<'tx>> for &'tx SharedDecoder {
    fn next_packet(&mut self, tx: &Txn<'tx>) -> TxResult<Option<u32>> {
        self.packets.0.pop(tx)
    }

    fn file(&mut self, tx: &Txn<'tx>, flow: u32, fragment: Fragment) -> TxResult<usize> {
        let fragments = self.unfinished.0.get_or_insert_with(tx, flow, TListSet::new)?;
        fragments.insert(tx, fragment)?;
        fragments.len(tx)
    }

    fn take(&mut self, tx: &Txn<'tx>, flow: u32) -> TxResult<Vec<Fragment>> {
        let fragments = self.unfinished.0.get_ref(tx, &flow)?;
        self.unfinished.0.delete(tx, &flow)?;
        fragments.into_iter().flat_map(|fragments| fragments.iter(tx)).collect()
    }

    fn finish(&mut self, tx: &Txn<'tx>, flow: Finished) -> TxResult<()> {
        self.finished.0.push(tx, flow)
    }

    fn next_flow(&mut self, tx: &Txn<'tx>) -> TxResult<Option<Finished>> {
        self.finished.0.pop(tx)
    }
}
