//! Channels, promises, and the parcels that travel through them.

use std::cell::Cell;
use std::panic::catch_unwind;
use std::thread::scope;

use sto_types::testkit::{Conflict, Cost, Fragile, Growth, check, conflict};
use sto_types::{
    Parcel, RecvError, TBox, TBroadcast, TChannel, TCounter, TList, TListSet, TOrderedSet,
    TPriorityQueue, TPromise, TQueue, TRBTree, TSubscriber, TVector, atomically,
};

use crate::subjects::{Broadcast, Channel, Promises};
use crate::support::Natives;

#[test]
fn channels_pass_the_battery() {
    check::<Channel<0>>();
    check::<(Channel<2>, Natives)>();
}

#[test]
fn a_broadcast_channel_passes_the_battery() {
    check::<Broadcast>();
}

#[test]
fn promises_pass_the_battery() {
    check::<Promises>();
}

#[test]
fn a_channels_operations_take_constant_time() {
    Growth::new(TChannel::new, |channel, tx, n| channel.send(tx, Fragile::new(n)))
        .check("send", Cost::Constant, |channel, tx, n| channel.send(tx, Fragile::new(n)))
        .check("recv", Cost::Constant, |channel, tx, _| channel.recv(tx))
        .check("recv_many", Cost::Constant, |channel, tx, _| channel.recv_many(tx, 1));
}

#[test]
fn many_senders_and_receivers_lose_and_repeat_nothing_and_all_see_the_close() {
    let channel = &TChannel::bounded(4);
    let mut received: Vec<u32> = scope(|scope| {
        let batches = |limit| (0..).map(move |_| atomically(|tx| channel.recv_many(tx, limit)));
        let receive =
            move |limit| Vec::from_iter(batches(limit).take_while(|it| !it.is_empty()).flatten());
        let receivers = [1, 2, 3, 8].map(|limit| scope.spawn(move || receive(limit)));
        let send = |start| (start..start + 1_000).all(|n| atomically(|tx| channel.send(tx, n)));
        let senders = [0, 1_000, 2_000].map(|start| scope.spawn(move || send(start)));
        assert!(senders.map(|sender| sender.join().unwrap()) == [true; 3]);
        atomically(|tx| channel.close(tx));
        receivers.into_iter().flat_map(|receiver| receiver.join().unwrap()).collect()
    });
    received.sort_unstable();
    assert_eq!(received, Vec::from_iter(0..3_000));
}

#[test]
fn closing_a_full_channel_releases_every_sender() {
    let (channel, asleep) = (TChannel::bounded(1), TCounter::new(0));
    atomically(|tx| channel.send(tx, 0));
    scope(|scope| {
        let send = || {
            atomically(|tx| {
                tx.on_abort(|| atomically(|tx| asleep.add(tx, 1)));
                channel.send(tx, 1)
            })
        };
        let senders = [(); 4].map(|()| scope.spawn(send));
        atomically(|tx| tx.wait_until(asleep.at_least(tx, 4)?).and(channel.close(tx)));
        assert_eq!(senders.map(|sender| sender.join().unwrap()), [false; 4]);
    });
    assert_eq!(channel.into_inner(), [0]);
}

#[test]
fn a_broadcast_conflicts_as_its_table_says() {
    let with = |messages| {
        move || -> (TBroadcast<u8>, [TSubscriber<u8>; 2]) {
            let news = TBroadcast::bounded(2);
            let readers = [(); 2].map(|()| atomically(|tx| news.subscribe(tx)));
            (0..messages).for_each(|n| assert!(atomically(|tx| news.send(tx, n))));
            (news, readers)
        }
    };
    // With two messages the next overwrites the first, and with three the subscribers have lagged.
    let after_send = [0, 1, 2, 3]
        .map(|n| conflict(with(n), |it, tx| it.1[0].try_recv(tx), |it, tx| it.0.send(tx, 9)));
    assert_eq!(after_send, [Conflict::Reruns, Conflict::None, Conflict::Reruns, Conflict::Reruns]);
    let after_close =
        [0, 1].map(|n| conflict(with(n), |it, tx| it.1[0].try_recv(tx), |it, tx| it.0.close(tx)));
    assert_eq!(after_close, [Conflict::Reruns, Conflict::None]);
    let after_recv =
        [0, 1].map(|who| conflict(with(1), |it, tx| it.1[0].recv(tx), |it, tx| it.1[who].recv(tx)));
    assert_eq!(after_recv, [Conflict::Reruns, Conflict::None]);
    assert_eq!(
        conflict(with(1), |it, tx| it.0.send(tx, 9), |it, tx| it.1[0].recv(tx)),
        Conflict::None
    );
}

