// The list of tablespaces, and the chosen one with its map and its tables.

import { dropTablespace, moveTable, renameTablespace, scrub, shrinkTablespace } from "./actions.js";
import { get, query, route } from "./api.js";
import { button, byId, element, facts, fill, meter, problem, refill, table } from "./dom.js";
import { drawMap } from "./map.js";
import { Pager } from "./pager.js";
import { bytes, count, exact, percent } from "./units.js";

const PAGE_ROWS = 12;
const SHRINKABLE = ["general", "system", "temporary"];

const [spacePager, tablePager] = [new Pager(showList), new Pager(showChosen)];

/** The map as it was last drawn, which need not be drawn again. */
let drawnMap = "";

/** In the address, so that a reload and the Back button keep it. */
function chosen() {
  return new URLSearchParams(location.hash.slice(1)).get("tablespace") ?? "innodb_system";
}

/** @param {string} name */
export function choose(name) {
  location.hash = String(new URLSearchParams({ tablespace: name }));
}

/** @param {string} start */
export function seek(start) {
  // The list starts after a name, so this is one just before it.
  const before = start.slice(0, -1) + String.fromCharCode(start.charCodeAt(start.length - 1) - 1) + "\uffff";
  spacePager.restart(start ? before : null);
  return showList();
}

/** @type {Map<string, symbol>} */
const latestLoads = new Map();

/**
 * Shows what `load` gives, or its error, unless a later call for the same place has overtaken it.
 * @param {string} id
 * @param {() => Promise<import("./dom.js").Child[]>} load
 */
async function showIn(id, load) {
  const ticket = Symbol();
  latestLoads.set(id, ticket);
  const children = await load().catch((error) => [problem(error)]);
  if (latestLoads.get(id) === ticket) refill(byId(id), ...children);
}

/**
 * An entry of a list with its details, if they can be had.
 * @template Entry
 * @param {Entry} entry
 * @param {() => string} path
 * @returns {Promise<Entry>}
 */
async function detailed(entry, path) {
  try {
    return await get(path());
  } catch {
    return entry;
  }
}

/** @param {Tablespace} space */
function listRow(space) {
  const { name, size_bytes: size, free_bytes: free = 0 } = space;
  const attributes = { class: "link name", title: name, "aria-current": String(name === chosen()) };
  const use = size !== undefined && space.kind !== "undo" && meter(1 - free / size, percent(1 - free / size));
  return [
    button(name, () => choose(name), attributes),
    space.kind.replaceAll("_", " "),
    String(space.core),
    exact(space.tables),
    size === undefined ? "–" : bytes(size),
    space.offline ? element("span", { class: "failed" }, "offline") : use,
  ];
}

function showList() {
  return showIn("tablespaces", async () => {
    /** @type {{tablespaces: Tablespace[], next: string | null}} */
    const page = await get(`v1/tablespaces${query({ limit: PAGE_ROWS, after: spacePager.after })}`);
    const spaces = page.tablespaces.map((space) => detailed(space, () => route`v1/tablespaces/${space.name}`));
    return [
      table(["Name", "Kind", "#Core", "#Tables", "#Size", "Held"], (await Promise.all(spaces)).map(listRow)),
      spacePager.controls(page.next, "Pages of tablespaces"),
    ];
  });
}

/** @param {Tablespace} space */
function summary(space) {
  const { name, kind } = space;
  const heading = element(
    "div",
    { class: "heading", "data-name": name },
    element("h2", {}, name),
    kind !== "temporary" && button("Scrub…", () => scrub(name)),
    SHRINKABLE.includes(kind) && button("Shrink…", () => shrinkTablespace(name)),
    kind === "general" && button("Rename…", () => renameTablespace(name)),
    kind === "general" && button("Drop…", () => dropTablespace(name)),
  );
  const sizes = [space.size_bytes, space.free_bytes].map((size) => (size === undefined ? "–" : bytes(size)));
  const details = facts([
    ["Size", sizes[0]],
    ["Free", sizes[1]],
    ["Space id", String(space.id)],
    ["Shard", `${space.shard}, on core ${space.core}`],
    ["File", space.path],
  ]);
  return [heading, details, space.offline && problem(`It is offline: ${space.offline}`)];
}

/** @param {Table} entry */
function tableRow(entry) {
  const [name, usage] = [`${entry.database}.${entry.name}`, entry.usage];
  const key = JSON.stringify([entry.database, entry.name]);
  return [
    element("span", { class: "name", title: name }, name),
    entry.row_format,
    usage ? count(usage.estimated_rows) : "–",
    usage ? exact(usage.indexes.length) : "–",
    usage ? bytes(usage.indexes.reduce((sum, index) => sum + index.reserved_bytes, 0)) : "–",
    button("Move…", () => moveTable(entry), { class: "link", "data-key": key, "aria-label": `Move ${name}` }),
  ];
}

/** @param {string} tablespace */
async function tableList(tablespace) {
  /** @type {{tables: Table[], next: string | null}} */
  const page = await get(`v1/tables${query({ tablespace, limit: PAGE_ROWS, after: tablePager.after })}`);
  const tables = page.tables.map((entry) => detailed(entry, () => route`v1/tables/${entry.database}/${entry.name}`));
  const rows = (await Promise.all(tables)).map(tableRow);
  return [
    rows.length > 0 && table(["Table", "Format", "#Rows, about", "#Indexes", "#Size", ""], rows),
    tablePager.controls(page.next, "Pages of tables"),
  ];
}

/** @param {Tablespace | null} space */
async function showMap(space) {
  const place = byId("map");
  const read = async () => space && space.kind !== "undo" && !space.offline && get(route`v1/tablespaces/${space.name}/map`);
  const map = await read().catch((error) => error);
  const [state, isInUse] = [JSON.stringify([space?.name, String(map), map]), place.matches(":hover, :has(:focus-visible)")];
  if (state === drawnMap || (space && space.name !== chosen()) || (isInUse && drawnMap)) return;
  drawnMap = state;
  fill(place, map instanceof Error ? problem(map) : map && drawMap(map));
}

async function showChosen() {
  const name = chosen();
  /** @type {Promise<Tablespace>} */
  const described = (async () => get(route`v1/tablespaces/${name}`))();
  const space = described.catch(() => null);
  await Promise.all([
    showIn("summary", () => described.then(summary)),
    showIn("tables", async () => ((await space) ? tableList(name) : [])),
    space.then((found) => (name === chosen() ? showMap(found) : undefined)),
  ]);
}

export function showTablespaces() {
  return Promise.all([showList(), showChosen()]);
}

addEventListener("hashchange", () => {
  drawnMap = "";
  tablePager.restart();
  if (!byId("service").hidden) showTablespaces();
});
