// Polls /status, and shows the state of the server and of the connection to it.

import * as actions from "./actions.js";
import { hasToken, request, setToken } from "./api.js";
import * as charts from "./charts.js";
import * as communications from "./communications.js";
import * as cores from "./cores.js";
import { fill, find, setText, setTone } from "./dom.js";
import { between, hasRestarted, total } from "./rates.js";
import * as units from "./units.js";

/** @import {Failure, Filter, Status} from "./api.js" */
/** @import {Tone} from "./dom.js" */

const POLL_MS = 1000;
/** Rates over less time than this are noise. */
const LEAST_SAMPLE_SECONDS = 0.5;

const userInput = /** @type {HTMLInputElement} */ (find("#user"));
const tokenInput = /** @type {HTMLInputElement} */ (find("#token"));

/** @type {Filter} */
let filter = {};
/** @type {{status: Status, at: Date} | null} The sample that the next rates are taken against. */
let last = null;
let hasGap = false;
/** Counts the polls, so that one that has been overtaken is dropped. */
let polls = 0;
let timer = 0;

/**
 * @param {string} state
 * @param {Tone} tone
 */
function showState(state, tone) {
  setText(find("#state"), state);
  setTone(find("#state"), tone);
  document.title = [state, last?.status.domain, "mcdata"].filter(Boolean).join(" · ");
}

/**
 * @param {string} selector
 * @param {Record<string, string> | null} texts Null hides it.
 */
function showBanner(selector, texts) {
  find(selector).hidden = texts === null;
  fill(find(selector), texts ?? {});
}

/** @param {Status} status */
function sample(status) {
  const time = status["uptime-seconds"];
  if (last && hasRestarted(last.status, status)) {
    last = null;
    charts.clear();
    // The ID in an open question may now be another communication's.
    actions.cancel();
    showBanner("#restarted", { when: new Date(Date.now() - 1000 * time).toLocaleString() });
  }
  const before = hasGap ? null : last?.status ?? null;
  if (before && time - before["uptime-seconds"] < LEAST_SAMPLE_SECONDS) return;
  cores.show(before, status);
  charts.add({ ...between(before, status), time, backlog: total(status.cores, "backlog-bytes") });
  last = { status, at: new Date() };
  hasGap = false;
}

/** @param {Status} status */
function showCommunications(status) {
  const [shown, all] = [status.communications.length, total(status.cores, "communications")];
  const { user, communication } = filter;
  const narrowed = (communication ? ` ${communication}` : "") + (user ? ` with ${user}` : "");
  communications.show(status.communications, filter, (id) => setFilter({ communication: id }));
  const part = narrowed ? `${shown} of ${units.count(all)}` : `the first ${shown} of ${units.count(all)}`;
  setText(find("#shown"), narrowed || shown < all ? part : "");
  setText(find("#none"), shown > 0 ? "" : `No communication${narrowed} is under way.`);
  find("#unfilter").hidden = !narrowed;
}

/** @param {Status} status */
function show(status) {
  const { trace, draining, "reload-error": why } = status;
  sample(status);
  showCommunications(status);
  showState(draining ? "draining" : "ready", draining ? "warn" : "good");
  setText(find("#domain"), status.domain);
  const uptime = units.duration(status["uptime-seconds"]);
  setText(find("#about"), `version ${status.version} · ${status.io} · up ${uptime}`);
  showBanner("#lost", null);
  showBanner("#draining", draining ? {} : null);
  showBanner("#reload", why === null ? null : { why });
  showBanner("#tracing", trace && {
    user: trace.user,
    left: `${units.duration(trace["seconds-left"])} left.`,
  });
  find("main").classList.remove("stale");
  find("main").hidden = false;
  find("#unlock").hidden = true;
  find("#forget").hidden = !hasToken();
}

function askForToken() {
  fill(find("#unlock"), { why: hasToken() ? "The server does not accept that token." : "" });
  setToken(null);
  actions.cancel();
  showState("locked", "warn");
  for (const part of ["main", "#forget", "#lost", "#draining", "#reload", "#tracing"]) {
    find(part).hidden = true;
  }
  find("#unlock").hidden = false;
  tokenInput.focus();
}

/** @param {Failure} failure */
function showLoss({ message }) {
  const since = last ? ` The figures are from ${last.at.toLocaleTimeString()}.` : "";
  showState("no contact", "bad");
  showBanner("#lost", { why: `Still trying, but ${message}.${since}` });
  find("main").classList.add("stale");
}

async function poll() {
  const turn = ++polls;
  clearTimeout(timer);
  const query = new URLSearchParams(Object.entries(filter));
  const [answer] = await Promise.allSettled([request(`status?${query}`)]);
  if (turn !== polls) return;
  timer = setTimeout(poll, POLL_MS);
  if (answer.status === "fulfilled") return show(answer.value);
  /** @type {Failure} */
  const failure = answer.reason;
  if (failure.status === 400 && filter.user) {
    setFilter({});
    return setText(find("#filter-error"), failure.message);
  }
  hasGap = true;
  if (failure.status !== 401) return showLoss(failure);
  // Each further try would be a refusal in the server's log.
  clearTimeout(timer);
  askForToken();
}

/** @param {Filter} chosen */
function setFilter(chosen) {
  filter = chosen;
  setText(find("#filter-error"), "");
  poll();
}

/** @param {(user: string) => void} act */
function withTypedUser(act) {
  const user = userInput.value.trim();
  setText(find("#filter-error"), user ? "" : "Type a user's name first.");
  if (user) act(user);
  else userInput.focus();
}

find("#filter").onsubmit = (event) => {
  event.preventDefault();
  const user = userInput.value.trim();
  setFilter(user ? { user } : {});
};
userInput.oninput = () => {
  if (userInput.value === "") setFilter({});
};
find("#unfilter").onclick = () => {
  userInput.value = "";
  userInput.focus();
  setFilter({});
};
find("#trace-user").onclick = () => withTypedUser(actions.trace);
find("#log-off-user").onclick = () => withTypedUser(actions.logOff);
find("#restarted button").onclick = () => showBanner("#restarted", null);
find("#unlock").onsubmit = (event) => {
  event.preventDefault();
  setToken(tokenInput.value.trim());
  tokenInput.value = "";
  poll();
};
find("#forget").onclick = () => {
  setToken(null);
  location.reload();
};

poll();
