// The proposal beside the plan in force, the five methods, and the history.

/** @import { Change, Claim, Corridor, Plan, PricedPlan, Proposal, Status } from "./messages.js" */
import { html, note, show, table } from "./dom.js";
import { clock, dated, minutes, percent, sentence, whole } from "./words.js";

const CHANGES_SHOWN = 20;
const STOPS_SUGGESTED = 6;

/** @param {string} label @param {string[]} headings @param {import("./dom.js").Child[][]} rows */
function longTable(label, headings, rows) {
  return html("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": label }, table(headings, rows));
}

/** @param {Corridor} corridor @param {Status} status @param {Plan} plan */
export function showPlan(corridor, status, plan) {
  // The buttons carry what the operator saw, so a click cannot act on a corridor or a proposal that came after it.
  const seen = { type: "button", "data-corridor": corridor.name };
  if (status.proposal) return show("plan", proposalCard(status.proposal, seen));
  const isTimetable = plan.routes.every((route) => route.follows_timetable);
  const followed = new Map(status.routes.map((route) => [route.route_id, route.hold_compliance]));
  const rows = plan.routes
    .filter((route) => route.headway_minutes !== undefined)
    .map((route) => [route.route_id, minutes(route.headway_minutes), route.vehicles, percent(followed.get(route.route_id), 0)]);
  const advice = corridor.mode === "auto" ? "Proposals take effect by themselves." : "No change is proposed.";
  const revert = { ...seen, "data-decide": "RevertToTimetable", "data-version": plan.version };
  show(
    "plan",
    html("p", {}, `${advice} ${isTimetable ? "The timetable" : `Plan ${plan.version}`} is in force.`),
    rows.length > 0 && longTable("The plan in force", ["Route", ">Every", ">Buses", ">Holds followed"], rows),
    suggestions(status),
    !isTimetable && html("p", { class: "actions", "data-key": "revert" }, html("button", revert, "Back to the timetable")),
  );
}

/** @param {Status} status */
function suggestions({ suggested_control_stops: stops }) {
  const names = stops.slice(0, STOPS_SUGGESTED).map((stop) => `${stop.name} (${stop.stop_id}) on ${stop.route_id}`);
  return names.length > 0 && note(`No control stops are set. Holds would help most at ${names.join(", ")}.`);
}

/** @param {Proposal} proposal */
function consequences({ claim, changes }) {
  const lines = [];
  if (claim) {
    const range = `${whole(claim.least_minutes_per_hour)} to ${whole(claim.most_minutes_per_hour)}`;
    lines.push(`Riders save about ${whole(claim.saved_minutes_per_hour)} minutes an hour (${range}).`);
    for (const [route, lost] of Object.entries(claim.lost_minutes_per_hour)) {
      lines.push(`Riders of ${route} lose ${whole(lost)}.`);
    }
  }
  for (const change of changes) {
    if (change.extra_bus_time) {
      lines.push(`Send a bus to ${change.route_id}, to leave stop ${change.extra_bus_stop_id} at ${clock(change.extra_bus_time)}.`);
    }
  }
  return html("p", { class: "claim" }, lines.join(" "));
}

/** @param {Claim | undefined} claim */
function outcome(claim) {
  if (!claim) return "";
  const measured = claim.measured_wait_secs === undefined ? "" : `, and was ${claim.measured_wait_secs} s`;
  return `the mean wait was to go from ${claim.wait_secs_in_force} to ${claim.wait_secs} s${measured}`;
}

/** @param {Proposal} proposal @param {Record<string, string>} button What each of its buttons carries. */
function proposalCard(proposal, button) {
  const figure = (/** @type {string} */ name, /** @type {string} */ value) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value));
  const rows = proposal.changes.map((change) => [
    change.route_id,
    `${minutes(change.headway_minutes_in_force)} · ${change.vehicles_in_force}`,
    html("b", {}, `${change.runs_by_gaps ? "about " : ""}${minutes(change.headway_minutes)} · ${change.vehicles - change.missing_vehicles}`),
    change.slack_minutes > 0 ? minutes(change.slack_minutes) : "",
  ]);
  const seen = { ...button, "data-proposal": proposal.id, "data-version": proposal.plan_version };
  return html(
    "div",
    { class: "proposal", "data-key": proposal.id },
    html("p", {}, html("b", {}, `Proposal ${proposal.id}. `), `${sentence(proposal.reason)}.`),
    consequences(proposal),
    html(
      "dl",
      {},
      figure("Saves an hour", whole(proposal.saving_per_hour)),
      figure("Resilience", `${percent(proposal.resilience_in_force)} → ${percent(proposal.resilience)}`),
      figure("Buses", `${proposal.vehicles} of ${proposal.fleet}`),
      figure("Misses an hour", `${proposal.misses_per_hour_in_force.toFixed(1)} → ${proposal.misses_per_hour.toFixed(1)}`),
    ),
    longTable("The proposal, as headway and buses", ["Route", ">In force · buses", ">Proposed · buses", ">Slack"], rows),
    html(
      "p",
      { class: "actions" },
      html("button", { ...seen, class: "primary", "data-decide": "ApproveProposal" }, "Approve"),
      html("button", { ...seen, "data-decide": "RejectProposal" }, "Reject"),
      html("span", { class: "quiet" }, `Open until ${clock(proposal.expire_time)}`),
    ),
  );
}

/** @param {PricedPlan[]} plans @param {string} forecastTime */
export function showMethods(plans, forecastTime) {
  const rows = plans.map((plan) => {
    const headways = plan.routes.map((route) => `${route.route_id} ${Number(route.headway_minutes.toFixed(2))}`);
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
    table(["Method", ">Resilience", ">Cost/h", ">Buses", ">Misses/h"], rows),
    note(`By the model, for the hour from ${clock(forecastTime)}.`),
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
