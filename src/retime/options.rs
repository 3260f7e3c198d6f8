//! What a user may ask of a retiming, and how they hear of its progress.

use std::ops::{ControlFlow, RangeInclusive};

use super::period::Periods;
use crate::engine::settings::Settings;
use crate::network::RouteIdx;

pub const DEFAULT_MOVE_MINUTES: u8 = 5;
pub const MOVE_MINUTES: RangeInclusive<u8> = 1..=10;

/// These are the limits of one retiming.
#[derive(Clone)]
pub struct Options {
    /// An index into the settings' corridors. Absent means all of them.
    pub corridor: Option<usize>,
    pub periods: Periods,
    /// How far any printed time may move.
    pub max_move_minutes: u8,
    /// If false, no timing point is given more time than it has, or than buses usually need to reach it.
    pub adds_slack: bool,
    pub advises_headways: bool,
}

impl Options {
    pub(super) fn includes(&self, settings: &Settings, route: RouteIdx) -> bool {
        settings.corridor_of(route).is_some_and(|own| self.corridor.is_none_or(|asked| asked == own))
    }
}

/// This is told of each further share of the work that is done, and answers whether to go on.
pub type Progress<'a> = &'a (dyn Fn(f64) -> ControlFlow<()> + Sync);
