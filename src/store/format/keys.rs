//! The keys that values are stored under.

pub const FORMAT_VERSION: &str = "format_version";
pub const CARD_KEY: &str = "card_key";

// A checkpoint is these three, written together.
pub const ENGINE: &str = "engine";
pub const OFFSETS: &str = "positions";
pub const CONTROLLERS: &str = "watches";

/// A corridor's name follows this. It is a part of a checkpoint too, but is written only when a day has ended.
pub const PAST_DAYS_PREFIX: &str = "days/";

/// A corridor's name follows this.
pub const PLANS_PREFIX: &str = "desk/";
