//! Runs reviews on threads of their own, so that holds and gauges go on meanwhile.

use std::collections::BTreeMap;
use std::thread::JoinHandle;

/// These are the reviews that are running. A corridor has at most one.
#[derive(Default)]
pub struct Reviews(BTreeMap<usize, JoinHandle<()>>);

impl Reviews {
    pub fn start(&mut self, corridor: usize, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
        self.wait_for(corridor);
        self.0.insert(corridor, std::thread::Builder::new().name("review".to_owned()).spawn(work)?);
        Ok(())
    }

    pub fn are_running(&self) -> bool {
        self.0.values().any(|thread| !thread.is_finished())
    }

    pub fn wait_for(&mut self, corridor: usize) {
        if let Some(Err(panic)) = self.0.remove(&corridor).map(JoinHandle::join) {
            std::panic::resume_unwind(panic);
        }
    }

    pub fn wait_for_all(&mut self) {
        while let Some(&corridor) = self.0.keys().next() {
            self.wait_for(corridor);
        }
    }
}
