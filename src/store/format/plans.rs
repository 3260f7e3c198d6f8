//! A corridor's plan in force, proposal, pins and history, as they are stored.

use jiff::civil::Date;

use super::changes::{Attribution, ServiceAction, ServiceChange};
use super::scalars::{Hash, Id, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::control::incident;
use crate::control::planning::{active_plan, claim, offers, plan_state, proposal};
use crate::model;
use crate::service;

stored_types! {
    struct PlanState for plan_state::PlanState {
        "orders" => active: Box<ActivePlan>,
        "proposal" => proposal: Option<Box<Proposal>>,
        "proposals_made" => proposals_made: u64,
        "offers" => offers: Added<Map<Id, Offer>>,
        "pins" => pins: Map<Id, Pin>,
        "history" => history: Vec<Change>,
        "timetable" => timetable: Option<Hash>,
        "acknowledgements" => acknowledgements: Added<Vec<Acknowledgement>>,
    }

    struct Offer for offers::Offer {
        "time" => time: Millis,
        "buses_out" => buses_out: u32,
    }

    struct Acknowledgement for incident::Acknowledgement {
        "incident" => incident: Hash,
        "author" => author: String,
        "time" => time: Millis,
        "is_dismissal" => is_dismissal: Added<bool>,
    }

    enum Pin for plan_state::Pin {
        "headway" => Headway(minutes: f64),
        "departures" => Departures,
    }

    struct Change for plan_state::Change {
        "version" => version: u64,
        "time" => time: Millis,
        "action" => action: String,
        "summary" => summary: String,
        "by" => by: Attribution,
        "claim" => claim: Option<Claim>,
    }

    struct Proposal for proposal::Proposal {
        "id" => id: u64,
        "made" => made: Millis,
        "expires" => expires: Millis,
        "reason" => reason: String,
        "in_force" => in_force: PlanScore,
        "proposed" => proposed: PlanScore,
        "terms" => terms: Terms,
        "replaced" => replaced: Vec<(f64, u32)>,
        "vehicles" => vehicles: u32,
        "fleet" => fleet: u32,
        "claim" => claim: Option<Claim>,
    }

    struct Terms for service::Terms {
        "service_plans" => service_plans: Vec<RouteServicePlan>,
        "covers" => covers: Added<Vec<Cover>>,
        "actions" => actions: Added<Vec<ServiceAction>>,
    }

    struct Cover for service::Cover {
        "block" => block: Id,
        "remedy" => remedy: Remedy,
        "until" => until: Millis,
    }

    enum Remedy for service::Remedy {
        "spare" => Spare { "from" => from: Millis, },
        "spread" => Spread { "trips" => trips: usize, },
    }

    struct Claim for claim::Claim {
        "saved_minutes" => saved_minutes: f64,
        "saved_range" => saved_range: (f64, f64),
        "routes" => routes: Vec<(Id, f64)>,
        "wait_secs_in_force" => wait_secs_in_force: f64,
        "wait_secs" => wait_secs: f64,
        "riders_put_off" => riders_put_off: Added<f64>,
        "riders_passed_by" => riders_passed_by: Added<f64>,
        "measured" => measured: Option<MeasuredWait>,
    }

    struct MeasuredWait for claim::MeasuredWait {
        "wait_secs" => wait_secs: f64,
        "over_secs" => over_secs: f64,
    }

    struct PlanScore for proposal::PlanScore {
        "resilience" => resilience: f64,
        "cost_per_minute" => cost_per_minute: f64,
        "misses_per_hour" => misses_per_hour: f64,
    }

    struct ActivePlan for active_plan::ActivePlan {
        "version" => version: u64,
        "source" => source: PlanSource,
        "start" => start: Option<Millis>,
        "end" => end: Option<Millis>,
        "routes" => layouts: Map<Id, Layout>,
        "changes" => changes: Added<Box<Vec<ServiceChange>>>,
        "changes_made" => changes_made: Added<u64>,
    }

    enum PlanSource for active_plan::PlanSource {
        "timetable" => Timetable,
        "proposal" => Proposal,
        "manual" => Manual,
    }

    struct Layout for service::Layout {
        "terms" => service_plan: Option<RouteServicePlan>,
        "timings" => timings: Vec<Box<Timing>>,
        "covers" => covers: Added<Vec<Cover>>,
        "kept" => kept: Vec<PrintedTrip>,
        "planned" => planned: Vec<PlannedTrip>,
        "timetable_from" => timetable_from: [Millis; 2],
        "orders" => orders: Vec<Order>,
    }

    struct Order for service::Order {
        "start" => start: Millis,
        "stop" => stop: Id,
        "block" => block: Option<Id>,
    }

    struct PrintedTrip for service::PrintedTrip {
        "trip" => trip: Id,
        "date" => date: Date,
        "start" => start: Millis,
        "direction" => direction: u8,
    }

    struct PlannedTrip for service::PlannedTrip {
        "start" => start: Millis,
        "timing" => timing: usize,
        "printed" => printed: Option<PrintedTrip>,
        "block" => block: Option<Id>,
        "keeps_block" => keeps_block: Added<bool>,
    }

    struct RouteServicePlan for service::RouteServicePlan {
        "route" => route: Id,
        "headway_minutes" => headway_minutes: f64,
        "anchor" => anchor: Millis,
        "slacks" => slacks: Vec<Slack>,
        "vehicles" => vehicles: u32,
        "missing_vehicles" => missing_vehicles: Added<u32>,
        "dispatching" => dispatching: Dispatching,
        "until" => until: Option<Millis>,
        "cycle_secs" => cycle_secs: f64,
        "legs" => legs: Vec<(f64, Box<Timing>)>,
    }

    enum Dispatching for service::Dispatching {
        "by_blocks" => ByBlocks,
        "in_turn" => InTurn,
        "by_gaps" => ByGaps,
    }

    struct Slack for model::Slack {
        "call" => call: usize,
        "minutes" => minutes: f64,
    }

    struct Timing for service::Timing {
        "direction" => direction: u8,
        "stops" => stops: Vec<TimedStop>,
    }

    struct TimedStop for service::TimedStop {
        "stop" => stop: Id,
        "arrival_secs" => arrival_secs: f64,
        "departure_secs" => departure_secs: f64,
        "slack_minutes" => slack_minutes: f64,
    }
}
