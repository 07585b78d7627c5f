//! The queue of packets, the unfinished flows and the queue of finished ones, and their plain form.

use std::collections::VecDeque;

use hashbrown::HashMap;
use sto_types::TxResult;

/// A packet, ordered by its place in its flow.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fragment {
    pub(super) place: u32,
    pub(super) packet: u32,
}

#[derive(Clone)]
pub(super) struct Flow {
    pub(super) id: u32,
    pub(super) text: String,
}

pub(super) trait Decoder<Tx> {
    fn next_packet(&mut self, tx: &Tx) -> TxResult<Option<u32>>;

    /// Adds a fragment to its flow, and returns how many the flow now has.
    fn file(&mut self, tx: &Tx, flow: u32, fragment: Fragment) -> TxResult<usize>;

    /// Removes a flow, and returns its fragments in order.
    fn take(&mut self, tx: &Tx, flow: u32) -> TxResult<Vec<Fragment>>;

    fn finish(&mut self, tx: &Tx, flow: Flow) -> TxResult<()>;

    fn next_flow(&mut self, tx: &Tx) -> TxResult<Option<Flow>>;
}

pub(super) struct PlainDecoder {
    packets: VecDeque<u32>,
    unfinished: HashMap<u32, Vec<Fragment>>,
    finished: VecDeque<Flow>,
}

impl PlainDecoder {
    pub(super) fn new(packets: usize) -> Self {
        Self {
            packets: (0..packets as u32).collect(),
            unfinished: HashMap::new(),
            finished: VecDeque::new(),
        }
    }
}

impl Decoder<()> for &mut PlainDecoder {
    fn next_packet(&mut self, _: &()) -> TxResult<Option<u32>> {
        Ok(self.packets.pop_front())
    }

    fn file(&mut self, _: &(), flow: u32, fragment: Fragment) -> TxResult<usize> {
        let fragments = self.unfinished.entry(flow).or_default();
        fragments.push(fragment);
        Ok(fragments.len())
    }

    fn take(&mut self, _: &(), flow: u32) -> TxResult<Vec<Fragment>> {
        let mut fragments = self.unfinished.remove(&flow).unwrap_or_default();
        fragments.sort_unstable();
        Ok(fragments)
    }

    fn finish(&mut self, _: &(), flow: Flow) -> TxResult<()> {
        self.finished.push_back(flow);
        Ok(())
    }

    fn next_flow(&mut self, _: &()) -> TxResult<Option<Flow>> {
        Ok(self.finished.pop_front())
    }
}
