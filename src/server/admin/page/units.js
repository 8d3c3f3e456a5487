// Numbers as an operator reads them. NaN stands for no value.

const NONE = "–";
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/**
 * @param {number} value In the first unit.
 * @param {string[]} units Each a thousand times the one before.
 * @returns {string}
 */
function scaled(value, [unit, ...larger]) {
  if (Number.isNaN(value)) return NONE;
  if (value >= 999.5 && larger.length > 0) return scaled(value / 1000, larger);
  return SHORT.format(value) + unit;
}

/** @type {(value: number) => string} */
export const count = (value) => (Number.isNaN(value) ? NONE : WHOLE.format(value));

/** @type {(value: number, noun: string) => string} */
export const countOf = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(perSecond: number) => string} */
export const rate = (perSecond) => scaled(Math.round(perSecond * 10) / 10, ["", "k", "M"]);

/** @type {(value: number) => string} */
export const bytes = (value) => scaled(Math.round(value), [" B", " kB", " MB", " GB", " TB"]);

/** @type {(perSecond: number) => string} */
export const byteRate = (perSecond) => (Number.isNaN(perSecond) ? NONE : `${bytes(perSecond)}/s`);

/** @type {(seconds: number) => string} */
export const latency = (seconds) => scaled(seconds * 1e6, [" µs", " ms", " s"]);

/** @type {(share: number) => string} */
export const percent = (share) => (Number.isNaN(share) ? NONE : `${Math.round(100 * share)}%`);

/**
 * @param {number} seconds
 * @returns {string}
 */
export function duration(seconds) {
  const [d, h, m, s] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60]
    .map(Math.floor);
  if (d > 0) return `${d} d ${h} h`;
  if (h > 0) return `${h} h ${m} min`;
  return m > 0 ? `${m} min ${s} s` : `${s} s`;
}
