// Figures as people say them. Times are in the agency's zone.

export const UNKNOWN = "–";
/** A shorter hold is not called one. */
export const MIN_HOLD_SECS = 15;
/** Positions older than this are called past data. */
const MAX_LIVE_AGE_SECS = 300;

/** @param {string} timeZone */
function clockIn(timeZone) {
  return new Intl.DateTimeFormat("en-GB", { timeZone, hour: "2-digit", minute: "2-digit", second: "2-digit" });
}

let zone = "UTC";
let clockFormat = clockIn(zone);

/** @param {string} name */
export function useZone(name) {
  if (name === zone) return;
  clockFormat = clockIn(name);
  zone = name;
}

/** @type {Map<string, string>} */
let routeNames = new Map();
/** @type {Map<string, string>} */
const busLabels = new Map();

/** @param {{ route_id: string, route_name: string }[]} routes */
export function useRouteNames(routes) {
  routeNames = new Map(routes.map((route) => [route.route_id, route.route_name]));
}

/** @param {string} id */
export function routeName(id) {
  return routeNames.get(id) ?? id;
}

/** @param {{ vehicle_id: string, label: string }[]} buses */
export function learnBusLabels(buses) {
  for (const bus of buses) if (bus.label) busLabels.set(bus.vehicle_id, bus.label);
}

/** The number on the bus. @param {string} id */
export function busLabel(id) {
  return busLabels.get(id) ?? id;
}

/** @param {string} label */
export function busName(label) {
  return label.toLowerCase().startsWith("bus") ? label : `Bus ${label}`;
}

/** @param {number} lateSecs */
export function lateness(lateSecs) {
  const count = Math.round(Math.abs(lateSecs) / 60);
  return count === 0 ? "on time" : `${count} min ${lateSecs > 0 ? "late" : "early"}`;
}

/** @param {string | number} time */
export function clockSecs(time) {
  return clockFormat.format(new Date(time));
}

/** @param {string | number} time */
export function clock(time) {
  return clockSecs(time).slice(0, 5);
}

/** @param {string} time */
export function date(time) {
  return new Date(time).toLocaleDateString("en-GB", { timeZone: zone, weekday: "short", day: "numeric", month: "short", year: "numeric" });
}

/** @param {{ age_secs?: number } | undefined} positions */
export function isPast(positions) {
  return (positions?.age_secs ?? 0) > MAX_LIVE_AGE_SECS;
}

/** @param {number} secs */
export function age(secs = 0) {
  return secs >= 2 * 86400 ? `${whole(secs / 86400)} days` : duration(secs);
}

/** @param {number} secs */
export function countdown(secs) {
  const left = Math.ceil(secs);
  return left > 0 ? `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}` : "Go";
}

/** A time, with its date unless that is the date of `now`. @param {string} time @param {string} now */
export function dated(time, now) {
  const day = new Date(time).toLocaleDateString("en-GB", { timeZone: zone, day: "numeric", month: "short" });
  return date(time) === date(now) ? clock(time) : `${day} ${clock(time)}`;
}

/** The round local times in a span, about `count` of them. @param {number} fromMs @param {number} toMs @param {number} count */
export function roundTimes(fromMs, toMs, count) {
  const stepMinutes = [5, 10, 15, 30, 60, 120, 180].find((step) => 60e3 * step * count >= toMs - fromMs) ?? 360;
  const times = [];
  for (let time = Math.ceil(fromMs / 300e3) * 300e3; time <= toMs; time += 300e3) {
    const [hour = 0, minute = 0] = clock(time).split(":").map(Number);
    if ((60 * hour + minute) % stepMinutes === 0) times.push(time);
  }
  return times;
}

/** @param {number | undefined} share @param {number} places */
export function percent(share, places = 1) {
  return share === undefined ? UNKNOWN : `${(100 * share).toFixed(places)}%`;
}

/** @param {number | undefined} value */
export function whole(value) {
  return value === undefined ? UNKNOWN : (Math.round(value) + 0).toLocaleString("en-GB");
}

/** @param {number | undefined} secs */
export function duration(secs) {
  if (secs === undefined) return UNKNOWN;
  if (Math.abs(secs) < 90) return `${whole(secs)} s`;
  if (secs < 5400) return `${Number((secs / 60).toFixed(secs < 1200 ? 1 : 0))} min`;
  const total = Math.round(secs / 60);
  return `${Math.floor(total / 60)} h${total % 60 > 0 ? ` ${total % 60} min` : ""}`;
}

/** A planned headway, which is exact. @param {number | undefined} value */
export function minutes(value) {
  return value === undefined ? UNKNOWN : `${Number(value.toFixed(2))} min`;
}

/** `dwell_overrun` as "Dwell overrun". @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");
}
