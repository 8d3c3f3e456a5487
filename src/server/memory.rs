//! The allocator's part in keeping an idle server small.
#![allow(unsafe_code)]

/// Returns this thread's free pages to the kernel. mimalloc does so by itself only while it is
/// being used, so the memory of a burst would outlast it.
pub(super) fn give_back() {
    // SAFETY: it may be called on any thread at any time, and frees only what is already free.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
