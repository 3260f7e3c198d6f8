// The changes in force, and the making, extending and undoing of them.

/** @import { Preview, ServiceChange } from "./messages.js" */
import { call } from "./api.js";
import { ask, currentOffers, explainFailure, signed } from "./decisions.js";
import { html, note, scroller, show, table } from "./dom.js";
import { claimRows } from "./plan.js";
import { clock, dated, routeName, sentence } from "./words.js";

const TIMEOUT_SECS = 30;
const OUTCOME = "change-outcome";

/** @param {ServiceChange[]} changes @param {string} now */
export function showChanges(changes, now) {
  const item = (/** @type {ServiceChange} */ change) =>
    html(
      "li",
      { "data-key": change.id },
      html("p", {}, html("b", {}, `${change.id}. `), `${sentence(change.summary)}.`),
      note(`By ${change.author}, until ${dated(change.end_time, now)}. ${change.reason}`),
      html(
        "p",
        { class: "actions" },
        html("button", { type: "button", "data-undo": change.id }, "Undo…"),
        change.is_open_ended && html("button", { type: "button", "data-extend": change.id }, "Extend…"),
      ),
    );
  const list = html("ul", { class: "scroller", tabindex: 0, "aria-label": "Changes in force" }, ...changes.toReversed().map(item));
  show("changes", changes.length > 0 ? list : note("No change is in force."));
}

/** @param {Preview} preview */
function effect({ service_change: change, trips, more_trips, claim }) {
  const rows = trips.map((trip) => {
    const skips = trip.skipped_stop_ids.length;
    return [routeName(trip.route_id), clock(trip.start_time), trip.destination, skips > 0 ? `skips ${skips}` : sentence(trip.status)];
  });
  return html(
    "div",
    { class: "effect" },
    html("p", {}, html("b", {}, `${sentence(change.summary)}.`), ` It ends by itself at ${dated(change.end_time, change.create_time)}.`),
    claim && html("table", { class: "claim" }, ...claimRows(claim)),
    rows.length > 0 && scroller("The trips that change", table(["Route", "Leaves", "To", "Change"], rows)),
    more_trips > 0 && note(`There are ${more_trips} more.`),
  );
}

/** Shows what an action would do, and carries it out if the operator confirms. @param {object} action @param {() => void} onDone */
export async function propose(action, onDone = () => {}) {
  const seen = currentOffers();
  if (!seen) return;
  const corridor = seen.corridor.name;
  try {
    const preview = await call("PreviewServiceChange", { corridor, action }, TIMEOUT_SECS);
    ask({
      question: "Make this change?",
      effect: effect(preview),
      needsReason: true,
      outcomeId: OUTCOME,
      async act(author, reason) {
        const reply = await call("ChangeService", { corridor, action, change: signed(seen.plan.version, author, reason) }, TIMEOUT_SECS);
        onDone();
        return `Change ${reply.service_change.id} is in force.`;
      },
    });
  } catch (error) {
    explainFailure(OUTCOME, error);
  }
}

/** @param {string} id @param {boolean} isExtension */
function reconsider(id, isExtension) {
  const seen = currentOffers();
  const change = seen?.plan.service_changes.find((each) => String(each.id) === id);
  if (!seen || !change) return;
  ask({
    question: isExtension ? `Give change ${id} another end?` : `Undo change ${id}?`,
    effect: html("p", {}, `${sentence(change.summary)}.`),
    needsReason: true,
    needsEnd: isExtension,
    outcomeId: OUTCOME,
    async act(author, reason, until) {
      const request = { corridor: seen.corridor.name, service_change_id: change.id, change: signed(seen.plan.version, author, reason) };
      if (isExtension) await call("ExtendServiceChange", { ...request, until }, TIMEOUT_SECS);
      else await call("EndServiceChange", request, TIMEOUT_SECS);
      return `Change ${id} was ${isExtension ? "extended" : "undone"}.`;
    },
  });
}

export function listenForChanges() {
  document.addEventListener("click", ({ target }) => {
    const { undo, extend, suggestion, layover } = (target instanceof Element ? target.closest("button")?.dataset : undefined) ?? {};
    const incident = currentOffers()?.incidents.find((each) => each.id === (suggestion ?? layover));
    if (undo) reconsider(undo, false);
    if (extend) reconsider(extend, true);
    if (suggestion && incident?.suggestion) void propose(incident.suggestion);
    if (layover && incident) void propose({ mark_layover: { latitude: incident.latitude, longitude: incident.longitude } });
  });
}
