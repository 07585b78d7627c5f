//! A chat server on tokio, with rooms, kicks and disconnects. Its clients are tasks in this process.
//!
//! Each request is one transaction over the users, the rooms and the members' inboxes. So all members of
//! a room see its messages in one order, and nobody gets a message after being kicked.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use sto_types::{
    TBroadcast, TChannel, TCounter, THashSet, THashTable, TSubscriber, TxResult, Txn,
    atomically_async, snapshot, transact_async,
};

const INBOX: usize = 64;
const ROOMS: [&str; 2] = ["rust", "tea"];

#[derive(Clone, Debug)]
enum Event {
    /// The room's last message had this number.
    Joined {
        room: String,
        after: i64,
    },
    Said {
        room: String,
        number: i64,
    },
    Kicked {
        room: String,
    },
}

struct Session {
    inbox: TChannel<Event>,
    rooms: THashSet<String>,
}

struct Room {
    members: THashSet<String>,
    said: TCounter,
}

struct Server {
    users: THashTable<String, Arc<Session>>,
    rooms: THashTable<String, Room>,
    notices: TBroadcast<&'static str>,
}

/// What a client keeps, even after the server has disconnected it.
struct Connection {
    session: Arc<Session>,
    notices: TSubscriber<&'static str>,
}

impl Server {
    fn connect<'tx>(&'tx self, tx: &Txn<'tx>, name: &str) -> Result<Connection> {
        let session = Arc::new(Session { inbox: TChannel::bounded(INBOX), rooms: THashSet::new() });
        ensure!(self.users.try_insert(tx, name.to_owned(), session.clone())?, "{name} is taken");
        Ok(Connection { session, notices: self.notices.subscribe(tx)? })
    }

    fn join<'tx>(&'tx self, tx: &Txn<'tx>, name: &str, room_name: &str) -> Result<()> {
        let session = self.users.get_ref(tx, name)?.context("not connected")?;
        let new_room = || Room { members: THashSet::new(), said: TCounter::new(0) };
        let room = self.rooms.get_or_insert_with(tx, room_name.to_owned(), new_room)?;
        ensure!(room.members.insert(tx, name.to_owned())?, "{name} is in {room_name} already");
        session.rooms.put(tx, room_name.to_owned())?;
        let joined = Event::Joined { room: room_name.to_owned(), after: room.said.get(tx)? };
        Ok(self.deliver(tx, name, joined)?)
    }

    fn say<'tx>(&'tx self, tx: &Txn<'tx>, name: &str, room_name: &str) -> Result<()> {
        let room = self.rooms.get_ref(tx, room_name)?.context("no such room")?;
        if !room.members.contains(tx, name)? {
            bail!("{name} is not in {room_name}");
        }
        let number = room.said.fetch_add(tx, 1)? + 1;
        for member in room.members.iter(tx).collect::<TxResult<Vec<_>>>()? {
            self.deliver(tx, &member, Event::Said { room: room_name.to_owned(), number })?;
        }
        Ok(())
    }

    fn kick<'tx>(&'tx self, tx: &Txn<'tx>, name: &str, room_name: &str) -> Result<()> {
        ensure!(self.leave(tx, name, room_name)?, "{name} is not in {room_name}");
        Ok(self.deliver(tx, name, Event::Kicked { room: room_name.to_owned() })?)
    }

    /// A client that lets its inbox fill up is disconnected, so that it cannot stall a room.
    fn deliver<'tx>(&'tx self, tx: &Txn<'tx>, name: &str, event: Event) -> TxResult<()> {
        match self.users.get_ref(tx, name)? {
            Some(session) if !session.inbox.try_send(tx, event)? => self.disconnect(tx, name),
            _ => Ok(()),
        }
    }

    /// Says whether the user was a member. A room goes with its last member.
    fn leave<'tx>(&'tx self, tx: &Txn<'tx>, name: &str, room_name: &str) -> TxResult<bool> {
        let session = self.users.get_ref(tx, name)?;
        let Some((session, room)) = session.zip(self.rooms.get_ref(tx, room_name)?) else {
            return Ok(false);
        };
        let was_member = session.rooms.remove(tx, room_name)? && room.members.remove(tx, name)?;
        if room.members.is_empty(tx)? {
            self.rooms.delete(tx, room_name)?;
        }
        Ok(was_member)
    }

    fn disconnect<'tx>(&'tx self, tx: &Txn<'tx>, name: &str) -> TxResult<()> {
        let Some(session) = self.users.get_ref(tx, name)? else { return Ok(()) };
        for room_name in session.rooms.iter(tx).collect::<TxResult<Vec<_>>>()? {
            self.leave(tx, name, &room_name)?;
        }
        self.users.delete(tx, name)?;
        session.inbox.close(tx)
    }

    /// Checks that the users' rooms and the rooms' members agree, while requests go on.
    fn audit(&self) {
        snapshot(|tx| {
            let (mut by_user, mut by_room) = (HashSet::new(), HashSet::new());
            for user in self.users.iter_ref(tx) {
                let (name, session) = user?;
                for room_name in session.rooms.iter_ref(tx) {
                    by_user.insert((name, room_name?));
                }
            }
            for room in self.rooms.iter_ref(tx) {
                let (room_name, room) = room?;
                for name in room.members.iter_ref(tx) {
                    by_room.insert((name?, room_name));
                }
            }
            assert_eq!(by_user, by_room);
            Ok(())
        });
    }
}

