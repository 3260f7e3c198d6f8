// In a cluster, takes the browser to the member that runs its corridor.

import { Refusal, call } from "./api.js";

/** Lists this member's corridors, unless it has none or another has the one that is wanted. @param {string} wanted */
export async function listCorridors(wanted) {
  const reply = await call("ListCorridors", {});
  const firstOwned = reply.elsewhere.find((each) => each.owner_url) ?? reply.elsewhere[0];
  const other = reply.elsewhere.find((each) => each.name === wanted) ?? (reply.corridors.length === 0 ? firstOwned : undefined);
  if (!other) return reply;
  if (!/^https?:/.test(other.owner_url)) throw new Refusal(503, "another member of the cluster is taking over");
  const page = location.pathname.split("/").at(-1);
  location.replace(`${other.owner_url.replace(/\/$/, "")}/${page}${location.search}${location.hash}`);
  throw new Refusal(503, `going to ${other.owner_url}`);
}
