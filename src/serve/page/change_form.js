// The form in which the operator says how to change the service.

/** @import { Line, RouteStatus, Trip } from "./messages.js" */
import { call } from "./api.js";
import { propose } from "./changes.js";
import { explainFailure } from "./decisions.js";
import { byId, html } from "./dom.js";
import { clock } from "./words.js";

const form = /** @type {HTMLFormElement} */ (byId("change-form"));
const fold = /** @type {HTMLDetailsElement} */ (byId("change-fold"));

/** @typedef {HTMLInputElement | HTMLSelectElement} Field */
const field = (/** @type {string} */ name) => /** @type {Field} */ (form.elements.namedItem(name));
const value = (/** @type {string} */ name) => field(name).value.trim();

/** @type {{ corridor: string, routes: RouteStatus[], chosen: string }} */
let shown = { corridor: "", routes: [], chosen: "" };
/** @type {{ trips: Trip[], lines: Line[] }} Those of the route in the form. */
let loaded = { trips: [], lines: [] };

const chosenTrip = () => loaded.trips.find((trip) => trip.name === value("trip"));

/** @type {Record<string, { fields: string[], action: () => object }>} */
const KINDS = {
  cancel: { fields: ["route", "trip"], action: () => ({ cancel: { trips: [value("trip")] } }) },
  cancel_block: { fields: ["route", "block"], action: () => ({ cancel: { block_id: value("block") } }) },
  add_trip: {
    fields: ["route", "direction", "start", "own_block"],
    action: () => ({
      add_trip: { route_id: value("route"), direction_id: Number(value("direction")), start: value("start"), block_id: value("own_block") },
    }),
  },
  move: { fields: ["route", "trip", "minutes"], action: () => ({ move: { trip: value("trip"), minutes: Number(value("minutes")) } }) },
  slack: {
    fields: ["route", "trip", "stop", "minutes"],
    action: () => ({ move: { trip: value("trip"), slack_stop_id: value("stop"), slack_minutes: Number(value("minutes")) } }),
  },
  short_turn: { fields: ["route", "trip", "stop"], action: () => ({ short_turn: { trip: value("trip"), stop_id: value("stop") } }) },
  express: {
    fields: ["route", "trip", "stop", "to_stop"],
    action: () => ({ express: { trip: value("trip"), from_stop_id: value("stop"), to_stop_id: value("to_stop") } }),
  },
  close_stops: {
    fields: ["route", "stops", "until"],
    action() {
      const stop_ids = [.../** @type {HTMLSelectElement} */ (field("stops")).selectedOptions].map((option) => option.value);
      return { close_stops: { stop_ids, route_ids: [value("route")] }, until: value("until") };
    },
  },
  assign: {
    fields: ["route", "trip", "vehicle", "extent"],
    action() {
      const block_id = value("extent") === "trip" ? "" : chosenTrip()?.block_id;
      return { assign: { vehicle_id: value("vehicle"), trips: [value("trip")], block_id } };
    },
  },
  withdraw: { fields: ["vehicle", "until"], action: () => ({ withdraw: { vehicle_id: value("vehicle") }, until: value("until") }) },
  run_as: { fields: ["like_date", "date"], action: () => ({ run_as: { like_date: value("like_date"), date: value("date") } }) },
};

/** A choice that is still there stays chosen. @param {string} name @param {[string, string][]} choices */
function offer(name, choices) {
  const kept = value(name);
  field(name).replaceChildren(...choices.map(([id, text]) => html("option", { value: id, selected: id === kept }, text)));
}

function showFields() {
  const wanted = KINDS[value("kind")]?.fields ?? [];
  for (const label of [...form.querySelectorAll("label")].slice(1)) {
    const control = /** @type {Field} */ (label.control);
    control.disabled = !wanted.includes(control.name);
    label.hidden = control.disabled;
  }
}

function offerStops() {
  const line = loaded.lines.find((each) => each.direction_id === chosenTrip()?.direction_id);
  for (const name of ["stop", "to_stop"]) offer(name, line?.stops.map((stop) => [stop.stop_id, stop.name]) ?? []);
}

async function loadRoute() {
  const request = { corridor: shown.corridor, route_ids: [value("route")] };
  try {
    const [{ trips }, { lines }] = await Promise.all([call("ListTrips", request), call("ListLines", request)]);
    if (value("route") !== request.route_ids[0]) return;
    loaded = { trips, lines };
  } catch (error) {
    return explainFailure("change-outcome", error);
  }
  const blocks = [...new Set(loaded.trips.map((trip) => trip.block_id).filter(Boolean))].sort();
  const words = (/** @type {Trip} */ trip) =>
    [`${clock(trip.start_time)} to ${trip.destination}`, trip.vehicle_id, trip.status !== "printed" && trip.status].filter(Boolean).join(", ");
  offer("trip", loaded.trips.map((trip) => [trip.name, words(trip)]));
  offer("block", blocks.map((block) => [block, block]));
  offer("own_block", [["", "a spare"], ...blocks.map((block) => /** @type {[string, string]} */ ([block, `block ${block}`]))]);
  offer("direction", loaded.lines.map((line) => [String(line.direction_id), line.destination]));
  offer("stops", loaded.lines.flatMap((line) => line.stops.map((stop) => /** @type {[string, string]} */ ([stop.stop_id, `${stop.name}, toward ${line.destination}`]))));
  return offerStops();
}

/** @param {string} corridor @param {RouteStatus[]} routes @param {string} chosen The route that the page is showing. */
export function rememberRoutes(corridor, routes, chosen) {
  if (shown.corridor !== corridor) fold.open = false;
  shown = { corridor, routes, chosen };
}

export function listenToChangeForm() {
  fold.addEventListener("toggle", () => {
    if (!fold.open) return;
    offer("route", shown.routes.map((route) => [route.route_id, route.route_id]));
    field("route").value = shown.chosen || value("route");
    showFields();
    void loadRoute();
  });
  field("kind").addEventListener("change", showFields);
  field("route").addEventListener("change", () => void loadRoute());
  field("trip").addEventListener("change", offerStops);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const action = KINDS[value("kind")]?.action();
    if (action) void propose(action, () => (fold.open = false));
  });
}
