//! The threads for work that must keep up with the feed.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Searches for plans use rayon's global threads, and can fill them for seconds.
static THREADS: LazyLock<Option<ThreadPool>> =
    LazyLock::new(|| ThreadPoolBuilder::new().thread_name(|_| "live work".to_owned()).build().ok());

/// Does some work so that its parallel parts never queue behind a search for a plan.
pub fn apart_from_searches<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    match &*THREADS {
        Some(threads) => threads.install(work),
        None => work(),
    }
}
