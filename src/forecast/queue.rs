//! The riders of one route at one stop.
//!
//! Riders are a fluid. They arrive at a steady rate and board in turn, so a queue is just the time up to which its
//! riders have been picked up.

/// A queue is one route's state at one stop. Its times are in seconds from the start of the forecast.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    /// The first of the lines that share it.
    pub line: usize,
    pub riders_per_sec: f64,
    pub last_arrival: Option<LastArrival>,
    pub last_departure_secs: Option<f64>,
    /// Those who came before this have boarded. It is absent until a bus has left.
    pub served_until_secs: Option<f64>,
    pub put_off: LeftBehind,
    /// These are among its own riders, and are kept only to say what the wait is due to.
    pub passed_by: LeftBehind,
}

/// These are riders whom buses have left at a stop, to wait for one that goes their way.
#[derive(Clone, Copy, Default)]
pub(super) struct LeftBehind {
    pub riders: f64,
    /// The sum of the times at which each of them was left.
    since_secs: f64,
}

impl LeftBehind {
    pub fn add(&mut self, riders: f64, secs: f64) {
        self.riders += riders;
        self.since_secs += riders * secs;
    }

    /// How long they have waited by a time, all together.
    pub fn waited_secs(self, until_secs: f64) -> f64 {
        (self.riders * until_secs - self.since_secs).max(0.0)
    }
}

/// This is the latest bus to reach a stop in a run. Its indices are the model's.
#[derive(Clone, Copy)]
pub(super) struct LastArrival {
    pub bus: usize,
    pub trip: Option<usize>,
    pub secs: f64,
}

impl Queue {
    /// Those who have come since the last bus.
    pub fn riders_at(&self, secs: f64) -> f64 {
        self.riders_per_sec * (secs - self.served_until_secs.unwrap_or(secs)).max(0.0)
    }

    /// Records a departure that takes everyone who came before `served_until_secs`.
    pub fn depart(&mut self, secs: f64, served_until_secs: f64) {
        self.last_departure_secs = Some(self.last_departure_secs.map_or(secs, |last| last.max(secs)));
        self.served_until_secs =
            Some(self.served_until_secs.map_or(served_until_secs, |last| last.max(served_until_secs)));
    }
}
