//! The rules for the source that clippy cannot hold.

mod layers;
mod paths;
mod style;
