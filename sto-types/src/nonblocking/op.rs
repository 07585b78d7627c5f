//! The steps of an algorithm, which mean one thing inside a transaction and another outside.
//!
//! | step | outside | inside |
//! |---|---|---|
//! | `fast_get` | loads | loads, or finds the transaction's own write |
//! | `log_read` | loads again | has the transaction depend on the value |
//! | `swap` | compare-and-swap | `log_read`, and buffers the write |
//! | `publish` | nothing | retires the node if the scope or the attempt is undone |
//! | `retire` | retires | retires if the write commits |
//!
//! Within one operation a transaction sees words as of different moments, which a lock-free
//! algorithm tolerates. [`Op::run`] then validates, before any result reaches the user.
//!
//! The published algorithms may return a result that held at *some* moment between two loads. Here
//! that moment could be in the middle of a transaction, such as one that removes a value and inserts
//! it again. So each result is decided by one swap or one `log_read`, outside as well.

use sto_core::sync::seq_cst_order;
use sto_core::{Backoff, Guard, Stamp, Tracked, TxResult, Txn};

use super::link::{Fresh, Link, Ptr};
use super::word::{Pending, RETURNING, Raw, Seen, Word};
use super::{Access, Logging};

/// One operation on `object`.
pub(super) struct Op<'t, 'a, O> {
    object: &'a O,
    guard: &'a Guard,
    tx: Option<&'t Txn<'a>>,
    logging: Logging,
}

impl<'t, 'a, O> Op<'t, 'a, O> {
    /// Starts an operation whose result need not fit the transaction's other reads.
    #[inline]
    pub(super) fn new(object: &'a O, access: &'t impl Access<'a>, logging: Logging) -> Self {
        let (guard, tx) = access.parts();
        Self { object, guard, tx, logging }
    }

    /// Runs `algorithm`, and makes sure that what it logged fits the transaction's other reads.
    #[inline]
    pub(super) fn run<R>(
        object: &'a O,
        access: &'t impl Access<'a>,
        logging: Logging,
        algorithm: impl FnOnce(&Self) -> TxResult<R>,
    ) -> TxResult<R> {
        let op = Self::new(object, access, logging);
        let result = algorithm(&op)?;
        if let Some(tx) = op.tx {
            seq_cst_order();
            tx.revalidate()?;
        }
        Ok(result)
    }

    /// Reads a link, and logs the read unless logging is lazy.
    #[inline]
    pub(super) fn get<N>(&self, link: &'a Link<N>) -> TxResult<Ptr<'a, N>> {
        if self.logging == Logging::Lazy { self.fast_get(link) } else { self.logged_get(link) }
    }

    /// Reads a link, and logs the read.
    #[inline]
    pub(super) fn logged_get<N>(&self, link: &'a Link<N>) -> TxResult<Ptr<'a, N>> {
        loop {
            let target = self.fast_get(link)?;
            if self.tx.is_none() || self.log_read(link, target)? {
                return Ok(target);
            }
        }
    }

    /// Reads a link, and logs nothing.
    #[inline(always)]
    pub(super) fn fast_get<N>(&self, link: &'a Link<N>) -> TxResult<Ptr<'a, N>> {
        let word = &link.word;
        let raw = match self.tx {
            None => word.load(self.guard),
            Some(tx) => {
                let shared = self.load_shared(tx, word)?;
                match tx.find(word, &Seen(shared)) {
                    Some(item) => self.overlay(tx, item, shared)?,
                    None => shared,
                }
            }
        };
        // SAFETY: the thread is pinned for `'a`, and found the pointer in a link or put it there.
        Ok(unsafe { Ptr::from_raw(raw) })
    }

    /// Whether the link still holds `target`. If so, a transaction now depends on that.
    #[inline]
    pub(super) fn log_read<N>(&self, link: &'a Link<N>, target: Ptr<'a, N>) -> TxResult<bool> {
        let Some(tx) = self.tx else { return Ok(link.word.load(self.guard) == target.raw()) };
        Ok(self.track(tx, &link.word, target.raw())?.is_some())
    }

    /// Compare-and-swap, to a value that the link has never held.
    #[inline]
    pub(super) fn swap<N>(
        &self,
        link: &'a Link<N>,
        old: Ptr<'a, N>,
        new: Ptr<'a, N>,
    ) -> TxResult<bool> {
        self.swap_word(&link.word, old.raw(), new.raw(), false)
    }

    /// Compare-and-swap, to a value that the link may have held before `old` existed.
    #[inline]
    pub(super) fn swap_back<N>(
        &self,
        link: &'a Link<N>,
        old: Ptr<'a, N>,
        new: Ptr<'a, N>,
    ) -> TxResult<bool> {
        self.swap_word(&link.word, old.raw(), new.raw(), true)
    }

    /// Compare-and-swap to a new node, which is handed back if that fails.
    #[inline]
    pub(super) fn attach<N: Send + 'static>(
        &self,
        link: &'a Link<N>,
        old: Ptr<'a, N>,
        node: Fresh<N>,
        mark: bool,
    ) -> TxResult<Result<Ptr<'a, N>, Fresh<N>>> {
        // SAFETY: the pointer is kept only if the swap succeeds, and then the node is published.
        let new = unsafe { Ptr::from_raw(node.raw()) }.with_mark(mark);
        if !self.swap(link, old, new)? {
            return Ok(Err(node));
        }
        self.publish(node);
        Ok(Ok(new))
    }

    /// Hands a node over to the structure, which the last swap linked it into.
    #[inline]
    pub(super) fn publish<N: Send + 'static>(&self, node: Fresh<N>) {
        let (node, guard) = (node.leak().address(), self.guard);
        if let Some(tx) = self.tx {
            // SAFETY: the swap is undone too, so no other thread ever finds the node. It is retired
            // and not freed, since the attempt may still have items in it or borrow its value.
            tx.on_rollback(move || unsafe { guard.retire(node) });
        }
    }

