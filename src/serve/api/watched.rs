//! What streams look at again and again. All the streams of a corridor share each look.

use super::cache::Cache;
use crate::proto::v1;

/// These are the latest answers that streams have been given.
pub struct Watched {
    pub statuses: Cache<WatchedStatus>,
    pub holds: Cache<Vec<v1::Hold>>,
    pub incidents: Cache<Vec<v1::Incident>>,
}

impl Watched {
    pub fn new(corridors: usize) -> Self {
        Self {
            statuses: Cache::new(corridors),
            holds: Cache::new(corridors),
            incidents: Cache::new(corridors),
        }
    }
}

/// A watched status equals another unless the change is worth a message. Record counts change all the time, and are not.
#[derive(Clone)]
pub struct WatchedStatus {
    without_feeds: v1::Status,
    feeds: Vec<v1::FeedStatus>,
}

impl WatchedStatus {
    pub fn new(mut status: v1::Status) -> Self {
        let feeds = std::mem::take(&mut status.feeds);
        Self { without_feeds: status, feeds }
    }

    pub fn into_message(self) -> v1::Status {
        v1::Status { feeds: self.feeds, ..self.without_feeds }
    }

    fn feed_health(&self) -> impl Iterator<Item = (bool, &str)> {
        self.feeds.iter().map(|feed| (feed.stale, feed.error.as_str()))
    }
}

impl PartialEq for WatchedStatus {
    fn eq(&self, other: &Self) -> bool {
        self.without_feeds == other.without_feeds && self.feed_health().eq(other.feed_health())
    }
}
