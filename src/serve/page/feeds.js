// The health of each stream.

/** @import { FeedStatus } from "./messages.js" */
import { html, show, table } from "./dom.js";
import { duration, percent, sentence, whole } from "./words.js";

/** @param {FeedStatus[]} feeds @param {string[]} warnings */
export function showFeeds(feeds, warnings) {
  const rows = feeds.map((feed) => {
    const rejected = Object.entries(feed.rejected)
      .toSorted((a, b) => b[1] - a[1])
      .map(([reason, count]) => `${whole(count)} ${reason.replaceAll("_", " ")}`);
    return [
      html("span", {}, sentence(feed.stream.replace("_", " ")), html("small", {}, feed.error || rejected.slice(0, 3).join(", "))),
      feed.stale ? html("span", { class: "chip bad" }, `✕ Silent ${duration(feed.silent_secs)}`) : "Arriving",
      whole(feed.read),
      percent(feed.read > 0 ? feed.used / feed.read : undefined),
    ];
  });
  show("feeds", table(["Stream", "State", ">Read", ">Used"], rows), ...warnings.map((text) => html("p", {}, text)));
}
