//! Keys, and the order-preserving bytes that the trie is built from.

use std::fmt;
use std::sync::Arc;

use smallvec::SmallVec;

use super::trie::Code;

/// A key of a [`TMasstree`](crate::TMasstree): a value that can be written as bytes that sort as it does.
///
/// Integers, `bool`, `char`, strings, slices, vectors, arrays, options and tuples have it, in their
/// [`Ord`] order. For a type of your own, push the fields that its order compares, most significant
/// first:
///
/// ```
/// use sto_types::{KeyEncoder, MasstreeKey, TMasstree, atomically};
///
/// #[derive(Clone, Debug, PartialEq)]
/// struct Track {
///     album: String,
///     number: u16,
/// }
///
/// impl MasstreeKey for Track {
///     fn encode(&self, out: &mut KeyEncoder) {
///         out.push(&self.album).push(&self.number);
///     }
/// }
///
/// let track = |number| Track { album: "Blue".into(), number };
/// let seconds = TMasstree::from([(track(10), 254), (track(2), 215)]);
/// assert_eq!(atomically(|tx| seconds.first_key_value(tx)), Some((track(2), 215)));
/// ```
///
/// Two keys are the same key if they push the same values. The type of each field, and whether there
/// is one, may depend only on the values pushed before it: push a tag before an enum's fields, and
/// push a list whole. A type and what it [borrows](std::borrow::Borrow) as must push the same.
/// Breaking these rules gives a map with wrong answers, and never undefined behaviour.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a key of a `TMasstree`",
    note = "implement `MasstreeKey` for it, or use a `TRBTree`, which takes any `Ord` key"
)]
pub trait MasstreeKey {
    /// Pushes the key's fields.
    fn encode(&self, out: &mut KeyEncoder);

    /// Pushes a list of keys, which `u8` does more compactly.
    #[doc(hidden)]
    fn encode_slice(items: &[Self], out: &mut KeyEncoder)
    where
        Self: Sized,
    {
        for item in items {
            out.push(&true).push(item);
        }
        out.push(&false);
    }
}

/// Says that a key can start with a `P`, for [`TMasstree::prefix`](crate::TMasstree::prefix).
///
/// Strings start with strings, bytes with bytes, and tuples with shorter tuples. The last field of
/// such a prefix may be a `&str` for a `String`. It must be equal to the key's field, unless that is
/// the key's last, which need only start with it. A type of your own can start with whatever pushes
/// the same as its first fields, short of the last:
///
/// ```
/// use sto_types::{KeyEncoder, KeyPrefix, MasstreeKey, TMasstree, atomically};
///
/// #[derive(Clone)]
/// struct Seat {
///     row: u8,
///     number: u8,
/// }
///
/// impl MasstreeKey for Seat {
///     fn encode(&self, out: &mut KeyEncoder) {
///         out.push(&self.row).push(&self.number);
///     }
/// }
///
/// impl KeyPrefix<u8> for Seat {}
///
/// let sold = TMasstree::from([(Seat { row: 3, number: 9 }, "Ada")]);
/// assert_eq!(atomically(|tx| sold.prefix(tx, &3).try_fold(0, |n, seat| seat.map(|_| n + 1))), 1);
/// ```
#[diagnostic::on_unimplemented(
    message = "a key of type `{Self}` cannot start with a `{P}`",
    note = "a tuple starts with a shorter tuple of the same types, as in `&(first,)`"
)]
pub trait KeyPrefix<P: MasstreeKey + ?Sized>: MasstreeKey {
    /// Whether a string or bytes at the end of `P` match every field that starts with them, and not
    /// only a field that is equal.
    const PARTIAL: bool = false;
}

/// What a [`MasstreeKey`] pushes its fields to. That trait has an example.
///
/// A key of up to eight bytes stays in a register.
pub struct KeyEncoder {
    /// The first eight bytes, big-endian and padded with zeros, as each word of `tail` is.
    head: u64,
    len: usize,
    tail: SmallVec<[u64; 6]>,
    /// Where the last field starts, if it is bytes. They need no end mark unless a field follows.
    open: Option<usize>,
}

impl KeyEncoder {
    #[inline(always)]
    pub(super) fn of<K: MasstreeKey + ?Sized>(key: &K) -> Self {
        let mut out = Self { head: 0, len: 0, tail: SmallVec::new(), open: None };
        key.encode(&mut out);
        out
    }

