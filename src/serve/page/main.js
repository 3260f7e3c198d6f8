// The control room: asks the daemon how things are, or were, and shows each panel.

/** @import { Corridor, Line, Status, Summary } from "./messages.js" */
import { call } from "./api.js";
import { listenToChangeForm, rememberRoutes } from "./change_form.js";
import { listenForChanges, showChanges } from "./changes.js";
import { readCorridors } from "./corridors.js";
import { listenForDecisions, rememberOffers } from "./decisions.js";
import { byId, show } from "./dom.js";
import { showFeeds } from "./feeds.js";
import { showHolds } from "./holds.js";
import { showIncidents } from "./incidents.js";
import { showLine } from "./lines.js";
import { loadMap, showMap } from "./map.js";
import { showOverview } from "./overview.js";
import { showHistory, showPlan } from "./plan.js";
import { playedMoment, showDays, showSlider } from "./playback.js";
import { keepRefreshing, refreshNow, showStale } from "./polling.js";
import { showPriority } from "./priority.js";
import { rankedRoutes, showRoutes } from "./routes.js";
import { showTrails } from "./trails.js";
import { showWhy } from "./why.js";
import { age, clock, clockSecs, date, duration, isPast, percent, useZone } from "./words.js";

const THEME_KEY = "headwayd-theme";

const filter = /** @type {HTMLInputElement} */ (byId("route-filter"));
let chosenRoute = "";

async function refresh() {
  const { summary, summaries } = await readCorridors();
  const { corridor, status } = summary;
  useZone(corridor.time_zone);
  const matching = rankedRoutes(status, filter.value).map((route) => route.route_id);
  const wanted = matching.includes(chosenRoute) ? chosenRoute : (matching[0] ?? "");
  const request = { corridor: corridor.name, route_ids: wanted ? [wanted] : [] };
  chosenRoute = wanted;
  rememberRoutes(corridor.name, status.routes, wanted);
  const moment = playedMoment(summary.days);
  const view = moment === undefined ? await readNow(summary, request) : await readPast(moment, request);

  document.body.classList.toggle("is-looking-back", moment !== undefined);
  showHeader(corridor, status, view.time, moment !== undefined);
  showOverview(summaries, corridor.name);
  showIncidents(view.incidents, view.time, moment === undefined);
  showSlider(summary.days, view.time, view.words);
  showRoutes(status, filter.value, view.lines, view.incidents, wanted, moment === undefined);
  const failing = new Set(view.incidents.map((incident) => incident.signal_id));
  showLine(view.chosenLines, failing);
  showTrails(view.chosenLines, view.time);
  showDays(summary.days, corridor.name);
  showMap(view.map, view.lines, view.incidents, wanted);
}

/** @typedef {{ corridor: string, route_ids: string[] }} RouteRequest */

/** @param {Summary} summary @param {RouteRequest} routeRequest */
async function readNow({ corridor, status, changes }, routeRequest) {
  const request = { corridor: corridor.name };
  /** @type {{ lines: Line[] }} */
  const noRoute = { lines: [] };
  const [{ lines, time }, chosen, { incidents }, { plan }, { misses }, { holds }, map] = await Promise.all([
    call("ListLines", { ...request, without_stops: true }),
    routeRequest.route_ids.length > 0 ? call("ListLines", { ...routeRequest, with_trails: true }) : noRoute,
    call("ListIncidents", request),
    call("GetPlan", { ...request, horizon_minutes: 1 }),
    call("ListPriorityMisses", { ...request, page_size: 5 }),
    // It is refused while positions are stale, which the banner says.
    call("ListHolds", request).catch(() => ({ holds: [] })),
    loadMap(corridor.name, status.plan_version),
  ]);
  rememberOffers({ corridor, status, plan, incidents });
  showPlan(corridor, status, plan);
  showHistory(changes, time);
  showChanges(plan.service_changes, time);
  showHolds(holds, time, corridor.name);
  showPriority(status, misses, time);
  showWhy(status, corridor.currency);
  showFeeds(status.feeds, status.warnings);
  return { time, lines, chosenLines: withPredictions(chosen.lines, routeRequest), incidents, map, words: "Now" };
}

