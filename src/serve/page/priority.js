// Each signal's record, and the latest misses.

/** @import { LongDwells, Miss, SignalStatus, Status } from "./messages.js" */
import { html, note, scroller, show, table } from "./dom.js";
import { busLabel, dated, duration, percent, routeName, whole } from "./words.js";

const SIGNALS_SHOWN = 50;
/** @type {Record<string, string>} */
const CAUSES = { dwell_overrun: "Long dwell", no_request: "Bus did not ask", not_served: "Request not served" };

/** @param {SignalStatus} signal */
function withMissRate(signal) {
  const missed = signal.missed_dwell_overrun + signal.missed_other;
  const judged = missed + signal.passed;
  return { ...signal, judged, missRate: judged > 0 ? missed / judged : undefined };
}

/** @param {SignalStatus[]} signals */
function signalTable(signals) {
  const hasLogs = signals.some((signal) => signal.requests !== undefined);
  const rows = signals
    .map(withMissRate)
    .toSorted((a, b) => Number(b.failing) - Number(a.failing) || (b.rider_minutes ?? 0) - (a.rider_minutes ?? 0) || b.delay_secs - a.delay_secs)
    .slice(0, SIGNALS_SHOWN)
    .map(({ signal_id, failing, judged, missRate, requests, served_requests = 0, delay_secs, rider_minutes }) => [
      signal_id,
      failing ? html("span", { class: "chip bad" }, "✕ Not granting priority") : judged > 0 ? "Working" : "No buses seen",
      whole(judged),
      percent(missRate),
      ...(hasLogs ? [whole(requests), percent(requests ? served_requests / requests : undefined)] : []),
      duration(delay_secs),
      whole(rider_minutes),
    ]);
  const headings = ["Signal", "State", ">Buses", ">Missed", ...(hasLogs ? [">Requests", ">Served"] : []), ">Delay today", ">Riders' minutes"];
  return scroller("Signals, worst first", table(headings, rows));
}

/** @param {LongDwells[]} places */
function dwellTable(places) {
  const rows = places.map((place) => [
    place.stop_name,
    place.signal_id,
    place.misses,
    duration(place.mean_extra_dwell_secs),
    duration(place.window_secs),
    whole(place.rider_minutes),
  ]);
  const headings = ["Long dwells today", "Signal", ">Misses", ">Mean extra dwell", ">Window", ">Riders' minutes"];
  return scroller("Where a longer window or a shorter dwell would save most", table(headings, rows));
}

/** @param {Miss[]} misses @param {string} now */
function missTable(misses, now) {
  const rows = misses.map((miss) => [
    dated(miss.time, now),
    miss.signal_id,
    `${busLabel(miss.vehicle_id)} on ${routeName(miss.route_id)}`,
    CAUSES[miss.cause] ?? "Not granted",
    duration(miss.delay_secs),
  ]);
  return scroller("The latest misses", table(["Latest misses", "Signal", "Bus", "Cause", ">Lost"], rows));
}

/** @param {Status} status @param {Miss[]} misses @param {string} now */
export function showPriority({ signals, silent_vehicles, long_dwells }, misses, now) {
  if (signals.length === 0) return show("priority", note("These routes have no priority signals."));
  show(
    "priority",
    silent_vehicles.length > 0 && html("p", {}, html("span", { class: "chip bad" }, "✕ Silent radio"), ` ${silent_vehicles.map(busLabel).join(", ")}`),
    signalTable(signals),
    long_dwells.length > 0 && dwellTable(long_dwells),
    misses.length > 0 ? missTable(misses, now) : note("No bus has missed priority."),
  );
}
