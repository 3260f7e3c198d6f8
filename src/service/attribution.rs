//! Who changed the service.

/// The author of the changes that the controller makes itself.
pub const DAEMON: &str = "headwayd";

/// An attribution says who asked for a change, and why.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attribution {
    pub author: String,
    pub reason: String,
    pub request_id: String,
}

impl Attribution {
    pub fn daemon(reason: &str) -> Self {
        Self { author: DAEMON.to_owned(), reason: reason.to_owned(), request_id: String::new() }
    }
}
