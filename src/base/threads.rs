//! The threads for work that must keep up with the feed.

use std::sync::{LazyLock, Mutex, PoisonError};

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

/// Returns the outcome of some work on each item, in the items' order. Other threads help if there `is_much` of it.
///
/// The calling thread works too, and the others take only what they find left. When every core is busy, that is quicker
/// than handing all of it over and waiting.
pub fn map<T: Send, U: Send>(items: Vec<T>, is_much: bool, work: impl Fn(T) -> U + Sync) -> Vec<U> {
    let threads = if is_much { THREADS.as_ref() } else { None };
    let Some(threads) = threads else { return items.into_iter().map(work).collect() };
    let mut outcomes: Vec<_> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.into_iter().zip(&mut outcomes));
    let take_next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work_through = || {
        while let Some((item, outcome)) = take_next() {
            *outcome = Some(work(item));
        }
    };
    threads.in_place_scope(|scope| {
        for _ in 1..threads.current_num_threads() {
            scope.spawn(|_| work_through());
        }
        work_through();
    });
    drop(queue);
    outcomes.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_worked_on_once_and_keeps_its_place() {
        let doubled: Vec<_> = (0..10_000).map(|number| 2 * number).collect();
        for is_much in [false, true] {
            assert_eq!(map((0..10_000).collect(), is_much, |number| 2 * number), doubled);
        }
    }
}
