// Asks the daemon how things are, once a second, and passes on what the operator does.

/** @import { Corridor, Status, Summary } from "./messages.js" */
import { Refusal, call, hasToken, saveToken } from "./api.js";
import { byId, note, show } from "./dom.js";
import { showFeeds } from "./feeds.js";
import { ROUTES_SHOWN, routesToShow, showLines } from "./lines.js";
import { showOverview, worstFirst } from "./overview.js";
import { showHistory, showMethods, showPlan } from "./plan.js";
import { showPriority } from "./priority.js";
import { showTrails } from "./trails.js";
import { showWhy } from "./why.js";
import { clock, clockSecs, duration, sentence, useZone } from "./words.js";

const REFRESH_MS = 1000;
/** Corridors other than the chosen one are read this many at a time, in turn. */
const CORRIDORS_PER_REFRESH = 8;
const DECISION_TIMEOUT_SECS = 30;
const OPTIMIZE_TIMEOUT_SECS = 120;
const THEME_KEY = "headwayd-theme";

const filter = /** @type {HTMLInputElement} */ (byId("route-filter"));
const token = /** @type {HTMLInputElement} */ (byId("token"));
const methodsFold = /** @type {HTMLDetailsElement} */ (byId("methods-fold"));

/** @type {Map<string, Summary>} In the order in which they were last read. */
const summaries = new Map();
let chosenCorridor = "";
let chosenRoute = "";
let lastHeardMs = 0;
let needsControlToken = false;
/** Ends the wait for the next refresh. */
let refreshNow = () => {};

/** @param {Corridor} corridor */
async function readSummary(corridor) {
  const request = { corridor: corridor.name };
  const { status } = await call("GetStatus", request);
  const known = summaries.get(corridor.name);
  const isCurrent = known && known.status.time === status.time && known.status.plan_version === status.plan_version;
  const isDecided = known?.status.proposal?.id !== status.proposal?.id;
  const [{ points }, { changes }] =
    isCurrent && !isDecided
      ? [known, known]
      : await Promise.all([call("GetEfficiencyHistory", request), call("ListPlanHistory", request)]);
  summaries.delete(corridor.name);
  summaries.set(corridor.name, { corridor, status, points, changes });
}

async function refresh() {
  const { corridors } = await call("ListCorridors", {});
  for (const name of summaries.keys()) if (!corridors.some((corridor) => corridor.name === name)) summaries.delete(name);
  const linked = corridors.find((corridor) => `#${encodeURIComponent(corridor.name)}` === location.hash)?.name;
  const inTurn = [linked ?? chosenCorridor, ...[...summaries.keys()].slice(0, CORRIDORS_PER_REFRESH)];
  await Promise.all(corridors.filter(({ name }) => inTurn.includes(name) || !summaries.has(name)).map(readSummary));

  const summary = summaries.get(linked ?? chosenCorridor) ?? worstFirst([...summaries.values()])[0];
  if (!summary) throw new Refusal(503, "this member of the cluster owns no network");
  if (chosenCorridor !== summary.corridor.name) {
    chosenCorridor = summary.corridor.name;
    methodsFold.open = false;
    show("outcome");
  }
  await showCorridor(summary);
  showOverview([...summaries.values()], chosenCorridor);
}

/** @param {Summary} summary */
async function showCorridor({ corridor, status, changes }) {
  const request = { corridor: corridor.name };
  const routeIds = routesToShow(status, filter.value);
  if (!routeIds.includes(chosenRoute)) chosenRoute = routeIds[0] ?? "";
  const linesOf = (/** @type {string[]} */ route_ids, /** @type {boolean} */ with_trails) =>
    chosenRoute ? call("ListLines", { ...request, route_ids, with_trails }) : { lines: [], time: status.time ?? "" };
  const [current, past, { plan }, { misses }] = await Promise.all([
    linesOf(routeIds, false),
    linesOf([chosenRoute], true),
    call("GetPlan", { ...request, horizon_minutes: 1 }),
    call("ListPriorityMisses", { ...request, page_size: 5 }),
  ]);
  useZone(corridor.time_zone);
  showHeader(corridor, status, current.time);
  filter.hidden = status.routes.length <= ROUTES_SHOWN && filter.value === "";
  showLines(status, current.lines, chosenRoute);
  showTrails(past.lines, past.time);
  showPriority(status.signals, misses, current.time);
  showWhy(status);
  showPlan(corridor, status, plan);
  showHistory(changes, current.time);
  showFeeds(status.feeds, status.warnings);
}

