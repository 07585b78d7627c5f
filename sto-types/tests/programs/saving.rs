//! The serde forms.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::scope;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};
use sto_types::{
    TArray, TBox, TChannel, TCounter, THashSet, THashTable, TList, TListSet, TMasstree,
    TOrderedSet, TPlain, TPlainArray, TPriorityQueue, TPromise, TQueue, TRBTree, TVector,
    atomically, snapshot,
};

#[derive(Serialize, Deserialize)]
struct Everything {
    value: TBox<String>,
    plain: TPlain<[u16; 2]>,
    counter: TCounter,
    array: TArray<bool>,
    plain_array: TPlainArray<u32>,
    vector: TVector<char>,
    queue: TQueue<i8>,
    priority_queue: TPriorityQueue<u8>,
    list: TList<u8>,
    list_set: TListSet<u8>,
    hash_table: THashTable<String, TVector<TBox<u8>>>,
    hash_set: THashSet<u8>,
    tree: TRBTree<i32, Option<f64>>,
    ordered_set: TOrderedSet<(u8, String)>,
    masstree: TMasstree<String, u64>,
    channels: [TChannel<u8>; 2],
    promises: [TPromise<u8>; 2],
}

/// Saved by the first release that had these forms. Users have such files, so it must never change.
const SAMPLE: &str = include_str!("format-1.json");

