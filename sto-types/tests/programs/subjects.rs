//! The channels and the promise as subjects of the test kit.

use std::collections::VecDeque;

use sto_types::testkit::{Fragile, Rng, Subject};
use sto_types::{
    RecvError, TBroadcast, TChannel, TPromise, TSubscriber, TxResult, Txn, atomically,
};

/// The output of an operation that may wait, or `None` if it would have.
fn unless_it_waits<'tx, T>(
    tx: &Txn<'tx>,
    operation: impl FnOnce(&Txn<'tx>) -> TxResult<T>,
) -> TxResult<Option<T>> {
    tx.or_else(|tx| operation(tx).map(Some), |_| Ok(None))
}

fn number(value: Option<Fragile>) -> Option<u64> {
    value.map(|value| value.get())
}

/// A capacity of zero stands for none.
pub struct Channel<const CAPACITY: usize>(TChannel<Fragile>);

#[derive(Clone, Copy, Debug)]
pub enum ChannelOp {
    Send(u64),
    TrySend(u64),
    Recv,
    TryRecv,
    RecvMany(usize),
    Close,
    IsClosed,
    Len,
    IsEmpty,
}

impl<const CAPACITY: usize> Subject for Channel<CAPACITY> {
    /// The values, and whether it is closed.
    type Model = (VecDeque<u64>, bool);
    type Op = ChannelOp;
    type Output = Option<Vec<u64>>;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        let channel = if CAPACITY == 0 { TChannel::new() } else { TChannel::bounded(CAPACITY) };
        (Self(channel), Default::default())
    }

    fn draw(rng: &mut Rng) -> ChannelOp {
        match rng.below(120) {
            0 => ChannelOp::Close,
            1..40 => ChannelOp::Send(rng.below(1000)),
            40..55 => ChannelOp::TrySend(rng.below(1000)),
            55..75 => ChannelOp::Recv,
            75..85 => ChannelOp::TryRecv,
            85..95 => ChannelOp::RecvMany(1 + rng.below(3) as usize),
            95..103 => ChannelOp::IsClosed,
            103..112 => ChannelOp::Len,
            _ => ChannelOp::IsEmpty,
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &ChannelOp) -> TxResult<Self::Output> {
        let (channel, flag) = (&self.0, |flag: bool| vec![u64::from(flag)]);
        let run = |tx: &Txn<'tx>| match *op {
            ChannelOp::Send(value) => channel.send(tx, Fragile::new(value)).map(flag),
            ChannelOp::TrySend(value) => channel.try_send(tx, Fragile::new(value)).map(flag),
            ChannelOp::Recv => channel.recv(tx).map(number).map(Vec::from_iter),
            ChannelOp::TryRecv => channel.try_recv(tx).map(number).map(Vec::from_iter),
            ChannelOp::RecvMany(limit) => {
                let values = channel.recv_many(tx, limit)?;
                let numbers = values.iter().map(Fragile::get).collect();
                drop(values);
                Ok(numbers)
            }
            ChannelOp::Close => channel.close(tx).map(|()| Vec::new()),
            ChannelOp::IsClosed => channel.is_closed(tx).map(flag),
            ChannelOp::Len => channel.len(tx).map(|len| vec![len as u64]),
            ChannelOp::IsEmpty => channel.is_empty(tx).map(flag),
        };
        let waits = matches!(op, ChannelOp::Send(_) | ChannelOp::Recv | ChannelOp::RecvMany(_));
        if waits { unless_it_waits(tx, run) } else { run(tx).map(Some) }
    }

    fn expect((values, closed): &mut Self::Model, op: &ChannelOp) -> Self::Output {
        let is_full = CAPACITY > 0 && values.len() == CAPACITY;
        Some(match *op {
            ChannelOp::Send(_) if is_full && !*closed => return None,
            ChannelOp::Send(_) | ChannelOp::TrySend(_) if is_full || *closed => vec![0],
            ChannelOp::Send(value) | ChannelOp::TrySend(value) => {
                (values.push_back(value), vec![1]).1
            }
            ChannelOp::Recv | ChannelOp::RecvMany(_) if values.is_empty() && !*closed => {
                return None;
            }
            ChannelOp::Recv | ChannelOp::TryRecv => Vec::from_iter(values.pop_front()),
            ChannelOp::RecvMany(limit) => values.drain(..limit.min(values.len())).collect(),
            ChannelOp::Close => (*closed = true, Vec::new()).1,
            ChannelOp::IsClosed => vec![u64::from(*closed)],
            ChannelOp::Len => vec![values.len() as u64],
            ChannelOp::IsEmpty => vec![u64::from(values.is_empty())],
        })
    }

    fn only_reads(op: &ChannelOp) -> bool {
        matches!(op, ChannelOp::IsClosed | ChannelOp::Len | ChannelOp::IsEmpty)
    }

    fn is_indivisible(_: &ChannelOp) -> bool {
        true
    }
}

const KEPT: usize = 3;

pub struct Broadcast(TBroadcast<Fragile>, [TSubscriber<Fragile>; 2]);

#[derive(Clone, Copy, Debug)]
pub enum BroadcastOp {
    Send(u64),
    Recv(usize),
    TryRecv(usize),
    /// Subscribes, sends, and receives on the new subscriber.
    Echo(u64),
    Close,
    IsClosed,
}

