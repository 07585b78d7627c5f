//! Checks that overlapping snapshots each see their own moment, and run once.
//!
//! Each snapshot stays open on a thread of its own, and reads only when it is told to. So the order of
//! events is the seed's, and each answer has one right value: that of the model when the snapshot opened.

use std::panic::resume_unwind;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, Scope, ScopedJoinHandle};

use sto_core::{reclaim, snapshot};

use super::Rng;
use super::erased::{Make, Model, Object};
use super::fragile::Ledger;
use super::history::Entry;
use super::plan::Plan;
use super::search::reject;

const STEPS: usize = 60;
const MOST_OPEN: u64 = 3;
/// How many operations are drawn for a snapshot, of which it keeps those that only read.
const DRAWN: usize = 48;

struct Reader<'scope> {
    model: Model,
    ask: Sender<()>,
    /// It sends `None` each time that its closure starts.
    answers: Receiver<Option<Entry>>,
    left: usize,
    thread: ScopedJoinHandle<'scope, ()>,
}

impl<'scope> Reader<'scope> {
    fn open(
        scope: &'scope Scope<'scope, '_>,
        subject: &'scope dyn Object,
        model: Model,
        rng: &mut Rng,
    ) -> Self {
        let ops = Vec::from_iter(
            (0..DRAWN).map(|_| subject.draw(rng)).filter(|op| subject.only_reads(op)),
        );
        let ((ask, asked), (answer, answers)) = (channel(), channel());
        let (left, ledger) = (ops.len(), Ledger::current());
        let read = move || {
            snapshot(|tx| {
                _ = answer.send(None);
                for (op, ()) in ops.iter().zip(&asked) {
                    _ = answer.send(Some(Entry::Did(subject.copy(op), subject.apply(tx, op)?)));
                }
                asked.iter().for_each(drop);
                Ok(())
            });
        };
        let thread = scope.spawn(move || ledger.record(read));
        _ = answers.recv();
        Self { model, ask, answers, left, thread }
    }

    /// Has it do up to `count` more operations. Returns `false` if its thread has panicked.
    fn read(&mut self, count: usize) -> bool {
        for _ in 0..count.min(self.left) {
            self.left -= 1;
            _ = self.ask.send(());
            match self.answers.recv() {
                Ok(Some(Entry::Did(op, output))) if self.model.clone().accepts(&op, &output) => {}
                Ok(Some(wrong)) => reject(format!("a snapshot of {:?} saw {wrong}", self.model)),
                Ok(None) => {
                    reject("a snapshot started again, although the type keeps history".into())
                }
                Err(_) => return false,
            }
        }
        true
    }

    fn close(mut self) {
        self.read(usize::MAX);
        drop(self.ask);
        self.thread.join().unwrap_or_else(|panic| resume_unwind(panic));
    }
}

/// Opens, questions and closes snapshots of one object while transactions change it.
pub(super) fn look_back(make: Make, seed: u64) {
    let mut rng = Rng::new(seed);
    let (subject, mut model) = make(&mut rng);
    let subject = &*subject;
    thread::scope(|scope| {
        let mut readers = Vec::new();
        for _ in 0..STEPS {
            let (choice, which) = (rng.below(12), rng.below(MOST_OPEN) as usize);
            match choice {
                0 | 1 if which >= readers.len() => {
                    readers.push(Reader::open(scope, subject, model.clone(), &mut rng))
                }
                0 => readers.swap_remove(which).close(),
                2 | 3 if which < readers.len() => _ = readers[which].read(3),
                // What a snapshot needs must not be freed, however hard that is tried.
                4 => reclaim(),
                _ => model = Plan::rival(subject, &mut rng).run_on(subject, &model).1,
            }
        }
        readers.into_iter().for_each(Reader::close);
    });
    if !subject.matches(&model) {
        reject(format!("after its snapshots the object does not match {model:?}"));
    }
}
