// The drivers' page: when one bus should leave, or each bus at one stop.

/** @import { Corridor, DriverAdvice, Replies } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { byId, html, note, show } from "./dom.js";
import { keepRefreshing, showStale } from "./polling.js";
import { age, clockSecs, countdown, date, duration, isPast, sentence, useZone } from "./words.js";

const TICK_MS = 250;
/** A time is not counted down for longer than this without word from the daemon. */
const MAX_SILENCE_MS = 10e3;
const CHOICES_SHOWN = 60;

const query = new URLSearchParams(location.search);
const vehicleId = query.get("bus") ?? "";
const stopId = query.get("stop") ?? "";
const filter = /** @type {HTMLInputElement} */ (byId("filter"));

/** @typedef {{ corridor: Corridor, reply: Replies["ListDriverAdvice"] }} Answer */
/** @type {{ answers: Answer[], heardMs: number } | undefined} Absent while the daemon cannot be reached. */
let latest;

async function refresh() {
  const { corridors } = await call("ListCorridors", {});
  const asked = corridors.filter((corridor) => corridor.name === (query.get("corridor") ?? corridor.name));
  if (asked.length === 0) throw new Refusal(404, "this daemon is not running that corridor");
  const ask = async (/** @type {Corridor} */ corridor) => {
    const reply = await call("ListDriverAdvice", { corridor: corridor.name, vehicle_id: vehicleId, stop_id: stopId });
    return { corridor, reply };
  };
  latest = { answers: await Promise.all(asked.map(ask)), heardMs: performance.now() };
  draw();
}

/** Why the advice must not be followed, if it must not. @param {Answer} answer @param {number} silentMs */
function oldData({ corridor, reply: { positions } }, silentMs) {
  if (silentMs > MAX_SILENCE_MS) return "OLD DATA: the control centre is not answering.";
  if (positions.stale) return `OLD DATA: no bus position for ${duration(positions.silent_secs)}.`;
  if (corridor.simulated || !isPast(positions)) return "";
  return `OLD DATA: this is ${date(positions.latest_time ?? "")}, ${age(positions.age_secs)} ago.`;
}

function draw() {
  const answer = latest?.answers.find(({ reply }) => reply.advice.length > 0) ?? latest?.answers[0];
  if (!latest || !answer) return show("advice", instruction("Keep to the timetable"));
  const silentMs = performance.now() - latest.heardMs;
  const nowMs = Date.parse(answer.reply.time) + silentMs;
  const warning = oldData(answer, silentMs);
  useZone(answer.corridor.time_zone);
  showStale(warning);
  show("clock", clockSecs(nowMs));
  byId("simulated").hidden = !answer.corridor.simulated;
  filter.hidden = Boolean(vehicleId || stopId);
  byId("choose").hidden = !filter.hidden;
  if (!filter.hidden) return showChoices(latest.answers);

  const stop = latest.answers.flatMap(({ reply }) => reply.stops)[0];
  show("subject", vehicleId ? busName(vehicleId) : (stop?.name ?? `Stop ${stopId}`));
  if (answer.reply.positions.stale || silentMs > MAX_SILENCE_MS) return show("advice", instruction("Keep to the timetable"));
  const advice = latest.answers.flatMap(({ reply }) => reply.advice);
  advice.sort((a, b) => Date.parse(a.hold?.depart_time ?? "") - Date.parse(b.hold?.depart_time ?? ""));
  const cards = advice.map((each) => card(each, nowMs));
  if (cards.length > 0) return show("advice", ...cards);
  if (vehicleId) return show("advice", instruction("Keep to the timetable"), note("This bus is not in service, or its position is not arriving."));
  return show("advice", note(stop ? "No bus is at or near this stop." : "The timetable has no such stop."));
}

/** @param {string} id */
function busName(id) {
  return id.toLowerCase().startsWith("bus") ? id : `Bus ${id}`;
}

/** @param {string} text */
function instruction(text) {
  return html("p", { class: "instruction" }, text);
}

/** @param {DriverAdvice} advice @param {number} nowMs */
function card({ vehicle_id, route_name, destination, hold, gap_ahead_secs, gap_behind_secs, headway_secs, instructions }, nowMs) {
  const orders = instructions.map((text) => html("p", { class: "order" }, text));
  // A bus that is not in service has no route.
  if (!route_name) return html("section", { class: "panel card wait", "data-key": vehicle_id }, ...orders);
  const secsLeft = hold ? (Date.parse(hold.depart_time) - nowMs) / 1000 : 0;
  const figure = (/** @type {string} */ name, /** @type {number | undefined} */ secs) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, duration(secs)));
  const isWaiting = hold !== undefined && secsLeft > 0;
  return html(
    "section",
    { class: `panel card ${isWaiting ? "wait" : "go"}${vehicleId ? " alone" : ""}`, "data-key": vehicle_id },
    html("h2", {}, `${vehicleId ? "" : `${busName(vehicle_id)}: `}${route_name} toward ${destination}`),
    instruction(isWaiting ? `Wait at ${hold.stop_name}` : hold?.at_stop ? "Go when ready" : "Drive on"),
    isWaiting && html("p", { class: "countdown", role: "timer" }, countdown(secsLeft)),
    isWaiting && html("p", {}, `Leave at ${clockSecs(hold.depart_time)}. ${sentence(hold.explanation)}.`),
    ...orders,
    html("dl", {}, figure("Gap ahead", gap_ahead_secs), figure("Gap behind", gap_behind_secs), figure("Planned", headway_secs)),
  );
}

/** @param {Answer[]} answers */
function showChoices(answers) {
  const wanted = filter.value.trim().toLowerCase();
  const list = (/** @type {string} */ title, /** @type {{ text: string, parameters: Record<string, string> }[]} */ choices) => {
    const matching = choices.filter(({ text }) => text.toLowerCase().includes(wanted));
    const links = matching.slice(0, CHOICES_SHOWN).map(({ text, parameters }) => {
      const href = `driver?${new URLSearchParams(parameters)}`;
      return html("a", { href, "data-key": href }, text);
    });
    const rest = matching.length - links.length;
    const remark = links.length === 0 ? note("There are none.") : rest > 0 && note(`Search to find the other ${rest}.`);
    return html("section", { class: "panel" }, html("h2", {}, title), html("div", { class: "choices" }, ...links), remark);
  };
  const buses = answers.flatMap(({ reply }) => reply.vehicle_ids.map((bus) => ({ text: bus, parameters: { bus } })));
  const stops = new Map(answers.flatMap(({ reply }) => reply.stops.map((stop) => [stop.id, stop])));
  const places = [...stops.values()].map((stop) => ({ text: `${stop.name} (${stop.id})`, parameters: { stop: stop.id } }));
  show("advice", list("Buses", buses), list("Terminals and control stops", places));
}

setInterval(() => latest && draw(), TICK_MS);
void keepRefreshing(refresh, () => {
  latest = undefined;
  draw();
});