#[test]
fn a_subscriber_gets_or_is_told_of_every_message_in_order() {
    let news = TBroadcast::bounded(8);
    scope(|scope| {
        for reader in [(); 3].map(|()| atomically(|tx| news.subscribe(tx))) {
            scope.spawn(move || {
                let mut next = 0;
                loop {
                    match atomically(|tx| reader.recv(tx)) {
                        Ok(number) => next += u64::from((assert_eq!(number, next), true).1),
                        Err(RecvError::Lagged(missed)) => next += missed,
                        Err(_) => break assert_eq!(next, 5_000),
                    }
                }
            });
        }
        (0..5_000).for_each(|number| assert!(atomically(|tx| news.send(tx, number))));
        atomically(|tx| news.close(tx));
    });
}

#[test]
fn a_bound_of_zero_is_refused() {
    let messages = [
        catch_unwind(|| drop(TChannel::<u8>::bounded(0))),
        catch_unwind(|| drop(TBroadcast::<u8>::bounded(0))),
        catch_unwind(|| drop(atomically(|tx| tx.keep(TChannel::<u8>::new()).recv_many(tx, 0)))),
    ];
    for message in messages {
        assert!(message.unwrap_err().downcast_ref::<&str>().unwrap().contains("at least 1"));
    }
}

#[test]
fn values_that_are_neither_clone_nor_sync_cross_a_channel_in_parcels() {
    type Job = Box<dyn FnOnce() -> u32 + Send>;
    let (jobs, (reply, replied)) = (TChannel::new(), tokio::sync::oneshot::channel());
    let unshared = Cell::new(42_u32);
    let parcel = Parcel::new((Box::new(move || unshared.get()) as Job, reply));
    scope(|scope| {
        scope.spawn(|| {
            let (job, reply) = atomically(|tx| jobs.recv(tx))
                .and_then(|parcel: Parcel<(Job, _)>| parcel.take())
                .unwrap();
            tokio::sync::oneshot::Sender::send(reply, job())
        });
        assert!(atomically(|tx| jobs.send(tx, parcel.clone())));
    });
    assert_eq!(replied.blocking_recv(), Ok(42));
    assert!(parcel.take().is_none());
}

#[test]
fn a_parcel_cannot_be_opened_in_a_closure_and_keeps_its_value() {
    let parcel = Parcel::new(7);
    let panic = catch_unwind(|| atomically(|_| Ok(parcel.take()))).unwrap_err();
    assert!(panic.downcast_ref::<&str>().unwrap().contains("on_commit"));
    assert_eq!(parcel.take(), Some(7));
}

#[test]
fn collections_that_allocate_nothing_can_be_statics() {
    static CHANNELS: [TChannel<u8>; 2] = [TChannel::new(), TChannel::bounded(1)];
    static SEQUENCES: (TQueue<u8>, TPriorityQueue<u8>, TVector<u8>) =
        (TQueue::new(), TPriorityQueue::new(), TVector::new());
    static SORTED: (TList<u8>, TListSet<u8>, TRBTree<u8, u8>, TOrderedSet<u8>) =
        (TList::new(), TListSet::new(), TRBTree::new(), TOrderedSet::new());
    atomically(|tx| {
        CHANNELS[0].send(tx, 1).and(CHANNELS[1].send(tx, 2))?;
        SEQUENCES.0.push(tx, 3).and(SEQUENCES.1.push(tx, 4)).and(SEQUENCES.2.push(tx, 5))?;
        SORTED.0.insert(tx, 6).and(SORTED.1.insert(tx, 7))?;
        SORTED.2.put(tx, 8, 8).and(SORTED.3.put(tx, 9))
    });
    assert_eq!(
        format!("{CHANNELS:?} {SEQUENCES:?} {SORTED:?}"),
        "[TChannel([1]), TChannel([2])] ([3], [4], [5]) ([6], {7}, {8: 8}, {9})"
    );
}

#[test]
fn debug_in_a_closure_shows_no_stale_value() {
    let (value, count, promise) = (TBox::new(1), TCounter::new(1), TPromise::new());
    let inside = atomically(|tx| {
        value.set(tx, 2).and(count.add(tx, 1)).and(promise.set(tx, 2))?;
        Ok(format!("{value:?} {count:?} {promise:?}"))
    });
    assert_eq!(inside, "TBox { .. } TCounter { .. } TPromise(TBox { .. })");
    assert_eq!(
        format!("{value:?} {count:?} {promise:?}"),
        "TBox(2) TCounter(2) TPromise(TBox(Some(2)))"
    );
}
