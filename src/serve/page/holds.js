// The buses that have been given a time to leave, each with its countdown.

/** @import { Hold, Replies } from "./messages.js" */
import { html, note, scroller, show, table } from "./dom.js";
import { MIN_HOLD_SECS, busLabel, clockSecs, countdown, duration } from "./words.js";

const HOLDS_SHOWN = 60;

/** @param {Replies["ListHolds"] | undefined} reply Absent while positions are stale. @param {string} corridor */
export function showHolds(reply, corridor) {
  if (!reply) return show("holds", note("It is not known which buses are waiting, since no positions are arriving."));
  const { holds, road_time: now } = reply;
  const secsLeft = (/** @type {Hold} */ hold) => (Date.parse(hold.depart_time) - Date.parse(now)) / 1000;
  // A bus that is only passing a control stop, with no time to wait there, needs nobody's attention.
  const waits = holds.filter((hold) => hold.is_terminal || hold.hold_secs >= MIN_HOLD_SECS);
  const isHeld = (/** @type {Hold} */ hold) => Number(hold.hold_secs >= MIN_HOLD_SECS && secsLeft(hold) > 0);
  waits.sort((a, b) => isHeld(b) - isHeld(a) || secsLeft(a) - secsLeft(b));
  const rows = waits.slice(0, HOLDS_SHOWN).map((hold) => {
    const href = `driver?${new URLSearchParams({ corridor, bus: hold.vehicle_id })}`;
    const why = hold.hold_secs >= MIN_HOLD_SECS ? `Held ${duration(hold.hold_secs)}: ${hold.explanation}` : "";
    return [
      html("span", { "data-key": hold.vehicle_id }, html("a", { href }, busLabel(hold.vehicle_id)), html("small", {}, `on ${hold.route_name}`)),
      html("span", {}, hold.stop_name, html("small", {}, why)),
      html("span", {}, html("b", { class: "countdown" }, countdown(secsLeft(hold))), html("small", {}, clockSecs(hold.depart_time))),
    ];
  });
  const list = scroller("Holds", table(["Bus", "At", ">Leaves in"], rows));
  const rest = waits.length - rows.length;
  return show("holds", rows.length > 0 ? list : note("No bus has a hold."), rest > 0 && note(`${rest} more are waiting.`));
}
