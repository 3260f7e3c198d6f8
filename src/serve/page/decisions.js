// Carries out what the operator decides, after showing its effect and asking who they are.

/** @import { Corridor, Incident, Plan, Status } from "./messages.js" */
import { Refusal, call } from "./api.js";
import { byId, html, note, show } from "./dom.js";
import { planTable, proposalEffect, showMethods } from "./plan.js";
import { refreshNow } from "./polling.js";
import { sentence } from "./words.js";

const DECISION_TIMEOUT_SECS = 30;
const OPTIMIZE_TIMEOUT_SECS = 120;
const AUTHOR_KEY = "headwayd-author";

/** @typedef {{ corridor: Corridor, status: Status, plan: Plan, incidents: Incident[] }} Offers What the page is showing. */
/**
 * @typedef {object} Decision
 * @property {string} question
 * @property {Node} effect
 * @property {boolean} needsReason
 * @property {boolean} [needsEnd]
 * @property {string} [outcomeId] Where to say what came of it, if not under the plan.
 * @property {(author: string, reason: string, until: string) => Promise<string>} act
 */

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));
const author = /** @type {HTMLInputElement} */ (byId("author"));
const reason = /** @type {HTMLInputElement} */ (byId("reason"));
const until = /** @type {HTMLInputElement} */ (byId("until"));
const methodsFold = /** @type {HTMLDetailsElement} */ (byId("methods-fold"));

/** @type {Offers | undefined} */
let offers;
/** @type {Decision | undefined} It acts on what the dialog shows, whatever has come since. */
let pending;

/** @param {Offers} latest */
export function rememberOffers(latest) {
  if (offers?.corridor.name !== latest.corridor.name) {
    methodsFold.open = false;
    show("outcome");
  }
  offers = latest;
}

/** The id is this request's alone, or another tab's would be taken for it. @param {number} version @param {string} who @param {string} why */
export function signed(version, who, why) {
  return { expected_version: version, author: who, reason: why, request_id: `page ${crypto.getRandomValues(new Uint32Array(3)).join("-")}` };
}

export function currentOffers() {
  return offers;
}

/** @param {Offers} seen @param {"ApproveProposal" | "RejectProposal" | "RevertToTimetable"} name @returns {Decision | undefined} */
function changeOfPlan({ corridor, status, plan }, name) {
  const proposal = name === "RevertToTimetable" ? undefined : status.proposal;
  if (!proposal && name !== "RevertToTimetable") return undefined;
  const version = proposal?.plan_version ?? plan.version;
  const questions = {
    ApproveProposal: `Put proposal ${proposal?.id} in force?`,
    RejectProposal: `Discard proposal ${proposal?.id}?`,
    RevertToTimetable: "Put these routes back on their timetable?",
  };
  const planned = plan.routes.filter((route) => !route.follows_timetable);
  return {
    question: questions[name],
    effect: proposal ? proposalEffect(proposal, corridor.currency) : planTable(planned, status),
    needsReason: true,
    async act(who, why) {
      const change = signed(version, who, why);
      const reply = await call(name, { corridor: corridor.name, change, proposal_id: proposal?.id }, DECISION_TIMEOUT_SECS);
      return name === "RejectProposal" ? `Proposal ${proposal?.id} was rejected.` : `Plan ${reply.plan.version} was put in force.`;
    },
  };
}

/** @param {Offers} seen @param {DOMStringMap} button @returns {Decision | undefined} */
function acknowledgement({ corridor, incidents }, { acknowledge, dismiss }) {
  const incident = incidents.find((each) => each.id === (acknowledge ?? dismiss));
  if (!incident) return undefined;
  return {
    question: dismiss ? "Dismiss this incident as false?" : "Take this incident in hand?",
    effect: html("p", {}, `${incident.summary} ${incident.remedy}`),
    needsReason: false,
    async act(who) {
      const request = { corridor: corridor.name, incident_id: incident.id, author: who };
      const reply = await call(dismiss ? "DismissIncident" : "AcknowledgeIncident", request, DECISION_TIMEOUT_SECS);
      return `${incident.title}: ${dismiss ? "dismissed" : "taken"} by ${reply.incident.acknowledged_by}.`;
    },
  };
}

/** @param {Decision} decision */
export function ask(decision) {
  pending = decision;
  show("confirm-title", decision.question);
  byId("confirm-effect").replaceChildren(decision.effect);
  byId("reason-label").hidden = !decision.needsReason;
  reason.required = decision.needsReason;
  reason.value = "";
  until.required = decision.needsEnd ?? false;
  byId("until-label").hidden = !until.required;
  author.value = sessionStorage.getItem(AUTHOR_KEY) ?? "";
  dialog.showModal();
  (author.value && decision.needsReason ? reason : author).focus();
}

/** @param {Decision} decision */
async function carryOut(decision) {
  sessionStorage.setItem(AUTHOR_KEY, author.value.trim());
  const outcomeId = decision.outcomeId ?? "outcome";
  try {
    show(outcomeId, await decision.act(author.value.trim(), reason.value.trim(), until.value));
  } catch (error) {
    explainFailure(outcomeId, error);
  }
  refreshNow();
}

/** @param {string} id Where to say it. @param {unknown} error */
export function explainFailure(id, error) {
  const unknown = "No answer came. The page will show whether the change was made.";
  const isRefused = error instanceof Refusal && error.status < 500;
  show(id, error instanceof Refusal ? `${isRefused ? "Refused" : "Failed"}: ${error.message}.` : unknown);
  byId(id).scrollIntoView({ block: "nearest" });
}

async function compareMethods() {
  const corridor = offers?.corridor;
  if (!corridor) return;
  show("methods", note("Working them out…"));
  try {
    const { plans, forecast_time } = await call("Optimize", { corridor: corridor.name }, OPTIMIZE_TIMEOUT_SECS);
    if (corridor.name === offers?.corridor.name) showMethods(plans, forecast_time, corridor.currency);
  } catch (error) {
    show("methods", note(error instanceof Refusal ? `${sentence(error.message)}.` : "No answer came."));
  }
}

export function listenForDecisions() {
  document.addEventListener("click", ({ target }) => {
    const button = target instanceof Element ? target.closest("button") : null;
    const name = /** @type {Parameters<typeof changeOfPlan>[1] | undefined} */ (button?.dataset["decide"]);
    const decision = offers && (name ? changeOfPlan(offers, name) : acknowledgement(offers, button?.dataset ?? {}));
    if (decision) ask(decision);
  });
  byId("confirm-form").addEventListener("submit", (event) => {
    event.preventDefault();
    dialog.close();
    if (pending) void carryOut(pending);
    pending = undefined;
  });
  byId("confirm-no").addEventListener("click", () => dialog.close());
  methodsFold.addEventListener("toggle", () => void (methodsFold.open && compareMethods()));
}
