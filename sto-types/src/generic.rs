//! A word-based transactional memory over atomics that the caller owns.

use std::collections::BTreeMap;
use std::fmt;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use sto_core::sync::{Mutex, SHRUNK};
use sto_core::{Commit, TItem, TObject, TxResult, Txn, Version};

const DEFAULT_VERSIONS: usize = if SHRUNK { 4 } else { 1 << 16 };

/// Transactions over your own atomic integers, wherever they lie.
///
/// It keeps a table of versions, and picks one for each word by the word's address. The words carry
/// nothing extra, so an existing layout stays as it is. It knows nothing of what they mean, so a
/// purpose-built type has fewer conflicts.
///
/// ```
/// use std::sync::atomic::AtomicU64;
/// use sto_types::{TGeneric, atomically};
///
/// let memory = TGeneric::new();
/// let (from, to) = (AtomicU64::new(10), AtomicU64::new(0));
/// atomically(|tx| {
///     memory.set(tx, &from, memory.get(tx, &from)? - 3)?;
///     memory.set(tx, &to, memory.get(tx, &to)? + 3)
/// });
/// assert_eq!((memory.load(&from), memory.load(&to)), (7, 3));
/// ```
///
/// While threads share a word, they must all reach it through the same `TGeneric`. Transactions do
/// not notice a store that goes around it, and a load that goes around it may see half of a commit.
///
/// A [`snapshot`](crate::snapshot) finds a word's old value by its address. So it should read only words that
/// existed when it began, as all do that it reaches through transactional objects. A newer word may have taken
/// the address of one that was written meanwhile. For that reason a plain `atomically` never uses old values.
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `set` to the word, or to one that shares its version | `set` elsewhere |
/// |---|---|---|
/// | `get` | yes | no |
/// | `set` | no | no |
pub struct TGeneric {
    /// A power of two in number.
    versions: Box<[Version]>,
}

/// An atomic that [`TGeneric`] works on: one of `std`'s atomic integers, or its `AtomicBool`.
///
/// It is sealed.
///
/// ```
/// use std::sync::atomic::AtomicBool;
/// use sto_types::{AtomicWord, TGeneric, atomically};
///
/// fn copy<A: AtomicWord>(memory: &TGeneric, from: &A, to: &A) {
///     atomically(|tx| memory.set(tx, to, memory.get(tx, from)?));
/// }
///
/// let (on, off) = (AtomicBool::new(true), AtomicBool::new(false));
/// copy(&TGeneric::new(), &on, &off);
/// assert!(off.into_inner());
/// ```
pub trait AtomicWord: sealed::Access<Self::Value> + Sync + Sized + 'static {
    /// What the atomic holds.
    type Value: Copy + 'static;
}

mod sealed {
    /// Relaxed accesses, which the word's version orders.
    pub trait Access<V> {
        fn get(&self) -> V;

        fn set(&self, value: V);

        fn to_bits(value: V) -> u64;

        fn from_bits(bits: u64) -> V;
    }
}

macro_rules! atomic_words {
    (@cast $bits:ident, bool) => { $bits != 0 };
    (@cast $bits:ident, $value:ident) => { $bits as $value };
    ($($atomic:ident: $value:ident),*) => {$(
        atomic_words!(std::sync::atomic::$atomic => $value);
        #[cfg(loom)]
        atomic_words!(loom::sync::atomic::$atomic => $value);
    )*};
    ($atomic:ty => $value:ident) => {
        impl AtomicWord for $atomic {
            type Value = $value;
        }

        impl sealed::Access<$value> for $atomic {
            #[inline(always)]
            fn get(&self) -> $value {
                self.load(Relaxed)
            }

            #[inline(always)]
            fn set(&self, value: $value) {
                self.store(value, Relaxed);
            }

            fn to_bits(value: $value) -> u64 {
                value as u64
            }

            fn from_bits(bits: u64) -> $value {
                atomic_words!(@cast bits, $value)
            }
        }
    };
}

atomic_words!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
atomic_words!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
atomic_words!(AtomicBool: bool);

impl TGeneric {
    /// A memory with 65,536 versions, which take 512 KiB.
    pub fn new() -> Self {
        Self::with_versions(DEFAULT_VERSIONS)
    }

    /// A memory with `count` versions, rounded up to a power of two.
    ///
    /// With more of them, fewer words share one.
    ///
    /// # Panics
    /// If the table would be larger than `isize::MAX` bytes.
    pub fn with_versions(count: usize) -> Self {
        let count = count.checked_next_power_of_two().expect("TGeneric: too many versions");
        let mut versions = crate::memory::table_with_capacity(count);
        versions.resize_with(count, Version::new);
        Self { versions: versions.into() }
    }

