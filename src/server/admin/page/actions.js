// What the operator can do. The dialog that asks first is outside all that is refreshed.

import { request } from "./api.js";
import { fill, find, setText } from "./dom.js";
import * as units from "./units.js";

/** @import {Communication, Failure} from "./api.js" */

const OUTCOME_MS = 8000;

const dialog = /** @type {HTMLDialogElement} */ (find("dialog"));
const confirm = /** @type {HTMLButtonElement} */ (find("#confirm"));
let outcomeTimer = 0;

/** @param {string} outcome */
function announce(outcome) {
  setText(find("#outcome"), outcome);
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => setText(find("#outcome"), ""), OUTCOME_MS);
}

/**
 * @param {{question: string, subject: string, consequence: string, verb: string}} texts
 * @param {"danger" | "timed"} kind
 * @param {() => Promise<string>} act Returns the outcome.
 */
function ask(texts, kind, act) {
  fill(dialog, { ...texts, why: "" });
  confirm.classList.toggle("danger", kind === "danger");
  find("#duration").hidden = kind !== "timed";
  const form = find("form", dialog);
  /** @param {Event} event */
  const submit = async (event) => {
    event.preventDefault();
    // A double click counts once.
    confirm.disabled = true;
    const isStillAsked = () => dialog.open && form.onsubmit === submit;
    try {
      announce(await act());
      if (isStillAsked()) dialog.close();
    } catch (failure) {
      const why = `That failed: ${/** @type {Failure} */ (failure).message}.`;
      if (isStillAsked()) fill(dialog, { why });
      else announce(why);
    }
    confirm.disabled = false;
  };
  form.onsubmit = submit;
  dialog.showModal();
}

export function cancel() {
  dialog.close();
}

/** @param {Communication} communication */
export function end({ id, group, callee, state }) {
  const cutsOff = state === "releasing";
  const texts = cutsOff
    ? {
      question: `Cut off the members of ${id}?`,
      consequence: "They lose whatever they have not yet received.",
      verb: "Cut off",
    }
    : {
      question: `End communication ${id}?`,
      consequence: "Its members get what the server has accepted, and are then released.",
      verb: "End",
    };
  ask({ ...texts, subject: group ?? callee ?? id }, "danger", async () => {
    await request("end", { communication: id, "cut-off": cutsOff });
    return `Communication ${id} is ending.`;
  });
}

/** @param {string} user */
export function logOff(user) {
  ask({
    question: "Log this user off?",
    subject: user,
    consequence: "This affects all the user's clients. They may log on again, unless the directory disables the user.",
    verb: "Log off",
  }, "danger", async () => {
    const answer = await request("log-off", { user });
    return `Logged off ${units.countOf(answer.clients, "client")} of ${answer.user}.`;
  });
}

/** @param {string} user */
export function trace(user) {
  ask({
    question: "Trace this user's SIP messages?",
    subject: user,
    consequence: "They go into the server's log. This replaces any other trace.",
    verb: "Trace",
  }, "timed", async () => {
    const seconds = Number(/** @type {HTMLSelectElement} */ (find("select", dialog)).value);
    const answer = await request("trace", { user, seconds });
    return `Tracing ${answer.user}.`;
  });
}

find("#cancel").onclick = cancel;
find("#tracing button").onclick = () => request("trace", {}).then(
  () => announce("The trace is off."),
  (failure) => announce(`The trace may still be on: ${failure.message}.`),
);
