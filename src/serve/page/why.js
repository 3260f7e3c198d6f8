// The shortfall by cause and route.

/** @import { Status } from "./messages.js" */
import { html, note, show } from "./dom.js";
import { percent, routeName, sentence, whole } from "./words.js";

/** A cause that costs less than this share of the total is noise. */
const MIN_SHARE = 0.001;
const ROUTES_NAMED = 4;

/** @param {Status} status @param {string} currency */
export function showWhy(status, currency) {
  const cost = status.cost_per_minute;
  if (cost === undefined) return show("why", note(`There is no rate: ${status.absent_explanation}.`));
  const causes = [...new Set(status.shortfall.map((part) => part.cause))]
    .map((cause) => status.shortfall.filter((part) => part.cause === cause))
    .map((parts) => ({ parts, lost: parts.reduce((sum, part) => sum + part.cost_per_minute, 0) }))
    .filter(({ lost }) => lost >= MIN_SHARE * cost)
    .toSorted((a, b) => b.lost - a.lost);
  if (causes.length === 0) return show("why", note("The service is as good as these buses allow."));

  // The bars share a scale that makes a small loss look small.
  const scale = Math.max(causes[0]?.lost ?? 0, 0.1 * cost);
  const rows = causes.map(({ parts, lost }) => {
    const routes = parts.filter((part) => part.cost_per_minute >= lost / 100);
    const named = routes.slice(0, ROUTES_NAMED).map((part) => `${routeName(part.route_id)} (${whole(60 * part.cost_per_minute)})`);
    const more = routes.length > ROUTES_NAMED ? ` and ${routes.length - ROUTES_NAMED} more` : "";
    return html(
      "li",
      { "--share": lost / scale },
      html("span", {}, sentence(parts[0]?.explanation ?? "")),
      html("b", {}, `−${percent(lost / cost)}`),
      html("small", {}, named.length > 0 ? `In ${currency} an hour, on route ${named.join(", ")}${more}` : "A little on each of many routes"),
    );
  });
  // Some parts are gains: the best plan would serve some routes worse, for another's sake.
  const regained = causes.reduce((sum, { lost }) => sum + lost, 0) / cost - (1 - (status.efficiency ?? 1));
  const offset = regained >= 5 * MIN_SHARE && note(`Other effects give back ${percent(regained)}.`);
  show("why", html("ol", { class: "causes" }, ...rows), offset);
}
