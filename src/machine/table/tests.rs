use super::{reserve_one, spread, trim};

#[test]
fn a_kept_hash_fills_both_halves() {
    assert_eq!(spread(0x89ab_cdef), 0x89ab_cdef_89ab_cdef);
}

#[test]
fn storage_grows_by_an_eighth_when_full() {
    let mut vec = vec![0_u8; 801];
    reserve_one(&mut vec);
    vec.push(0);
    reserve_one(&mut vec);
    assert_eq!(vec.capacity(), 909);
}

#[test]
fn storage_shrinks_once_half_is_unused() {
    let trimmed = |capacity| {
        let mut vec = Vec::with_capacity(capacity);
        vec.resize(81, 0_u8);
        (trim(&mut vec), vec.capacity())
    };
    assert_eq!([194, 195].map(trimmed), [(false, 194), (true, 91)]);
}
