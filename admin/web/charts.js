// Throughput and latency of the last minutes, from the differences between readings.

import { byId, element, fill } from "./dom.js";
import { bytes, count, latency } from "./units.js";

const POINTS = 90;
const SVG = "http://www.w3.org/2000/svg";

/** @typedef {Map<string, Map<number, number>>} Histograms For each name, the count up to each bound. */
/** @typedef {{time: number, status: Status, histograms: Histograms}} Reading */
/** @typedef {(before: Reading, now: Reading) => number} Measure NaN where nothing happened to be measured. */

/**
 * Adds up the cores' histograms in the text of /metrics.
 * @param {string} metrics
 */
export function parseHistograms(metrics) {
  /** @type {Histograms} */
  const histograms = new Map();
  for (const [, name, limit, total] of metrics.matchAll(/^ringspace_(\w+)_seconds_bucket\{.*le="([^"]+)".*\} (\d+)/gm)) {
    const [buckets, bound] = [histograms.get(name) ?? new Map(), limit === "+Inf" ? Infinity : Number(limit)];
    histograms.set(name, buckets.set(bound, (buckets.get(bound) ?? 0) + Number(total)));
  }
  return histograms;
}

/**
 * How fast some counters of one core grew, in a second.
 * @param {Reading} before
 * @param {Reading} now
 * @param {number} core
 * @param {(keyof Counters)[]} names
 */
export function coreRate(before, now, core, ...names) {
  const total = (/** @type {Reading} */ { status }) => names.reduce((sum, name) => sum + status.cores[core].counters[name], 0);
  return (total(now) - total(before)) / (now.time - before.time);
}

/**
 * @param {(keyof Counters)[]} names
 * @returns {Measure}
 */
function rate(...names) {
  return (before, now) => now.status.cores.reduce((sum, { core }) => sum + coreRate(before, now, core, ...names), 0);
}

/**
 * Interpolates within a bucket, as Prometheus does.
 * @param {string} name
 * @param {number} share
 * @returns {Measure}
 */
function quantile(name, share) {
  return (before, now) => {
    const earlier = before.histograms.get(name);
    const buckets = [...(now.histograms.get(name) ?? [])].map(([bound, total]) => [bound, total - (earlier?.get(bound) ?? 0)]);
    const rank = share * (buckets[buckets.length - 1]?.[1] ?? 0);
    if (rank === 0) return NaN;
    const found = buckets.findIndex(([, total]) => total >= rank);
    const [[low, below], [high, total]] = [buckets[found - 1] ?? [0, 0], buckets[found]];
    return high === Infinity ? low : low + ((high - low) * (rank - below)) / (total - below);
  };
}

/** @type {{title: string, unit: (value: number) => string, lines: Record<string, Measure>}[]} */
const CHARTS = [
  { title: "Transactions / s", unit: count, lines: { commits: rate("commits"), rollbacks: rate("rollbacks") } },
  {
    title: "Rows / s",
    unit: count,
    lines: { read: rate("rows_read"), written: rate("rows_inserted", "rows_updated", "rows_deleted") },
  },
  { title: "Page I/O / s", unit: count, lines: { read: rate("pages_read"), written: rate("pages_written", "pages_built") } },
  { title: "Redo / s", unit: bytes, lines: { written: rate("redo_bytes") } },
  { title: "Commit latency", unit: latency, lines: { p50: quantile("commit", 0.5), p99: quantile("commit", 0.99) } },
  { title: "Read latency", unit: latency, lines: { p50: quantile("page_read", 0.5), p99: quantile("page_read", 0.99) } },
];

/** For each chart, the values of its lines at each reading. */
const history = CHARTS.map(() => /** @type {number[][]} */ ([]));

/**
 * @param {number[][]} points
 * @param {number} top
 */
function plot(points, top) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  const step = 100 / Math.max(points.length - 1, 10);
  (points[0] ?? []).forEach((_, line) => {
    const values = points.map((point) => point[line]);
    const strokes = values.map((value, at) => {
      const place = `${100 - (values.length - 1 - at) * step} ${97 - (94 * value) / (top || 1)}`;
      return Number.isNaN(value) ? "" : Number.isFinite(values[at - 1]) ? `L${place}` : `M${place}h0`;
    });
    const path = svg.appendChild(document.createElementNS(SVG, "path"));
    path.setAttribute("class", `line${line}`);
    path.setAttribute("d", strokes.join(""));
  });
  return svg;
}

/**
 * @param {Reading | null} before
 * @param {Reading} now
 */
export function showCharts(before, now) {
  const figures = CHARTS.map(({ title, unit, lines }, chart) => {
    const values = Object.values(lines).map((measure) => (before ? measure(before, now) : NaN));
    const points = (history[chart] = [...history[chart].slice(1 - POINTS), values]);
    const top = Math.max(0, ...points.flat().filter(Number.isFinite));
    const readings = Object.keys(lines).map((name, line) => {
      const value = Number.isNaN(values[line]) ? "–" : unit(values[line]);
      return element("span", { class: `line${line}` }, element("b", {}, value), ` ${name}`);
    });
    const caption = element("figcaption", {}, title, element("span", {}, top > 0 && `peak ${unit(top)}`));
    return element("figure", { class: "card" }, caption, element("p", {}, ...readings), plot(points, top));
  });
  fill(byId("charts"), ...figures);
}
