// The chosen route as a line for each direction, with its stops, signals and buses.

/** @import { Line, LineBus } from "./messages.js" */
import { byId, html, note, remPixels, show } from "./dom.js";
import { MIN_HOLD_SECS, busLabel, duration, lateness } from "./words.js";

/** A stop's name has this much room. The style sheet gives it the same. */
const NAME_WIDTH_REM = 8.5;

/** Those in trouble come first. @param {Line} line */
export function allBuses(line) {
  return [...line.stopped_buses, ...line.buses];
}

/** @param {Line[]} lines @param {Set<string>} failing The ids of signals. @param {string} longName */
export function showLine(lines, failing, longName) {
  const [outward] = lines;
  if (!outward) {
    show("route-title", "Route");
    return show("line", note("No route that runs today is chosen."));
  }
  show("route-title", `Route ${outward.route_name}`, longName !== outward.route_name && html("span", { class: "quiet" }, ` ${longName}`));
  if (outward.is_not_kept) return show("line", note("This route's trips are not kept for that day."));
  const directions = lines.map((line, index) => direction(line, index > 0, failing));
  return show("line", html("div", { "data-key": outward.route_id }, ...directions));
}

/** The way back runs from right to left, and has stops of its own. @param {Line} line @param {boolean} isReturn @param {Set<string>} failing */
function direction(line, isReturn, failing) {
  const at = (/** @type {number} */ distanceM) => 100 * Math.abs(Number(isReturn) - distanceM / lengthM(line));
  const buses = allBuses(line).map((bus) => {
    const choice = { type: "button", "data-key": bus.vehicle_id, "data-bus": bus.vehicle_id };
    return html("button", choice, html("b", {}, busLabel(bus.vehicle_id)), ` ${inShort(bus, line)}`);
  });
  return html(
    "div",
    { class: "direction", role: "group", "aria-label": `Toward ${line.destination}` },
    html("div", { class: "buses" }, html("h3", {}, `${isReturn ? "◂" : "▸"} Toward ${line.destination}`), ...buses),
    html("div", { class: "tracks" }, track(line, at, isReturn, failing), names(line, at)),
  );
}

/** @param {LineBus} bus @param {Line} line */
function inShort(bus, line) {
  if (line.stopped_buses.includes(bus)) return "in trouble";
  if (bus.is_waiting) return "waiting";
  return bus.late_secs === undefined ? "" : lateness(bus.late_secs);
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

/** @param {Line} line @param {(distanceM: number) => number} at */
function names(line, at) {
  // The panel is not laid out until the first figures have come, so the window stands in for it.
  const widthRem = (byId("line").clientWidth || innerWidth / 2) / remPixels();
  const labels = namedStops(line, Math.max(1, widthRem / NAME_WIDTH_REM - 1)).map((stop) =>
    html("button", { type: "button", "--at": at(stop.distance_m), "data-stop": stop.stop_id }, stop.name || stop.stop_id),
  );
  return html("div", { class: "names" }, ...labels);
}

/** @param {Line} line @param {(distanceM: number) => number} at @param {boolean} isReturn @param {Set<string>} failing */
function track(line, at, isReturn, failing) {
  const stops = line.stops.map(({ stop_id, name, distance_m, is_control_stop }) =>
    html("i", { class: is_control_stop ? "stop control" : "stop", "--at": at(distance_m), title: name, "data-stop": stop_id }),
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
  const buses = line.buses.map((bus) => marker(bus, at(bus.distance_m), ...look(bus, isReturn)));
  const stopped = line.stopped_buses.map((bus) => marker(bus, at(bus.distance_m), "stopped", "!"));
  return html("div", { class: "track" }, ...gaps, ...stops, ...signals, ...buses, ...stopped);
}

/** A bus's class and mark. @param {LineBus} bus @param {boolean} isReturn @returns {[string, string]} */
function look(bus, isReturn) {
  const arrow = isReturn ? "◂" : "▸";
  if ((bus.hold?.hold_secs ?? 0) >= MIN_HOLD_SECS) return ["held", "H"];
  if (bus.is_bunched) return ["bunched", "B"];
  return [bus.is_waiting ? "waiting" : "", arrow];
}

/** The keyboard reaches a bus by its button above. @param {LineBus} bus @param {number} at @param {string} kind @param {string} mark */
function marker({ vehicle_id: id }, at, kind, mark) {
  return html("span", { class: `bus ${kind}`, "data-key": id, "data-bus": id, "--at": at, title: busLabel(id), "aria-hidden": "true" }, mark);
}
