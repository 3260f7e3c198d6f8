// The slider that plays a day back, under that day's efficiency rate.

/** @import { Day, EfficiencyPoint } from "./messages.js" */
import { call } from "./api.js";
import { byId, html, show } from "./dom.js";
import { rateCurve } from "./overview.js";
import { refreshNow } from "./polling.js";
import { clock, date, percent } from "./words.js";

const MINUTE_MS = 60e3;
/** While it plays, the moment moves on by a minute this often. */
const PLAY_STEP_MS = 400;
/** The curve's scale goes down at least this far, so that a good day looks flat. */
const HIGHEST_FLOOR = 0.85;

const slider = /** @type {HTMLInputElement} */ (byId("moment"));
const dayChoice = /** @type {HTMLSelectElement} */ (byId("day"));

/** @type {number | undefined} Absent while the page is live. */
let momentMs = Date.parse(new URLSearchParams(location.search).get("at") ?? "") || undefined;
/** Whether the moment that was asked for has no record. */
let isNotKept = false;
/** @type {{ key: string, points: EfficiencyPoint[] }} */
let curve = { key: "", points: [] };
/** @type {number | undefined} */
let player;
/** @type {number | undefined} */
let addressTimer;
/** @type {Day[]} */
let playableDays = [];

/** The whole minutes that a day's slider runs between. @param {Day | undefined} day */
function spanOf(day) {
  const fromMs = Math.ceil(Date.parse(day?.start_time ?? "") / MINUTE_MS) * MINUTE_MS;
  const toMs = Math.floor(Date.parse(day?.end_time ?? "") / MINUTE_MS) * MINUTE_MS;
  return { fromMs, toMs };
}

function shownDay() {
  return playableDays.find((day) => {
    const { fromMs, toMs } = spanOf(day);
    return momentMs === undefined || (fromMs <= momentMs && momentMs <= toMs);
  });
}

/** The moment to show, or nothing for now. @param {Day[]} days */
export function playedMoment(days) {
  playableDays = days.filter((day) => day.has_trips && spanOf(day).fromMs < spanOf(day).toMs);
  if (momentMs !== undefined && !shownDay()) {
    goTo(undefined);
    isNotKept = true;
  }
  return momentMs;
}

/** Draws the shown day's rate along the slider, so that its worst hour can be found. @param {string} corridor */
export async function showDayCurve(corridor) {
  const day = shownDay();
  if (!day) return;
  const key = `${corridor} ${day.end_time}`;
  if (curve.key !== key) curve = { key, points: (await call("GetEfficiencyHistory", { corridor, date: day.date })).points };
  const { fromMs, toMs } = spanOf(day);
  const across = (/** @type {number} */ time) => (100 * (time - fromMs)) / (toMs - fromMs);
  const [worst] = curve.points.toSorted((a, b) => a.efficiency - b.efficiency);
  show("day-curve", rateCurve(curve.points, across, Math.min(HIGHEST_FLOOR, worst?.efficiency ?? 1)));
  show("worst", worst && `Lowest: ${percent(worst.efficiency, 0)} at ${clock(worst.time)}`);
  byId("worst").hidden = !worst;
  byId("worst").dataset["moment"] = worst?.time;
}

/** @param {Day[]} days @param {string} time @param {string} words What to say of the moment that is shown. */
export function showSlider(days, time, words) {
  const day = shownDay();
  byId("playback").hidden = !day;
  if (!day) return;
  const { fromMs, toMs } = spanOf(day);
  show("day", ...playableDays.map((each) => html("option", { "data-key": each.date, value: each.date }, date(each.start_time ?? time))));
  if (document.activeElement !== dayChoice) dayChoice.value = day.date;
  // One step past the end of the latest day stands for now.
  const lastMs = day === days[0] ? toMs + MINUTE_MS : toMs;
  Object.assign(slider, { min: fromMs, max: lastMs, value: momentMs ?? lastMs, ariaValueText: words });
  show("moment-words", isNotKept ? "Now. That moment is not kept." : words);
  byId("live").hidden = momentMs === undefined;
}

/** @param {number | undefined} wantedMs */
function goTo(wantedMs) {
  momentMs = wantedMs;
  if (!shownDay()) momentMs = undefined;
  if (momentMs === undefined) pause();
  isNotKept = false;
  const query = momentMs === undefined ? "" : `?at=${new Date(momentMs).toISOString().replace(".000", "")}`;
  // Browsers limit how often the address may change, and a drag would pass that.
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(null, "", `${location.pathname}${query}${location.hash}`), PLAY_STEP_MS / 2);
  refreshNow();
}

function pause() {
  clearInterval(player);
  player = undefined;
  show("play", "Play");
}

function play() {
  goTo(momentMs ?? spanOf(shownDay()).fromMs);
  player = setInterval(() => goTo((momentMs ?? 0) + MINUTE_MS), PLAY_STEP_MS);
  show("play", "Pause");
}

slider.addEventListener("input", () => goTo(slider.valueAsNumber));
dayChoice.addEventListener("change", () => goTo(spanOf(playableDays.find((day) => day.date === dayChoice.value)).fromMs));
byId("play").addEventListener("click", () => (player === undefined ? play() : pause()));
byId("worst").addEventListener("click", () => goTo(Date.parse(byId("worst").dataset["moment"] ?? "")));
byId("live").addEventListener("click", () => {
  goTo(undefined);
  slider.focus();
});
