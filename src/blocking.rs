//! Waits for a future from code that is not async.

/// It runs on a thread of its own, since a runtime cannot be started on one that is already in another.
pub fn block_on<F: Future<Output: Send> + Send>(future: F) -> Result<F::Output, String> {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        Ok(runtime.map_err(|error| error.to_string())?.block_on(future))
    };
    std::thread::scope(|scope| scope.spawn(run).join()).map_err(|_| "the request panicked".to_owned())?
}
