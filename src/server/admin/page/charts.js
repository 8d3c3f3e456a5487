// The charts of the last two minutes.

import { fill, find, instance } from "./dom.js";
import * as units from "./units.js";

/** @import {Rates} from "./rates.js" */
/**
 * @typedef {Rates & {time: number, backlog: number}} Point `time` is the server's uptime.
 * @typedef {{
 *   title: string, note: string, unit: (value: number) => string, leastTop: number,
 *   series: [keyof Point, string][],
 * }} Chart
 */

/** Also the width of the viewBox, whose height is 100. */
const WINDOW_SECONDS = 120;
const MAX_POINTS = 2 * WINDOW_SECONDS;
const SERIES_CLASSES = ["first", "second"];

/** @type {Chart[]} */
const CHARTS = [
  {
    title: "Deliveries", note: "per second", unit: units.rate, leastTop: 10,
    series: [["deliveries", "delivered"], ["messages", "accepted"]],
  },
  {
    title: "Traffic", note: "", unit: units.byteRate, leastTop: 1000,
    series: [["sent", "out"], ["received", "in"]],
  },
  {
    title: "Latency", note: "inside the server", unit: units.latency, leastTop: 1e-4,
    series: [["p50", "p50"], ["p99", "p99"]],
  },
  {
    title: "Backlog", note: "memory and spool", unit: units.bytes, leastTop: 1000,
    series: [["backlog", "waiting for members"]],
  },
];

const figures = CHARTS.map(({ title, note, series }) => {
  const figure = instance("chart");
  fill(figure, { title, note });
  series.forEach(([, name], index) => {
    const reading = instance("reading");
    reading.className = SERIES_CLASSES[index];
    fill(reading, { name });
    find(".legend", figure).append(reading);
  });
  find("#charts").append(figure);
  return figure;
});

/** @type {Point[]} */
let points = [];

/**
 * @param {number} value Positive.
 * @returns {number} A round number that is no less.
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/**
 * @param {keyof Point} key
 * @param {number} top
 * @param {number} now
 * @returns {{line: string, area: string}} Path data, with gaps where there is no value.
 */
function paths(key, top, now) {
  /** @type {string[][][]} */
  const runs = [[]];
  for (const point of points) {
    const place = [WINDOW_SECONDS - (now - point.time), 100 - (100 * point[key]) / top];
    if (Number.isNaN(point[key])) runs.push([]);
    else runs[runs.length - 1].push(place.map((it) => it.toFixed(2)));
  }
  const drawn = runs.filter((run) => run.length > 0);
  return {
    // "h0" makes a dot of a lone point.
    line: drawn.map((run) => `M${run.join("L")}h0`).join(""),
    area: drawn.map((run) => `M${run[0][0]},100L${run.join("L")}V100Z`).join(""),
  };
}

export function clear() {
  points = [];
}

/** @param {Point} latest */
export function add(latest) {
  points = [...points, latest]
    .filter((point) => latest.time - point.time <= WINDOW_SECONDS)
    .slice(-MAX_POINTS);
  CHARTS.forEach(({ unit, leastTop, series }, chart) => {
    const figure = figures[chart];
    const values = series.flatMap(([key]) => points.map((point) => point[key] || 0));
    const top = roundUp(Math.max(leastTop, ...values));
    fill(figure, { top: unit(top) });
    series.forEach(([key], index) => {
      const name = SERIES_CLASSES[index];
      const { line, area } = paths(key, top, latest.time);
      fill(find(`.legend .${name}`, figure), { value: unit(latest[key]) });
      find(`g.${name} .line`, figure).setAttribute("d", line);
      find(`g.${name} .area`, figure).setAttribute("d", area);
    });
  });
}
