// What happened between two samples of the counters.

/** @import {Core, Status} from "./api.js" */
/**
 * Each is NaN if it is not known.
 * @typedef {{
 *   busy: number, messages: number, deliveries: number, received: number, sent: number,
 *   stalls: number, p50: number, p99: number,
 * }} Rates
 */

/**
 * @param {Core[]} cores
 * @param {Exclude<keyof Core, "latency">} name
 * @returns {number}
 */
export const total = (cores, name) => cores.reduce((sum, core) => sum + core[name], 0);

/**
 * Uptime alone would miss a restart that a long gap between the samples hides.
 * @param {Status} before
 * @param {Status} now
 * @returns {boolean}
 */
export function hasRestarted(before, now) {
  return now["uptime-seconds"] < before["uptime-seconds"] ||
    now.cores.length !== before.cores.length ||
    total(now.cores, "busy-seconds") < total(before.cores, "busy-seconds") ||
    total(now.cores, "deliveries") < total(before.cores, "deliveries");
}

/**
 * Interpolates within a bucket, as Prometheus does. Beyond the last bound it gives that bound.
 * @param {number[]} bounds
 * @param {number[]} counts
 * @param {number} share
 * @returns {number}
 */
function quantile(bounds, counts, share) {
  let rank = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const low = bounds[bucket - 1] ?? 0;
      return low + ((bounds[bucket] ?? low) - low) * (rank / count);
    }
    rank -= count;
  }
  return NaN;
}

/**
 * @param {Status | null} before From the same run of the server.
 * @param {Status} now
 * @param {number} [core] Its index. Without one, all cores together.
 * @returns {Rates}
 */
export function between(before, now, core) {
  const seconds = now["uptime-seconds"] - (before?.["uptime-seconds"] ?? NaN);
  const [from, to] = [before ?? now, now]
    .map((status) => (core === undefined ? status.cores : [status.cores[core]]));
  /** @type {(name: Exclude<keyof Core, "latency">) => number} */
  const perSecond = (name) => (total(to, name) - total(from, name)) / seconds;
  const waits = to[0].latency.map((_, bucket) =>
    to.reduce((sum, it, index) => sum + it.latency[bucket] - from[index].latency[bucket], 0));
  return {
    busy: Math.min(1, perSecond("busy-seconds") / to.length),
    messages: perSecond("messages"),
    deliveries: perSecond("deliveries"),
    received: perSecond("received-bytes"),
    sent: perSecond("sent-bytes"),
    stalls: perSecond("stalls"),
    p50: quantile(now["latency-bounds-seconds"], waits, 0.5),
    p99: quantile(now["latency-bounds-seconds"], waits, 0.99),
  };
}
