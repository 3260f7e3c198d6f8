// Signing in and out, and what the token allows.

import { forgetToken, hasToken, saveToken } from "./api.js";
import { byId, show } from "./dom.js";

const token = /** @type {HTMLInputElement} */ (byId("token"));
const main = /** @type {HTMLElement} */ (document.querySelector("main"));

/** Puts the form in place of the page. @param {string} fault */
export function askForToken(fault) {
  const opens = byId("sign-in").hidden;
  main.hidden = true;
  byId("sign-in").hidden = false;
  byId("sign-out").hidden = true;
  show("sign-in-fault", hasToken() && fault);
  if (opens) token.focus();
}

export function showSignedIn() {
  main.hidden = false;
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !hasToken();
}

/** @param {() => void} onSignIn */
export function listenForSignIn(onSignIn) {
  byId("sign-in").addEventListener("submit", (event) => {
    event.preventDefault();
    saveToken(token.value);
    token.value = "";
    onSignIn();
  });
  byId("sign-out").addEventListener("click", () => {
    // Reloading clears whatever the token has shown.
    forgetToken();
    location.reload();
  });
}
