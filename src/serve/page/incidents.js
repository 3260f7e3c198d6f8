// The incidents, the most urgent first. Their numbers are those on the map.

/** @import { Incident, Status } from "./messages.js" */
import { html, note, show } from "./dom.js";
import { clock, dated, duration, whole } from "./words.js";

const INCIDENTS_SHOWN = 50;
/** These are drawn as less grave than the rest. */
const MILD_KINDS = ["gap", "bunching", "change_ending"];
/** A bus with one of these may only be on a layover. */
const STANDING_KINDS = ["stalled_bus", "off_route"];

/** @param {Incident} incident */
export function gravity(incident) {
  return MILD_KINDS.includes(incident.kind) ? "warning" : "grave";
}

/** What to say in place of an empty list. @param {Status} status @param {Status[]} others */
export function calmWords(status, others) {
  const positions = status.feeds.find((feed) => feed.stream === "positions");
  if (status.absent_reason === "no_service") return "No service is due now.";
  if (!positions?.used || !status.time) return "Nothing is known yet, since bus positions have not started to come.";
  if (positions.stale) return "Nothing is known, since bus positions have stopped.";
  return others.some((other) => other.open_incidents > 0) ? "This corridor has no incident." : "Nothing needs attention.";
}

/** @param {Status[]} others The corridors that are not chosen. */
export function showIncidentsElsewhere(others) {
  const links = others
    .filter((other) => other.open_incidents > 0)
    .map((other) => html("a", { class: "chip bad", href: `#${encodeURIComponent(other.corridor)}` }, `! ${other.open_incidents} open in ${other.corridor}`));
  show("incidents-elsewhere", links.length > 0 && html("p", { class: "chips" }, ...links));
}

/** @param {Incident[]} incidents @param {string} now @param {boolean} isLive @param {string} ifNone */
export function showIncidents(incidents, now, isLive, ifNone) {
  const waiting = incidents.filter((incident) => !incident.acknowledged_by).length;
  const count = isLive ? `${incidents.length} open, ${waiting} not yet taken` : `${incidents.length} open at ${clock(now)}`;
  show("incident-count", incidents.length > 0 && count);
  const items = incidents.slice(0, INCIDENTS_SHOWN).map((incident, index) => item(incident, index + 1, now, isLive));
  const rest = incidents.length - items.length;
  const more = rest > 0 && html("li", { class: "quiet" }, `There are ${rest} more, which cost riders less.`);
  const list = html("ol", { class: "scroller", tabindex: 0, "aria-label": "Incidents, the most urgent first" }, ...items, more);
  show("incidents", items.length > 0 ? list : note(ifNone));
}

/** @param {Incident} incident @param {string} now @param {boolean} isLive */
function facts(incident, now, isLive) {
  const since = `since ${dated(incident.start_time, now)} (${duration((Date.parse(now) - Date.parse(incident.start_time)) / 1000)})`;
  const perHour = incident.rider_minutes_per_hour;
  if (perHour === undefined) return since;
  return `${since} · ${isLive ? "costs" : "at its worst cost"} riders ${whole(perHour)} minutes an hour`;
}

/** @param {Incident} incident @param {number} number @param {string} now @param {boolean} isLive */
function item(incident, number, now, isLive) {
  const button = (/** @type {import("./dom.js").Attributes} */ attributes, /** @type {string} */ text) =>
    html("button", { type: "button", ...attributes }, text);
  const suggested = incident.kind === "diversion" ? "Close the stops…" : "Run as that day…";
  const taken = incident.acknowledged_by && html("span", { class: "taken" }, `✓ ${incident.acknowledged_by}`);
  return html(
    "li",
    { class: `incident ${gravity(incident)}${taken ? " is-taken" : ""}`, "data-key": incident.id, "data-kind": incident.kind },
    html("b", { class: "number" }, number),
    html(
      "div",
      {},
      html("p", {}, html("b", {}, incident.title), " ", html("span", { class: "quiet" }, facts(incident, now, isLive))),
      html("p", { class: "summary" }, incident.summary),
      isLive && html("p", { class: "remedy" }, incident.remedy),
    ),
    html(
      "p",
      { class: "actions" },
      incident.proposal_id > 0 && button({ "data-key": "approve", class: "primary", "data-decide": "ApproveProposal" }, "Review proposal"),
      isLive && incident.suggestion && button({ "data-key": "suggestion", class: "primary", "data-suggestion": incident.id }, suggested),
      taken || (isLive && button({ "data-key": "take", "data-acknowledge": incident.id }, "Acknowledge")),
      incident.route_id !== "" && button({ "data-key": "route", "data-route": incident.route_id }, "Show route"),
      isLive && STANDING_KINDS.includes(incident.kind) && button({ "data-key": "layover", "data-layover": incident.id }, "Layover place…"),
      isLive && button({ "data-key": "dismiss", "data-dismiss": incident.id }, "Dismiss…"),
    ),
  );
}
