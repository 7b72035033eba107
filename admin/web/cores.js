// One row for each core.

import { coreRate } from "./charts.js";
import { byId, element, meter, refill, table } from "./dom.js";
import { bytes, count, exact, percent } from "./units.js";

/** The flusher keeps the checkpoint's age near half of the log, and writers wait when it is all of it. */
const WORRYING_AGE = 0.8;

const HEADINGS = ["Core", "CPU", "Fil shards", "#Commits/s", "#Rows/s", "#Hit rate", "Buffer pool", "#Dirty"];
const MORE_HEADINGS = ["Checkpoint age", "#Writing", "#History", "#Undo", "#Open files"];

/**
 * @param {number[]} owned
 * @param {number} all
 */
function shardStrip(owned, all) {
  const shards = Array.from({ length: all }, (_, shard) => element("i", { class: owned.includes(shard) ? "owned" : "" }));
  const label = `Shards ${owned.join(", ")}`;
  return element("span", { class: "shards", role: "img", "aria-label": label, title: label }, ...shards);
}

/**
 * @param {import("./charts.js").Reading | null} before
 * @param {import("./charts.js").Reading} now
 */
export function showCores(before, now) {
  const { cores, page_size } = now.status;
  const shards = cores.flatMap((core) => core.shards).length;
  const rows = cores.map((core) => {
    const rate = (/** @type {(keyof Counters)[]} */ ...names) => (before ? coreRate(before, now, core.core, ...names) : 0);
    const age = core.lsn - core.checkpoint_lsn;
    const fullness = age / core.log_capacity_bytes;
    return [
      String(core.core),
      String(core.cpu ?? "–"),
      shardStrip(core.shards, shards),
      count(rate("commits")),
      count(rate("rows_read", "rows_inserted", "rows_updated", "rows_deleted")),
      percent(Math.max(0, 1 - rate("pages_read") / rate("page_accesses"))),
      meter(core.cached_pages / core.frames, `${bytes(core.cached_pages * page_size)} of ${bytes(core.frames * page_size)}`),
      bytes(core.dirty_pages * page_size),
      meter(fullness, bytes(age), fullness > WORRYING_AGE ? "bad" : ""),
      exact(core.active_transactions),
      exact(core.history_length),
      bytes(core.undo_bytes),
      exact(core.open_files),
    ];
  });
  refill(byId("cores"), table([...HEADINGS, ...MORE_HEADINGS], rows));
}
