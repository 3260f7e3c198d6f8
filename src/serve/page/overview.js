// Each corridor's gauge, and its rate over the period on the bands of the levels.

/** @import { EfficiencyPoint, Status, Summary } from "./messages.js" */
import { html, show, svg } from "./dom.js";
import { UNKNOWN, clock, duration, percent, roundTimes, sentence } from "./words.js";

/** @type {[string, number, number][]} Each level, with the rates that it spans on the chart. */
const BANDS = [
  ["A", 0.95, 1],
  ["B", 0.9, 0.95],
  ["C", 0.85, 0.9],
  ["D", 0.8, 0.85],
  ["E", 0.75, 0.8],
];
const FLOOR = 0.75;
const FLOOR_STEP = 0.05;
/** A band narrower than this share of the chart has no room for its labels. */
const MIN_LABELLED_SHARE = 0.11;
const USUAL_MARGIN = 0.02;
const MIN_CHART_SPAN_MS = 3600e3;
const MAX_POINT_GAP_MS = 90e3;

/** From 0 at the floor to 1. @param {number} rate @param {number} floor */
function height(rate, floor = FLOOR) {
  return Math.max(0, (rate - floor) / (1 - floor));
}

/** A corridor that should have a rate and has none comes first, and one with no service last. @param {Status} status */
function rank(status) {
  return status.efficiency ?? (["no_service", "warming_up", "demand_unknown"].includes(status.absent_reason) ? 2 : -1);
}

/** @param {Summary[]} summaries */
export function worstFirst(summaries) {
  return summaries.toSorted((a, b) => rank(a.status) - rank(b.status));
}

/** @param {Summary[]} summaries @param {string} chosen */
export function showOverview(summaries, chosen) {
  show("corridors", ...worstFirst(summaries).map((summary) => card(summary, chosen, summaries.length > 1)));
}

/** @param {Summary} summary @param {string} chosen @param {boolean} isOneOfSeveral */
function card(summary, chosen, isOneOfSeveral) {
  const { status } = summary;
  const failing = status.signals.filter((signal) => signal.failing).length;
  const cause = status.shortfall.find((part) => part.cause === status.leading_cause)?.explanation ?? "";
  const verdict = status.level === "A" ? "Running well" : sentence(cause || status.absent_explanation);
  const name = status.corridor === "all" ? "All routes" : status.corridor;
  const isChosen = isOneOfSeveral && status.corridor === chosen;
  const link = html("a", { href: `#${encodeURIComponent(status.corridor)}`, "aria-current": isChosen && "true" }, name);
  return html(
    "div",
    { class: `panel corridor level-${status.level || "none"}`, "data-key": status.corridor },
    gauge(status),
    html(
      "div",
      { class: "about" },
      html("h2", {}, isOneOfSeveral ? link : name),
      performance(status),
      html("p", { class: "verdict" }, verdict),
      details(status),
      html(
        "p",
        { class: "chips" },
        failing > 0 && html("span", { class: "chip bad" }, `✕ ${failing} signal${failing > 1 ? "s" : ""} failing`),
        isOneOfSeveral && status.open_incidents > 0 && html("span", { class: "chip bad" }, `! ${status.open_incidents} open`),
        status.proposal && html("span", { class: "chip good" }, "Proposal waiting"),
        status.demand === "assumed" && html("span", { class: "flag" }, "Demand assumed"),
        status.demand === "implied" && html("span", { class: "flag" }, "Demand implied by the timetable"),
        status.warnings.length > 0 && html("span", { class: "chip bad" }, "✕ Warning under Feeds"),
      ),
    ),
    chart(summary),
  );
}

/** @param {string} name @param {string} value @param {string} [remark] */
function figure(name, value, remark) {
  return html("div", {}, html("dt", {}, name), html("dd", {}, value, remark !== undefined && html("small", {}, remark)));
}

/** The day so far, by the figures that the trade goes by. @param {Status} status */
function performance({ today }) {
  const { excess_wait_secs: excessSecs, on_time_share: onTime, trips_due: due, trips_operated: operated } = today;
  return html(
    "dl",
    { class: "performance" },
    figure("Excess wait today", duration(excessSecs), excessSecs === undefined ? "no frequent route timed" : "on frequent routes"),
    figure("On time", percent(onTime, 0), onTime === undefined ? "no infrequent route timed" : "on infrequent routes"),
    figure("Trips operated", percent(due > 0 ? operated / due : undefined, 0), due > 0 ? `${operated} of ${due} seen` : "none counted yet"),
  );
}

