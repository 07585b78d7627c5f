//! The concurrent maps that can be wrapped.

use std::collections::VecDeque;
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sto_core::sync::Mutex;
use sto_core::sync::atomic::AtomicBool;
use sto_core::sync::atomic::Ordering::{Acquire, Release};

/// A thread-safe map, for [`BoostedMap`](super::BoostedMap) and [`LazyMap`](super::LazyMap) to wrap.
///
/// Calls on different keys must not disturb each other. A wrapper never changes one key from two
/// threads at once, and ignores what a lookup or a scan saw if it overlapped a change to its keys.
///
/// ```
/// use std::collections::BTreeMap;
/// use std::sync::Mutex;
/// use sto_types::wrap::{BoostedMap, ConcurrentMap, Find};
///
/// #[derive(Default)]
/// struct Rooms(Mutex<BTreeMap<u32, String>>);
///
/// impl ConcurrentMap for Rooms {
///     type Key = u32;
///     type Value = String;
///
///     fn set(&self, room: u32, guest: Option<String>) -> Option<String> {
///         let mut rooms = self.0.lock().unwrap();
///         match guest {
///             Some(guest) => rooms.insert(room, guest),
///             None => rooms.remove(&room),
///         }
///     }
///
///     fn for_each(&self, mut visit: impl FnMut(&u32, &String)) {
///         self.0.lock().unwrap().iter().for_each(|(room, guest)| visit(room, guest));
///     }
/// }
///
/// impl Find<u32> for Rooms {
///     fn find<R>(&self, room: &u32, look: impl FnOnce(&u32, &String) -> R) -> Option<R> {
///         self.0.lock().unwrap().get(room).map(|guest| look(room, guest))
///     }
/// }
///
/// let rooms = BoostedMap::<Rooms>::new();
/// rooms.store(101, "Ada".to_owned());
/// assert_eq!(rooms.load(&101).as_deref(), Some("Ada"));
/// ```
pub trait ConcurrentMap: Send + Sync + 'static {
    /// Keys that the map takes for equal must be equal by `Eq`, and hash alike.
    type Key: Hash + Eq + Clone + Send + Sync + 'static;
    /// Values are copied out. Put a large one, or one with transactional objects in it, in an `Arc`.
    type Value: Clone + Send + Sync + 'static;

    /// Sets the key's value, or with `None` removes the key.
    ///
    /// If a key's code panics, the other keys must stay as they were. The wrapper puts this one back.
    /// If the map hands over the old value, return it, so that it is dropped when no lock is held.
    fn set(&self, key: Self::Key, value: Option<Self::Value>) -> Option<Self::Value>;

    /// Like [`set`](Self::set), but hands the key and value back instead of waiting for a lock.
    ///
    /// A [`LazyMap`](super::LazyMap) calls this while its commit holds locks. Override it if a lookup
    /// holds a lock that `set` needs. Otherwise a lookup whose `Clone` or `Eq` loads a transactional
    /// object can wait for that commit while the commit waits for it. The default calls `set`.
    #[allow(clippy::type_complexity, reason = "an alias would hide what comes back")]
    fn try_set(
        &self,
        key: Self::Key,
        value: Option<Self::Value>,
    ) -> Result<Option<Self::Value>, (Self::Key, Option<Self::Value>)> {
        Ok(self.set(key, value))
    }

    /// Visits every entry.
    fn for_each(&self, visit: impl FnMut(&Self::Key, &Self::Value));

    /// The number of entries, which a wrapper asks for once. The default visits them all.
    fn count(&self) -> usize {
        let mut count = 0;
        self.for_each(|_, _| count += 1);
        count
    }
}

/// Lookups in a [`ConcurrentMap`] by its key, or by a borrowed form `Q` of it.
///
/// [`ConcurrentMap`] has an example.
pub trait Find<Q: ?Sized>: ConcurrentMap {
    /// Calls `look` with the key's entry, if there is one.
    fn find<R>(&self, key: &Q, look: impl FnOnce(&Self::Key, &Self::Value) -> R) -> Option<R>;
}

/// A map whose changes can be undone even if a key's `Hash`, `Eq` or `Ord` panics meanwhile.
///
/// An undo that panics stays owed, and whoever uses the map next makes it first.
pub(super) struct Undoable<M: ConcurrentMap> {
    map: M,
    /// Whether anything is owed. It changes under the mutex.
    torn: AtomicBool,
    /// Oldest first.
    owed: Mutex<VecDeque<Setting<M>>>,
}

/// A key and the value to give it.
pub(super) type Setting<M> = (<M as ConcurrentMap>::Key, Option<<M as ConcurrentMap>::Value>);

impl<M: ConcurrentMap> Undoable<M> {
    pub(super) fn new(map: M) -> Self {
        Self { map, torn: AtomicBool::new(false), owed: Mutex::default() }
    }

    /// The map, for one who has made its claims.
    #[inline]
    pub(super) fn get(&self) -> &M {
        if self.is_torn() {
            self.mend();
        }
        &self.map
    }

    pub(super) fn into_inner(self) -> M {
        self.mend();
        self.map
    }

    /// Puts a key back as it was, even after half a change, and returns what that displaced.
    ///
    /// It takes the setting away only to owe it, so that it runs no destructor of its own.
    pub(super) fn restore(&self, setting: &mut Option<Setting<M>>) -> Option<M::Value> {
        let (key, old) = setting.as_ref()?;
        let undo = AssertUnwindSafe(|| self.get().set(key.clone(), old.clone()));
        catch_unwind(undo).unwrap_or_else(|panic| {
            let mut owed = self.owed.lock();
            owed.extend(setting.take());
            self.torn.store(true, Release);
            drop(owed);
            resume_unwind(panic)
        })
    }

    /// The map, unless an undo is owed. It never waits.
    #[inline]
    pub(super) fn get_if_whole(&self) -> Option<&M> {
        (!self.is_torn()).then_some(&self.map)
    }

    #[inline]
    fn is_torn(&self) -> bool {
        // Acquire: pairs with the store in `mend`. An undo's own store is published by its claims.
        self.torn.load(Acquire)
    }

    #[cold]
    fn mend(&self) {
        let mut displaced = Vec::new();
        let mut owed = self.owed.lock();
        while let Some((key, old)) = owed.front() {
            displaced.push((self.map.set(key.clone(), old.clone()), owed.pop_front()));
        }
        // Release: pairs with `is_torn`.
        self.torn.store(false, Release);
    }
}
