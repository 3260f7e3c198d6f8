// Keeps a summary of every corridor, and knows which one is chosen.

/** @import { Corridor, Summary } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { worstFirst } from "./overview.js";
import { listCorridors } from "./owner.js";

/** Corridors other than the chosen one are read this many at a time, in turn. */
const CORRIDORS_PER_REFRESH = 8;

/** @type {Map<string, Summary>} In the order in which they were last read. */
const summaries = new Map();
let chosen = "";

/** @param {Corridor} corridor */
async function readSummary(corridor) {
  const request = { corridor: corridor.name };
  const readHistory = () =>
    Promise.all([call("GetEfficiencyHistory", request), call("ListPlanHistory", request), call("ListDays", request)]);
  const known = summaries.get(corridor.name);
  const [{ status }, first] = await Promise.all([call("GetStatus", request), known ? undefined : readHistory()]);
  const isCurrent = known && known.status.time === status.time && known.status.plan_version === status.plan_version;
  const isDecided = known?.status.proposal?.id !== status.proposal?.id;
  const [{ points }, { changes }, { days }] = first ?? (isCurrent && !isDecided ? [known, known, known] : await readHistory());
  summaries.delete(corridor.name);
  summaries.set(corridor.name, { corridor, status, points, changes, days });
}

/** The chosen corridor is the one in the address, or else the one that was worst when the page opened. */
export async function readCorridors() {
  const named = new URLSearchParams(`name=${location.hash.slice(1)}`).get("name") ?? "";
  const { corridors, can_control: canControl } = await listCorridors(named || chosen);
  for (const name of summaries.keys()) if (!corridors.some((corridor) => corridor.name === name)) summaries.delete(name);
  chosen = corridors.find((corridor) => corridor.name === named)?.name ?? chosen;
  const inTurn = [chosen, ...[...summaries.keys()].slice(0, CORRIDORS_PER_REFRESH)];
  await Promise.all(corridors.filter(({ name }) => inTurn.includes(name) || !summaries.has(name)).map(readSummary));

  const summary = summaries.get(chosen) ?? worstFirst([...summaries.values()])[0];
  if (!summary) throw new Refusal(503, "the daemon is starting");
  chosen = summary.corridor.name;
  return { summary, summaries: [...summaries.values()], canControl };
}
