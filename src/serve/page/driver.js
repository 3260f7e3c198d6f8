// The drivers' page: when one bus should leave, or each bus at one place.

/** @import { Corridor, DriverAdvice, Replies } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { byId, html, note, show } from "./dom.js";
import { listCorridors } from "./owner.js";
import { keepRefreshing, showStale } from "./polling.js";
import { age, busName, clockSecs, countdown, date, duration, isPast, sentence, useZone } from "./words.js";

const TICK_MS = 250;
/** After this long without word from the daemon, the driver is warned, and only a promised time stays. */
const MAX_SILENCE_MS = 10e3;
const CHOICES_SHOWN = 120;

const query = new URLSearchParams(location.search);
const vehicleId = query.get("bus") ?? "";
const stopId = query.get("stop") ?? "";
const filter = /** @type {HTMLInputElement} */ (byId("filter"));

/** @typedef {{ corridor: Corridor, reply: Replies["ListDriverAdvice"] }} Answer */
/** @type {{ answers: Answer[], heardMs: number } | undefined} */
let latest;
/** @type {DriverAdvice[]} The last that rested on fresh positions. */
let advice = [];
/** The corridor in which the bus or stop was last found, which the page follows from one member of a cluster to another. */
let home = query.get("corridor") ?? "";

async function refresh() {
  const { corridors } = await listCorridors(home);
  if (corridors.length === 0) throw new Refusal(503, "the daemon is starting");
  const ask = async (/** @type {Corridor} */ corridor) => {
    const request = { corridor: corridor.name, vehicle_id: vehicleId, stop_id: stopId, whole_place: true };
    return { corridor, reply: await call("ListDriverAdvice", request) };
  };
  const answers = await Promise.all(corridors.map(ask));
  latest = { answers, heardMs: performance.now() };
  home = answers.find(({ reply }) => reply.advice.length > 0)?.corridor.name ?? home;
  if (!homeAnswer(answers)?.reply.positions.stale) advice = answers.flatMap(({ reply }) => reply.advice);
  draw();
}

/** @param {Answer[]} answers */
function homeAnswer(answers) {
  return answers.find(({ corridor }) => corridor.name === home) ?? answers[0];
}

/** Why the advice may be out of date, if it may. @param {Answer} answer @param {number} silentMs */
function oldData({ corridor, reply: { positions } }, silentMs) {
  if (silentMs > MAX_SILENCE_MS) return "OLD DATA: the control centre is not answering.";
  if (positions.stale) return `OLD DATA: no bus position for ${duration(positions.silent_secs)}.`;
  if (corridor.simulated || !isPast(positions)) return "";
  return `OLD DATA: this is ${date(positions.latest_time ?? "")}, ${age(positions.age_secs)} ago.`;
}

function draw() {
  const answer = latest && homeAnswer(latest.answers);
  if (!latest || !answer) return;
  const silentMs = performance.now() - latest.heardMs;
  const nowMs = Date.parse(answer.reply.road_time) + silentMs;
  useZone(answer.corridor.time_zone);
  showStale(oldData(answer, silentMs));
  show("clock", clockSecs(nowMs));
  byId("simulated").hidden = !answer.corridor.simulated;
  filter.hidden = Boolean(vehicleId || stopId);
  byId("choose").hidden = !filter.hidden;
  if (!filter.hidden) return showChoices(latest.answers);

  const place = latest.answers.flatMap(({ reply }) => reply.places)[0];
  show("subject", vehicleId ? busName(advice[0]?.label ?? vehicleId) : (place?.name ?? `Stop ${stopId}`));
  const isCutOff = answer.reply.positions.stale || silentMs > MAX_SILENCE_MS;
  const shown = isCutOff ? advice.filter((each) => each.at_stop && secsLeft(each, nowMs) > 0) : advice;
  const cards = shown.toSorted((a, b) => secsLeft(a, nowMs, 1e9) - secsLeft(b, nowMs, 1e9)).map((each) => card(each, nowMs));
  const fallback = instruction(answer.reply.has_plan ? "Ask the control centre for your times" : "Keep to the timetable");
  if (cards.length > 0) return show("advice", ...cards);
  if (isCutOff) return show("advice", fallback, ...(vehicleId ? advice.flatMap(orders) : []));
  if (vehicleId) return show("advice", fallback, note("This bus is not in service, or its position is not arriving."));
  return show("advice", note(place ? "No bus in service is here, or due to wait here in the next two minutes." : "The timetable has no such stop."));
}

