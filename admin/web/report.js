// The page that `ringspace inspect --html` writes.

import { byId, element, facts, fill, meter, problem, table } from "./dom.js";
import { drawMap } from "./map.js";
import { bytes, exact, percent } from "./units.js";

/**
 * @param {string} title
 * @param {import("./dom.js").Child[]} children
 */
function section(title, ...children) {
  return element("section", { class: "card" }, element("h2", {}, title), ...children);
}

/** @param {FileOverview} file */
function indexTable(file) {
  const rows = file.indexes.map((index) => [
    index.table,
    index.name ?? `index ${index.id}`,
    ...[index.root, index.height, index.leaf_pages, index.off_page_pages, index.records, index.delete_marked].map(exact),
    meter(index.fill_percent / 100, percent(index.fill_percent / 100)),
  ]);
  const numbers = ["#Root", "#Height", "#Leaves", "#Off-page", "#Records", "#Deleted"];
  return element("div", { class: "scroll" }, table(["Table", "Index", ...numbers, "Leaf fill"], rows));
}

/** @param {FileOverview["findings"][number]} finding */
function describeFinding({ page, what, expected, found }) {
  return `${page === null ? "" : `Page ${page}: `}${what}: expected ${expected}, found ${found}`;
}

/** @type {FileOverview} */
const inspected = JSON.parse(byId("data").textContent ?? "");
const troubles = [...inspected.findings.map(describeFinding), ...inspected.errors];
document.title = `${inspected.path} · Ringspace`;
fill(
  byId("report"),
  section(
    inspected.path,
    facts([
      ["Written by", inspected.flavour],
      ["Space id", String(inspected.space_id)],
      ["Size", bytes(inspected.file_bytes)],
      ["Pages in use", `${exact(inspected.used_pages)} of ${exact(inspected.file_pages)}`],
      ["Page size", bytes(inspected.physical_page_size)],
      ["Flags", inspected.flag_names.join(", ") || "none"],
    ]),
    ...troubles.map(problem),
    inspected.has_more_findings && problem("There is more damage than is listed."),
    ...inspected.notes.map((note) => element("p", { class: "muted" }, note)),
  ),
  section("Extents", inspected.map ? drawMap(inspected.map) : problem("There is no map, since page 0 is damaged.")),
  section("Indexes", indexTable(inspected)),
);