    /// Drops a node when nobody can be using it.
    ///
    /// # Safety
    /// A swap of this operation's unlinked it, and no other operation retires it.
    #[inline]
    pub(super) unsafe fn retire<N: Send + 'static>(&self, node: Ptr<'a, N>) {
        let node = node.address();
        // SAFETY: every node is a box, and the caller vouches for the rest.
        self.when_done(move |guard| unsafe { guard.retire(node) });
    }

    /// Runs `finish` when this operation's swaps have taken effect, if they ever do.
    #[inline]
    pub(super) fn when_done(&self, finish: impl FnOnce(&Guard) + 'a) {
        let guard = self.guard;
        match self.tx {
            Some(tx) => tx.on_commit(move || finish(guard)),
            None => finish(guard),
        }
    }

    #[inline(always)]
    fn swap_word(&self, word: &'a Word, old: Raw, new: Raw, returning: bool) -> TxResult<bool> {
        let Some(tx) = self.tx else {
            if returning {
                word.count_return();
            }
            return Ok(word.swap(self.guard, old, new));
        };
        let Some(item) = self.track(tx, word, old)? else { return Ok(false) };
        item.set_write(Pending::new(new));
        if returning {
            item.set_flags(RETURNING);
        }
        Ok(true)
    }

    /// The word's item, with its read logged, if the transaction finds `expected` there.
    fn track(
        &self,
        tx: &'t Txn<'a>,
        word: &'a Word,
        expected: Raw,
    ) -> TxResult<Option<Tracked<'t, 'a, Word>>> {
        let (returns, shared) = loop {
            let (returns, shared) = (word.returns(), self.load_shared(tx, word)?);
            // Otherwise a commit that has just ended would fail this transaction, escalated or not.
            if word.returns() == returns {
                break (returns, shared);
            }
        };
        if let Some(item) = tx.find(word, &Seen(shared)) {
            return Ok((self.overlay(tx, item, shared)? == expected).then_some(item));
        }
        Ok((shared == expected).then(|| {
            let item = tx.item(word, Seen(shared)).part_of(self.object);
            item.set_read(Stamp::unordered(returns));
            item
        }))
    }

    /// What the transaction sees in a word that it has logged, and that now holds `shared`.
    ///
    /// Failing on a stale word ends any loop that it would make endless, even without opacity.
    #[inline]
    fn overlay(&self, tx: &Txn<'a>, item: Tracked<'_, 'a, Word>, shared: Raw) -> TxResult<Raw> {
        if item.with(|item| item.key().0) != shared {
            return Err(tx.conflict(self.object));
        }
        Ok(item.write().map_or(shared, |write| write.value))
    }

    #[inline(always)]
    fn load_shared(&self, tx: &Txn<'a>, word: &Word) -> TxResult<Raw> {
        word.try_load(self.guard, tx.is_escalated()).map_or_else(|| self.outwait(tx, word), Ok)
    }

    /// Waits for another's commit, which cannot be waiting for a transaction in its closure.
    #[cold]
    fn outwait(&self, tx: &Txn<'a>, word: &Word) -> TxResult<Raw> {
        let mut backoff = Backoff::new();
        loop {
            tx.check_deadline()?;
            backoff.snooze();
            if let Some(value) = word.try_load(self.guard, false) {
                return Ok(value);
            }
        }
    }
}
