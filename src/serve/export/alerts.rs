//! The changes to a corridor's service as a GTFS-Realtime feed of alerts.
//!
//! A change's reason is for the control centre, and is never published.

use std::collections::BTreeSet;

use prost::Message;

use super::descriptor::{cancelled_for_riders, descriptor, relationship};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::formats::gtfs_realtime::{
    Alert, AlertEntity, AlertsFeed, EntitySelector, FeedHeader, TimeRange, TranslatedString, Translation,
    TripDescriptor,
};
use crate::formats::words::{clock, dated_clock, listed};
use crate::network::RouteIdx;
use crate::service::{Action, ServiceChange, Trip};

/// These are the values of `Alert.Effect` that the feed needs, from `NO_SERVICE` to `MODIFIED_SERVICE`.
#[derive(Clone, Copy)]
enum Effect {
    Suspended = 1,
    Reduced = 2,
    Additional = 5,
    Modified = 6,
}

/// This is a corridor's feed, with the version of the plan that it is of.
#[derive(Default)]
pub struct Alerts {
    message: AlertsFeed,
    plan_version: u64,
}

/// A notice is one alert, before it is encoded.
struct Notice {
    id: String,
    effect: Effect,
    header: String,
    description: String,
    entities: Vec<EntitySelector>,
    end: Time,
}

impl Alerts {
    /// Brings the feed up to date, and returns it encoded.
    pub fn renewed(&mut self, context: &CorridorContext, plan_version: u64) -> Vec<u8> {
        let now_secs = context.now.unix_secs() as u64;
        let is_current =
            self.message.header.as_ref().is_some_and(|header| header.timestamp >= Some(now_secs));
        if !is_current || plan_version != self.plan_version {
            let of_changes = context.service.changes.iter().map(|change| of_change(context, change));
            let of_routes = context
                .corridor
                .routes
                .iter()
                .flat_map(|&route| [cancellations(context, route), headway(context, route)]);
            let notices = of_changes.chain(of_routes).flatten().filter(|notice| context.now < notice.end);
            let entity: Vec<_> = notices.map(Notice::into_entity).collect();
            let header =
                FeedHeader::after(self.message.header.as_ref(), entity != self.message.entity, now_secs);
            *self = Self { message: AlertsFeed { header: Some(header), entity }, plan_version };
        }
        self.message.encode_to_vec()
    }
}

impl Notice {
    fn into_entity(self) -> AlertEntity {
        let english = |text| {
            Some(TranslatedString {
                translation: vec![Translation { text: Some(text), language: Some("en".to_owned()) }],
            })
        };
        let alert = Alert {
            active_period: vec![TimeRange { start: None, end: Some(self.end.unix_secs() as u64) }],
            informed_entity: self.entities,
            effect: Some(self.effect as i32),
            header_text: english(self.header),
            description_text: english(self.description),
        };
        AlertEntity { id: Some(self.id), alert: Some(alert) }
    }
}

/// One selector for each of the feed's routes that a line is made of, at a stop if one is given and the route calls there.
fn route_selectors(context: &CorridorContext, route: RouteIdx, stop: Option<&str>) -> Vec<EntitySelector> {
    let network = context.network;
    let patterns = network[route].patterns.iter().map(|&pattern| &network[pattern]);
    let calling =
        patterns.filter(|pattern| stop.is_none_or(|stop| network.call_at(pattern, stop, 0).is_some()));
    let listed_routes: BTreeSet<_> =
        calling.map(|pattern| network.typical_trip(pattern).listing.route).collect();
    let selector = |route: RouteIdx| EntitySelector {
        route_id: Some(network[route].id.to_string()),
        trip: None,
        stop_id: stop.map(str::to_owned),
    };
    listed_routes.into_iter().map(selector).collect()
}

fn trip_selector(context: &CorridorContext, trip: &Trip) -> EntitySelector {
    let network = context.network;
    let named = descriptor(context, trip, relationship(network, trip), trip.listed_start(network));
    EntitySelector {
        trip: Some(TripDescriptor { schedule_relationship: None, ..named }),
        ..EntitySelector::default()
    }
}

fn stop_name<'a>(context: &CorridorContext<'a>, trip: &Trip, call: usize) -> &'a str {
    context.network[context.network[trip.pattern].calls[call].stop].label()
}

/// A trip as riders know it.
fn trip_words(context: &CorridorContext, trip: &Trip) -> String {
    let start = trip.run.map_or(trip.start, |run| run.start);
    format!("{} from {}", clock(start, &context.network.zone), stop_name(context, trip, 0))
}

