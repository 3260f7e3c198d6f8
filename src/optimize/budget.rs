//! Limits on a search, counted in work and never in seconds, so that every answer can be repeated.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// How much work each search may do. A unit is about one table look-up.
#[derive(Clone, Debug)]
pub struct Effort {
    pub exact_work: u64,
    pub local_work_per_route: u64,
    /// How far past its budget a search may go to finish its descent, for each route.
    overdraft_per_route: u64,
    /// Set from another thread to make every search settle for what it has.
    pub cancelled: Arc<AtomicBool>,
}

impl Effort {
    pub fn thorough() -> Self {
        Self {
            exact_work: 60_000_000,
            local_work_per_route: 350_000,
            overdraft_per_route: 500_000,
            cancelled: Arc::default(),
        }
    }

    /// For a search that starts from the answer to almost the same question.
    pub fn brief(&self) -> Self {
        Self {
            exact_work: self.exact_work / 100,
            local_work_per_route: self.local_work_per_route / 80,
            overdraft_per_route: self.overdraft_per_route / 5,
            ..self.clone()
        }
    }

    /// For the one search whose plan will be run.
    pub fn redoubled(&self) -> Self {
        Self { local_work_per_route: self.local_work_per_route * 6, ..self.clone() }
    }

    pub fn budget(&self, work: u64) -> Budget<'_> {
        Budget {
            total: work,
            spent: 0,
            overdraft_per_route: self.overdraft_per_route,
            cancelled: &self.cancelled,
        }
    }
}

pub struct Budget<'a> {
    total: u64,
    spent: u64,
    overdraft_per_route: u64,
    cancelled: &'a AtomicBool,
}

impl Budget<'_> {
    pub fn spend(&mut self, work: usize) {
        self.spent += work as u64;
    }

    pub fn share_left(&self) -> f64 {
        self.total.saturating_sub(self.spent) as f64 / self.total.max(1) as f64
    }

    pub fn is_spent(&self) -> bool {
        self.spent >= self.total || self.cancelled.load(Ordering::Relaxed)
    }

    pub fn is_overdrawn(&self, routes: usize) -> bool {
        self.spent > self.total + self.overdraft_per_route * routes as u64
    }
}
