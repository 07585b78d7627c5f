//! A scan that has passed a node just as another transaction removed it.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::mpsc::channel;
use std::thread;

use sto_types::{TRBTree, TxResult, atomically};

thread_local! {
    /// Runs when this thread next compares the key 0.
    static INTERRUPTION: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key(u64);

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        if let Some(interrupt) = (self.0 == 0).then(|| INTERRUPTION.take()).flatten() {
            interrupt();
        }
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn a_scan_sees_an_own_write_to_a_key_whose_node_died_under_an_earlier_scan() {
    let tree: TRBTree<Key, u64> = (0..100).map(|key| (Key(key), key)).collect();
    let ((start, started), (pause, paused), (resume, resumed)) =
        (channel(), channel(), channel::<()>());
    thread::scope(|scope| {
        let tree = &tree;
        // It removes the key 0, and leaves the node linked until it is resumed.
        scope.spawn(move || {
            started.recv().unwrap();
            atomically(|tx| {
                tx.on_cleanup(|_| {
                    pause.send(()).unwrap();
                    _ = resumed.recv();
                });
                tree.delete(tx, &Key(0))
            });
        });
        let mut interruption = Some(Box::new(move || {
            start.send(()).unwrap();
            paused.recv().unwrap();
        }) as Box<dyn FnOnce()>);
        let mut seen = Vec::new();
        atomically(|tx| {
            (1..=60).try_for_each(|key| tree.delete(tx, &Key(key)).map(drop))?;
            INTERRUPTION.set(interruption.take());
            assert_eq!(tree.range(tx, ..Key(100)).next().transpose()?, Some((Key(61), 61)));
            tree.put(tx, Key(0), 7)?;
            let range = tree.range(tx, Key(0)..=Key(60)).rev();
            seen.push(range.collect::<TxResult<Vec<_>>>()?);
            Ok(())
        });
        drop(resume);
        assert!(seen.iter().all(|pairs| *pairs == [(Key(0), 7)]), "the attempts saw {seen:?}");
    });
}
