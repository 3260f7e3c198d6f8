//! Limits on a search, counted in work and never in seconds, so that every answer can be repeated.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// How much work each search may do. A unit is about one table look-up.
#[derive(Clone, Debug)]
pub struct Effort {
    pub exact_work: u64,
    pub local_work_per_route: u64,
    /// Set from another thread to make every search settle for what it has.
    pub cancelled: Arc<AtomicBool>,
}

impl Effort {
    pub fn thorough() -> Self {
        Self { exact_work: 60_000_000, local_work_per_route: 350_000, cancelled: Arc::default() }
    }

    /// For a search that starts from the answer to almost the same question.
    pub fn brief(&self) -> Self {
        Self {
            exact_work: self.exact_work / 100,
            local_work_per_route: self.local_work_per_route / 80,
            ..self.clone()
        }
    }

    /// For the one search whose plan will be run.
    pub fn redoubled(&self) -> Self {
        Self { local_work_per_route: self.local_work_per_route * 6, ..self.clone() }
    }

    pub fn budget(&self, work: u64) -> Budget<'_> {
        Budget { total: work, left: work, cancelled: &self.cancelled }
    }
}

pub struct Budget<'a> {
    total: u64,
    left: u64,
    cancelled: &'a AtomicBool,
}

impl Budget<'_> {
    pub fn spend(&mut self, work: usize) {
        self.left = self.left.saturating_sub(work as u64);
    }

    pub fn share_left(&self) -> f64 {
        self.left as f64 / self.total.max(1) as f64
    }

    pub fn is_spent(&self) -> bool {
        self.left == 0 || self.cancelled.load(Ordering::Relaxed)
    }
}
