// Figures as people say them. Times are in the agency's zone.

export const UNKNOWN = "–";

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

/** @param {string | number} time */
export function clockSecs(time) {
  return clockFormat.format(new Date(time));
}

/** @param {string | number} time */
export function clock(time) {
  return clockSecs(time).slice(0, 5);
}

/** A time, with its date unless that is the date of `now`. @param {string} time @param {string} now */
export function dated(time, now) {
  const date = (/** @type {string} */ each) =>
    new Date(each).toLocaleDateString("en-GB", { timeZone: zone, day: "numeric", month: "short" });
  return date(time) === date(now) ? clock(time) : `${date(time)} ${clock(time)}`;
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

/** @param {number} value */
export function whole(value) {
  return (Math.round(value) + 0).toLocaleString("en-GB");
}

/** @param {number | undefined} secs */
export function duration(secs) {
  if (secs === undefined) return UNKNOWN;
  if (Math.abs(secs) < 90) return `${whole(secs)} s`;
  if (secs < 5400) return `${Number((secs / 60).toFixed(secs < 1200 ? 1 : 0))} min`;
  const total = Math.round(secs / 60);
  return `${Math.floor(total / 60)} h ${total % 60} min`;
}

/** A planned headway, which is exact. @param {number | undefined} value */
export function minutes(value) {
  return value === undefined ? UNKNOWN : `${Number(value.toFixed(2))} min`;
}

/** `dwell_overrun` as "Dwell overrun". @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");
}