/// Reads a client's inbox until it closes, checks each room's order, and counts the messages.
async fn listen(connection: Connection) -> Result<u64> {
    let (mut last_in, mut heard) = (HashMap::new(), 0);
    loop {
        let patience = Instant::now() + Duration::from_secs(60);
        let events = transact_async(|tx| {
            tx.choose(
                |tx| Ok(connection.session.inbox.recv_many(tx, 16)?),
                |tx| {
                    tx.sleep_until(patience)?;
                    bail!("the server has gone quiet")
                },
            )
        })
        .await?;
        if events.is_empty() {
            let notice = atomically_async(|tx| connection.notices.recv(tx)).await?;
            ensure!(notice == "closing down");
            return Ok(heard);
        }
        for event in events {
            match event {
                Event::Joined { room, after } => ensure!(last_in.insert(room, after).is_none()),
                Event::Kicked { room } => ensure!(last_in.remove(&room).is_some()),
                Event::Said { room, number } => {
                    ensure!(last_in.insert(room, number) == Some(number - 1), "out of order");
                    heard += 1;
                }
            }
        }
    }
}

/// Joins, talks and kicks. A request that is refused changes nothing, and the client goes on.
async fn talk(server: Arc<Server>, me: usize) {
    let name = format!("user{me}");
    for turn in 0..300 {
        let room = ROOMS[(me + turn / 7) % ROOMS.len()];
        let _refused = transact_async(|tx| match turn % 20 {
            0 | 7 | 14 => server.join(tx, &name, room),
            19 => server.kick(tx, &format!("user{}", (me + turn / 20) % 8), room),
            _ => server.say(tx, &name, room),
        })
        .await;
        tokio::task::yield_now().await;
    }
}

async fn serve() -> Result<()> {
    let (users, rooms) = (THashTable::new(), THashTable::new());
    let server = Arc::new(Server { users, rooms, notices: TBroadcast::bounded(4) });
    let (mut listeners, mut talkers) = (Vec::new(), Vec::new());

    // This client never reads its inbox.
    let _idler = transact_async(|tx| server.connect(tx, "idler")).await?;
    transact_async(|tx| ROOMS.iter().try_for_each(|room| server.join(tx, "idler", room))).await?;
    for me in 0..8 {
        let connection = transact_async(|tx| server.connect(tx, &format!("user{me}"))).await?;
        listeners.push(tokio::spawn(listen(connection)));
        talkers.push(tokio::spawn(talk(server.clone(), me)));
    }
    for talker in talkers {
        while !talker.is_finished() {
            server.audit();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        talker.await?;
    }
    ensure!(server.users.load("idler").is_none(), "the idler should have been disconnected");

    atomically_async(|tx| {
        server.notices.send(tx, "closing down")?;
        let names = server.users.keys(tx).collect::<TxResult<Vec<_>>>()?;
        names.iter().try_for_each(|name| server.disconnect(tx, name))
    })
    .await;
    let mut heard = 0;
    for listener in listeners {
        heard += listener.await??;
    }
    ensure!(heard > 0 && snapshot(|tx| server.rooms.is_empty(tx)));
    println!("{heard} messages were delivered, each in its room's order");
    Ok(())
}

fn main() -> Result<()> {
    tokio::runtime::Builder::new_multi_thread().enable_time().build()?.block_on(serve())
}
