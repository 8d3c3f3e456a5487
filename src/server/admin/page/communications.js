// The list of communications, each with its members.

import * as actions from "./actions.js";
import { field, fill, find, instance, reconcile, setBar, setTone } from "./dom.js";
import * as units from "./units.js";

/** @import {Communication, Filter, Member} from "./api.js" */
/** @import {Tone} from "./dom.js" */

/** More rows than this cannot be redrawn every second. */
const MAX_MEMBER_ROWS = 1000;
/** A bar is full at the largest backlog in view or at this, so that a few bytes alarm nobody. */
const LEAST_FULL_BYTES = 1e6;

/** @type {Record<string, Tone>} */
const TONES = {
  inviting: "info", established: "good", releasing: "warn",
  ringing: "info", connecting: "info", connected: "good", slow: "warn", absent: "bad",
};
/** @type {Record<string, string>} */
const KINDS = { sds: "Short data", "sds-session": "Session", "ip-connectivity": "IP connectivity", file: "File" };

/**
 * @param {Member} member
 * @returns {HTMLElement}
 */
function createMember({ user }) {
  const row = instance("member");
  const [trace, logOff] = [find(".trace", row), find(".log-off", row)];
  trace.ariaLabel = `Trace ${user}`;
  trace.onclick = () => actions.trace(user);
  logOff.ariaLabel = `Log off ${user}`;
  logOff.onclick = () => actions.logOff(user);
  return row;
}

/**
 * @param {HTMLElement} panel
 * @param {Communication} communication
 * @param {number} fullBytes
 * @param {Filter} filter
 */
function showMembers(panel, communication, fullBytes, filter) {
  /** @type {Map<string, Member>} */
  const members = new Map();
  for (const member of communication.members.slice(0, MAX_MEMBER_ROWS)) {
    // A user appears once for each client.
    let key = member.user;
    while (members.has(key)) key += " ";
    members.set(key, member);
  }
  reconcile(find("tbody", panel), members, createMember, (row, member) => {
    fill(row, {
      user: member.user,
      state: member.state,
      reason: member.reason?.replaceAll("_", " ") ?? "",
      delivered: units.count(member.delivered),
      outstanding: units.count(member.outstanding),
      backlog: units.bytes(member["backlog-bytes"]),
    });
    setTone(field(row, "state"), TONES[member.state]);
    setBar(row, member["backlog-bytes"] / fullBytes, member.state === "slow" ? "warn" : undefined);
  });
  const all = communication["member-count"];
  fill(panel, { part: `${units.count(members.size)} of ${units.countOf(all, "member")}.` });
  find(".part", panel).hidden = members.size >= all;
  find(".more", panel).hidden = filter.communication !== undefined;
}

/**
 * @param {Communication} communication
 * @param {string} state
 * @returns {string} How many members are in that state, if any are.
 */
function tally(communication, state) {
  const found = communication.members.filter((member) => member.state === state).length;
  const isPart = communication.members.length < communication["member-count"];
  return found > 0 ? `${units.count(found)}${isPart ? "+" : ""} ${state}` : "";
}

/**
 * @param {HTMLElement} row
 * @param {Communication} communication
 * @param {number} fullBytes
 */
function showSummary(row, communication, fullBytes) {
  const { id, state, kind, caller, priority } = communication;
  const slow = tally(communication, "slow");
  const end = state === "releasing" ? "Cut off" : "End";
  fill(row, {
    id, state, slow, end,
    group: communication.group ?? communication.callee ?? "",
    absent: tally(communication, "absent"),
    origin: `${KINDS[kind] ?? kind} from ${caller}${priority === "ordinary" ? "" : ` (${priority})`}`,
    age: units.duration(communication["age-seconds"]),
    count: units.countOf(communication["member-count"], "member"),
    messages: units.countOf(communication.messages, "message"),
    backlog: units.bytes(communication["backlog-bytes"]),
  });
  setTone(field(row, "state"), TONES[state]);
  setBar(row, communication["backlog-bytes"] / fullBytes, slow ? "warn" : undefined);
  find(".toggle", row).ariaLabel = `Members of ${id}`;
  find(".end", row).ariaLabel = `${end} ${id}`;
  find(".end", row).onclick = () => actions.end(communication);
}

/**
 * @param {Communication[]} communications
 * @param {Filter} filter The one that chose them.
 * @param {(id: string) => void} showOnly
 */
export function show(communications, filter, showOnly) {
  const fullBytes = Math.max(LEAST_FULL_BYTES, ...communications.map((it) => it["backlog-bytes"]));
  const byId = new Map(communications.map((it) => [it.id, it]));
  reconcile(find("#communications"), byId, () => instance("communication"), (row, it) => {
    const [toggle, panel] = [find(".toggle", row), find(".members", row)];
    showSummary(row, it, fullBytes);
    if (!panel.hidden) showMembers(panel, it, fullBytes, filter);
    find(".more", row).onclick = () => showOnly(it.id);
    toggle.onclick = () => {
      panel.hidden = !panel.hidden;
      toggle.ariaExpanded = String(!panel.hidden);
      showMembers(panel, it, fullBytes, filter);
    };
  });
}
