// A map of the routes, buses, signals and incidents. It is drawn from the timetable's shapes, with no tiles.

/** @import { Incident, Line, LineShape, Replies } from "./messages.js" */
import { call } from "./api.js";
import { byId, note, remPixels, show, svg } from "./dom.js";
import { gravity } from "./incidents.js";
import { placeNames } from "./map_names.js";

const METRES_PER_DEGREE = 111_200;
const MARGIN_SHARE = 0.06;
const MIN_WIDTH_M = 1000;
const INCIDENTS_NUMBERED = 20;
/** With more buses than this, their marks are smaller. */
const CROWDED_BUSES = 300;
/** The day's shapes can change without a new version of the plan. */
const RELOAD_MS = 600e3;

/** @typedef {[number, number]} Point Metres east, and metres south. */
/** @typedef {{ routeId: string, points: Point[], distancesM: number[], d: string }} Road */
/** @typedef {ReturnType<typeof project>} Layout */

/** @type {{ corridor: string, version: number | undefined, loadedMs: number, layout: Layout } | undefined} */
let loaded;

/** @param {string} corridor @param {number} [version] That of the plan, which a new timetable raises. */
export async function loadMap(corridor, version = loaded?.version) {
  if (loaded?.corridor !== corridor || loaded.version !== version || Date.now() - loaded.loadedMs > RELOAD_MS) {
    const layout = project(await call("GetMap", { corridor }, 30));
    loaded = { corridor, version, loadedMs: Date.now(), layout };
  }
  return loaded.layout;
}

/** @param {{ route_id: string, direction_id: number }} line */
function keyOf(line) {
  return `${line.direction_id} ${line.route_id}`;
}

/** @param {Replies["GetMap"]} reply */
function project({ shapes, signals }) {
  const originLatitude = shapes[0]?.latitudes[0] ?? 0;
  const originLongitude = shapes[0]?.longitudes[0] ?? 0;
  const eastScale = METRES_PER_DEGREE * Math.cos((originLatitude * Math.PI) / 180);
  /** @type {(latitude: number, longitude: number) => Point} */
  const point = (latitude, longitude) => [
    Math.round((((longitude - originLongitude + 540) % 360) - 180) * eastScale),
    Math.round((originLatitude - latitude) * METRES_PER_DEGREE),
  ];
  /** @type {(shape: LineShape) => [string, Road]} */
  const road = (shape) => {
    const points = shape.latitudes.map((latitude, index) => point(latitude, shape.longitudes[index] ?? 0));
    return [keyOf(shape), { routeId: shape.route_id, points, distancesM: shape.distances_m, d: `M${points.join("L")}` }];
  };
  return { point, roads: new Map(shapes.map(road)), signals: signals.map((each) => point(each.latitude, each.longitude)) };
}

/** @param {Road} road @param {number} distanceM @returns {Point} */
function pointAlong({ points, distancesM }, distanceM) {
  const after = distancesM.findIndex((each) => each > distanceM);
  const [from, to] = [points[after - 1], points[after]];
  if (!from || !to) return points.at(after) ?? [0, 0];
  const [fromM = 0, toM = 1] = distancesM.slice(after - 1);
  const share = (distanceM - fromM) / (toM - fromM);
  return [Math.round(from[0] + share * (to[0] - from[0])), Math.round(from[1] + share * (to[1] - from[1]))];
}

/** The frame that holds some roads, in a box of this shape. @param {Road[]} roads @param {number} aspect Width over height. */
function frame(roads, aspect) {
  const points = roads.flatMap((road) => road.points);
  const range = (/** @type {0 | 1} */ axis) => {
    const values = Float64Array.from(points, (point) => point[axis]).sort();
    return [values[0] ?? 0, values.at(-1) ?? 0];
  };
  const [west = 0, east = 0] = range(0);
  const [north = 0, south = 0] = range(1);
  const width = (1 + 2 * MARGIN_SHARE) * Math.max(MIN_WIDTH_M, east - west, aspect * (south - north));
  const height = width / aspect;
  return { x: (west + east - width) / 2, y: (north + south - height) / 2, width, height };
}