    /// Adds a field, which matters to the order only among keys whose earlier fields are equal.
    #[inline(always)]
    pub fn push<K: MasstreeKey + ?Sized>(&mut self, field: &K) -> &mut Self {
        // A field that adds no bytes still ends the one before it, as a prefix of the key expects.
        self.close();
        field.encode(self);
        self
    }

    #[inline(always)]
    pub(super) fn code(&self) -> Code<'_> {
        Code { head: self.head, len: self.len, tail: if self.len > 8 { &self.tail } else { &[] } }
    }

    /// Ends the last field, so that no longer one starts with its bytes.
    #[inline(always)]
    pub(super) fn close(&mut self) {
        if let Some(start) = self.open {
            self.escape_from(start);
        }
    }

    /// Rewrites each 0 as 0, 255 and ends with 0, 0, which sorts before any way to go on.
    fn escape_from(&mut self, start: usize) {
        self.open = None;
        if let Some(zero) = (start..self.len).find(|&at| self.byte(at) == 0) {
            let rest: SmallVec<[u8; 64]> = (zero..self.len).map(|at| self.byte(at)).collect();
            self.truncate(zero);
            for byte in rest {
                if byte == 0 { self.append(0xff, 2) } else { self.append(byte.into(), 1) }
            }
        }
        self.append(0, 2);
    }

    /// The least bytes that are greater than all that start with these, if there are any.
    pub(super) fn successor(&self) -> Option<Self> {
        let last = (0..self.len).rfind(|&at| self.byte(at) != u8::MAX)?;
        let mut next = Self { tail: self.tail.clone(), open: None, ..*self };
        next.truncate(last);
        next.append(u64::from(self.byte(last)) + 1, 1);
        Some(next)
    }

    fn byte(&self, at: usize) -> u8 {
        self.code().slice(at / 8).to_be_bytes()[at % 8]
    }

    fn truncate(&mut self, len: usize) {
        self.len = len;
        self.tail.truncate(len.saturating_sub(1) / 8);
        if len == 0 || !len.is_multiple_of(8) {
            *self.tail.last_mut().unwrap_or(&mut self.head) &= !(u64::MAX >> (len % 8 * 8));
        }
    }

    #[inline(always)]
    fn number(&mut self, value: u64, width: usize) {
        self.close();
        self.append(value, width);
    }

    #[inline]
    fn bytes(&mut self, bytes: &[u8]) {
        self.close();
        self.open = Some(self.len);
        let (words, rest) = bytes.as_chunks();
        for word in words {
            self.append(u64::from_be_bytes(*word), 8);
        }
        if !rest.is_empty() {
            self.append(rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), rest.len());
        }
    }

    /// Adds the low `width` bytes of `value`, from one to eight.
    #[inline(always)]
    fn append(&mut self, value: u64, width: usize) {
        let (bytes, used) = (value << (64 - 8 * width), self.len % 8);
        if self.len < 8 {
            self.head |= bytes >> (8 * used);
        } else if used == 0 {
            self.tail.push(bytes);
        } else if let Some(last) = self.tail.last_mut() {
            *last |= bytes >> (8 * used);
        }
        if used + width > 8 {
            self.tail.push(bytes << (64 - 8 * used));
        }
        self.len += width;
    }
}

impl fmt::Debug for KeyEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyEncoder").field("len", &self.len).finish_non_exhaustive()
    }
}

impl MasstreeKey for u8 {
    #[inline(always)]
    fn encode(&self, out: &mut KeyEncoder) {
        out.number((*self).into(), 1);
    }

    #[inline]
    fn encode_slice(items: &[Self], out: &mut KeyEncoder) {
        out.bytes(items);
    }
}

/// Implements the trait for each type by the statement after it.
macro_rules! keys {
    ($([$($generics:tt)*] $($type:ty),+ => |$key:ident, $out:ident| $body:expr;)*) => {
        $(keys!(@each [$($generics)*] |$key, $out| $body, $($type),+);)*
    };
    (@each $generics:tt |$key:ident, $out:ident| $body:expr, $($type:ty),+) => {
        $(keys!(@one $generics |$key, $out| $body, $type);)+
    };
    (@one [$($generics:tt)*] |$key:ident, $out:ident| $body:expr, $type:ty) => {
        impl<$($generics)*> MasstreeKey for $type {
            #[inline(always)]
            fn encode(&self, $out: &mut KeyEncoder) {
                let $key = self;
                $body;
            }
        }
    };
}

