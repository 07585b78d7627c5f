//! The number of keys in a map.

use std::convert::Infallible;
use std::ptr;
use std::sync::Once;

use smallvec::SmallVec;
use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::sync::atomic::{AtomicIsize, AtomicPtr};
use sto_core::{Check, Commit, Stamp, TItem, TObject, TxResult, Txn, Version, const_unless_loom};

use super::postponed::Postponed;
use super::{Index, finish_afterwards};

/// The flag, on the inline share's version, that says that the stripes exist. It is never lowered.
const STRIPED: u8 = 1;
/// How many changes a size takes before it gets stripes. Less than a stripe's alignment.
const BUSY: usize = if SHRUNK { 3 } else { 63 };
/// How often a comparison tries to see all the shares at one moment, before it reads them instead.
const TRIES: usize = 8;

/// A sum that commits add to without reading it, each on its thread's own cache line.
///
/// Every commit that inserts or removes changes a share, so reading them all excludes phantoms.
pub(crate) struct Size {
    /// Takes all changes until there are stripes.
    inline: Share,
    /// A boxed slice of `stripes()` and one more if `STRIPED`, and otherwise the number of changes so far.
    ///
    /// Relaxed throughout: the inline share's version orders it.
    stripes: AtomicPtr<Stripe>,
}

#[derive(Default)]
struct Share {
    version: Version,
    /// Relaxed throughout: the version orders it.
    count: AtomicIsize,
}

impl Share {
    /// The count and the version's flags.
    #[inline]
    fn state(&self) -> (isize, u8) {
        // The flags first, and in order: they say whether the stripes may be looked at.
        let flags = self.version.flags();
        (self.count.load(Relaxed), flags)
    }
}

/// The one after the shares' own holds the map's postponed sweeps, so a small map needs no word for those.
#[derive(Default)]
#[repr(align(64))]
struct Stripe(Share, Postponed);

/// How many stripes each size has, once any has them. It is a power of two, and is set once.
///
/// Relaxed: whoever reaches a size's stripes has synchronised with the thread that made them.
static STRIPES: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);

#[inline(always)]
fn stripes() -> usize {
    STRIPES.load(Relaxed)
}

#[cold]
fn new_stripes() -> *mut Stripe {
    static COUNTED: Once = Once::new();
    COUNTED.call_once(|| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        STRIPES.store(if SHRUNK { 1 } else { (2 * cores).next_power_of_two().min(16) }, Relaxed);
    });
    Box::into_raw((0..=stripes()).map(|_| Stripe::default()).collect::<Box<[_]>>()).cast()
}

impl Size {
    pub(crate) fn new(len: usize) -> Self {
        Self::with(len, STRIPED, new_stripes())
    }

    const_unless_loom! {
        /// A size that allocates nothing until it has been changed many times.
        #[inline]
        pub(crate) fn small(len: usize) -> Self {
            Self::with(len, 0, ptr::null_mut())
        }
    }

    const_unless_loom! {
        #[inline]
        fn with(len: usize, flags: u8, stripes: *mut Stripe) -> Self {
            let version = Version::starting_at(Stamp::INITIAL.with_flags(flags));
            let inline = Share { version, count: AtomicIsize::new(len as isize) };
            Self { inline, stripes: AtomicPtr::new(stripes) }
        }
    }

    /// The stripes, if the flags of the inline share say that there are any.
    #[inline(always)]
    fn stripes(&self, flags: u8) -> Option<*mut [Stripe]> {
        (flags == STRIPED)
            .then(|| ptr::slice_from_raw_parts_mut(self.stripes.load(Relaxed), stripes()))
    }

