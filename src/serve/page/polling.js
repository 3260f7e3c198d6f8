// Keeps a page asking the daemon.

import { askForToken, listenForSignIn, showSignedIn } from "./access.js";
import { Refusal } from "./api.js";
import { byId, show } from "./dom.js";
import { sentence } from "./words.js";

const REFRESH_MS = 1000;

let endPause = () => {};

export function refreshNow() {
  endPause();
}

/** @param {string} message Empty when the figures are live. */
export function showStale(message) {
  show("stale", message);
  byId("stale").hidden = !message;
  document.body.classList.toggle("is-stale", Boolean(message));
}

/** @param {() => Promise<void>} refresh @param {(fault: string) => void} onFailure */
export async function keepRefreshing(refresh, onFailure) {
  listenForSignIn(refreshNow);
  for (;;) {
    const pause = new Promise((resolve) => {
      endPause = () => resolve(undefined);
    });
    try {
      await refresh();
      showSignedIn();
    } catch (error) {
      if (error instanceof Refusal && [401, 403].includes(error.status)) {
        showStale("");
        askForToken(`${sentence(error.message)}.`);
      } else {
        onFailure(error instanceof Refusal ? error.message : "the daemon is not answering");
      }
    }
    const timer = setTimeout(refreshNow, REFRESH_MS);
    await pause;
    clearTimeout(timer);
  }
}
