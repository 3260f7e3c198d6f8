// Each route as two lines, with its stops, signals and buses.

/** @import { Line, LineBus, RouteStatus, Status } from "./messages.js" */
import { html, note, show } from "./dom.js";
import { clockSecs, duration, percent } from "./words.js";

export const ROUTES_SHOWN = 5;
/** A shorter hold is not shown. */
const MIN_HOLD_SECS = 15;
/** Names of more stops than this would run into each other. */
const MAX_STOP_NAMES = 14;

/** The ids of the routes to draw: of those that match, the ones that lose most. @param {Status} status @param {string} filter */
export function routesToShow(status, filter) {
  const lost = new Map();
  for (const part of status.shortfall) lost.set(part.route_id, (lost.get(part.route_id) ?? 0) + part.cost_per_minute);
  const wanted = filter.trim().toLowerCase();
  /** @type {(route: RouteStatus) => number} */
  const rank = (route) =>
    route.route_id.toLowerCase() === wanted ? 1e12 : (lost.get(route.route_id) ?? (route.excess_wait_secs ?? -1e6) / 1e3);
  const matching = status.routes.filter((route) => route.route_id.toLowerCase().includes(wanted));
  return matching
    .toSorted((a, b) => rank(b) - rank(a))
    .slice(0, ROUTES_SHOWN)
    .map((route) => route.route_id);
}

/** @param {Status} status @param {Line[]} lines @param {string | undefined} chosen */
export function showLines(status, lines, chosen) {
  const failing = new Set(status.signals.filter((signal) => signal.failing).map((signal) => signal.signal_id));
  // The busiest comes first. Ordering by loss would shuffle them every minute.
  const routes = status.routes
    .filter((route) => lines.some((line) => line.route_id === route.route_id))
    .toSorted((a, b) => (a.scheduled_headway_secs ?? 1e6) - (b.scheduled_headway_secs ?? 1e6));
  const rows = routes.map((route) => {
    const own = lines.filter((line) => line.route_id === route.route_id);
    const tracks = own.map((line, index) => track(line, index > 0, failing));
    return html(
      "div",
      { class: "route", "data-key": route.route_id },
      heading(route, own[0]?.route_name ?? route.route_id, route.route_id === chosen),
      html("div", { class: "tracks" }, tracks[0], own[0] && names(own[0]), tracks[1]),
    );
  });
  const count = `The ${routes.length} of ${status.routes.length} routes that lose most, or that match the search.`;
  const empty = status.routes.length === 0 ? "No buses have been seen yet." : "No route in service matches.";
  show("lines", ...rows, routes.length === 0 ? note(empty) : routes.length < status.routes.length && note(count));
}

/** @param {RouteStatus} route */
function busCount(route) {
  const due = route.scheduled_buses;
  return route.observed_buses === undefined ? `${due} buses due` : `${route.observed_buses} of ${due} buses`;
}

/** @param {RouteStatus} route @param {string} name @param {boolean} isChosen */
function heading(route, name, isChosen) {
  const button = { type: "button", class: "badge", "data-route": route.route_id, "aria-pressed": String(isChosen) };
  return html(
    "div",
    { class: "route-about" },
    html("button", { ...button, title: "Show this route's last hour" }, name),
    html(
      "small",
      {},
      html("span", {}, `${duration(route.headway_secs)} apart, due ${duration(route.scheduled_headway_secs)}`),
      html("span", {}, busCount(route)),
      html("span", {}, waiting(route)),
    ),
  );
}

/** Riders of an infrequent route go by its printed times. @param {RouteStatus} route */
function waiting(route) {
  if (route.on_time_share !== undefined) return `${percent(route.on_time_share, 0)} on time`;
  return `excess wait ${duration(route.excess_wait_secs)}`;
}

/** @param {Line} line */
export function lengthM(line) {
  return Math.max(1, line.stops.at(-1)?.distance_m ?? 1);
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
  const labels = namedStops(line, MAX_STOP_NAMES).map((stop) =>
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
  const label = `Toward ${line.stops.at(-1)?.name}`;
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
