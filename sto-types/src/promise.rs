//! A value that is set once.

use std::fmt;

use sto_core::{TxResult, Txn};

use crate::TBox;

/// A value that one transaction sets, and for which any number can wait: a reply, or a signal to stop.
///
/// ```
/// use sto_types::{TPromise, atomically};
///
/// let answer = TPromise::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| answer.set(tx, 42)));
///     assert_eq!(atomically(|tx| answer.wait(tx)), 42);
/// });
/// assert!(!atomically(|tx| answer.set(tx, 7)));
/// ```
///
/// # Costs and conflicts
///
/// Each operation takes constant time. It conflicts only with the `set` that succeeds.
pub struct TPromise<T>(pub(crate) TBox<Option<T>>);

impl<T: Send + Sync + 'static> TPromise<T> {
    /// A promise that has no value yet. [`TPromise`] has an example.
    pub fn new() -> Self {
        Self(TBox::new(None))
    }

    /// Gives the promise its value unless it has one, and says whether it did. [`TPromise`] has an example.
    pub fn set<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        if self.get_ref(tx)?.is_some() {
            Ok(false)
        } else {
            self.0.set(tx, Some(value)).map(|()| true)
        }
    }

    /// A copy of the value, if it has been set.
    ///
    /// ```
    /// let reply = sto_types::TPromise::<u8>::new();
    /// assert_eq!(sto_types::atomically(|tx| reply.get(tx)), None);
    /// ```
    pub fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.0.get(tx)
    }

    /// A reference to the value, if it has been set.
    ///
    /// ```
    /// let stop = sto_types::TPromise::<()>::new();
    /// assert!(sto_types::atomically(|tx| Ok(stop.get_ref(tx)?.is_none())));
    /// ```
    pub fn get_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.0.get_ref(tx).map(Option::as_ref)
    }

    /// A copy of the value, for which it [waits](Txn::retry). [`TPromise`] has an example.
    pub fn wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.wait_ref(tx).cloned()
    }

    /// A reference to the value, for which it [waits](Txn::retry).
    ///
    /// ```
    /// let page = sto_types::TPromise::from(String::from("hello"));
    /// assert_eq!(sto_types::atomically(|tx| Ok(page.wait_ref(tx)?.len())), 5);
    /// ```
    pub fn wait_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<&'tx T> {
        self.get_ref(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// A copy of the value if it has been set, outside any transaction.
    ///
    /// ```
    /// assert_eq!(sto_types::TPromise::from('a').load(), Some('a'));
    /// ```
    pub fn load(&self) -> Option<T>
    where
        T: Clone,
    {
        self.0.load()
    }

    /// Unwraps the value, if it has been set.
    ///
    /// ```
    /// assert_eq!(sto_types::TPromise::<u8>::new().into_inner(), None);
    /// ```
    pub fn into_inner(self) -> Option<T> {
        self.0.into_inner()
    }
}

impl<T: Send + Sync + 'static> Default for TPromise<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> From<T> for TPromise<T> {
    fn from(value: T) -> Self {
        Self(TBox::new(Some(value)))
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TPromise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TPromise").field(&self.0).finish()
    }
}
