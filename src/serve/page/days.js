// The list of days, with their reports.

/** @import { Day } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { byId, html, note, scroller, show, table } from "./dom.js";
import { date, duration, percent, sentence } from "./words.js";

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
  show("report-fault");
  try {
    const { html: text } = await call("GetReport", { corridor, date: report }, 30);
    const href = URL.createObjectURL(new Blob([text], { type: "text/html" }));
    /** @type {HTMLElement} */ (html("a", { href, download: `report-${report}.html` })).click();
    // A browser may read it only after the click has returned.
    setTimeout(() => URL.revokeObjectURL(href), 60e3);
  } catch (error) {
    show("report-fault", `There is no report: ${error instanceof Refusal ? error.message : "no answer came"}.`);
  }
}

byId("days").addEventListener("click", ({ target }) => {
  if (target instanceof HTMLElement && target.dataset["report"]) void download(target.dataset);
});