fn check_sample(all: Everything) {
    assert_eq!(
        (all.value.load().as_str(), all.plain.load(), all.counter.load()),
        ("tea", [1, 2], -3)
    );
    assert_eq!(
        (all.array.into_inner(), all.plain_array.into_inner()),
        (vec![true, false], vec![4, 5])
    );
    assert_eq!((all.vector.into_inner(), all.queue.into_inner()), (vec!['z', 'a'], [6, -7].into()));
    assert_eq!(Vec::from_iter(all.priority_queue), [9, 8, 8]);
    assert_eq!((all.list.into_inner(), all.list_set.into_inner()), (vec![1, 1, 2], vec![3, 4]));
    assert_eq!(format!("{:?}", all.hash_table), r#"{"boxes": [TBox(10), TBox(11)]}"#);
    assert_eq!(all.hash_set.into_inner(), [12].into());
    assert_eq!(all.tree.into_inner(), [(-1, None), (2, Some(0.5))].into());
    assert_eq!(all.ordered_set.into_inner(), [(1, "a".into()), (1, "b".into())].into());
    assert_eq!(
        Vec::from_iter(all.masstree),
        [("".into(), 0), ("a key of many slices".into(), u64::MAX)]
    );
    let state =
        |it: TChannel<u8>| (it.capacity(), atomically(|tx| it.is_closed(tx)), it.into_inner());
    assert_eq!(all.channels.map(state), [(None, false, vec![]), (Some(3), true, vec![13, 14])]);
    assert_eq!(all.promises.map(TPromise::into_inner), [None, Some(15)]);
}

#[test]
fn the_saved_sample_loads_whole_and_saves_as_it_was() {
    let all: Everything = serde_json::from_str(SAMPLE).unwrap();
    assert_eq!(serde_json::to_value(&all).unwrap(), serde_json::from_str::<Value>(SAMPLE).unwrap());
    // This format has no names and needs each length first.
    check_sample(postcard::from_bytes(&postcard::to_stdvec(&all).unwrap()).unwrap());
    check_sample(all);
}

#[track_caller]
fn same_form<Ours: Serialize + DeserializeOwned>(standard: impl Serialize) {
    let bytes = postcard::to_stdvec(&standard).unwrap();
    assert_eq!(postcard::to_stdvec(&postcard::from_bytes::<Ours>(&bytes).unwrap()).unwrap(), bytes);
    let text = serde_json::to_string(&standard).unwrap();
    assert_eq!(serde_json::to_string(&serde_json::from_str::<Ours>(&text).unwrap()).unwrap(), text);
}

#[test]
fn each_type_has_the_form_of_its_counterpart_in_std() {
    same_form::<TBox<(u8, String)>>((1_u8, "a"));
    same_form::<TPlain<u32>>(70_000_u32);
    same_form::<TCounter>(i64::MIN);
    same_form::<TPromise<u8>>(Some(1_u8));
    same_form::<TArray<u8>>(Box::<[u8]>::from([2, 1]));
    same_form::<TPlainArray<u8>>(Box::<[u8]>::from([2, 1]));
    same_form::<TVector<u8>>(Vec::<u8>::new());
    same_form::<TQueue<u8>>(VecDeque::from([2_u8, 1]));
    same_form::<TPriorityQueue<u8>>(BinaryHeap::from([2_u8, 1]));
    same_form::<TList<u8>>(LinkedList::from([1_u8, 1]));
    same_form::<TListSet<u8>>(BTreeSet::from([2_u8, 1]));
    same_form::<TOrderedSet<u8>>(BTreeSet::from([2_u8, 1]));
    same_form::<THashSet<u8>>(HashSet::from([1_u8]));
    same_form::<THashTable<u8, u8>>(HashMap::from([(1_u8, 2_u8)]));
    same_form::<TRBTree<u32, u8>>(BTreeMap::from_iter((0..500_u32).map(|key| (key, 0_u8))));
    same_form::<TMasstree<i32, u8>>(BTreeMap::from_iter((-250..250).map(|key| (key, 0_u8))));
}

#[test]
fn a_repeated_key_keeps_its_last_value_as_in_std() {
    let text = r#"{"1": 1, "2": 2, "1": 3}"#;
    assert_eq!(serde_json::from_str::<THashTable<u8, u8>>(text).unwrap().load(&1), Some(3));
    assert_eq!(serde_json::from_str::<TRBTree<u8, u8>>(text).unwrap().load(&1), Some(3));
    assert_eq!(serde_json::from_str::<TMasstree<u8, u8>>(text).unwrap().load(&1), Some(3));
}

#[test]
fn a_bad_channel_gets_an_error_that_names_the_cause() {
    for (text, cause) in [
        (r#"{"capacity": 1, "closed": false, "values": [1, 2]}"#, "capacity of 1 has 2 values"),
        (r#"{"capacity": 0, "closed": false, "values": []}"#, "nonzero"),
        (r#"{"closed": false}"#, "missing field `values`"),
        (r#"{"closed": false, "closed": true, "values": []}"#, "duplicate field `closed`"),
        ("[null, true]", "invalid length 2"),
        ("7", "expected a channel"),
    ] {
        let error = serde_json::from_str::<TChannel<u8>>(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Account {
    balance: TBox<i64>,
    payments: TVector<i64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Bank {
    accounts: THashTable<u64, Account>,
    transfers: TCounter,
}

/// Checks that the balances cancel out and follow from the payments, and returns how many those are.
fn audit(accounts: THashTable<u64, Account>) -> usize {
    let (mut total, mut count) = (0, 0);
    for Account { balance, payments } in accounts.into_inner().into_values() {
        let payments = payments.into_inner();
        assert_eq!(balance.load(), payments.iter().sum::<i64>());
        (total, count) = (total + balance.load(), count + payments.len());
    }
    assert_eq!(total, 0);
    count
}

#[test]
fn nested_objects_are_saved_at_one_moment_while_writers_run() {
    let (bank, done) = (Bank::default(), AtomicBool::new(false));
    let transfer = |step: u64| {
        atomically(|tx| {
            for (who, sum) in [(step % 61, -5), (step * step % 67, 5)] {
                let account = bank.accounts.get_or_insert_with(tx, who, Account::default)?;
                account
                    .balance
                    .update(tx, |balance| balance + sum)
                    .and(account.payments.push(tx, sum))?;
            }
            bank.transfers.add(tx, 1)
        })
    };
    let saves = scope(|scope| {
        scope.spawn(|| (0..20_000).take_while(|_| !done.load(SeqCst)).for_each(transfer));
        atomically(|tx| tx.wait_until(bank.transfers.at_least(tx, 100)?));
        let save = |_| {
            (serde_json::to_string(&bank.accounts), snapshot(|_| Ok(serde_json::to_string(&bank))))
        };
        (Vec::from_iter((0..10).map(save)), done.store(true, SeqCst)).0
    });
    for (accounts, whole) in saves {
        audit(serde_json::from_str(&accounts.unwrap()).unwrap());
        let Bank { accounts, transfers } = serde_json::from_str(&whole.unwrap()).unwrap();
        assert_eq!(audit(accounts), 2 * transfers.load() as usize);
    }
}

#[test]
fn a_commit_in_the_middle_of_a_save_is_not_in_it_and_does_not_wait() {
    static PAIR: TVector<Meddler> = TVector::new();
    struct Meddler(TBox<u8>);
    impl Serialize for Meddler {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let meddle = || {
                atomically(|tx| {
                    PAIR.iter_ref(tx).try_for_each(|it| it?.0.update(tx, |n| n + 1))?;
                    PAIR.delete_last(tx)
                })
            };
            scope(|scope| scope.spawn(meddle).join().unwrap());
            self.0.serialize(serializer)
        }
    }
    atomically(|tx| PAIR.extend(tx, [1, 1].map(|n| Meddler(TBox::new(n)))));
    assert_eq!(serde_json::to_value(&PAIR).unwrap(), json!([1, 1]));
}

#[test]
fn an_ordinary_transaction_gets_an_error_that_says_what_to_do_and_its_hook_can_save() {
    let (value, saved) = (TBox::new(1), std::cell::OnceCell::new());
    let error = atomically(|tx| {
        value.set(tx, 2)?;
        tx.on_commit(|| _ = saved.set(serde_json::to_string(&value).unwrap()));
        Ok(serde_json::to_string(&value).unwrap_err())
    });
    assert!(error.to_string().contains("inside `snapshot`"), "{error}");
    assert_eq!(saved.get().unwrap(), "2");
}

#[test]
fn the_serializers_own_error_comes_through() {
    let map = TBox::new(TRBTree::from([((1, 2), 3)]));
    assert_eq!(serde_json::to_string(&map).unwrap_err().to_string(), "key must be a string");
}
