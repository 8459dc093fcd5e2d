//! Hints that bring memory into the processor's cache before it is needed.

const LINE: usize = 64;

/// Fetches all of a value at once, which is faster than missing it field by field.
#[inline(always)]
pub fn fetch<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    (0..size_of::<T>()).step_by(LINE).for_each(|offset| fetch_line(start.wrapping_add(offset)));
}

/// Fetches as much as a packet's headers take.
#[inline(always)]
pub fn fetch_start(bytes: &[u8]) {
    [0, LINE].into_iter().for_each(|offset| fetch_line(bytes.as_ptr().wrapping_add(offset)));
}

/// Fetches the place to which the next item will be written.
#[inline(always)]
pub fn fetch_end<T>(items: &[T]) {
    fetch_line(items.as_ptr_range().end.cast());
}

#[inline(always)]
fn fetch_line(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}
