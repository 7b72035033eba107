// Numbers as people read them.

/** @param {number} value */
function threeDigits(value) {
  return value >= 99.95 ? value.toFixed(0) : String(Number(value.toFixed(value >= 9.995 ? 1 : 2)));
}

/**
 * @param {number} value
 * @param {number} step
 * @param {string[]} units
 */
function scaled(value, step, units) {
  const power = Math.max(0, units.findIndex((_, at) => value < step ** (at + 1) || at === units.length - 1));
  return threeDigits(value / step ** power) + units[power];
}

/** @param {number} value */
export function bytes(value) {
  return scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);
}

/** @param {number} value */
export function count(value) {
  return scaled(value, 1000, ["", "k", "M", "G", "T"]);
}

/** @param {number} value */
export function exact(value) {
  return value.toLocaleString("en-US");
}

/** @param {number} seconds */
export function latency(seconds) {
  return scaled(seconds * 1e6, 1000, [" µs", " ms", " s"]);
}

/** @param {number} share */
export function percent(share) {
  return Number.isFinite(share) ? `${Number((100 * share).toFixed(share > 0.99 ? 1 : 0))}%` : "–";
}

/** @param {number} seconds */
export function duration(seconds) {
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days > 0) return `${days} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min ${Math.floor(seconds % 60)} s` : `${Math.floor(seconds)} s`;
}