/** @type {{ lines: Line[], isAsking: boolean }} */
const predicted = { lines: [], isAsking: false };

/** A city's predictions take a while, so the page draws with the last that came. @param {Line[]} lines @param {RouteRequest} request */
function withPredictions(lines, request) {
  if (!predicted.isAsking && lines.length > 0) {
    predicted.isAsking = true;
    void call("ListLines", { ...request, with_predictions: true, without_stops: true }, 30)
      .then((reply) => reply.lines)
      .catch(() => [])
      .then((answered) => Object.assign(predicted, { lines: answered, isAsking: false }));
  }
  return lines.map((line) => {
    const same = predicted.lines.find((each) => each.route_id === line.route_id && each.direction_id === line.direction_id);
    return { ...line, predicted_trails: same?.predicted_trails ?? [] };
  });
}

/** @param {number} momentMs @param {RouteRequest} request */
async function readPast(momentMs, request) {
  const time = new Date(momentMs).toISOString();
  const [{ lines, incidents, efficiency }, map] = await Promise.all([
    call("GetPlayback", { ...request, time }),
    loadMap(request.corridor),
  ]);
  const chosenLines = lines.filter((line) => request.route_ids.includes(line.route_id));
  const words = `${clock(time)}, ${efficiency === undefined ? "no rate" : `efficiency ${percent(efficiency)}`}`;
  return { time, lines, chosenLines, incidents, map, words };
}

/** @param {Corridor} corridor @param {Status} status @param {string} time @param {boolean} isLookingBack */
function showHeader(corridor, status, time, isLookingBack) {
  const positions = status.feeds.find((feed) => feed.stream === "positions");
  const isPastData = !corridor.simulated && isPast(positions);
  show("agency", corridor.agency);
  show("date", date(time));
  show("clock", clockSecs(time));
  show("zone", corridor.time_zone.replaceAll("_", " "));
  const pastData = isPastData ? `Past data: ${date(positions?.latest_time ?? time)}, ${age(positions?.age_secs)} old` : "";
  show("past", isLookingBack ? "Looking back" : pastData);
  byId("past").hidden = !isLookingBack && !isPastData;
  byId("simulated").hidden = !corridor.simulated;
  byId("assumed").hidden = status.demand !== "assumed";
  document.body.classList.toggle("is-simulated", corridor.simulated);
  const isStale = positions?.stale && status.absent_reason !== "no_service";
  const since = status.time ? ` The figures below are from ${clock(status.time)}.` : "";
  showStale(isStale && !isLookingBack ? `STALE: no bus position for ${duration(positions.silent_secs)}.${since}` : "");
  const state = isStale ? "STALE" : status.level || "No rate";
  document.title = `${status.open_incidents > 0 ? `(${status.open_incidents}) ` : ""}${state} · ${corridor.name} · headwayd`;
}

/** @param {string | null} theme */
function useTheme(theme) {
  if (theme) document.documentElement.dataset["theme"] = theme;
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("button") : null;
  if (!button?.dataset["route"]) return;
  chosenRoute = button.dataset["route"];
  if (button.closest("#incidents")) {
    filter.value = "";
    byId("route").scrollIntoView({ block: "nearest" });
  }
  refreshNow();
});
byId("theme").addEventListener("click", () => {
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (document.documentElement.dataset["theme"] ?? preferred) === "dark" ? "light" : "dark";
  localStorage.setItem(THEME_KEY, theme);
  useTheme(theme);
});
filter.addEventListener("input", refreshNow);
byId("map-zoom").addEventListener("change", refreshNow);
addEventListener("hashchange", refreshNow);

useTheme(localStorage.getItem(THEME_KEY));
listenForDecisions();
listenForChanges();
listenToChangeForm();
void keepRefreshing(refresh, () => {
  document.title = "STALE · headwayd";
});