    /// Reads the committed number. The transaction then conflicts with every insert and removal.
    #[inline]
    pub(crate) fn get_shared<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx impl Index,
    ) -> TxResult<isize> {
        if tx.is_snapshot() {
            finish_afterwards(map, tx);
        }
        self.sum(|share| tx.read_or_old(map, &share.version, || share.state(), |old| old.copied()))
    }

    /// The map's postponed sweeps. It has none without stripes.
    #[inline]
    pub(super) fn postponed(&self) -> Option<&Postponed> {
        let shares = self.stripes(self.inline.version.flags())?;
        // SAFETY: there is one more than the shares, which lasts as long as `self`.
        Some(unsafe { &(*shares.cast::<Stripe>().add(shares.len())).1 })
    }

    /// Panics if a map with `linked` entries, of which `present` are, is wrongly counted or unswept.
    #[cfg(feature = "testkit")]
    pub(crate) fn audit(&self, linked: usize, present: usize) {
        assert_eq!(self.estimate(), present as isize, "the size is wrong");
        let postponed = self.postponed().map_or(0, Postponed::len);
        assert!(linked - present <= postponed, "an absent entry is linked");
    }

    /// Has the [`add`](Self::add) that follows make the stripes, so that a sweep can be postponed.
    #[cold]
    pub(super) fn expect_postponement(&self, commit: &Commit<'_>) {
        if self.stripe(commit).is_none() && self.stripes.load(Relaxed).addr() <= BUSY {
            self.stripes.store(ptr::without_provenance_mut(BUSY), Relaxed);
        }
    }

    /// Whether the committed number is `limit` or less. The transaction depends on the answer alone.
    pub(super) fn is_at_most<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx impl Index,
        limit: isize,
    ) -> TxResult<bool> {
        for _ in (0..TRIES).take_while(|_| !tx.is_snapshot()) {
            let mut seen = SmallVec::<[_; 17]>::new();
            let count = self.sum(|share| {
                let (count, stamp) = tx.peek(map, &share.version, || share.count.load(Relaxed))?;
                seen.push((&share.version, stamp));
                TxResult::Ok((count, stamp.flags()))
            })?;
            // A later peek may have moved the transaction to a moment that an earlier one must fit.
            if seen.iter().all(|&(version, stamp)| version.is_still(stamp)) {
                tx.item(self, ()).part_of(map).edit_predicate(|bounds| {
                    let (least, most) = bounds.get_or_insert((isize::MIN, isize::MAX));
                    if count <= limit {
                        *most = limit.min(*most);
                    } else {
                        *least = (limit + 1).max(*least);
                    }
                });
                return Ok(count <= limit);
            }
        }
        Ok(self.get_shared(tx, map)? <= limit)
    }

    /// The committed number, unknown to any transaction. It is exact if no commit overlaps the call.
    pub(super) fn estimate(&self) -> isize {
        let Ok(count) = self.sum(|share| Ok::<_, Infallible>(share.state()));
        count
    }

    /// Adds up the shares, given a way to read one's count and the flags of its version.
    #[inline]
    fn sum<'a, E>(
        &'a self,
        mut read: impl FnMut(&'a Share) -> Result<(isize, u8), E>,
    ) -> Result<isize, E> {
        let (count, flags) = read(&self.inline)?;
        // SAFETY: the stripes last as long as `self`.
        let stripes = self.stripes(flags).map_or(&[][..], |stripes| unsafe { &*stripes });
        stripes.iter().try_fold(count, |sum, stripe| Ok(sum.wrapping_add(read(&stripe.0)?.0)))
    }

    #[inline(always)]
    fn stripe(&self, commit: &Commit<'_>) -> Option<&Share> {
        let stripes = self.stripes(self.inline.version.flags())?;
        let index = commit.thread_number() & (stripes.len() - 1);
        // SAFETY: there is at least one stripe, and they last as long as `self`.
        Some(unsafe { &(*stripes.cast::<Stripe>().add(index)).0 })
    }

    #[inline(never)]
    pub(super) fn lock<'tx>(&'tx self, commit: &Commit<'tx>) -> bool {
        match self.stripe(commit) {
            Some(stripe) => commit.lock(&stripe.version).is_some(),
            None => self.lock_inline(commit),
        }
    }

    /// Once the inline share is locked, no stripes can appear. They may just have.
    #[inline(never)]
    fn lock_inline<'tx>(&'tx self, commit: &Commit<'tx>) -> bool {
        match commit.lock(&self.inline.version).map(Stamp::flags) {
            Some(STRIPED) => commit.leave_unchanged(&self.inline.version),
            locked => return locked.is_some(),
        }
        self.lock(commit)
    }

    #[inline]
    pub(super) fn add(&self, commit: &Commit<'_>, delta: isize) {
        let share = self.stripe(commit).unwrap_or_else(|| self.count_change(commit));
        commit.keep_old(&share.version, || share.state());
        share.count.store(share.count.load(Relaxed).wrapping_add(delta), Relaxed);
    }

    /// Returns the inline share, which is locked. Stripes that this makes serve later commits.
    #[inline]
    fn count_change(&self, commit: &Commit<'_>) -> &Share {
        let changes = self.stripes.load(Relaxed).addr();
        if changes < BUSY {
            self.stripes.store(ptr::without_provenance_mut(changes + 1), Relaxed);
        } else if changes == BUSY {
            // Their address exceeds `BUSY`, so this happens once.
            self.stripes.store(new_stripes(), Relaxed);
            commit.set_flags(&self.inline.version, STRIPED);
        }
        &self.inline
    }
}

impl Drop for Size {
    #[inline]
    fn drop(&mut self) {
        if let Some(stripes) = self.stripes(self.inline.version.flags()) {
            let all = ptr::slice_from_raw_parts_mut(stripes.cast::<Stripe>(), stripes.len() + 1);
            // SAFETY: it is the box that `new_stripes` made.
            drop(unsafe { Box::from_raw(all) });
        }
    }
}

/// A transaction's own effect on the size, kept as a write so that rollbacks restore it.
///
/// There is one only after `len` has been called. The entries do the real adding.
impl TObject for Size {
    type Key = ();
    type Write = isize;
    /// The least and the greatest committed number for which its comparisons come out the same.
    type Predicate = (isize, isize);

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let count = self.sum(|share| {
            let read = check.read(&share.version, || share.count.load(Relaxed));
            read.map(|(count, stamp)| (count, stamp.flags())).ok_or(())
        });
        let allows =
            |count| item.predicate().is_none_or(|&(low, high)| low <= count && count <= high);
        count.is_ok_and(allows)
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