/** @param {DriverAdvice} bus @param {number} nowMs @param {number} withNoTime */
function secsLeft({ depart_time: time }, nowMs, withNoTime = 0) {
  return time ? (Date.parse(time) - nowMs) / 1000 : withNoTime;
}

/** @param {string} text */
function instruction(text) {
  return html("p", { class: "instruction" }, text);
}

/** @param {DriverAdvice} bus */
function orders(bus) {
  return bus.instructions.map((text) => html("p", { class: "order" }, text));
}

/** What a bus that has no time to wait for is told. @param {DriverAdvice} bus */
function withoutWait({ at_stop, condition, activity }) {
  if (at_stop) return "Go when ready";
  if (condition === "working") return "Drive on";
  return condition === "waiting" ? "No time to leave yet" : `No time: ${activity}`;
}

/** @param {DriverAdvice} bus */
function whyThisTime({ hold, is_trip_guessed }) {
  if (hold) return `${sentence(hold.explanation)}.`;
  return is_trip_guessed ? "That is the next trip from here. If it is not yours, go by your duty." : "It is this timing point's time.";
}

/** @param {DriverAdvice} bus @param {number} nowMs */
function card(bus, nowMs) {
  const name = vehicleId ? "" : `${busName(bus.label)}: `;
  // A bus that is not in service has no route.
  if (!bus.route_name) return html("section", { class: "panel card wait", "data-key": bus.vehicle_id }, ...orders(bus));
  const isWaiting = secsLeft(bus, nowMs) > 0;
  const figure = (/** @type {string} */ title, /** @type {number | undefined} */ secs) =>
    secs !== undefined && html("div", {}, html("dt", {}, title), html("dd", {}, duration(secs)));
  return html(
    "section",
    { class: `panel card ${isWaiting ? "wait" : "go"}${vehicleId ? " alone" : ""}`, "data-key": bus.vehicle_id },
    html("h2", {}, `${name}${bus.route_name} toward ${bus.destination}`),
    instruction(isWaiting ? `Wait at ${bus.stop?.name}` : withoutWait(bus)),
    isWaiting && html("p", { class: "countdown", role: "timer" }, countdown(secsLeft(bus, nowMs))),
    isWaiting && html("p", {}, `Leave at ${clockSecs(bus.depart_time ?? "")}. ${whyThisTime(bus)}`),
    ...orders(bus),
    html("dl", {}, figure("Gap ahead", bus.gap_ahead_secs), figure("Gap behind", bus.gap_behind_secs), figure("Planned", bus.headway_secs)),
  );
}

/** @param {string} title @param {{ text: string, parameters: Record<string, string> }[]} choices */
function choiceList(title, choices) {
  const wanted = filter.value.trim().toLowerCase();
  const matching = choices.filter(({ text }) => text.toLowerCase().includes(wanted));
  matching.sort((a, b) => a.text.localeCompare(b.text, "en", { numeric: true }));
  const links = matching.slice(0, CHOICES_SHOWN).map(({ text, parameters }) => {
    const href = `driver?${new URLSearchParams(parameters)}`;
    return html("a", { href, "data-key": href }, text);
  });
  const rest = matching.length - links.length;
  const remark = links.length === 0 ? note("There are none.") : rest > 0 && note(`Search to find the other ${rest}.`);
  return html("section", { class: "panel" }, html("h2", {}, title), html("div", { class: "choices" }, ...links), remark);
}

/** @param {Answer[]} answers */
function showChoices(answers) {
  const labels = answers.flatMap(({ reply }) => Object.entries(reply.vehicle_labels));
  const places = new Map(answers.flatMap(({ reply }) => reply.places.map((place) => [place.id, place.name])));
  show(
    "advice",
    choiceList("Terminals and control stops", [...places].map(([stop, text]) => ({ text, parameters: { stop } }))),
    choiceList("Buses", labels.map(([bus, text]) => ({ text, parameters: { bus } }))),
  );
}

setInterval(draw, TICK_MS);
// A phone loses a call now and then, and `draw` says so if that lasts.
void keepRefreshing(refresh, (fault) => latest ?? showStale(`No advice: ${fault}. Trying again.`));
