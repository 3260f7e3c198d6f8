// The bus or stop that the operator has chosen on the route's diagram.

/** @import { Line, LineBus, Prediction } from "./messages.js" */
import { call } from "./api.js";
import { byId, html, note, show, table } from "./dom.js";
import { allBuses } from "./lines.js";
import { refreshNow } from "./polling.js";
import { MIN_HOLD_SECS, busLabel, busName, clock, clockSecs, duration, lateness, routeName, sentence } from "./words.js";

const ARRIVALS_SHOWN = 5;
const HORIZON_MINUTES = 60;

const stopChoice = /** @type {HTMLSelectElement} */ (byId("stop-choice"));

/** @type {{ busId: string, stopId: string }} At most one is set. */
let choice = { busId: "", stopId: "" };

/** @param {string} busId @param {string} stopId */
function choose(busId, stopId) {
  choice = { busId, stopId };
  refreshNow();
}

/** What is expected of the chosen bus or stop. It is absent if that cannot be known. @param {string} corridor */
export async function readArrivals(corridor) {
  if (!choice.busId && !choice.stopId) return [];
  const request = { corridor, vehicle_id: choice.busId, stop_id: choice.stopId, horizon_minutes: HORIZON_MINUTES };
  const reply = await call("ListPredictions", request).catch(() => undefined);
  return reply?.predictions.toSorted((a, b) => Date.parse(a.arrival_time) - Date.parse(b.arrival_time));
}

/** @param {Line[]} lines @param {Prediction[] | undefined} arrivals Absent in playback too. @param {string} now */
export function showChosen(lines, arrivals, now) {
  showStopChoice(lines);
  const line = lines.find((each) => allBuses(each).some((bus) => bus.vehicle_id === choice.busId));
  const bus = line && allBuses(line).find((each) => each.vehicle_id === choice.busId);
  const stop = lines.flatMap((each) => each.stops).find((each) => each.stop_id === choice.stopId);
  if (line && bus) return showBox(`${busName(busLabel(bus.vehicle_id))}, toward ${line.destination}`, aboutBus(bus, line, arrivals ?? []));
  if (stop) return showBox(stop.name || stop.stop_id, [nextBuses(arrivals, now)]);
  return show("chosen");
}

/** @param {string} title @param {import("./dom.js").Child[]} content */
function showBox(title, content) {
  const close = html("button", { type: "button", "data-stop": "" }, "Close");
  show("chosen", html("div", { class: "heading" }, html("h3", {}, title), close), ...content);
}

/** @param {Line[]} lines */
function showStopChoice(lines) {
  const option = (/** @type {Line["stops"][number]} */ stop) => html("option", { value: stop.stop_id }, stop.name || stop.stop_id);
  const groups = lines.map((line) => html("optgroup", { label: `Toward ${line.destination}` }, ...line.stops.map(option)));
  show("stop-choice", html("option", { value: "" }, "When is the next bus at…"), ...groups);
  if (document.activeElement !== stopChoice) stopChoice.selectedIndex = Math.max(0, [...stopChoice.options].findIndex(({ value }) => value === choice.stopId));
}

/** @param {LineBus} bus @param {Line} line @param {Prediction[]} arrivals */
function aboutBus(bus, line, arrivals) {
  const { hold, late_secs: lateSecs, gap_ahead_secs: gapSecs, depart_time: departTime } = bus;
  const facts = [
    bus.activity,
    lateSecs === undefined ? bus.activity && !bus.is_waiting && "how late it is cannot be told" : `it is ${lateness(lateSecs)}`,
    gapSecs !== undefined && `it is ${duration(gapSecs)} behind the bus ahead`,
    departTime && `it is to leave at ${clockSecs(departTime)}`,
    hold && hold.hold_secs >= MIN_HOLD_SECS && `it is held for ${duration(hold.hold_secs)}, as ${hold.explanation}`,
  ];
  const names = new Map(line.stops.map((stop) => [stop.stop_id, stop.name]));
  const isAhead = (/** @type {Prediction} */ each) => each.vehicle_id === bus.vehicle_id && each.route_id === line.route_id && each.direction_id === line.direction_id;
  const next = arrivals.filter(isAhead).slice(0, ARRIVALS_SHOWN);
  return [
    html("p", {}, facts.flatMap((fact) => (fact ? `${sentence(fact)}.` : [])).join(" ")),
    next.length > 0 && table(["Next stops", ">Expected"], next.map((each) => [names.get(each.stop_id) ?? each.stop_id, clock(each.arrival_time)])),
    html("a", { class: "live-only", href: `driver?${new URLSearchParams({ bus: bus.vehicle_id })}` }, "Its driver's page"),
  ];
}

/** @param {Prediction[] | undefined} arrivals @param {string} now */
function nextBuses(arrivals, now) {
  if (!arrivals) return note("Arrivals are predicted only from live positions.");
  const rows = arrivals
    .filter((each) => each.stop_id === choice.stopId)
    .slice(0, ARRIVALS_SHOWN)
    .map((each) => {
      const minutes = Math.round((Date.parse(each.arrival_time) - Date.parse(now)) / 60e3);
      return [routeName(each.route_id), busLabel(each.vehicle_id), clock(each.arrival_time), minutes > 0 ? `${minutes} min` : "now"];
    });
  return rows.length > 0 ? table(["Route", "Bus", ">Expected", ">In"], rows) : note("No bus that is in service is expected within the hour.");
}

export function listenForChoices() {
  byId("route").addEventListener("click", ({ target }) => {
    const chosen = target instanceof Element ? target.closest("[data-bus], [data-stop]") : null;
    if (chosen) choose(chosen.getAttribute("data-bus") ?? "", chosen.getAttribute("data-stop") ?? "");
  });
  stopChoice.addEventListener("change", () => choose("", stopChoice.value));
}
