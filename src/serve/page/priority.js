// Each signal's record, and the latest misses.

/** @import { Miss, SignalStatus } from "./messages.js" */
import { html, note, scroller, show, table } from "./dom.js";
import { dated, duration, percent, whole } from "./words.js";

const SIGNALS_SHOWN = 50;

/** @param {SignalStatus} signal */
function withMissRate(signal) {
  const missed = signal.missed_dwell_overrun + signal.missed_other;
  const judged = missed + signal.passed;
  return { ...signal, judged, missRate: judged > 0 ? missed / judged : undefined };
}

/** @param {SignalStatus[]} signals @param {Miss[]} misses @param {string} now */
export function showPriority(signals, misses, now) {
  if (signals.length === 0) return show("priority", note("These routes have no priority signals."));
  const signalRows = signals
    .map(withMissRate)
    .toSorted((a, b) => Number(b.failing) - Number(a.failing) || (b.missRate ?? 0) - (a.missRate ?? 0))
    .slice(0, SIGNALS_SHOWN)
    .map(({ signal_id, failing, judged, missRate }) => [
      signal_id,
      failing ? html("span", { class: "chip bad" }, "✕ Not granting priority") : judged > 0 ? "Working" : "No buses seen",
      percent(missRate),
      whole(judged),
    ]);
  const missRows = misses.map((miss) => [
    dated(miss.time, now),
    miss.signal_id,
    `${miss.vehicle_id} on ${miss.route_id}`,
    miss.cause === "dwell_overrun" ? "Long dwell" : "Not granted",
    duration(miss.delay_secs),
  ]);
  show(
    "priority",
    scroller("Signals, worst first", table(["Signal", "State", ">Missed", ">Of buses"], signalRows)),
    misses.length > 0 ? table(["Latest misses", "Signal", "Bus", "Cause", ">Lost"], missRows) : note("No bus has missed priority."),
  );
}