/// Cancellations are told route by route, and a bus's number or a moved start is for trip updates alone.
fn of_change(context: &CorridorContext, change: &ServiceChange) -> Option<Notice> {
    let CorridorContext { network, corridor, service, now, .. } = *context;
    let route_name = |trip: &Trip| &network[network[trip.pattern].route].name;
    let notice = |effect, header, description, entities| {
        Some(Notice {
            id: format!("change-{}", change.id),
            effect,
            header,
            description,
            entities,
            end: change.end,
        })
    };
    match &change.action {
        Action::CloseStops { routes, stops } => {
            let routes: Vec<_> = routes.iter().filter_map(|id| network.route(id)).collect();
            let at_stops =
                |&route| stops.iter().flat_map(move |stop| route_selectors(context, route, Some(stop)));
            let names = listed(routes.iter().map(|&route| network[route].name.as_str()));
            let header =
                format!("Stops closed on {} {names}", if routes.len() == 1 { "route" } else { "routes" });
            let all: Vec<_> = stops.iter().map(|stop| network.stop_label(stop)).collect();
            let description = format!(
                "Until {}, buses will not call at these stops: {}.",
                dated_clock(change.end, now, &network.zone),
                all.join("; ")
            );
            notice(Effect::Suspended, header, description, routes.iter().flat_map(at_stops).collect())
        }
        Action::ShortTurn { trip, back, .. } => {
            let [trip, back] = [service.trip(trip)?, service.trip(&back.trip)?];
            let last_stop = stop_name(context, &trip, trip.last_call());
            let description = format!(
                "The {} ends at {last_stop}; change there to go further. The {} starts from {} instead.",
                trip_words(context, &trip),
                trip_words(context, &back),
                stop_name(context, &back, back.first_call())
            );
            let header = format!("A route {} bus turns back at {last_stop}", route_name(&trip));
            notice(
                Effect::Reduced,
                header,
                description,
                vec![trip_selector(context, &trip), trip_selector(context, &back)],
            )
        }
        Action::Express { trip, from, to } => {
            let trip = service.trip(trip)?;
            let [from, to] = [from, to].map(|stop| network.stop_label(stop));
            let description = format!(
                "The {} does not stop between {from} and {to}. Take the next bus for those stops.",
                trip_words(context, &trip)
            );
            notice(
                Effect::Modified,
                format!("A route {} bus runs express", route_name(&trip)),
                description,
                vec![trip_selector(context, &trip)],
            )
        }
        Action::AddTrip { .. } => {
            let trip = service.added_trip(&change.action).filter(|trip| now < trip.end())?;
            let description = format!("An extra bus leaves at {}.", trip_words(context, &trip));
            let entities = route_selectors(context, network[trip.pattern].route, None);
            notice(
                Effect::Additional,
                format!("An extra trip on route {}", route_name(&trip)),
                description,
                entities,
            )
        }
        Action::RunAs { date, like } => {
            let header = format!("{} service on {}", like.strftime("%A"), date.strftime("%A %-d %B"));
            let description = format!(
                "On {}, buses keep to the timetable of {}.",
                date.strftime("%A %-d %B"),
                like.strftime("%A %-d %B")
            );
            let entities =
                corridor.routes.iter().flat_map(|&route| route_selectors(context, route, None)).collect();
            notice(Effect::Modified, header, description, entities)
        }
        Action::Cancel { .. }
        | Action::Move { .. }
        | Action::Assign { .. }
        | Action::Withdraw { .. }
        | Action::MarkLayover { .. } => None,
    }
}

fn cancellations(context: &CorridorContext, route: RouteIdx) -> Option<Notice> {
    let CorridorContext { network, service, .. } = *context;
    service.changed_until(route)?;
    // A new headway or another day's service has an alert of its own, and its riders are no worse off for these.
    if context.takes_turns(route)
        || service.timetable.displaced_runs.iter().any(|run| run.pattern(network).route == route)
    {
        return None;
    }
    let trips = cancelled_for_riders(context, route);
    let end = trips.iter().map(Trip::end).max()?;
    let words: Vec<_> = trips.iter().map(|trip| trip_words(context, trip)).collect();
    Some(Notice {
        id: format!("cancelled-{}", network[route].id),
        effect: Effect::Reduced,
        header: format!("Cancellations on route {}", network[route].name),
        description: format!("These trips will not run: {}.", words.join("; ")),
        entities: trips.iter().map(|trip| trip_selector(context, trip)).collect(),
        end,
    })
}

fn headway(context: &CorridorContext, route: RouteIdx) -> Option<Notice> {
    let CorridorContext { network, service, now, .. } = *context;
    let plan = context.plan(route)?;
    let end = service.layout(route)?.timetable_from[usize::from(plan.outward())];
    let name = &network[route].name;
    Some(Notice {
        id: format!("headway-{}", network[route].id),
        effect: Effect::Modified,
        header: format!("Route {name} is not running to its printed times"),
        description: format!(
            "Until {}, route {name} runs about every {} minutes.",
            dated_clock(end, now, &network.zone),
            plan.headway_minutes
        ),
        entities: route_selectors(context, route, None),
        end,
    })
}
