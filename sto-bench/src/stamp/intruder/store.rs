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

/// A flow whose packets have all arrived.
#[derive(Clone)]
pub(super) struct Finished {
    pub(super) id: u32,
    pub(super) content: Content,
}

#[derive(Clone)]
pub(super) enum Content {
    Text(String),
    /// In any order. Whoever takes the flow sorts and joins them, with no lock held.
    Fragments(Vec<Fragment>),
}

pub(super) trait Decoder<Tx> {
    fn next_packet(&mut self, tx: &Tx) -> TxResult<Option<u32>>;

    /// Adds a fragment to its flow, and returns how many the flow now has.
    fn file(&mut self, tx: &Tx, flow: u32, fragment: Fragment) -> TxResult<usize>;

    /// Removes a flow, and returns its fragments. They are in order, except under a lock.
    fn take(&mut self, tx: &Tx, flow: u32) -> TxResult<Vec<Fragment>>;

    fn finish(&mut self, tx: &Tx, flow: Finished) -> TxResult<()>;

    fn next_flow(&mut self, tx: &Tx) -> TxResult<Option<Finished>>;
}

pub(super) struct PlainDecoder {
    packets: VecDeque<u32>,
    unfinished: HashMap<u32, Vec<Fragment>>,
    finished: VecDeque<Finished>,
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
        Ok(self.unfinished.remove(&flow).unwrap_or_default())
    }

    fn finish(&mut self, _: &(), flow: Finished) -> TxResult<()> {
        self.finished.push_back(flow);
        Ok(())
    }

    fn next_flow(&mut self, _: &()) -> TxResult<Option<Finished>> {
        Ok(self.finished.pop_front())
    }
}
