// The slider that plays a day back, and the list of days with their reports.

/** @import { Day } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { byId, html, note, scroller, show, table } from "./dom.js";
import { refreshNow } from "./polling.js";
import { date, duration, percent, sentence } from "./words.js";

const MINUTE_MS = 60e3;
/** While it plays, the moment moves on by a minute this often. */
const PLAY_STEP_MS = 400;

const slider = /** @type {HTMLInputElement} */ (byId("moment"));
const dayChoice = /** @type {HTMLSelectElement} */ (byId("day"));

/** @type {number | undefined} Absent while the page is live. */
let momentMs;
/** @type {number | undefined} */
let player;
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
  if (!shownDay()) momentMs = undefined;
  return momentMs;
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
  show("moment-words", words);
  byId("live").hidden = momentMs === undefined;
}

/** @param {number | undefined} wantedMs */
function goTo(wantedMs) {
  momentMs = wantedMs;
  if (!shownDay()) momentMs = undefined;
  if (momentMs === undefined) pause();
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

/** @param {Day[]} days @param {string} corridor */
export function showDays(days, corridor) {
  const rows = days.map((day) => [
    day.start_time ? date(day.start_time) : day.date,
    percent(day.mean_efficiency),
    percent(day.lowest_efficiency),
    duration(day.recovery_minutes === undefined ? undefined : 60 * day.recovery_minutes),
    day.incidents,
    sentence(day.leading_cause),
    html("button", { type: "button", "data-report": day.date, "data-corridor": corridor, "aria-label": `Report of ${day.date}` }, "Report"),
  ]);
  const headings = ["Day", ">Mean efficiency", ">Lowest", ">Below level A", ">Incidents", "Main loss", ""];
  show("days", rows.length > 0 ? scroller("Days, the latest first", table(headings, rows)) : note("No day is on record yet."));
}

/** A link could not carry the token. @param {DOMStringMap} wanted */
async function download({ corridor, report }) {
  try {
    const { html: text } = await call("GetReport", { corridor, date: report }, 30);
    const href = URL.createObjectURL(new Blob([text], { type: "text/html" }));
    /** @type {HTMLElement} */ (html("a", { href, download: `report-${report}.html` })).click();
    URL.revokeObjectURL(href);
  } catch (error) {
    show("outcome", `There is no report: ${error instanceof Refusal ? error.message : "no answer came"}.`);
  }
}

slider.addEventListener("input", () => goTo(slider.valueAsNumber));
dayChoice.addEventListener("change", () => goTo(spanOf(playableDays.find((day) => day.date === dayChoice.value)).fromMs));
byId("play").addEventListener("click", () => (player === undefined ? play() : pause()));
byId("live").addEventListener("click", () => {
  goTo(undefined);
  slider.focus();
});
byId("days").addEventListener("click", ({ target }) => {
  if (target instanceof HTMLElement && target.dataset["report"]) void download(target.dataset);
});