    /// Neighbouring words get neighbouring versions, so that a scan misses the cache no more in the
    /// table than in the words. Each table's worth of addresses starts at another offset, so that
    /// allocations with the same alignment do not collide.
    #[inline(always)]
    fn version<A>(&self, word: &A) -> &Version {
        let (number, len) = (ptr::from_ref(word).addr() / size_of::<A>(), self.versions.len());
        let offset = (number >> len.trailing_zeros()).wrapping_mul(0x9e37_79b8);
        &self.versions[number.wrapping_add(offset) & (len - 1)]
    }

    /// The value of `word`, with this transaction's writes.
    #[inline(always)]
    pub fn get<'tx, A: AtomicWord>(&'tx self, tx: &Txn<'tx>, word: &'tx A) -> TxResult<A::Value> {
        match tx.find(Word::of(word), &()).and_then(|item| item.write()) {
            Some((pending, _)) => tx.tick().map(|()| pending),
            None if tx.is_snapshot() => self.get_then(tx, word),
            None => Ok(tx.read(self, self.version(word), || word.get())?.0),
        }
    }

    /// Sets `word`, without reading it.
    #[inline(always)]
    pub fn set<'tx, A: AtomicWord>(
        &'tx self,
        tx: &Txn<'tx>,
        word: &'tx A,
        value: A::Value,
    ) -> TxResult<()> {
        tx.item(Word::of(word), ()).part_of(self).set_write((value, self.version(word).into()));
        tx.tick()
    }

    #[cold]
    fn get_then<'tx, A: AtomicWord>(&'tx self, tx: &Txn<'tx>, word: &'tx A) -> TxResult<A::Value> {
        let version = self.version(word);
        tx.read_or_old(
            self,
            version,
            || word.get(),
            |old: Option<&Overwritten>| {
                // History goes by address, and only the caller can vouch that no word took another's.
                let old = old.filter(|_| tx.is_requested_snapshot())?;
                let both = || (old.0.lock().get(&place_of(word)).copied(), word.get());
                match version.read(both).0 {
                    (None, now) => Some(now),
                    (Some([first, last]), now) => {
                        (A::to_bits(now) == last).then(|| A::from_bits(first))
                    }
                }
            },
        )
    }

    /// The committed value of `word`, as a transaction of its own would read it.
    ///
    /// Inside a closure it is no part of the transaction, and does not see its writes.
    #[inline]
    pub fn load<A: AtomicWord>(&self, word: &A) -> A::Value {
        self.version(word).read(|| word.get()).0
    }

    /// Sets `word` in a transaction of its own.
    ///
    /// # Panics
    /// Inside a transaction, where [`set`](Self::set) is the method to use.
    #[track_caller]
    pub fn store<A: AtomicWord>(&self, word: &A, value: A::Value) {
        sto_core::atomically(|tx| self.set(tx, word, value));
    }
}

/// The caller's atomic as the owner of an item, so that words which share a version stay apart.
#[repr(transparent)]
struct Word<A>(A);

impl<A> Word<A> {
    #[inline(always)]
    fn of(word: &A) -> &Self {
        // SAFETY: the wrapper is transparent.
        unsafe { &*ptr::from_ref(word).cast() }
    }
}

impl<A: AtomicWord> TObject for Word<A> {
    type Key = ();
    type Write = (A::Value, NonNull<Version>);
    type Predicate = ();

    const CLEANS_UP: bool = false;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        // SAFETY: `TGeneric::write` borrowed the version's table for the attempt.
        item.write().is_some_and(|(_, version)| commit.lock(unsafe { version.as_ref() }).is_some())
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        if let Some(&(value, version)) = item.write() {
            // SAFETY: as in `lock`.
            let version = unsafe { version.as_ref() };
            commit.keep_old(version, Overwritten::default);
            commit.for_each_old(version, |old: &Overwritten| {
                let before = A::to_bits(self.0.get());
                old.0.lock().entry(place_of(&self.0)).or_insert([before; 2])[1] = A::to_bits(value);
            });
            self.0.set(value);
        }
    }
}

/// A version's old state: what each of its words held before it was first written since, and the last write.
#[derive(Default)]
struct Overwritten(Mutex<BTreeMap<(usize, usize), [u64; 2]>>);

fn place_of<A>(word: &A) -> (usize, usize) {
    (ptr::from_ref(word).addr(), size_of::<A>())
}

impl Default for TGeneric {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for TGeneric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TGeneric").field("versions", &self.versions.len()).finish()
    }
}
