// Calls the daemon, with the token that was given in this tab.

/** @import { Replies } from "./messages.js" */

const TOKEN_KEY = "headwayd-token";

/** The daemon answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} token */
export function saveToken(token) {
  // A header takes only printable ASCII, and so does a token.
  sessionStorage.setItem(TOKEN_KEY, token.replace(/[^!-~]/g, ""));
}

export function forgetToken() {
  sessionStorage.removeItem(TOKEN_KEY);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/**
 * @template {keyof Replies} Name
 * @param {Name} name
 * @param {object} request
 * @param {number} timeoutSecs
 * @returns {Promise<Replies[Name]>}
 */
export async function call(name, request, timeoutSecs = 5) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/${name}`, {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: JSON.stringify(request),
    signal: AbortSignal.timeout(1000 * timeoutSecs),
  });
  if (response.ok) return response.json();
  const message = (await response.text()).trim();
  // The reason why a figure is not known starts with a code for programs.
  throw new Refusal(response.status, response.status === 409 ? message.replace(/^[a-z_]+: /, "") : message);
}
