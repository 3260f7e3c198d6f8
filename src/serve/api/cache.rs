//! Spares the daemon from working out the same answer for every client.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tonic::Status;

use crate::control::view::CorridorView;
use crate::network::Network;

/// This is an answer as last worked out, with the network that its indices refer to.
pub struct Cached<T> {
    pub made: Instant,
    plan_version: u64,
    pub network: Arc<Network>,
    pub value: T,
}

/// A cache holds one answer for each corridor, in the order of the settings.
pub struct Cache<T>(Box<[Entry<T>]>);

type Entry<T> = Mutex<Option<Arc<Cached<T>>>>;

impl<T> Cache<T> {
    pub fn new(corridors: usize) -> Self {
        Self((0..corridors).map(|_| Mutex::default()).collect())
    }

    /// Returns the last answer if it is recent, and of the same network and plan. Otherwise it awaits a new one.
    pub async fn get(
        &self,
        view: &CorridorView,
        plan_version: u64,
        max_age: Duration,
        answer: impl Future<Output = Result<T, Status>>,
    ) -> Result<Arc<Cached<T>>, Status> {
        let mut entry = self.0[view.index].lock().await;
        if let Some(cached) = &*entry
            && cached.made.elapsed() < max_age
            && cached.plan_version == plan_version
            && Arc::ptr_eq(&cached.network, &view.network)
        {
            return Ok(cached.clone());
        }
        let value = answer.await?;
        let cached = Cached { made: Instant::now(), plan_version, network: view.network.clone(), value };
        Ok(entry.insert(Arc::new(cached)).clone())
    }
}
