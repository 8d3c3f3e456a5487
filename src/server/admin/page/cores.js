// The table of cores, and their totals.

import { field, fill, find, instance, reconcile, setBar, setTone } from "./dom.js";
import { between, total } from "./rates.js";
import * as units from "./units.js";

/** @import {Core, Status} from "./api.js" */

/** Above this share, queues form. */
const VERY_BUSY = 0.85;

/** @param {Core[]} cores */
function showTotals(cores) {
  const totals = find("#totals");
  fill(totals, {
    bindings: units.count(total(cores, "bindings")),
    communications: units.count(total(cores, "communications")),
    slow: units.count(total(cores, "slow-members")),
    deliveries: units.count(total(cores, "deliveries")),
    undelivered: units.count(total(cores, "undelivered")),
    refusals: units.count(total(cores, "refusals")),
  });
  setTone(field(totals, "slow"), total(cores, "slow-members") > 0 ? "warn" : undefined);
  setTone(field(totals, "undelivered"), total(cores, "undelivered") > 0 ? "bad" : undefined);
}

/**
 * @param {Status | null} before
 * @param {Status} now
 */
export function show(before, now) {
  showTotals(now.cores);
  const indices = new Map(now.cores.map((core, index) => [String(core.core), index]));
  reconcile(find("#cores"), indices, () => instance("core"), (row, index) => {
    const [core, rates] = [now.cores[index], between(before, now, index)];
    fill(row, {
      core: String(core.core),
      busy: units.percent(rates.busy),
      bindings: units.count(core.bindings),
      legs: units.count(core.legs),
      messages: units.rate(rates.messages),
      deliveries: units.rate(rates.deliveries),
      received: units.byteRate(rates.received),
      sent: units.byteRate(rates.sent),
      p50: units.latency(rates.p50),
      p99: units.latency(rates.p99),
      backlog: units.bytes(core["backlog-bytes"]),
      stalls: units.count(core.stalls),
    });
    setBar(row, rates.busy, rates.busy > VERY_BUSY ? "warn" : undefined);
    setTone(field(row, "stalls"), rates.stalls > 0 ? "bad" : undefined);
  });
}
