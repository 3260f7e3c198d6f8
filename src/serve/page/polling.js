// Keeps a page asking the daemon, and says so when it cannot: with a sign-in form, or a banner.

import { Refusal, hasToken, saveToken } from "./api.js";
import { byId, show } from "./dom.js";
import { clockSecs, sentence } from "./words.js";

const REFRESH_MS = 1000;

const token = /** @type {HTMLInputElement} */ (byId("token"));
let keepsSignInOpen = false;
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

/** @param {string | undefined} fault Absent to hide the form. */
function showSignIn(fault) {
  const opens = byId("sign-in").hidden && fault !== undefined;
  byId("sign-in").hidden = fault === undefined;
  show("sign-in-fault", fault);
  if (opens) token.focus();
}

/** Asks for a token that may do more than the present one. @param {string} reason */
export function askForToken(reason) {
  keepsSignInOpen = true;
  showSignIn(reason);
}

/** @param {() => Promise<void>} refresh @param {() => void} onFailure */
export async function keepRefreshing(refresh, onFailure) {
  const main = /** @type {HTMLElement} */ (document.querySelector("main"));
  let lastHeardMs = 0;
  for (;;) {
    const pause = new Promise((resolve) => {
      endPause = () => resolve(undefined);
    });
    try {
      await refresh();
      lastHeardMs = Date.now();
      main.hidden = false;
      if (!keepsSignInOpen) showSignIn(undefined);
    } catch (error) {
      onFailure();
      if (error instanceof Refusal && [401, 403].includes(error.status)) {
        main.hidden = true;
        showStale("");
        showSignIn(hasToken() ? `${sentence(error.message)}.` : "");
      } else {
        const fault = error instanceof Refusal ? error.message : "the daemon is not answering";
        const since = lastHeardMs ? ` It was last heard at ${clockSecs(lastHeardMs)}, real time.` : "";
        showStale(`STALE: ${fault}.${since} Trying again.`);
      }
    }
    const timer = setTimeout(refreshNow, REFRESH_MS);
    await pause;
    clearTimeout(timer);
  }
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  saveToken(token.value);
  token.value = "";
  keepsSignInOpen = false;
  refreshNow();
});
