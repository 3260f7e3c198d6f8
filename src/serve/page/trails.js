// The time-distance chart of one route. Even service is parallel lines; a bunch is lines that meet.

/** @import { Line, Trail } from "./messages.js" */
import { html, show, svg } from "./dom.js";
import { lengthM, namedStops } from "./lines.js";
import { busLabel, clock, roundTimes } from "./words.js";

const BEFORE_MS = 3600e3;
const AFTER_MS = 1800e3;
const STOPS_NAMED = 5;

/** @param {Line[]} lines @param {string} now */
export function showTrails(lines, now) {
  show("trails", html("div", { class: "pair" }, ...lines.filter((line) => !line.is_not_kept).map((line) => chart(line, Date.parse(now)))));
}

/** @param {Line} line @param {number} nowMs */
function chart(line, nowMs) {
  const across = (/** @type {number} */ time) => (100 * (time - nowMs + BEFORE_MS)) / (BEFORE_MS + AFTER_MS);
  const down = (/** @type {number} */ distanceM) => 100 - (100 * distanceM) / lengthM(line);
  const named = namedStops(line, STOPS_NAMED);
  const rules = named.map((stop) => `M0 ${down(stop.distance_m).toFixed(1)}h100`);
  const polyline = (/** @type {Trail} */ trail, /** @type {string} */ kind) => {
    const points = trail.points.map((point) => `${across(Date.parse(point.time)).toFixed(2)},${down(point.distance_m).toFixed(1)}`);
    return svg("polyline", { class: kind, points: points.join(" ") }, svg("title", {}, busLabel(trail.vehicle_id)));
  };
  const ticks = roundTimes(nowMs - BEFORE_MS, nowMs + AFTER_MS, 4);
  const key = line.predicted_trails.length > 0 && html("span", { class: "quiet" }, " · dashed is predicted");
  return html(
    "figure",
    {},
    html("figcaption", {}, `Toward ${line.destination}`, key),
    html(
      "div",
      { class: "time-distance", role: "img", "aria-label": `${line.trails.length} trips by time and distance` },
      svg(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
        svg("path", { d: rules.join("") }),
        svg("path", { class: "now", d: `M${across(nowMs).toFixed(2)} 0v100` }),
        ...line.trails.map((trail) => polyline(trail, "driven")),
        ...line.predicted_trails.map((trail) => polyline(trail, "predicted")),
      ),
      ...named.map((stop) => html("span", { "--at": down(stop.distance_m), title: stop.name }, stop.name || stop.stop_id)),
      ...ticks.map((time) => html("time", { class: "tick", "--at": across(time) }, clock(time))),
    ),
  );
}
