// Every route as one row, with a strip of its buses.

/** @import { Incident, Line, RouteStatus, Status } from "./messages.js" */
import { html, note, show, svg } from "./dom.js";
import { duration, percent } from "./words.js";

/** A strip is 1000 wide, and has each direction at one of these heights. */
const STRIP_WIDTH = 1000;
const STRIP_YS = [6, 18];

/** What each route is losing now. @param {Status} status @returns {Map<string, number>} */
export function lossesNow(status) {
  const losses = new Map();
  for (const route of status.routes) if ((route.observed_buses ?? route.planned_buses) > 0) losses.set(route.route_id, 0);
  for (const part of status.shortfall) losses.set(part.route_id, (losses.get(part.route_id) ?? 0) + part.cost_per_minute);
  return losses;
}

/** What each route's incidents cost at an earlier time. @param {Line[]} lines @param {Incident[]} incidents @returns {Map<string, number>} */
export function lossesThen(lines, incidents) {
  const losses = new Map(lines.filter((line) => line.buses.length > 0).map((line) => [line.route_id, 0]));
  for (const { route_id: id, rider_minutes_per_hour: cost = 1 } of incidents) losses.set(id, (losses.get(id) ?? 0) + cost);
  return losses;
}

/**
 * The routes that match a search, those that lose most first.
 * @param {RouteStatus[]} routes @param {Map<string, number>} losses It lacks those that are not running. @param {string} search
 */
export function rankedRoutes(routes, losses, search) {
  const wanted = search.trim().toLowerCase();
  const names = (/** @type {RouteStatus} */ route) => [route.route_id, route.route_name, route.route_long_name].map((name) => name.toLowerCase());
  /** @type {(route: RouteStatus) => number[]} An exact match comes first, and a route that is not running last. */
  const rank = (route) => [Number(wanted !== "" && names(route).includes(wanted)), Number(losses.has(route.route_id)), losses.get(route.route_id) ?? 0];
  const matching = routes.filter((route) => names(route).some((name) => name.includes(wanted)));
  const ranked = matching.map((route) => ({ route, keys: rank(route) }));
  ranked.sort((a, b) => b.keys.map((key, index) => key - (a.keys[index] ?? 0)).find((difference) => difference !== 0) ?? 0);
  return ranked.map(({ route }) => route);
}

/**
 * @param {RouteStatus[]} routes @param {Line[]} lines @param {Incident[]} incidents
 * @param {string} chosen @param {boolean} isLive
 */
export function showRoutes(routes, lines, incidents, chosen, isLive) {
  const linesByRoute = Map.groupBy(lines, (line) => line.route_id);
  const incidentsByRoute = Map.groupBy(incidents, (incident) => incident.route_id);
  const rows = routes.map((route) => {
    const id = route.route_id;
    const button = { type: "button", class: "badge", "data-route": id, "aria-pressed": String(id === chosen), title: route.route_long_name || route.route_name };
    const open = incidentsByRoute.get(id)?.length ?? 0;
    const own = linesByRoute.get(id) ?? [];
    return html(
      "div",
      { class: "route", "data-key": id },
      html("button", button, route.route_name),
      html("small", {}, isLive ? figures(route, own) : pastFigures(own)),
      html("span", {}, open > 0 && html("span", { class: "chip bad", title: "Open incidents" }, `! ${open}`)),
      strip(own),
    );
  });
  show("routes", ...rows, rows.length === 0 && note("There is no route to show."));
}

/** @param {Line[]} lines */
function pastFigures(lines) {
  if (lines.some((line) => line.is_not_kept)) return "Its trips are not kept";
  return `${lines.flatMap((line) => line.buses).length} on the road`;
}

/** The buses are counted from the lines, so that the row and the diagram agree. @param {RouteStatus} route @param {Line[]} lines */
function figures(route, lines) {
  const all = lines.flatMap((line) => line.buses);
  if (route.planned_buses === 0 && all.length === 0) return "Not in service";
  const waiting = all.filter((bus) => bus.is_waiting).length;
  const buses = route.observed_buses === undefined ? "Buses not known" : `${all.length - waiting} on the road, ${waiting} waiting`;
  // Riders of an infrequent route go by its printed times.
  const wait =
    route.on_time_share === undefined
      ? `excess wait ${duration(route.excess_wait_on_plan_secs)}`
      : `${percent(route.on_time_share, 0)} on time`;
  const gaps = route.headway_secs === undefined ? "Gaps not timed" : `${duration(route.headway_secs)} apart`;
  const isTimed = (route.on_time_share ?? route.excess_wait_on_plan_secs) !== undefined;
  return `${gaps}, due ${duration(route.planned_headway_secs)}\n${buses}${isTimed ? `, ${wait}` : ""}`;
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
