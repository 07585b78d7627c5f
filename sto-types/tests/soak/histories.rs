//! The history checker on every datatype, with ever new seeds.

#![allow(dead_code, reason = "the subjects' files also serve their own tests")]

#[path = "../battery/subjects.rs"]
mod hash;
#[path = "../list/subjects.rs"]
mod list;
#[path = "../masstree/subjects.rs"]
mod masstree;
#[path = "../programs/subjects.rs"]
mod messages;
#[path = "../nonblocking/subjects.rs"]
mod nonblocking;
#[path = "../rbtree/subjects.rs"]
mod rbtree;
#[path = "../sequences/subjects.rs"]
mod sequences;
#[path = "../wrap/subjects.rs"]
mod wrap;

use std::time::{Duration, Instant};

use sto_types::stats;
use sto_types::testkit::{Battery, Fragile};

use crate::support::{Array, Boxed, Counter, Natives, Plain, PlainArray};

const CHECKS: &[fn(&Battery) -> u64] = &[
    Battery::histories::<Natives>,
    Battery::histories::<(Boxed<u64>, Array<Fragile>)>,
    Battery::histories::<(Plain, PlainArray)>,
    Battery::histories::<(Counter, Counter)>,
    Battery::histories::<hash::Table>,
    Battery::histories::<hash::GrowingTable>,
    Battery::histories::<hash::CollidingTable>,
    Battery::histories::<(hash::Set, Natives)>,
    Battery::histories::<list::List>,
    Battery::histories::<(list::ListSet, Natives)>,
    Battery::histories::<rbtree::Tree>,
    Battery::histories::<rbtree::WideTree>,
    Battery::histories::<(rbtree::TinyTree, Natives)>,
    Battery::histories::<rbtree::Set>,
    Battery::histories::<(masstree::Flat, Natives)>,
    Battery::histories::<masstree::Wide>,
    Battery::histories::<(sequences::Queue<Fragile, 0>, sequences::Queue<u64, 3>)>,
    Battery::histories::<(sequences::PriorityQueue<Fragile>, Natives)>,
    Battery::histories::<(sequences::Vector<Fragile>, sequences::Words)>,
    Battery::histories::<(messages::Channel<2>, (messages::Broadcast, messages::Promises))>,
    Battery::histories::<(nonblocking::TestedQueue, Natives)>,
    Battery::histories::<(nonblocking::TestedList, nonblocking::TestedDeque)>,
    Battery::histories::<(wrap::EagerHash, Natives)>,
    Battery::histories::<(wrap::EagerSkip, Natives)>,
    Battery::histories::<(wrap::Set, Natives)>,
    Battery::histories::<(wrap::MemoOptimistic, Natives)>,
    Battery::histories::<(wrap::MemoPessimistic, Natives)>,
    Battery::histories::<(wrap::TrieOptimistic, Natives)>,
    Battery::histories::<(wrap::TriePessimistic, Natives)>,
    Battery::histories::<(wrap::Locking, Natives)>,
    Battery::histories::<(wrap::LockingColliding, Natives)>,
    Battery::histories::<(wrap::Predicated, Natives)>,
    Battery::histories::<(wrap::PredicatedColliding, Natives)>,
];

pub fn run(threads: usize, duration: Duration) -> u64 {
    let first = std::env::var("STO_SEED").map_or(0, |seed| seed.parse::<u64>().unwrap());
    let (start, mut done) = (Instant::now(), 0);
    for round in 0.. {
        // Gathering statistics sends every read down another path.
        if round % 8 == 7 {
            stats::enable()
        } else {
            stats::disable()
        }
        for check in CHECKS {
            done += check(&Battery::new().seed(first.wrapping_add(done)).threads(threads));
        }
        if start.elapsed() >= duration {
            break;
        }
    }
    done
}