impl Subject for Broadcast {
    /// The last messages, how many each subscriber is behind, and whether it is closed.
    type Model = (VecDeque<u64>, [usize; 2], bool);
    type Op = BroadcastOp;
    type Output = Option<Result<u64, RecvError>>;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        let channel = TBroadcast::bounded(KEPT);
        let subscribers = [(); 2].map(|()| atomically(|tx| channel.subscribe(tx)));
        (Self(channel, subscribers), Default::default())
    }

    fn draw(rng: &mut Rng) -> BroadcastOp {
        match rng.below(120) {
            0 => BroadcastOp::Close,
            1..35 => BroadcastOp::Send(rng.below(1000)),
            35..45 => BroadcastOp::Echo(rng.below(1000)),
            45..80 => BroadcastOp::Recv(rng.below(2) as usize),
            80..110 => BroadcastOp::TryRecv(rng.below(2) as usize),
            _ => BroadcastOp::IsClosed,
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &BroadcastOp) -> TxResult<Self::Output> {
        let plain = |received: Result<Fragile, _>| received.map(|message| message.get());
        let flag = |flag: bool| Some(Ok(flag.into()));
        match *op {
            BroadcastOp::Send(value) => self.0.send(tx, Fragile::new(value)).map(flag),
            BroadcastOp::Recv(who) => unless_it_waits(tx, |tx| self.1[who].recv(tx).map(plain)),
            BroadcastOp::TryRecv(who) => Ok(self.1[who].try_recv(tx)?.map(plain)),
            BroadcastOp::Echo(value) => {
                let newcomer = tx.keep(self.0.subscribe(tx)?);
                self.0.send(tx, Fragile::new(value))?;
                Ok(newcomer.try_recv(tx)?.map(plain))
            }
            BroadcastOp::Close => self.0.close(tx).map(|()| None),
            BroadcastOp::IsClosed => self.0.is_closed(tx).map(flag),
        }
    }

    fn expect(model: &mut Self::Model, op: &BroadcastOp) -> Self::Output {
        let (kept, behind, closed) = model;
        match *op {
            BroadcastOp::Send(_) if *closed => Some(Ok(0)),
            BroadcastOp::Send(value) => {
                kept.push_front(value);
                kept.truncate(KEPT);
                *behind = behind.map(|count| count + 1);
                Some(Ok(1))
            }
            BroadcastOp::Echo(_) if *closed => Some(Err(RecvError::Closed)),
            BroadcastOp::Echo(value) => {
                Self::expect(model, &BroadcastOp::Send(value)).and(Some(Ok(value)))
            }
            BroadcastOp::Recv(who) | BroadcastOp::TryRecv(who) => match behind[who] {
                0 => closed.then_some(Err(RecvError::Closed)),
                count @ ..=KEPT => (behind[who] -= 1, Some(Ok(kept[count - 1]))).1,
                count => {
                    (behind[who] = KEPT, Some(Err(RecvError::Lagged((count - KEPT) as u64)))).1
                }
            },
            BroadcastOp::Close => (*closed = true, None).1,
            BroadcastOp::IsClosed => Some(Ok(u64::from(*closed))),
        }
    }

    fn only_reads(op: &BroadcastOp) -> bool {
        matches!(op, BroadcastOp::IsClosed)
    }

    fn is_indivisible(op: &BroadcastOp) -> bool {
        !matches!(op, BroadcastOp::Echo(_))
    }
}

/// There are many, since each changes only once.
pub struct Promises([TPromise<Fragile>; 16]);

#[derive(Clone, Copy, Debug)]
pub enum PromiseOp {
    Set(u64),
    Get,
    Wait,
}

impl Subject for Promises {
    type Model = [Option<u64>; 16];
    type Op = (usize, PromiseOp);
    type Output = Option<u64>;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        (Self(Default::default()), Default::default())
    }

    fn draw(rng: &mut Rng) -> Self::Op {
        let ops =
            [PromiseOp::Set(rng.below(1000)), PromiseOp::Get, PromiseOp::Get, PromiseOp::Wait];
        (rng.below(16) as usize, ops[rng.below(4) as usize])
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, &(at, op): &Self::Op) -> TxResult<Option<u64>> {
        match op {
            PromiseOp::Set(value) => Ok(self.0[at].set(tx, Fragile::new(value))?.then_some(value)),
            PromiseOp::Get => self.0[at].get(tx).map(number),
            PromiseOp::Wait => unless_it_waits(tx, |tx| self.0[at].wait(tx)).map(number),
        }
    }

    fn expect(model: &mut Self::Model, &(at, op): &Self::Op) -> Option<u64> {
        match op {
            PromiseOp::Set(value) => model[at].is_none().then(|| *model[at].insert(value)),
            PromiseOp::Get | PromiseOp::Wait => model[at],
        }
    }

    fn apply_outside(&self, &(at, op): &Self::Op) -> Option<Option<u64>> {
        matches!(op, PromiseOp::Get).then(|| number(self.0[at].load()))
    }

    fn only_reads((_, op): &Self::Op) -> bool {
        matches!(op, PromiseOp::Get)
    }

    fn is_indivisible(_: &Self::Op) -> bool {
        true
    }
}
