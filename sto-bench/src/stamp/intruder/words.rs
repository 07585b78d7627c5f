//! The decoder as a word-based memory keeps it: queues, a tree and linked lists of words under
//! `TGeneric`. Every link that a search follows is a tracked read.

use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use sto_types::{TGeneric, TxResult, Txn};

use super::store::{Decoder, Finished, Fragment};
use super::traffic::Traffic;
use crate::stamp::memory::Apart;
use crate::stamp::word_tree::{Access, WordTree, Words};

/// A queue in an array that is long enough for all that will ever be pushed.
struct Queue {
    slots: Vec<AtomicU64>,
    popped: Apart<AtomicU64>,
    pushed: Apart<AtomicU64>,
}

impl Queue {
    /// A queue that holds the numbers below `len`, and has room for `capacity`.
    fn new(len: usize, capacity: usize) -> Self {
        let slots = (0..capacity as u64).map(AtomicU64::new).collect();
        Self { slots, popped: Apart::default(), pushed: Apart(AtomicU64::new(len as u64)) }
    }

    fn push<'tx>(&'tx self, words: Words<'_, 'tx>, value: u32) -> TxResult<()> {
        let at = words.read(&self.pushed.0)?;
        words.write(&self.slots[at as usize], value.into())?;
        words.write(&self.pushed.0, at + 1)
    }

    fn pop<'tx>(&'tx self, words: Words<'_, 'tx>) -> TxResult<Option<u32>> {
        let at = words.read(&self.popped.0)?;
        if at >= words.read(&self.pushed.0)? {
            return Ok(None);
        }
        words.write(&self.popped.0, at + 1)?;
        Ok(Some(words.read(&self.slots[at as usize])? as u32))
    }
}

/// A flow's sorted list. A link holds a packet's number plus one, and 0 ends the list.
#[derive(Default)]
struct List {
    first: AtomicU64,
    len: AtomicU64,
}

struct Link {
    fragment: Fragment,
    next: AtomicU64,
}

pub(super) struct WordDecoder {
    memory: TGeneric,
    packets: Queue,
    /// Under each flow's number plus one.
    unfinished: WordTree<List>,
    /// One for each packet.
    links: Vec<Link>,
    finished: Queue,
    /// What `finished` refers to. Like memory that a transaction allocates, a slot is written only by
    /// the transaction that completes its flow, and nobody looks at it before that has committed.
    flows: Vec<Mutex<Option<Finished>>>,
}

impl WordDecoder {
    pub(super) fn new(traffic: &Traffic) -> Self {
        let (packets, flows) = (traffic.packets.len(), traffic.flows().len());
        let links = (0..).zip(&traffic.packets).map(|(packet, sent)| Link {
            fragment: Fragment { place: sent.fragment, packet },
            next: AtomicU64::new(0),
        });
        Self {
            memory: TGeneric::with_versions(1 << 20),
            packets: Queue::new(packets, packets),
            unfinished: WordTree::unlinked((1..=flows as u32).map(|id| (id, List::default()))),
            links: links.collect(),
            finished: Queue::new(0, flows),
            flows: (0..flows).map(|_| Mutex::new(None)).collect(),
        }
    }

    fn words<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Words<'a, 'tx> {
        Words { memory: &self.memory, tx }
    }

    fn follow<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        word: &'tx AtomicU64,
    ) -> TxResult<Option<&'tx Link>> {
        Ok(words.read(word)?.checked_sub(1).map(|packet| &self.links[packet as usize]))
    }
}

impl<'tx> Decoder<Txn<'tx>> for &'tx WordDecoder {
    fn next_packet(&mut self, tx: &Txn<'tx>) -> TxResult<Option<u32>> {
        self.packets.pop(self.words(tx))
    }

    fn file(&mut self, tx: &Txn<'tx>, flow: u32, fragment: Fragment) -> TxResult<usize> {
        let words = self.words(tx);
        let list = match self.unfinished.find(words, flow + 1)? {
            Some(list) => list,
            None => {
                self.unfinished.insert(words, flow + 1)?;
                self.unfinished.payload(flow + 1)
            }
        };
        let mut place = &list.first;
        while let Some(link) = self.follow(words, place)?.filter(|link| link.fragment < fragment) {
            place = &link.next;
        }
        words.write(&self.links[fragment.packet as usize].next, words.read(place)?)?;
        words.write(place, u64::from(fragment.packet) + 1)?;
        let len = words.read(&list.len)? + 1;
        words.write(&list.len, len).map(|()| len as usize)
    }

    fn take(&mut self, tx: &Txn<'tx>, flow: u32) -> TxResult<Vec<Fragment>> {
        let (words, mut fragments) = (self.words(tx), Vec::new());
        let mut place = &self.unfinished.payload(flow + 1).first;
        while let Some(link) = self.follow(words, place)? {
            fragments.push(link.fragment);
            place = &link.next;
        }
        self.unfinished.remove(words, flow + 1).map(|()| fragments)
    }

    fn finish(&mut self, tx: &Txn<'tx>, flow: Finished) -> TxResult<()> {
        let id = flow.id;
        *self.flows[id as usize].lock() = Some(flow);
        self.finished.push(self.words(tx), id)
    }

    fn next_flow(&mut self, tx: &Txn<'tx>) -> TxResult<Option<Finished>> {
        let id = self.finished.pop(self.words(tx))?;
        Ok(id.and_then(|id| self.flows[id as usize].lock().clone()))
    }
}
