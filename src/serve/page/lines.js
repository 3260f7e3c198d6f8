// The chosen route as two lines, with its stops, signals and buses.

/** @import { Line, LineBus } from "./messages.js" */
import { byId, html, note, show } from "./dom.js";
import { MIN_HOLD_SECS, clockSecs, duration } from "./words.js";

/** A stop's name has this much room. The style sheet gives it the same. */
const NAME_WIDTH_REM = 5.5;

/** @param {Line[]} lines @param {Set<string>} failing The ids of signals. */
export function showLine(lines, failing) {
  const [outward, back] = lines;
  if (!outward) {
    show("route-title", "Route");
    return show("line", note("No route that runs today is chosen."));
  }
  show("route-title", `Route ${outward.route_name}`);
  const tracks = [track(outward, false, failing), names(outward), back && track(back, true, failing)];
  return show("line", html("div", { class: "tracks", "data-key": outward.route_id }, ...tracks));
}

/** @param {Line} line */
export function lengthM(line) {
  return Math.max(1, line.length_m);
}

/** The stops that there is room to name, the ends among them. @param {Line} line @param {number} most */
export function namedStops(line, most) {
  let lastM = -Infinity;
  return line.stops.filter((stop, index) => {
    const roomM = Math.min(stop.distance_m - lastM, lengthM(line) - stop.distance_m);
    const isNamed = index === 0 || index === line.stops.length - 1 || roomM >= lengthM(line) / most;
    if (isNamed) lastM = stop.distance_m;
    return isNamed;
  });
}

/** @param {Line} line */
function names(line) {
  const remPixels = parseFloat(getComputedStyle(document.documentElement).fontSize);
  // The panel is not laid out until the first figures have come, so the window stands in for it.
  const widthRem = (byId("line").clientWidth || innerWidth / 2) / remPixels;
  const labels = namedStops(line, Math.max(1, widthRem / NAME_WIDTH_REM - 1)).map((stop) =>
    html("span", { "--at": (100 * stop.distance_m) / lengthM(line), title: stop.name }, stop.name || stop.stop_id),
  );
  return html("div", { class: "names" }, ...labels);
}

/** @param {Line} line @param {boolean} isReturn @param {Set<string>} failing */
function track(line, isReturn, failing) {
  const at = (/** @type {number} */ distanceM) => 100 * Math.abs(Number(isReturn) - distanceM / lengthM(line));
  const stops = line.stops.map((stop) =>
    html("i", { class: stop.is_control_stop ? "stop control" : "stop", "--at": at(stop.distance_m), title: stop.name }),
  );
  const signals = line.signals.map(({ signal_id, distance_m }) => {
    const [kind, state, mark] = failing.has(signal_id) ? ["signal failing", "is failing", "✕"] : ["signal", "is working", ""];
    return html("i", { class: kind, "--at": at(distance_m), title: `Signal ${signal_id} ${state}` }, mark);
  });
  const gaps = line.buses.map((bus, index) => {
    const from = at(bus.distance_m);
    const to = at(line.buses[index - 1]?.distance_m ?? 0);
    const span = { class: "gap", "--at": Math.min(from, to), "--width": Math.abs(to - from) };
    return bus.is_after_gap && html("u", span, html("b", {}, duration(bus.gap_ahead_secs)));
  });
  const buses = line.buses.map((bus) => marker(bus, at(bus.distance_m), isReturn));
  const label = `Toward ${line.destination}`;
  return html("div", { class: "track", role: "group", "aria-label": label }, ...gaps, ...stops, ...signals, ...buses);
}

/** @param {LineBus} bus @param {number} at @param {boolean} isReturn */
function marker(bus, at, isReturn) {
  const hold = bus.hold && bus.hold.hold_secs >= MIN_HOLD_SECS ? bus.hold : undefined;
  const [kind, mark] = hold ? ["held", "H"] : bus.is_bunched ? ["bunched", "B"] : ["", isReturn ? "◂" : "▸"];
  const facts = [
    bus.vehicle_id,
    bus.is_waiting && "at the terminal",
    bus.gap_ahead_secs !== undefined && `${duration(bus.gap_ahead_secs)} behind the bus ahead`,
    hold && `hold ${duration(hold.hold_secs)}, until ${clockSecs(hold.depart_time)}: ${hold.explanation}`,
  ];
  const title = facts.filter(Boolean).join("; ");
  const classes = `bus ${kind}${bus.is_waiting ? " waiting" : ""}`;
  return html("span", { class: classes, "data-key": bus.vehicle_id, "--at": at, title, role: "img", "aria-label": title }, mark);
}
