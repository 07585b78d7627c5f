//! Values of awkward sizes and alignments.

use std::ptr;

use sto_types::{TArray, TBox, THashTable, TPlain, TPlainArray, atomically, reclaim};

use crate::script::{Tally, alone, panic_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(align(8192))]
struct Aligned<T>(T);

fn address<T>(value: &T) -> usize {
    std::hint::black_box(ptr::from_ref(value)).addr()
}

#[test]
fn over_aligned_values_keys_and_closures_are_aligned_wherever_they_are_held() {
    let (_turn, value, map) = (alone(), TBox::new(Aligned(1_u8)), THashTable::new());
    let empties = TArray::from([Aligned(())]);
    atomically(|tx| {
        let captured = Aligned(2_u8);
        tx.keep(0_u8);
        value.update_at_commit(tx, move |old| Aligned(old.0 + { captured }.0))?;
        map.put(tx, Aligned(3_u8), Aligned(4_u8))?;
        let (key, mapped) = map.iter_ref(tx).next().unwrap()?;
        let addresses = [
            address(value.get_ref(tx)?),
            address(empties.get_ref(tx, 0)?),
            address(key),
            address(mapped),
            address(tx.keep(Aligned(()))),
            tx.scratch::<Aligned<u8>>(0).as_ptr().addr(),
            tx.scratch::<Aligned<u8>>(3).as_ptr().addr(),
        ];
        assert_eq!(addresses.map(|address| address % 8192), [0; 7]);
        Ok(())
    });
    assert_eq!((value.load(), map.load(&Aligned(3))), (Aligned(3), Some(Aligned(4))));
}

#[test]
fn scratch_space_of_any_size_is_disjoint_and_an_impossible_size_panics() {
    let _turn = alone();
    for _ in 0..2 {
        atomically(|tx| {
            let ends = |(mark, len): (u8, usize)| {
                let space = tx.scratch::<u8>(len);
                let (first, rest) = space.split_first_mut().unwrap();
                (mark, &*first.write(mark), &*rest.last_mut().unwrap().write(mark))
            };
            let marked: Vec<_> =
                (0..).zip([2, 4_095, 9, 5 << 20, 3, 64 << 20, 7]).map(ends).collect();
            assert!(marked.iter().all(|(mark, first, last)| mark == *first && mark == *last));
            Ok(())
        });
    }
    for len in [usize::MAX, isize::MAX as usize] {
        let message = panic_of(|| atomically(|tx| Ok(tx.scratch::<u8>(len).len())));
        assert!(
            message.contains("too large")
                || message.contains("Layout")
                || message.contains("overflow"),
            "{message}"
        );
    }
    assert_eq!(atomically(|tx| Ok(tx.scratch::<()>(usize::MAX).len())), usize::MAX);
}

#[test]
fn a_zero_sized_value_with_a_destructor_is_dropped_once() {
    static DROPS: std::sync::LazyLock<Tally> = std::sync::LazyLock::new(Tally::default);
    struct Empty;
    impl Drop for Empty {
        fn drop(&mut self) {
            DROPS.bump();
        }
    }

    let (_turn, value, map) = (alone(), TBox::new(Empty), THashTable::from([((), Empty)]));
    atomically(|tx| {
        value.set(tx, Empty).and(value.set(tx, Empty))?;
        map.delete(tx, &()).and(map.put(tx, (), Empty))
    });
    drop((value.into_inner(), map));
    reclaim();
    assert_eq!(DROPS.get(), 5);
}

#[test]
fn plain_values_of_every_size_keep_each_byte_and_spare_their_neighbours() {
    fn round_trip<const N: usize>()
    where
        [u8; N]: bytemuck::Pod,
    {
        let bytes = |first: usize| std::array::from_fn::<u8, N, _>(|n| (first + n) as u8);
        let rows = TPlainArray::from_fn(3, |row| bytes(50 * row));
        assert_eq!(atomically(|tx| rows.replace(tx, 1, bytes(200))), bytes(50));
        assert_eq!(rows.into_inner(), [0, 200, 100].map(bytes));
        assert_eq!(size_of::<TPlain<[u8; N]>>(), 8 + N.next_multiple_of(8));
    }
    macro_rules! sizes {
        ($($size:literal)*) => { $(round_trip::<$size>();)* };
    }
    let _turn = alone();
    sizes!(0 1 3 4 5 7 8 9 12 15 16 31);
}

#[test]
fn an_over_aligned_plain_value_is_lent_out_aligned() {
    #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
    #[repr(C, align(64))]
    struct Line([u8; 64]);

    let (_turn, line) = (alone(), TPlain::new(Line([1; 64])));
    atomically(|tx| {
        let old = line.get_ref(tx)?;
        line.set(tx, Line([2; 64]))?;
        assert_eq!((address(old) % 64, address(line.get_ref(tx)?) % 64, old.0), (0, 0, [1; 64]));
        Ok(())
    });
    assert_eq!(line.load().0, [2; 64]);
}
