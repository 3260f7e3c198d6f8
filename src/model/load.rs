//! The riders on a bus, from one call to the next.

/// A load is the riders at one call, as a count or as a flow. The default is an empty bus.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    /// Those who stay aboard through the call.
    pub through: f64,
    /// Those aboard on leaving it.
    pub leaving: f64,
}

impl Load {
    /// The load at the next call. Estimates may have more riders alight there than are aboard, and then the bus only empties.
    #[must_use]
    pub fn next(self, alightings: f64, boardings: f64) -> Self {
        let through = (self.leaving - alightings).max(0.0);
        Self { through, leaving: through + boardings }
    }
}
