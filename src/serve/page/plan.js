// The proposal beside the plan in force, the five methods, and the history.

/** @import { Change, Claim, Corridor, Instructions, Plan, PricedPlan, Proposal, Status, TripChange } from "./messages.js" */
import { html, note, scroller, show, table } from "./dom.js";
import { busLabel, clock, dated, duration, minutes, percent, routeName, sentence, whole } from "./words.js";

const CHANGES_SHOWN = 20;
const TRIPS_SHOWN = 60;
const STOPS_SUGGESTED = 6;

/** @param {Corridor} corridor @param {Status} status @param {Plan} plan */
export function showPlan(corridor, status, plan) {
  const isTimetable = plan.routes.every((route) => route.follows_timetable);
  const running = plan.routes.filter((route) => route.headway_minutes !== undefined);
  const advice = corridor.mode === "auto" ? "Proposals take effect by themselves." : "No change is proposed.";
  const routes = running.length > 0 && planTable(running, status);
  const until = plan.end_time && !isTimetable ? ` until ${clock(plan.end_time)}` : "";
  const revert = html("button", { type: "button", "data-decide": "RevertToTimetable" }, "Back to the timetable…");
  show(
    "plan",
    html("p", {}, `${isTimetable ? "The timetable" : `Plan ${plan.version}`} is in force${until}. ${status.proposal ? "" : advice}`),
    ...orders(plan.routes),
    status.proposal && proposalCard(status.proposal, corridor.currency),
    status.proposal && routes ? html("details", { "data-key": "routes" }, html("summary", {}, "The routes as they run now"), routes) : routes,
    tripChanges(plan.routes),
    !status.proposal && suggestions(status),
    !isTimetable && html("p", { class: "actions", "data-key": "revert" }, revert),
  );
}

/** @param {Plan["routes"]} routes @param {Status} status */
export function planTable(routes, status) {
  const statuses = new Map(status.routes.map((route) => [route.route_id, route]));
  const rows = routes.map((route) => {
    const running = statuses.get(route.route_id);
    const timetable = duration(running?.scheduled_headway_secs);
    const every = route.follows_timetable ? timetable : minutes(route.headway_minutes);
    return [routeName(route.route_id), every, timetable, buses(route.follows_timetable ? (running?.planned_buses ?? route.vehicles) : route.vehicles, route.missing_vehicles), percent(running?.hold_compliance, 0)];
  });
  return scroller("The plan in force", table(["Route", ">Every", ">Timetable", ">Buses", ">Holds followed"], rows));
}

/** @param {number | string} vehicles @param {number} missing */
function buses(vehicles, missing) {
  return missing > 0 ? `${vehicles}, ${missing} missing` : `${vehicles}`;
}

/** @param {string} before @param {string} after */
function beforeAndAfter(before, after) {
  return before === after ? after : `${before} → ${after}`;
}

/** @param {Instructions[]} routes */
function orders(routes) {
  return routes.flatMap((route) =>
    route.orders.map(({ stop_name, time, block_id }) => {
      const block = block_id && ` as block ${block_id}`;
      return html("p", {}, html("b", {}, `Send a bus to ${routeName(route.route_id)}, to leave ${stop_name} at ${clock(time)}${block}.`));
    }),
  );
}

/** @param {TripChange} trip */
function tripChange({ previous_time, time, vehicle_id, skipped_stop_ids }) {
  if (!previous_time) return "added";
  if (!time) return "cancelled";
  const secs = (Date.parse(time) - Date.parse(previous_time)) / 1000;
  if (secs === 0 && vehicle_id) return `given to ${busLabel(vehicle_id)}`;
  if (secs === 0 && skipped_stop_ids.length > 0) return `skips ${skipped_stop_ids.length}`;
  return secs === 0 ? "retimed" : `${duration(Math.abs(secs))} ${secs > 0 ? "later" : "earlier"}`;
}

/** The trips that change, folded away under their number. @param {Instructions[]} routes */
function tripChanges(routes) {
  const trips = routes.flatMap((route) => route.trip_changes.map((trip) => ({ route, trip, due: trip.previous_time ?? trip.time ?? "" })));
  if (trips.length === 0) return false;
  trips.sort((a, b) => Date.parse(a.due) - Date.parse(b.due));
  const rows = trips.slice(0, TRIPS_SHOWN).map(({ route, trip, due }) => [routeName(route.route_id), clock(due), trip.block_id, tripChange(trip)]);
  return html(
    "details",
    { "data-key": "trips" },
    html("summary", {}, trips.length === 1 ? "1 trip changes" : `${trips.length} trips change`),
    scroller("The trips that change", table(["Route", "Due out", "Block", "Change"], rows)),
    trips.length > TRIPS_SHOWN && note(`These are the first ${TRIPS_SHOWN}.`),
  );
}

/** @param {Status} status */
function suggestions({ suggested_control_stops: stops }) {
  const names = stops.slice(0, STOPS_SUGGESTED).map((stop) => `${stop.name} (${stop.stop_id}) on ${routeName(stop.route_id)}`);
  return names.length > 0 && note(`No control stops are set. Holds would help most at ${names.join(", ")}.`);
}

