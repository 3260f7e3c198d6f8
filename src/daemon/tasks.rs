//! Tasks and threads that are meant to run until they are stopped.

use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::base::problem::Problem;

/// This is a set of tasks, each of which ends with its name and any error.
///
/// Dropping it aborts the tasks, but not the threads.
#[derive(Default)]
pub struct Tasks(JoinSet<(&'static str, Result<(), String>)>);

impl Tasks {
    pub fn spawn(
        &mut self,
        name: &'static str,
        work: impl Future<Output = Result<(), String>> + Send + 'static,
    ) {
        self.0.spawn(async move { (name, work.await) });
    }

    /// Runs blocking work on a thread of its own, as a task that ends when the thread does, even by a panic.
    pub fn spawn_thread(
        &mut self,
        name: &'static str,
        work: impl FnOnce() -> Result<(), String> + Send + 'static,
    ) {
        let (report, result) = oneshot::channel();
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || report.send(work()));
        self.spawn(name, async move {
            thread.map_err(|error| error.to_string())?;
            result.await.unwrap_or_else(|_| Err("it panicked".to_owned()))
        });
    }

    /// Waits for a task to end, which is a failure.
    pub async fn failure(&mut self) -> Problem {
        let Some(ended) = self.0.join_next().await else { return std::future::pending().await };
        let (name, result) = ended.unwrap_or_else(|error| ("task", Err(error.to_string())));
        let fault = result.err().unwrap_or_else(|| "it ended".to_owned());
        Problem::new(format_args!("the {name}"), fault, "it stops, so as not to serve frozen figures")
    }

    /// Waits for every task to end, and abandons those that miss the deadline.
    pub async fn drain(mut self, deadline: Duration) {
        let all_ended = async { while self.0.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(deadline, all_ended).await;
    }
}
