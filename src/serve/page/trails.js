// The time-distance chart of one route. Even service is parallel lines; a bunch is lines that meet.

/** @import { Line } from "./messages.js" */
import { html, note, show, svg } from "./dom.js";
import { lengthM, namedStops } from "./lines.js";
import { clock, roundTimes } from "./words.js";

const HOUR_MS = 3600e3;

/** @param {Line[]} lines @param {string} now */
export function showTrails(lines, now) {
  const charts = lines.map((line) => chart(line, Date.parse(now)));
  show("trails", charts.length > 0 ? html("div", { class: "pair" }, ...charts) : note("No route is chosen."));
}

/** @param {Line} line @param {number} nowMs */
function chart(line, nowMs) {
  const across = (/** @type {number} */ time) => 100 + (100 * (time - nowMs)) / HOUR_MS;
  const down = (/** @type {number} */ distanceM) => 100 - (100 * distanceM) / lengthM(line);
  const rules = line.stops.map((stop) => `M0 ${down(stop.distance_m).toFixed(1)}h100`);
  const trails = line.trails.map((trail) => {
    const points = trail.points.map((point) => `${across(Date.parse(point.time)).toFixed(2)},${down(point.distance_m).toFixed(1)}`);
    return svg("polyline", { points: points.join(" ") }, svg("title", {}, trail.vehicle_id));
  });
  return html(
    "figure",
    {},
    html("figcaption", {}, `${line.route_name} toward ${line.stops.at(-1)?.name}`),
    html(
      "div",
      { class: "time-distance", role: "img", "aria-label": `${trails.length} trips by time and distance` },
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, svg("path", { d: rules.join("") }), ...trails),
      ...namedStops(line, 7).map((stop) => html("span", { "--at": down(stop.distance_m) }, stop.name || stop.stop_id)),
      ...roundTimes(nowMs - HOUR_MS, nowMs, 4).map((time) => html("time", { class: "tick", "--at": across(time) }, clock(time))),
    ),
  );
}
