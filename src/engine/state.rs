//! What the engine remembers between records.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::clock::Clock;
use super::counts::Counts;
use super::diversion::found::Diversions;
use super::estimate::Estimates;
use super::estimate::driving::Driving;
use super::estimate::rides::Rides;
use super::estimate::rolling::Moment;
use super::identity::sign_ons::SignOns;
use super::identity::twins::Twins;
use super::observed::Observed;
use super::priority::Signals;
use super::settings::Settings;
use super::status::lapses::Lapses;
use super::timetable_fit::TimetableFit;
use super::track::Context;
use super::vehicle::Fleet;
use crate::base::ids::{CorridorId, Key, VehicleId};
use crate::base::time::Time;
use crate::event::Tap;
use crate::network::Network;

/// A feed counts as labelling its buses if at least this share of its pings name a trip or route.
const MIN_LABELLED_SHARE: f64 = 0.1;

/// The state is everything that the engine remembers, and is what a checkpoint saves.
#[derive(Clone, Debug, Default)]
pub struct State {
    /// Of the network that the indices below refer to.
    pub fingerprint: Key,
    pub clock: Clock,
    /// Everything before this has been learned from.
    pub watermark: Time,
    pub next_minute: Option<Time>,
    pub utc_offset_secs: f64,
    pub fleet: Fleet,
    pub twins: Twins,
    pub sign_ons: SignOns,
    /// When each held ping is due.
    pub wakeups: BTreeSet<(Time, VehicleId)>,
    pub observed: Observed,
    /// By time, then identity.
    pub taps: BTreeMap<(Time, Key), Tap>,
    /// The identities of recent taps, to tell a repeat.
    pub seen_taps: FxHashMap<Key, Time>,
    pub lapses: Lapses,
    pub diversions: Diversions,
    /// Since when each corridor's buses have been tracked without a break.
    pub in_view_since: BTreeMap<CorridorId, Time>,
    /// The fading share of pings that name a trip or route.
    pub labelled_share: f64,
    pub estimates: Estimates,
    pub driving: Driving,
    pub rides: Rides,
    pub signals: Signals,
    pub counts: Counts,
    pub timetable_fit: TimetableFit,
}

impl State {
    /// The time of the latest ping believed.
    pub fn now(&self) -> Option<Time> {
        self.clock.now()
    }

    pub(super) fn moment(&self) -> Moment {
        Moment { time: self.watermark, utc_offset_secs: self.utc_offset_secs }
    }

    pub(super) fn context<'a>(&self, network: &'a Network, settings: &'a Settings) -> Context<'a> {
        // Where a feed labels its buses, one without a label is not in service.
        let match_unassigned =
            settings.tracking.match_unassigned.unwrap_or(self.labelled_share < MIN_LABELLED_SHARE);
        Context { network, settings: &settings.tracking, match_unassigned }
    }

    /// Taps that have been accepted and are waiting for the clock.
    pub fn taps_waiting(&self) -> usize {
        self.taps.len()
    }
}