/** @param {Claim | undefined} claim */
function outcome(claim) {
  if (!claim) return "";
  const measured = claim.measured_wait_secs === undefined ? "" : `, and was ${claim.measured_wait_secs} s`;
  return `the mean wait was to go from ${claim.wait_secs_in_force} to ${claim.wait_secs} s${measured}`;
}

/** @param {string} name @param {string} value */
function figure(name, value) {
  return html("tr", {}, html("th", { scope: "row" }, name), html("td", {}, value));
}

/** What riders gain, and who loses. @param {Claim} claim */
export function claimRows(claim) {
  const { saved_minutes_per_hour: saved, least_minutes_per_hour: least, most_minutes_per_hour: most } = claim;
  const losers = saved < 0 ? [] : Object.entries(claim.lost_minutes_per_hour);
  return [
    saved < 0
      ? figure("Riders lose", `${whole(-saved)} minutes an hour (${whole(-most)} to ${whole(-least)})`)
      : figure("Riders save", `${whole(saved)} minutes an hour (${whole(least)} to ${whole(most)})`),
    ...losers.map(([route, lost]) => figure(`Riders of ${routeName(route)} lose`, `${whole(lost)} minutes an hour`)),
    claim.riders_put_off > 0 && figure("Riders put off", whole(claim.riders_put_off)),
    claim.riders_passed_by > 0 && figure("Riders passed by", whole(claim.riders_passed_by)),
    figure("Mean wait", `${claim.wait_secs_in_force} s → ${claim.wait_secs} s`),
  ];
}

/** What a proposal would do. @param {Proposal} proposal @param {string} currency */
export function proposalEffect({ claim, changes, service_changes, saving_per_hour, vehicles, fleet }, currency) {
  const hasSlack = changes.some((change) => change.slack_minutes > 0);
  const rows = changes.map((change) => [
    routeName(change.route_id),
    beforeAndAfter(minutes(change.headway_minutes_in_force), `${change.runs_by_gaps ? "about " : ""}${minutes(change.headway_minutes)}`),
    buses(beforeAndAfter(`${change.vehicles_in_force}`, `${change.vehicles}`), change.missing_vehicles),
    ...(hasSlack ? [minutes(change.slack_minutes)] : []),
    change.end_time ? clock(change.end_time) : "",
  ]);
  return html(
    "div",
    { class: "effect" },
    ...service_changes.map((change) => html("p", {}, html("b", {}, `${sentence(change.summary)}.`))),
    html(
      "table",
      { class: "claim" },
      ...(claim ? claimRows(claim) : []),
      figure("Cost saved", `${whole(saving_per_hour)} ${currency} an hour`),
      figure("Buses", `${vehicles} of ${fleet}`),
    ),
    scroller("The routes that change", table(["Route", ">Every", ">Buses", ...(hasSlack ? [">Slack"] : []), ">Until"], rows)),
    ...orders(changes),
    tripChanges(changes),
  );
}

/** @param {Proposal} proposal @param {string} currency */
function proposalCard(proposal, currency) {
  return html(
    "div",
    { class: "proposal", "data-key": proposal.id },
    html("p", {}, html("b", {}, `Proposal ${proposal.id}. `), `${sentence(proposal.reason)}.`),
    proposalEffect(proposal, currency),
    html(
      "p",
      { class: "actions" },
      html("button", { type: "button", class: "primary", "data-decide": "ApproveProposal" }, "Approve…"),
      html("button", { type: "button", "data-decide": "RejectProposal" }, "Reject…"),
      html("span", { class: "quiet" }, `Open until ${clock(proposal.expire_time)}`),
    ),
  );
}

/** @param {PricedPlan[]} plans @param {string} forecastTime @param {string} currency */
export function showMethods(plans, forecastTime, currency) {
  const rows = plans.map((plan) => {
    const headways = plan.routes.map((route) => `${routeName(route.route_id)} ${Number(route.headway_minutes.toFixed(2))}`);
    const breaches = plan.breaches.length > 0 && `⚠ ${sentence(plan.breaches[0] ?? "")}`;
    return [
      html(
        "span",
        {},
        sentence(plan.method.replace("METHOD_", "").toLowerCase()),
        headways.length <= 6 && html("small", {}, headways.join(", ")),
        breaches && html("small", { title: plan.breaches.join("\n") }, breaches),
      ),
      percent(plan.resilience),
      whole(60 * (plan.cost_per_minute["total"] ?? 0)),
      plan.vehicles,
      plan.expected_misses_per_hour.toFixed(1),
    ];
  });
  show(
    "methods",
    table(["Method", ">Efficiency", ">Cost", ">Buses", ">Misses"], rows),
    note(`As the model expects for the hour from ${clock(forecastTime)}. Costs are in ${currency}.`),
  );
}

/** @param {Change[]} changes @param {string} now */
export function showHistory(changes, now) {
  const items = changes.slice(0, CHANGES_SHOWN).map((change) => [
    dated(change.time, now),
    html(
      "span",
      {},
      html("b", {}, sentence(change.action)),
      ` by ${change.author}`,
      html("small", {}, [change.summary, change.reason, outcome(change.claim)].filter(Boolean).join("; ")),
    ),
    change.version,
  ]);
  show("history", items.length > 0 ? table(["Time", "Change", ">Plan"], items) : note("The plan has never been changed."));
}
