//! The `stm` and `fast-stm` crates behind one trait.

/// What both crates require of a variable's value.
pub(super) trait Value: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Value for T {}

/// Another library's transactions over its own variables.
pub(super) trait Foreign: 'static {
    type Transaction;
    type Error;
    type Var<T: Value>: Send + Sync + 'static;

    fn var<T: Value>(value: T) -> Self::Var<T>;

    fn read<T: Value>(tx: &mut Self::Transaction, var: &Self::Var<T>) -> Result<T, Self::Error>;

    fn write<T: Value>(
        tx: &mut Self::Transaction,
        var: &Self::Var<T>,
        value: T,
    ) -> Result<(), Self::Error>;

    /// Adds through the library's own read-modify-write, which may save a search of its log.
    fn add(tx: &mut Self::Transaction, var: &Self::Var<i64>, by: i64) -> Result<(), Self::Error>;

    fn atomically<R>(body: impl Fn(&mut Self::Transaction) -> Result<R, Self::Error>) -> R;
}

macro_rules! foreign {
    ($name:ident, $krate:ident) => {
        pub(super) struct $name;

        impl Foreign for $name {
            type Transaction = $krate::Transaction;
            type Error = $krate::StmError;
            type Var<T: Value> = $krate::TVar<T>;

            fn var<T: Value>(value: T) -> Self::Var<T> {
                $krate::TVar::new(value)
            }

            #[inline]
            fn read<T: Value>(
                tx: &mut Self::Transaction,
                var: &Self::Var<T>,
            ) -> Result<T, Self::Error> {
                var.read(tx)
            }

            #[inline]
            fn write<T: Value>(
                tx: &mut Self::Transaction,
                var: &Self::Var<T>,
                value: T,
            ) -> Result<(), Self::Error> {
                var.write(tx, value)
            }

            #[inline]
            fn add(
                tx: &mut Self::Transaction,
                var: &Self::Var<i64>,
                by: i64,
            ) -> Result<(), Self::Error> {
                var.modify(tx, |value| value + by)
            }

            #[inline]
            fn atomically<R>(body: impl Fn(&mut Self::Transaction) -> Result<R, Self::Error>) -> R {
                $krate::atomically(body)
            }
        }
    };
}

foreign!(Stm, stm);
foreign!(FastStm, fast_stm);
