// The control room: asks the daemon how things are, or were, and shows each panel.

/** @import { Corridor, Line, Status, Summary } from "./messages.js" */
import { call } from "./api.js";
import { listenToChangeForm, rememberRoutes } from "./change_form.js";
import { listenForChanges, showChanges } from "./changes.js";
import { listenForChoices, readArrivals, showChosen } from "./chosen.js";
import { readCorridors } from "./corridors.js";
import { showDays } from "./days.js";
import { listenForDecisions, rememberOffers } from "./decisions.js";
import { byId, show } from "./dom.js";
import { showFeeds } from "./feeds.js";
import { showHolds } from "./holds.js";
import { calmWords, showIncidents, showIncidentsElsewhere } from "./incidents.js";
import { allBuses, showLine } from "./lines.js";
import { loadMap, showMap } from "./map.js";
import { showOverview } from "./overview.js";
import { showHistory, showPlan } from "./plan.js";
import { playedMoment, showDayCurve, showSlider } from "./playback.js";
import { keepRefreshing, refreshNow, showStale } from "./polling.js";
import { showPriority } from "./priority.js";
import { lossesNow, lossesThen, rankedRoutes, showRoutes } from "./routes.js";
import { showTrails } from "./trails.js";
import { showWhy } from "./why.js";
import { age, clock, clockSecs, date, duration, isPast, learnBusLabels, percent, useRouteNames, useZone } from "./words.js";

const THEME_KEY = "headwayd-theme";

const filter = /** @type {HTMLInputElement} */ (byId("route-filter"));
let chosenRoute = "";
let lastHeardMs = 0;

async function refresh() {
  const { summary, summaries, canControl } = await readCorridors();
  const { corridor, status } = summary;
  useZone(corridor.time_zone);
  useRouteNames(status.routes);
  const matching = rankedRoutes(status.routes, lossesNow(status), filter.value);
  const route = matching.find((each) => each.route_id === chosenRoute) ?? matching[0];
  chosenRoute = route?.route_id ?? "";
  const request = { corridor: corridor.name, route_ids: route ? [route.route_id] : [] };
  rememberRoutes(corridor.name, status.routes, chosenRoute);
  const moment = playedMoment(summary.days);
  const isLive = moment === undefined;
  const others = summaries.filter((each) => each !== summary).map((each) => each.status);
  const [view] = await Promise.all([isLive ? readNow(summary, others, request) : readPast(moment, request), showDayCurve(corridor.name)]);

  document.body.classList.toggle("is-looking-back", !isLive);
  document.body.classList.toggle("is-read-only", !canControl);
  byId("read-only").hidden = canControl;
  showHeader(corridor, status, view.time, !isLive);
  showOverview(summaries, corridor.name);
  showIncidents(view.incidents, view.time, isLive, view.ifNoIncidents);
  showIncidentsElsewhere(isLive ? others : []);
  showSlider(summary.days, view.time, view.words);
  showRoutes(rankedRoutes(status.routes, view.losses, filter.value), view.lines, view.incidents, route?.route_id ?? "", isLive);
  const failing = new Set(view.incidents.map((incident) => incident.signal_id));
  showLine(view.chosenLines, failing, route?.route_long_name ?? "");
  showChosen(view.chosenLines, view.arrivals, view.time);
  showTrails(view.chosenLines, view.time);
  showDays(summary.days, corridor.name);
  showMap(view.map, view.lines, view.incidents, route?.route_id ?? "");
  lastHeardMs = Date.now();
}

/** @typedef {{ corridor: string, route_ids: string[] }} RouteRequest */

/** @param {Summary} summary @param {Status[]} others @param {RouteRequest} routeRequest */
async function readNow({ corridor, status, changes }, others, routeRequest) {
  const request = { corridor: corridor.name };
  /** @type {{ lines: Line[] }} */
  const noRoute = { lines: [] };
  const [{ lines, time }, chosen, { incidents }, { plan }, { misses }, holds, arrivals, map] = await Promise.all([
    call("ListLines", { ...request, without_stops: true }),
    routeRequest.route_ids.length > 0 ? call("ListLines", { ...routeRequest, with_trails: true }) : noRoute,
    call("ListIncidents", request),
    call("GetPlan", { ...request, horizon_minutes: 1 }),
    call("ListPriorityMisses", { ...request, page_size: 5 }),
    // It is refused while positions are stale, which the banner says.
    call("ListHolds", request).catch(() => undefined),
    readArrivals(corridor.name),
    loadMap(corridor.name, status.plan_version),
  ]);
  learnBusLabels(lines.flatMap(allBuses));
  rememberOffers({ corridor, status, plan, incidents });
  showPlan(corridor, status, plan);
  showHistory(changes, time);
  showChanges(plan.service_changes, time);
  showHolds(holds, corridor.name);
  showPriority(status, misses, time);
  showWhy(status, corridor.currency);
  showFeeds(status.feeds, status.warnings);
  const chosenLines = withPredictions(chosen.lines, routeRequest);
  return { time, lines, chosenLines, incidents, arrivals, map, losses: lossesNow(status), words: "Now", ifNoIncidents: calmWords(status, others) };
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
  const [{ lines, incidents, efficiency, forgotten_incidents: forgotten }, map] = await Promise.all([
    call("GetPlayback", { ...request, time }),
    loadMap(request.corridor),
  ]);
  const chosenLines = lines.filter((line) => request.route_ids.includes(line.route_id));
  const words = `${clock(time)}, ${efficiency === undefined ? "no rate" : `efficiency ${percent(efficiency)}`}`;
  const ifNoIncidents = forgotten > 0 ? `None that is kept was open. The day's ${forgotten} cheapest are not kept.` : "No incident was open.";
  return { time, lines, chosenLines, incidents, arrivals: undefined, map, losses: lossesThen(lines, incidents), words, ifNoIncidents };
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
listenForChoices();
void keepRefreshing(refresh, (fault) => {
  const since = lastHeardMs ? ` It was last heard at ${clockSecs(lastHeardMs)}, real time.` : "";
  showStale(`STALE: ${fault}.${since} Trying again.`);
  document.title = "STALE · headwayd";
});
