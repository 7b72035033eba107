// The running jobs, and the last few that ended.

import { cancelJob } from "./actions.js";
import { button, byId, element, meter, refill, table } from "./dom.js";
import { bytes, duration, percent } from "./units.js";

const ENDED_SHOWN = 5;

/** @param {Job} job */
function progress(job) {
  if (job.result?.damaged_tablespaces) return element("span", { class: "failed" }, "found damage");
  if (job.state === "done") return `done, ${bytes(job.done_bytes)}`;
  if (job.state !== "running") return job.state;
  const [phase, share] = [job.cancel_requested ? "cancelling" : job.phase, job.done_bytes / (job.total_bytes ?? NaN)];
  return meter(share, `${Number.isFinite(share) ? percent(share) : bytes(job.done_bytes)}, ${phase}`);
}

/** @param {Job[]} jobs oldest first */
export function showJobs(jobs) {
  const ended = jobs.filter((job) => job.state !== "running").slice(-ENDED_SHOWN).reverse();
  const rows = [...jobs.filter((job) => job.state === "running"), ...ended].map((job) => [
    job.kind,
    element("span", { class: "name", title: job.object }, job.object),
    progress(job),
    duration(job.elapsed_seconds),
    job.state === "running" && button("Cancel…", () => cancelJob(job), { class: "link", "data-key": `job ${job.id}` }),
  ]);
  const failures = ended.filter((job) => job.state === "failed");
  refill(
    byId("jobs"),
    rows.length > 0 ? table(["Kind", "Of", "Progress", "#Time", ""], rows) : element("p", { class: "muted" }, "None has run."),
    ...failures.map((job) => element("p", { class: "failed" }, `The ${job.kind} of ${job.object}: ${job.error?.message}`)),
  );
}
