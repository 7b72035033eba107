// Signing in, and the loop that keeps the page current.

import { backUp, changes, createTablespace, scrub } from "./actions.js";
import { get, send, signedOut, token } from "./api.js";
import { parseHistograms, showCharts } from "./charts.js";
import { showCores } from "./cores.js";
import { byId, facts, fill, problem, refill } from "./dom.js";
import { showJobs } from "./jobs.js";
import { choose, seek, showTablespaces } from "./tablespaces.js";
import { bytes, duration, exact } from "./units.js";

const PERIOD_MS = 1000;
/** Tablespaces cost the service more to describe, so they are read less often. */
const TABLESPACE_PERIOD_MS = 10_000;
const OLD_SNAPSHOT_SECONDS = 600;
const DAMAGE_SHOWN = 5;
const THEME_KEY = "ringspace.theme";
const THEMES = ["auto", "light", "dark"];

/** @type {import("./charts.js").Reading | null} */
let lastReading = null;
let lastJobs = "";
let tablespacesDue = 0;

/** @param {Status} status */
function warnings({ scrub: { damaged, damaged_tablespaces }, oldest_snapshot: snapshot }) {
  const all = damaged.slice(0, DAMAGE_SHOWN).map(({ name, pages, problem: first }) => {
    return `The scrub found ${pages > 0 ? `${exact(pages)} damaged page(s)` : "trouble"} in ${name}: ${first}`;
  });
  if (damaged_tablespaces > all.length) all.push(`${exact(damaged_tablespaces - all.length)} more tablespaces are damaged.`);
  if (snapshot && snapshot.age_seconds > OLD_SNAPSHOT_SECONDS) {
    all.push(`The snapshot of ${snapshot.owner} has held back purge for over ten minutes.`);
  }
  return all.map(problem);
}

/** @param {Status} status */
function showInstance(status) {
  const shown = facts([
    ["Version", status.version],
    ["Up", duration(status.uptime_seconds)],
    ["I/O", status.io_backend],
    ["Pages", bytes(status.page_size)],
    ["Memory", status.resident_bytes === null ? "–" : bytes(status.resident_bytes)],
    ["Data", status.datadir],
  ]);
  refill(byId("instance"), shown);
  refill(byId("alerts"), ...warnings(status));
}

async function refresh() {
  /** @type {[Status, string, {jobs: Job[]}]} */
  const [status, metrics, { jobs }] = await Promise.all([
    get("v1/status"),
    send("GET", "metrics").then((reply) => reply.text()),
    get("v1/jobs"),
  ]);
  const now = { time: performance.now() / 1000, status, histograms: parseHistograms(metrics) };
  // After a restart the counters begin again, and the cores may be others.
  const startOf = (/** @type {typeof now} */ reading) => reading.time - reading.status.uptime_seconds;
  const isSameRun = lastReading?.status.cores.length === status.cores.length && startOf(now) < lastReading.time;
  const before = isSameRun ? lastReading : null;
  lastReading = now;
  showInstance(status);
  showCharts(before, now);
  showCores(before, now);
  showJobs(jobs);
  const states = jobs.map((job) => `${job.id} ${job.state}`).join();
  if (states !== lastJobs || performance.now() > tablespacesDue) {
    [lastJobs, tablespacesDue] = [states, Infinity];
    showTablespaces().finally(() => (tablespacesDue = performance.now() + TABLESPACE_PERIOD_MS));
  }
}

async function keepCurrent() {
  if (token.get() && !document.hidden) {
    const failure = await refresh().then(() => null, problem);
    byId("service").classList.toggle("stale", failure !== null);
    if (failure) refill(byId("alerts"), failure);
  }
  setTimeout(keepCurrent, PERIOD_MS);
}

function showSignedIn() {
  const isSignedIn = token.get() !== null;
  for (const id of ["service", "sign-out", "instance"]) byId(id).hidden = !isSignedIn;
  byId("sign-in").hidden = isSignedIn;
  if (!isSignedIn) byId("token").focus();
}

/** @param {string} theme */
function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = `Theme: ${theme}`;
  localStorage.setItem(THEME_KEY, theme);
}

const tokenInput = /** @type {HTMLInputElement} */ (byId("token"));
const seekInput = /** @type {HTMLInputElement} */ (byId("seek"));

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(tokenInput.value.trim());
  [tokenInput.value, tablespacesDue] = ["", 0];
  fill(byId("refusal"));
  showSignedIn();
});
byId("sign-out").addEventListener("click", () => {
  token.forget();
  location.reload();
});
signedOut.addEventListener("refused", (event) => {
  token.forget();
  fill(byId("refusal"), problem(event instanceof CustomEvent && event.detail));
  showSignedIn();
});
changes.addEventListener("change", (event) => {
  if (event instanceof CustomEvent && event.detail !== null) choose(event.detail);
  showTablespaces();
});
byId("theme").addEventListener("click", () => {
  setTheme(THEMES[(THEMES.indexOf(document.documentElement.dataset.theme ?? "") + 1) % THEMES.length]);
});
seekInput.addEventListener("input", () => seek(seekInput.value));
byId("create").addEventListener("click", createTablespace);
byId("backup").addEventListener("click", backUp);
byId("scrub").addEventListener("click", () => scrub());

setTheme(localStorage.getItem(THEME_KEY) ?? THEMES[0]);
showSignedIn();
keepCurrent();
