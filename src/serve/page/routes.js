// Every route as one row, with a strip of its buses.

/** @import { Incident, Line, RouteStatus, Status } from "./messages.js" */
import { html, note, show, svg } from "./dom.js";
import { duration, percent } from "./words.js";

/** A strip is 1000 wide, and has each direction at one of these heights. */
const STRIP_WIDTH = 1000;
const STRIP_YS = [6, 18];

/** The routes that match a search, those that lose most first. @param {Status} status @param {string} search */
export function rankedRoutes(status, search) {
  const lost = new Map();
  for (const part of status.shortfall) lost.set(part.route_id, (lost.get(part.route_id) ?? 0) + part.cost_per_minute);
  const wanted = search.trim().toLowerCase();
  const names = (/** @type {RouteStatus} */ route) => [route.route_id.toLowerCase(), route.route_name.toLowerCase()];
  /** @type {(route: RouteStatus) => number[]} An exact match comes first, and a route that is not running last. */
  const rank = (route) => [
    Number(names(route).includes(wanted)),
    Number((route.observed_buses ?? route.planned_buses) > 0),
    lost.get(route.route_id) ?? 0,
    route.excess_wait_on_plan_secs ?? 0,
  ];
  const matching = status.routes.filter((route) => names(route).some((name) => name.includes(wanted)));
  const ranked = matching.map((route) => ({ route, keys: rank(route) }));
  ranked.sort((a, b) => b.keys.map((key, index) => key - (a.keys[index] ?? 0)).find((difference) => difference !== 0) ?? 0);
  return ranked.map(({ route }) => route);
}

/**
 * @param {Status} status @param {string} search @param {Line[]} lines @param {Incident[]} incidents
 * @param {string} chosen @param {boolean} isLive
 */
export function showRoutes(status, search, lines, incidents, chosen, isLive) {
  const linesByRoute = Map.groupBy(lines, (line) => line.route_id);
  const incidentsByRoute = Map.groupBy(incidents, (incident) => incident.route_id);
  const rows = rankedRoutes(status, search).map((route) => {
    const id = route.route_id;
    const button = { type: "button", class: "badge", "data-route": id, "aria-pressed": String(id === chosen), title: route.route_name };
    const open = incidentsByRoute.get(id)?.length ?? 0;
    const own = linesByRoute.get(id) ?? [];
    return html(
      "div",
      { class: "route", "data-key": id },
      html("button", button, route.route_name),
      html("small", {}, isLive ? figures(route) : `On the road: ${own.flatMap((line) => line.buses).length}`),
      html("span", {}, open > 0 && html("span", { class: "chip bad", title: "Open incidents" }, `! ${open}`)),
      strip(own),
    );
  });
  const empty = status.routes.length === 0 ? "No buses have been seen yet." : "No route matches.";
  show("routes", ...rows, rows.length === 0 && note(empty));
}

/** @param {RouteStatus} route */
function figures(route) {
  const due = route.planned_buses;
  if (due === 0 && !route.observed_buses) return "Not in service";
  const buses = route.observed_buses === undefined ? `${due} buses due` : `${route.observed_buses} of ${due} buses`;
  // Riders of an infrequent route go by its printed times.
  const wait =
    route.on_time_share === undefined
      ? `excess wait ${duration(route.excess_wait_on_plan_secs)}`
      : `${percent(route.on_time_share, 0)} on time`;
  return `${duration(route.headway_secs)} apart, due ${duration(route.planned_headway_secs)}\n${buses}, ${wait}`;
}

/** A city has thousands of buses, so each kind of mark is one path. @param {Line[]} lines */
function strip(lines) {
  const paths = { rail: "", gaps: "", buses: "", bunched: "" };
  for (const [index, line] of lines.entries()) {
    const y = STRIP_YS[index];
    const x = (/** @type {number} */ distanceM) => Math.round(STRIP_WIDTH * Math.abs(index - distanceM / Math.max(1, line.length_m)));
    paths.rail += `M0 ${y}h${STRIP_WIDTH}`;
    for (const [place, bus] of line.buses.entries()) {
      paths[bus.is_bunched ? "bunched" : "buses"] += `M${x(bus.distance_m)} ${y}h0.01`;
      if (bus.is_after_gap) paths.gaps += `M${x(bus.distance_m)} ${y}H${x(line.buses[place - 1]?.distance_m ?? 0)}`;
    }
  }
  const buses = lines.flatMap((line) => line.buses);
  const count = (/** @type {"is_bunched" | "is_after_gap"} */ key) => buses.filter((bus) => bus[key]).length;
  const label = `${buses.length} buses, ${count("is_bunched")} bunched, ${count("is_after_gap")} gaps`;
  return svg(
    "svg",
    { class: "strip", viewBox: `0 0 ${STRIP_WIDTH} 24`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    ...Object.entries(paths).map(([name, d]) => svg("path", { class: name, d })),
  );
}
