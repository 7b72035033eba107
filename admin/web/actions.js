// The forms that change something. Each tells `changes` once it has.

import { get, query, route, send } from "./api.js";
import { ask } from "./form.js";

/** Its `change` events have the name of a tablespace to turn to, or `null`. */
export const changes = new EventTarget();

/** @param {string | null} turnTo */
function announce(turnTo = null) {
  changes.dispatchEvent(new CustomEvent("change", { detail: turnTo }));
}

const RATE_FIELD = { name: "rate", label: "Bytes a second", hint: "the service's job_rate_limit; or 50M, say" };

/**
 * The list of jobs shows how it goes on.
 * @param {string} method
 * @param {string} path
 * @param {string | undefined} rate
 * @param {object} [body]
 */
async function startJob(method, path, rate, body) {
  await send(method, path + query({ wait: "false", "rate-limit": rate ?? null }), body);
  announce();
}

export function createTablespace() {
  ask({
    title: "Create a general tablespace",
    fields: [
      { name: "name", label: "Name" },
      { name: "datafile", label: "Data file", hint: "a random name in the data directory" },
      { name: "file_block_size", label: "File block size", hint: "the page size; less for compressed tables" },
    ],
    verb: "Create",
    action: (values) => send("POST", "v1/tablespaces", values).then(() => announce(values.name)),
  });
}

/** @param {string} name */
export function renameTablespace(name) {
  ask({
    title: `Rename ${name}`,
    text: "The file keeps its name, and reads and writes go on.",
    fields: [{ name: "name", label: "New name", value: name }],
    verb: "Rename",
    action: (values) => send("PATCH", route`v1/tablespaces/${name}`, values).then(() => announce(values.name)),
  });
}

/** @param {string} name */
export function dropTablespace(name) {
  ask({
    title: `Drop ${name}`,
    text: "This deletes its file. A tablespace that still holds tables is refused.",
    verb: "Drop",
    isDestructive: true,
    action: () => send("DELETE", route`v1/tablespaces/${name}`).then(() => announce("innodb_system")),
  });
}

/** @param {string} name */
export function shrinkTablespace(name) {
  ask({
    title: `Shrink ${name}`,
    text: "Gives its free space back to the file system while reads and writes go on.",
    fields: [RATE_FIELD],
    verb: "Shrink",
    action: ({ rate }) => startJob("POST", route`v1/tablespaces/${name}/shrink`, rate),
  });
}

/** @param {Table} table */
export async function moveTable({ database, name }) {
  /** @type {{tablespaces: Tablespace[]}} */
  const { tablespaces } = await get("v1/tablespaces?limit=1000").catch(() => ({ tablespaces: [] }));
  const general = tablespaces.filter((space) => space.kind === "general").map((space) => space.name);
  ask({
    title: `Move ${database}.${name}`,
    text: "Reads and writes go on, but for a brief lock at the end.",
    fields: [
      { name: "tablespace", label: "To the tablespace", suggestions: [...general, "innodb_file_per_table", "innodb_system"] },
      RATE_FIELD,
    ],
    verb: "Move",
    action: ({ tablespace, rate }) => startJob("PATCH", route`v1/tables/${database}/${name}`, rate, { tablespace }),
  });
}

/** @param {string} [tablespace] */
export function scrub(tablespace) {
  ask({
    title: `Scrub ${tablespace ?? "every tablespace"}`,
    text: "Reads every page from the disk and verifies its checksum.",
    fields: [RATE_FIELD],
    verb: "Scrub",
    action: ({ rate }) => startJob("POST", "v1/scrubs", rate, { tablespace }),
  });
}

export function backUp() {
  ask({
    title: "Back up the instance",
    text: "Writes a consistent copy on the service's host while writers go on.",
    fields: [{ name: "directory", label: "Absolute path of a new directory" }, RATE_FIELD],
    verb: "Back up",
    action: ({ directory, rate }) => startJob("POST", "v1/backups", rate, { directory }),
  });
}

/** @param {Job} job */
export function cancelJob(job) {
  ask({
    title: `Cancel the ${job.kind} of ${job.object}`,
    verb: "Cancel the job",
    isDestructive: true,
    action: () => send("DELETE", route`v1/jobs/${job.id}`).then(() => announce()),
  });
}
