//! Limits on a search, counted in work and never in seconds, so that every answer can be repeated.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Fewer routes than this are not worth handing to another thread.
pub const MIN_ROUTES_PER_TASK: usize = 16;

/// Work for a proof, which is enough for a corridor of a few routes.
const EXACT_WORK: u64 = 60_000_000;
/// Work for exploring. It grows with the network, so that every route gets its turns.
const LOCAL_WORK_PER_ROUTE: u64 = 350_000;
const OVERDRAFT_PER_ROUTE: u64 = 500_000;
/// A warm start is near the answer, so each kind of work is divided by one of these.
const BRIEF_EXACT_DIVISOR: u64 = 100;
const BRIEF_LOCAL_DIVISOR: u64 = 80;
const BRIEF_OVERDRAFT_DIVISOR: u64 = 5;
/// The plan that will be run is worth this many times the usual exploring.
const EXTENDED_LOCAL_FACTOR: u64 = 6;

/// An effort is the amount of work that each search may do. A unit is about one table look-up.
#[derive(Clone, Debug)]
pub struct Effort {
    pub exact_work: u64,
    pub local_work_per_route: u64,
    /// How far past its budget a search may go to finish its descent, for each route.
    overdraft_per_route: u64,
    /// Whether to stop at the first plan that no one route can better, with no bound on how far that is from the best.
    pub only_descends: bool,
    /// Set from another thread to make every search settle for what it has.
    pub cancelled: Arc<AtomicBool>,
}

impl Effort {
    pub fn thorough() -> Self {
        Self {
            exact_work: EXACT_WORK,
            local_work_per_route: LOCAL_WORK_PER_ROUTE,
            overdraft_per_route: OVERDRAFT_PER_ROUTE,
            only_descends: false,
            cancelled: Arc::default(),
        }
    }

    /// For a search that starts from the answer to almost the same question.
    pub fn brief(&self) -> Self {
        Self {
            exact_work: self.exact_work / BRIEF_EXACT_DIVISOR,
            local_work_per_route: self.local_work_per_route / BRIEF_LOCAL_DIVISOR,
            overdraft_per_route: self.overdraft_per_route / BRIEF_OVERDRAFT_DIVISOR,
            ..self.clone()
        }
    }

    /// For the one search whose plan will be run.
    pub fn extended(&self) -> Self {
        Self { local_work_per_route: self.local_work_per_route * EXTENDED_LOCAL_FACTOR, ..self.clone() }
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

/// A budget is the work that one search may do, and what it has done so far.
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