/** @param {Status} status */
function details(status) {
  return html(
    "details",
    {},
    html("summary", {}, "More on the efficiency rate"),
    html(
      "dl",
      {},
      figure("Resilience", percent(status.period?.resilience)),
      figure("Below level A", duration(status.period && 60 * status.period.recovery_minutes)),
      figure("Lowest", percent(status.period?.lowest_efficiency)),
    ),
    status.usual_efficiency !== undefined && html("p", { class: "quiet usual" }, usual(status)),
    status.forecast && html("p", { class: "quiet forecast" }, expected(status.forecast)),
  );
}

/** @param {Status} status */
function usual({ efficiency = 0, usual_efficiency: usualRate = 0 }) {
  const way = efficiency > usualRate ? "Better than" : "Worse than";
  return `${Math.abs(efficiency - usualRate) < USUAL_MARGIN ? "Near" : way} the usual ${percent(usualRate, 0)} at this hour`;
}

/** @param {NonNullable<Status["forecast"]>} forecast */
function expected({ rates }) {
  const parts = rates.map((rate) => `${percent(rate.efficiency, 0)} in ${rate.minutes_ahead} min`);
  return `Expected: ${parts.join(", ")}`;
}

/** @param {Status} status */
function gauge({ efficiency, level }) {
  const at = (/** @type {number} */ rate, /** @type {number} */ radius) => {
    const angle = (1.15 - 1.3 * height(rate)) * Math.PI;
    return `${(50 + radius * Math.cos(angle)).toFixed(2)} ${(50 - radius * Math.sin(angle)).toFixed(2)}`;
  };
  const arcs = BANDS.map(([name, from, to]) =>
    svg("path", {
      class: `arc level-${name}${name === level ? " lit" : ""}`,
      d: `M${at(from + 0.001, 42)} A42 42 0 0 1 ${at(to - 0.001, 42)}`,
    }),
  );
  const label = efficiency === undefined ? "No efficiency rate" : `Efficiency ${percent(efficiency)}, level ${level}`;
  return svg(
    "svg",
    { class: "gauge", viewBox: "0 0 100 82", role: "img", "aria-label": label },
    ...arcs,
    efficiency !== undefined && svg("path", { class: "needle", d: `M${at(efficiency, 33)} L${at(efficiency, 49)}` }),
    svg("text", { class: "letter", x: 50, y: 56 }, level || UNKNOWN),
    svg("text", { class: "rate", x: 50, y: 76 }, efficiency === undefined ? "no rate" : percent(efficiency)),
  );
}

/** @param {EfficiencyPoint[]} points @param {(timeMs: number) => number} across From 0 to 100. @param {number} floor */
export function rateCurve(points, across, floor) {
  const times = points.map((point) => Date.parse(point.time));
  // A minute without a rate breaks the line.
  const steps = points.map((point, index) => {
    const time = times[index] ?? 0;
    const before = times[index - 1] ?? 0;
    const place = `${across(time).toFixed(2)} ${(100 - 100 * height(point.efficiency, floor)).toFixed(1)}`;
    return time - before > MAX_POINT_GAP_MS ? `M${place}h0` : `L${place}`;
  });
  return svg("svg", { class: "curve", viewBox: "0 0 100 100", preserveAspectRatio: "none" }, svg("path", { d: steps.join("") }));
}

/** @param {Summary} summary */
function chart({ points, changes }) {
  const times = points.map((point) => Date.parse(point.time));
  const fromMs = times[0] ?? 0;
  const toMs = Math.max(times.at(-1) ?? 0, fromMs + MIN_CHART_SPAN_MS);
  const across = (/** @type {number} */ time) => (100 * (time - fromMs)) / (toMs - fromMs);
  const floor = Math.min(FLOOR, ...points.map((point) => FLOOR_STEP * Math.floor(point.efficiency / FLOOR_STEP)));
  const marks = changes
    .filter((change) => change.action !== "reject" && Date.parse(change.time) >= fromMs && points.length > 0)
    .map((change) =>
      html(
        "span",
        { class: "change", "--at": Math.min(100, across(Date.parse(change.time))), title: change.summary },
        html("b", {}, `plan ${change.version}`),
      ),
    );
  const bands = BANDS.map(([name, from, to]) => {
    const bottom = name === "E" ? floor : from;
    const share = (to - bottom) / (1 - floor);
    const isLabelled = share >= MIN_LABELLED_SHARE || name === "D";
    const labels = isLabelled ? [html("b", {}, name), html("i", {}, percent(bottom, 0))] : [];
    return html("div", { class: `band level-${name}`, "--share": share }, ...labels);
  });
  const ticks = points.length > 0 ? roundTimes(fromMs, toMs, 7) : [];
  return html(
    "div",
    { class: "period", role: "img", "aria-label": "The efficiency rate over the service period" },
    ...bands,
    rateCurve(points, across, floor),
    ...marks,
    ...ticks.map((time) => html("time", { class: "tick", "--at": across(time) }, clock(time))),
  );
}