keys! {
    [] u64 => |key, out| out.number(*key, 8);
    [] u16, u32, bool, char => |key, out| out.number((*key).into(), size_of::<Self>());
    [] usize => |key, out| out.number(*key as u64, size_of::<Self>());
    [] u128 => |key, out| out.push(&((key >> 64) as u64)).push(&(*key as u64));
    [] i8, i16, i32, i64, i128, isize => |key, out| out.push(&(key ^ Self::MIN).cast_unsigned());
    [] str, String => |key, out| out.bytes(key.as_bytes());
    [T: MasstreeKey] [T], Vec<T> => |key, out| T::encode_slice(key, out);
    [T: MasstreeKey, const N: usize] [T; N] => |key, out| T::encode_slice(key, out);
    [T: MasstreeKey + ?Sized] &T, Box<T>, Arc<T> => |key, out| T::encode(key, out);
    [T: MasstreeKey] Option<T> => |key, out| match key {
        Some(inner) => out.push(&true).push(inner),
        None => out.push(&false),
    };
}

impl MasstreeKey for () {
    #[inline(always)]
    fn encode(&self, out: &mut KeyEncoder) {
        out.close();
    }
}

/// Implements the traits for a tuple of the first list and each longer one.
macro_rules! tuples {
    ([$($name:ident $index:tt)*]) => {};
    ([$($name:ident $index:tt)*] $next:ident $next_index:tt $($rest:tt)*) => {
        impl<$($name: MasstreeKey,)* $next: MasstreeKey> MasstreeKey for ($($name,)* $next,) {
            #[inline(always)]
            fn encode(&self, out: &mut KeyEncoder) {
                out$(.push(&self.$index))*.push(&self.$next_index);
            }
        }

        impl<$($name: MasstreeKey),*> KeyPrefix<($($name,)* &str,)> for ($($name,)* String,) {
            const PARTIAL: bool = true;
        }

        tuples!(@borrowed [$($name)*] [] $($rest)*);
        tuples!(@prefix [$($name)* $next] [] $($rest)*);
        tuples!([$($name $index)* $next $next_index] $($rest)*);
    };
    (@borrowed $start:tt $more:tt) => {};
    (@borrowed [$($start:ident)*] [$($more:ident)*] $next:ident $next_index:tt $($rest:tt)*) => {
        impl<$($start: MasstreeKey,)* $($more: MasstreeKey,)* $next: MasstreeKey>
            KeyPrefix<($($start,)* &str,)> for ($($start,)* String, $($more,)* $next,)
        {
        }

        tuples!(@borrowed [$($start)*] [$($more)* $next] $($rest)*);
    };
    (@prefix $start:tt $more:tt) => {};
    (@prefix [$($start:ident)+] [$($more:ident)*] $next:ident $next_index:tt $($rest:tt)*) => {
        impl<$($start: MasstreeKey,)+ $($more: MasstreeKey,)* $next: MasstreeKey>
            KeyPrefix<($($start,)+)> for ($($start,)+ $($more,)* $next,)
        {
        }

        tuples!(@prefix [$($start)+] [$($more)* $next] $($rest)*);
    };
}

tuples!([] A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7);

/// Lets each type in a list start with each of the prefixes before it.
macro_rules! partial_prefixes {
    ($($generics:tt $prefix:ty: $($type:ty),+;)*) => {
        $($(partial_prefixes!(@one $generics $prefix, $type);)+)*
    };
    (@one [$($generics:tt)*] $prefix:ty, $type:ty) => {
        impl<$($generics)*> KeyPrefix<$prefix> for $type {
            const PARTIAL: bool = true;
        }
    };
}

partial_prefixes! {
    [] str: String, &str, Box<str>, Arc<str>;
    [] String: String, &str, Box<str>, Arc<str>;
    [] [u8]: Vec<u8>, &[u8], Box<[u8]>, Arc<[u8]>;
    [] Vec<u8>: Vec<u8>, &[u8], Box<[u8]>, Arc<[u8]>;
    [const N: usize] [u8; N]: Vec<u8>, &[u8], Box<[u8]>, Arc<[u8]>;
    [const M: usize] [u8]: [u8; M];
    [const N: usize, const M: usize] [u8; N]: [u8; M];
}
