//! Datatypes that break their contract.

use std::marker::PhantomData;
use std::sync::Mutex;

use sto_types::protocol::{Check, Commit, Decision, Stamp, TItem, TObject, Version};
use sto_types::{Options, TBox, THashTable, TxResult, Txn, atomically, fail, reclaim};

use crate::script::{OnDrop, Tally, alone, elsewhere, panic_of};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Lock,
    CheckPredicate,
    Check,
    Prepare,
    Install,
    Unlock,
    Cleanup,
}

const STEPS: [Step; 7] = {
    use Step::*;
    [Lock, CheckPredicate, Check, Prepare, Install, Unlock, Cleanup]
};

/// Does `mischief` in one callback, with the commit if that callback has it.
struct Rogue {
    version: Version,
    at: Step,
    mischief: fn(Option<&Commit<'_>>),
}

impl Rogue {
    fn new(at: Step, mischief: fn(Option<&Commit<'_>>)) -> Self {
        Self { version: Version::new(), at, mischief }
    }

    fn touch<'tx>(&'tx self, tx: &Txn<'tx>, drops: &Tally) -> TxResult<()> {
        let item = tx.item(self, ());
        item.set_write(drops.token());
        item.edit_predicate(|predicate| *predicate = Some(drops.token()));
        item.request_check();
        Ok(())
    }

    fn reach(&self, step: Step, commit: Option<&Commit<'_>>) -> bool {
        if step == self.at {
            (self.mischief)(commit);
        }
        true
    }
}

impl TObject for Rogue {
    type Key = ();
    type Write = OnDrop;
    type Predicate = OnDrop;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.request_prepare();
        commit.lock(&self.version).is_some() && self.reach(Step::Lock, Some(commit))
    }

    fn check_predicate<'tx>(&'tx self, _: &TItem<Self>, _: &Check<'tx>) -> bool {
        self.reach(Step::CheckPredicate, None)
    }

    fn check(&self, _: &TItem<Self>, _: &Check<'_>) -> bool {
        self.reach(Step::Check, None)
    }

    fn prepare<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) {
        self.reach(Step::Prepare, Some(commit));
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        commit.drop_later(item.take_write());
        self.reach(Step::Install, Some(commit));
    }

    fn unlock(&self, _: &mut TItem<Self>) {
        self.reach(Step::Unlock, None);
    }

    fn cleanup(&self, _: &mut TItem<Self>, _: bool) {
        self.reach(Step::Cleanup, None);
    }
}

#[test]
fn a_callback_that_starts_a_transaction_panics_and_leaves_its_neighbours_whole() {
    let _turn = alone();
    for (step, opaque) in STEPS.into_iter().flat_map(|step| [(step, true), (step, false)]) {
        let rogue = Rogue::new(step, |_| atomically(|_| Ok(())));
        let (before, after, drops) = (TBox::new(None), THashTable::new(), Tally::default());
        let message = panic_of(|| {
            Options::new().opaque(opaque).run(|tx| {
                before.set(tx, Some(String::from("new")))?;
                rogue.touch(tx, &drops)?;
                after.put(tx, 1, String::from("new"))
            })
        });
        assert!(message.contains("inside another"), "{step:?}: {message}");
        let committed = matches!(step, Step::Install | Step::Unlock | Step::Cleanup);
        let expected = committed.then(|| String::from("new"));
        assert_eq!([before.load(), after.load(&1)], [expected.clone(), expected], "{step:?}");
        assert_eq!(atomically(|tx| after.len(tx)), usize::from(committed));
        assert_eq!((drops.get(), rogue.version.try_stamp().is_some()), (2, true), "{step:?}");
    }
}

#[test]
fn a_callback_that_asks_for_reclamation_frees_nothing_in_use() {
    let _turn = alone();
    for step in STEPS {
        let rogue = Rogue::new(step, |_| {
            sto_types::protocol::pinned(|guard| guard.hurry());
            reclaim();
        });
        let (text, drops) = (TBox::new(String::from("old")), Tally::default());
        atomically(|tx| {
            let old = text.get_ref(tx)?;
            tx.on_commit(move || assert_eq!(old, "old"));
            text.set(tx, "new".into()).and(rogue.touch(tx, &drops))
        });
        assert_eq!(text.load(), "new");
    }
}

#[test]
fn a_decision_that_is_asked_for_too_late_does_not_veto_the_threads_next_commit() {
    static LEAKED: Mutex<Option<Decision>> = Mutex::new(None);
    let (_turn, value, drops) = (alone(), TBox::new(0), Tally::default());
    let rogue = Rogue::new(Step::Install, |commit| {
        *LEAKED.lock().unwrap() = commit.map(Commit::decision);
    });
    atomically(|tx| rogue.touch(tx, &drops));
    LEAKED.lock().unwrap().take().unwrap().veto();
    value.store(1);
    assert_eq!(value.load(), 1);
}