/** @param {Point[]} points */
function dots(points) {
  return points.map((point) => `M${point}h0.1`).join("");
}

/** @param {Layout} layout @param {Line[]} lines @param {Incident[]} incidents @param {string} chosen */
export function showMap({ point, roads, signals }, lines, incidents, chosen) {
  if (roads.size === 0) return show("map", note("No route runs today."));
  const all = [...roads.values()];
  const own = all.filter((road) => road.routeId === chosen);
  const isZoomed = /** @type {HTMLInputElement} */ (byId("map-zoom")).checked && own.length > 0;
  // The panel is not laid out until the first figures have come.
  const box = { width: byId("map").clientWidth || 400, height: byId("map").clientHeight || 300 };
  const view = frame(isZoomed ? own : all, box.width / box.height);
  const { x, y, width, height } = view;
  const remM = (remPixels() * width) / box.width;
  const busesOf = (/** @type {Line} */ line) => {
    const road = roads.get(keyOf(line));
    return road ? line.buses.map((bus) => pointAlong(road, bus.distance_m)) : [];
  };
  const others = lines.filter((line) => line.route_id !== chosen).flatMap(busesOf);
  const ownBuses = lines.filter((line) => line.route_id === chosen).flatMap(busesOf);
  const markers = incidents.slice(0, INCIDENTS_NUMBERED).flatMap((incident, index) => {
    if (incident.latitude === undefined || incident.longitude === undefined) return [];
    const transform = `translate(${point(incident.latitude, incident.longitude)}) scale(${remM / 11})`;
    const marks = [svg("title", {}, incident.summary), svg("circle", { r: 8 }), svg("text", {}, index + 1)];
    return svg("g", { class: gravity(incident), transform }, ...marks);
  });
  const trace = (/** @type {Incident["paths"][number]} */ path) =>
    `M${path.latitudes.map((latitude, index) => point(latitude, path.longitudes[index] ?? 0)).join("L")}`;
  const diversions = incidents.flatMap((incident) => incident.paths.map(trace));
  const label = `Map of ${others.length + ownBuses.length} buses and ${markers.length} incidents`;
  show(
    "map",
    svg(
      "svg",
      { viewBox: `${x} ${y} ${width} ${height}`, class: others.length > CROWDED_BUSES && "crowded", role: "img", "aria-label": label },
      svg("path", { class: "roads", d: all.map((road) => road.d).join("") }),
      svg("path", { class: "signals", d: dots(signals) }),
      svg("path", { class: "roads chosen", d: own.map((road) => road.d).join("") }),
      diversions.length > 0 && svg("path", { class: "roads diversion", d: diversions.join("") }),
      ...placeNames(names(roads, lines, chosen), view, remM),
      svg("path", { class: "buses", d: dots(others) }),
      svg("path", { class: "buses chosen", d: dots(ownBuses) }),
      ...markers.toReversed(),
    ),
  );
  return show("map-key", `● bus   ■ signal   ① incident   ┅ diversion   ${Number((width / 1000).toPrecision(2))} km wide`);
}

/** The terminals and routes, in the order in which they get room. @param {Layout["roads"]} roads @param {Line[]} lines @param {string} chosen */
function names(roads, lines, chosen) {
  const linesTo = Map.groupBy(lines, (line) => line.destination);
  const rank = (/** @type {Line} */ line) => (line.route_id === chosen ? lines.length : (linesTo.get(line.destination)?.length ?? 0));
  const terminals = [];
  const routes = [];
  for (const line of lines.toSorted((a, b) => rank(b) - rank(a))) {
    const road = roads.get(keyOf(line));
    if (!road) continue;
    terminals.push({ text: line.destination, kind: "terminal", points: [pointAlong(road, line.length_m)] });
    routes.push({ text: line.route_name, kind: "route-name", points: [0.5, 0.3, 0.7].map((share) => pointAlong(road, share * line.length_m)) });
  }
  return [...terminals.slice(0, 2), ...routes.slice(0, 1), ...terminals.slice(2, terminals.length / 2), ...routes.slice(1), ...terminals];
}