/** @param {Corridor} corridor @param {Status} status @param {string} now */
function showHeader(corridor, status, now) {
  show("agency", corridor.agency);
  show("clock", now && clockSecs(now));
  show("zone", corridor.time_zone.replaceAll("_", " "));
  byId("simulated").hidden = !corridor.simulated;
  byId("assumed").hidden = status.demand !== "assumed";
  document.body.classList.toggle("is-simulated", corridor.simulated);
  document.title = `${status.level || "No rate"} · ${corridor.name} · headwayd`;
  const silent = status.feeds.find((feed) => feed.stream === "positions" && feed.stale);
  const since = status.time ? ` The figures below are from ${clock(status.time)}.` : "";
  const isExpected = status.absent_reason === "no_service";
  showStale(silent && !isExpected ? `STALE: no bus position for ${duration(silent.silent_secs)}.${since}` : "");
}

/** @param {string} message Empty when the figures are live. */
function showStale(message) {
  show("stale", message);
  byId("stale").hidden = !message;
  document.body.classList.toggle("is-stale", Boolean(message));
  if (message) document.title = "STALE · headwayd";
}

/** @param {string | undefined} fault Absent to hide the form. */
function showSignIn(fault) {
  const opens = byId("sign-in").hidden && fault !== undefined;
  byId("sign-in").hidden = fault === undefined;
  show("sign-in-fault", fault);
  if (opens) token.focus();
}

async function keepRefreshing() {
  const main = /** @type {HTMLElement} */ (document.querySelector("main"));
  for (;;) {
    const pause = new Promise((resolve) => {
      refreshNow = () => resolve(undefined);
    });
    try {
      await refresh();
      lastHeardMs = Date.now();
      main.hidden = false;
      if (!needsControlToken) showSignIn(undefined);
    } catch (error) {
      if (error instanceof Refusal && [401, 403].includes(error.status)) {
        main.hidden = true;
        showStale("");
        showSignIn(hasToken() ? `${sentence(error.message)}.` : "");
      } else {
        const fault = error instanceof Refusal ? error.message : "the daemon is not answering";
        const since = lastHeardMs ? ` The figures below are from ${clockSecs(lastHeardMs)}, real time.` : "";
        showStale(`STALE: ${fault}.${since} Trying again.`);
      }
    }
    setTimeout(refreshNow, REFRESH_MS);
    await pause;
  }
}

/** @param {HTMLElement} button */
async function decide({ dataset }) {
  const name = /** @type {"ApproveProposal" | "RejectProposal" | "RevertToTimetable"} */ (dataset["decide"]);
  if (name === "RevertToTimetable" && !confirm("Put every route back on its timetable?")) return;
  const version = Number(dataset["version"]);
  const proposal_id = dataset["proposal"];
  // The id makes a double click harmless.
  const change = { expected_version: version, author: "control room", request_id: `${name} ${version} ${proposal_id}` };
  try {
    const { plan } = await call(name, { corridor: dataset["corridor"], change, proposal_id }, DECISION_TIMEOUT_SECS);
    show("outcome", name === "RejectProposal" ? `Proposal ${proposal_id} was rejected.` : `Plan ${plan.version} was put in force.`);
  } catch (error) {
    const unknown = "No answer came. The history will show whether the change was made.";
    const isRefused = error instanceof Refusal && error.status < 500;
    show("outcome", error instanceof Refusal ? `${isRefused ? "Refused" : "Failed"}: ${error.message}.` : unknown);
    needsControlToken = error instanceof Refusal && error.status === 403;
    if (needsControlToken) showSignIn("Deciding needs the control scope.");
  }
  refreshNow();
}

async function compareMethods() {
  const corridor = chosenCorridor;
  show("methods", note("Working them out…"));
  try {
    const { plans, forecast_time } = await call("Optimize", { corridor }, OPTIMIZE_TIMEOUT_SECS);
    if (corridor === chosenCorridor) showMethods(plans, forecast_time);
  } catch (error) {
    show("methods", note(error instanceof Refusal ? `${sentence(error.message)}.` : "No answer came."));
  }
}

/** @param {string | null} theme */
function useTheme(theme) {
  if (theme) document.documentElement.dataset["theme"] = theme;
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("button") : null;
  if (button?.dataset["decide"]) void decide(button);
  if (button?.dataset["route"]) {
    chosenRoute = button.dataset["route"];
    refreshNow();
  }
});
byId("theme").addEventListener("click", () => {
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (document.documentElement.dataset["theme"] ?? preferred) === "dark" ? "light" : "dark";
  localStorage.setItem(THEME_KEY, theme);
  useTheme(theme);
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  saveToken(token.value);
  token.value = "";
  needsControlToken = false;
  refreshNow();
});
methodsFold.addEventListener("toggle", () => void (methodsFold.open && compareMethods()));
filter.addEventListener("input", () => refreshNow());
addEventListener("hashchange", () => refreshNow());

useTheme(localStorage.getItem(THEME_KEY));
void keepRefreshing();