#[test]
fn a_version_that_is_locked_too_late_is_still_released() {
    static LATE: Version = Version::new();
    let (_turn, drops) = (alone(), Tally::default());
    for step in [Step::Prepare, Step::Install] {
        let rogue = Rogue::new(step, |commit| _ = commit.unwrap().lock(&LATE));
        let before = LATE.stamp();
        atomically(|tx| rogue.touch(tx, &drops));
        assert!(LATE.try_stamp().is_some_and(|after| after != before));
    }
}

#[test]
fn a_commit_cannot_amend_a_lock_that_is_not_its_own() {
    static OTHERS: Version = Version::new();
    let (_turn, drops, lock) = (alone(), Tally::default(), OTHERS.lock());
    let rogue = Rogue::new(Step::Lock, |commit| commit.unwrap().set_flags(&OTHERS, 1));
    assert!(panic_of(|| atomically(|tx| rogue.touch(tx, &drops))).contains("has not locked"));
    drop(lock);
    assert_eq!(OTHERS.stamp(), Stamp::INITIAL);
}

#[test]
fn an_extreme_stamp_neither_locks_its_version_nor_disturbs_the_clock() {
    let (_turn, drops, value) = (alone(), Tally::default(), TBox::new(0));
    let mut rogue = Rogue::new(Step::Lock, |_| {});
    rogue.version = Version::starting_at(Stamp::unordered(u64::MAX));
    for round in 1..=20 {
        atomically(|tx| {
            tx.read(&rogue, &rogue.version, || ())?;
            rogue.touch(tx, &drops)
        });
        elsewhere(|| value.store(round));
        assert_eq!(atomically(|tx| value.get(tx)), round);
    }
    assert!(rogue.version.try_stamp().is_some());
}

#[test]
fn using_an_item_while_it_is_being_edited_panics() {
    let (_turn, drops, rogue) = (alone(), Tally::default(), Rogue::new(Step::Lock, |_| {}));
    let message = panic_of(|| {
        atomically(|tx| {
            rogue.touch(tx, &drops)?;
            tx.item(&rogue, ()).edit_write(|_| rogue.touch(tx, &drops), |_| {})
        })
    });
    assert!(message.contains("borrowed"), "{message}");
    assert_eq!(drops.get(), 3);
}

#[test]
fn an_undo_that_panics_keeps_the_attempt_from_committing() {
    let (_turn, drops, rogue) = (alone(), Tally::default(), Rogue::new(Step::Lock, |_| {}));
    let before = rogue.version.stamp();
    let message = panic_of(|| {
        atomically(|tx| {
            rogue.touch(tx, &drops)?;
            tx.nested(|tx| {
                tx.item(&rogue, ()).edit_write(|_| {}, |_| panic!("undo"));
                fail::<(), _>(())
            })
        })
    });
    assert_eq!((message.as_str(), drops.get(), rogue.version.stamp()), ("undo", 2, before));
}

/// Has no size, so that any number of them may share an address.
struct Nothing<W>(PhantomData<W>);

impl<W: 'static> TObject for Nothing<W> {
    type Key = ();
    type Write = W;
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

#[test]
fn zero_sized_owners_at_one_address_share_an_item_only_if_they_have_one_type() {
    let _turn = alone();
    let numbers = Box::new([const { Nothing::<usize>(PhantomData) }; 2]);
    let text = Box::new(Nothing::<String>(PhantomData));
    assert!(std::ptr::addr_eq(&numbers[1], &*text));
    let seen = atomically(|tx| {
        tx.write(&numbers[0], (), 7);
        tx.write(&*text, (), "text".into());
        Ok((tx.item(&numbers[1], ()).write(), tx.item(&*text, ()).write()))
    });
    assert_eq!(seen, (Some(7), Some("text".into())));
}

#[test]
fn an_owner_seen_through_a_supertype_does_not_share_its_write() {
    type General = for<'a> fn(&'a str) -> usize;
    type Special = fn(&'static str) -> usize;
    let (_turn, general) = (alone(), Nothing::<General>(PhantomData));
    let special: &Nothing<Special> = &general;
    let shared = atomically(|tx| {
        tx.write(special, (), str::len);
        Ok(tx.find(&general, &()).is_some() || tx.items::<Nothing<General>>().count() > 0)
    });
    assert!(!shared);
}
