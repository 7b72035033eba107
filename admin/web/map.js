// Draws an extent map: colour tells the owner of a cell, and the height of the solid part its fill.

import { element, meter, problem, table } from "./dom.js";
import { bytes, exact, percent } from "./units.js";

const OWNER_KINDS = {
  free: "Free",
  bookkeeping: "Descriptors and inodes",
  unnamed: "Other segments",
  unreadable: "Unreadable",
  others: "Smaller indexes",
  index: "Index",
};
const HUES = [255, 60, 160, 320, 205, 25, 120, 290, 90, 350];
const LIGHTNESSES = [0.6, 0.76, 0.47, 0.68];

/** @param {MapOwner} owner */
function ownerName(owner) {
  if (owner.kind !== "index") return OWNER_KINDS[owner.kind];
  return owner.table ? `${owner.table} · ${owner.index}` : (owner.index ?? "");
}

/**
 * The indexes of a table are shades of one hue, unless that table is the only one.
 * @param {MapOwner[]} owners
 */
function ownerColours(owners) {
  const tables = new Set(owners.filter((owner) => owner.kind === "index").map((owner) => owner.table));
  /** @type {Map<string, {hue: number, members: number}>} */
  const families = new Map();
  return owners.map((owner) => {
    if (owner.kind !== "index") return `var(--map-${owner.kind})`;
    const key = (tables.size > 1 && owner.table) || ownerName(owner);
    const hue = HUES[families.size % HUES.length] + 13 * Math.floor(families.size / HUES.length);
    const family = families.get(key) ?? { hue, members: 0 };
    families.set(key, family);
    return `oklch(${LIGHTNESSES[family.members++ % LIGHTNESSES.length]} 0.135 ${family.hue})`;
  });
}

/**
 * @param {ExtentMap} map
 * @param {number} position
 */
function pagesOfCell(map, position) {
  return Math.min(map.cell_pages, map.size_pages - position * map.cell_pages);
}

/**
 * @param {ExtentMap} map
 * @param {number} position
 */
function describeCell(map, position) {
  const [cell, first, pages] = [map.cells[position], position * map.cell_pages, pagesOfCell(map, position)];
  const place = pages > 1 ? `Pages ${exact(first)} to ${exact(first + pages - 1)}` : `Page ${exact(first)}`;
  const use = pages > 1 ? `${exact(cell.used_pages)} in use` : cell.used_pages ? "in use" : "not in use";
  const owner = ownerName(map.owners[cell.owner]) + (cell.shared ? " and others" : "");
  return `${place} (extent ${exact(Math.floor(first / map.extent_pages))}): ${owner}, ${use}`;
}

/**
 * Lets the pointer and the arrow keys pick a cell to be described.
 * @param {ExtentMap} map
 * @param {HTMLElement} grid
 * @param {number} columns
 */
function cellReadout(map, grid, columns) {
  const pages = map.cell_pages === 1 ? "one page" : `${exact(map.cell_pages)} pages`;
  const scale = `A cell is ${pages} (${bytes(map.cell_pages * map.page_bytes)}); the solid part is in use.`;
  const readout = element("p", { class: "readout", "aria-live": "polite" }, scale);
  const cells = [...grid.children];
  let picked = 0;
  const pick = (/** @type {number | null} */ position) => {
    cells[picked]?.classList.remove("picked");
    if (position !== null && cells[position]) picked = position;
    const isShown = position !== null && cells.length > 0;
    if (isShown) cells[picked].classList.add("picked");
    readout.textContent = isShown ? describeCell(map, picked) : scale;
  };
  grid.addEventListener("pointerover", (event) => pick(cells.findIndex((cell) => cell === event.target)));
  grid.addEventListener("focus", () => pick(picked));
  for (const leaving of ["pointerleave", "blur"]) grid.addEventListener(leaving, () => pick(null));
  grid.addEventListener("keydown", (event) => {
    const ends = { Home: -picked, End: cells.length - 1 - picked };
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns, ...ends }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    pick(picked + step);
  });
  return readout;
}

/**
 * @param {ExtentMap} map
 * @param {HTMLElement} grid
 * @param {string[]} colours
 */
function legend(map, grid, colours) {
  const rows = map.owners.map((owner, position) => {
    const swatch = element("span", { class: "swatch" });
    swatch.style.setProperty("--colour", colours[position]);
    const name = element("span", { class: "name", tabindex: "0", title: ownerName(owner) }, swatch, ownerName(owner));
    const single = (/** @type {boolean} */ isOn) => () =>
      map.cells.forEach((cell, at) => grid.children[at].classList.toggle("dim", isOn && cell.owner !== position));
    for (const event of ["pointerenter", "focus"]) name.addEventListener(event, single(true));
    for (const event of ["pointerleave", "blur"]) name.addEventListener(event, single(false));
    const used = owner.used_pages / owner.held_pages;
    const hasFill = owner.kind !== "free" && owner.kind !== "unreadable";
    const share = percent(owner.held_pages / map.size_pages);
    return [name, bytes(owner.held_pages * map.page_bytes), share, hasFill && meter(used, percent(used))];
  });
  return element("div", { class: "legend" }, table(["Owner", "#Holds", "#Of file", "In use"], rows));
}

/** @param {ExtentMap} map */
export function drawMap(map) {
  const columns = map.cells.length > 1024 ? 128 : map.cells.length > 128 ? 64 : 32;
  const colours = ownerColours(map.owners);
  const label = "Extent map. The arrow keys describe its cells.";
  const grid = element("div", { class: "cells", tabindex: "0", role: "application", "aria-label": label });
  grid.style.setProperty("--columns", String(columns));
  map.cells.forEach((cell, position) => {
    const drawn = grid.appendChild(element("i"));
    const isLost = map.owners[cell.owner].kind === "unreadable";
    drawn.style.setProperty("--colour", colours[cell.owner]);
    drawn.style.setProperty("--share", `${isLost ? 100 : (100 * cell.used_pages) / pagesOfCell(map, position)}%`);
  });
  const warning = map.problem && problem(`The map is incomplete: ${map.problem}`);
  return element("div", { class: "map" }, warning, grid, cellReadout(map, grid, columns), legend(map, grid, colours));
}
