// Making elements. Text only ever becomes text nodes, so no name can be taken for markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  fill(made, ...children);
  return made;
}

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {Record<string, string>} attributes
 */
export function button(label, action, attributes = {}) {
  const made = element("button", { type: "button", "data-key": label, ...attributes }, label);
  made.addEventListener("click", action);
  return made;
}

/**
 * Like `fill`, but leaves what has not changed alone, and gives the focus back to the control with the same
 * `data-key`. So a refresh does not disturb someone who is using the keyboard or selecting text.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function refill(parent, ...children) {
  const next = parent.cloneNode(false);
  if (next instanceof Element) fill(next, ...children);
  if (next.isEqualNode(parent)) return;
  const key = parent.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
  parent.replaceChildren(...next.childNodes);
  const again = key && parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/**
 * A heading that starts with `#` is that of a column of numbers.
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const align = (/** @type {number} */ column) => (headings[column].startsWith("#") ? "number" : "");
  const heads = headings.map((text, at) => element("th", { scope: "col", class: align(at) }, text.replace(/^#/, "")));
  const body = rows.map((row) => element("tr", {}, ...row.map((cell, at) => element("td", { class: align(at) }, cell))));
  return element("table", {}, element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...body));
}

/**
 * @param {number} share from 0 to 1
 * @param {string} label
 * @param {string} tone
 */
export function meter(share, label, tone = "") {
  const bar = element("span", { class: `bar ${tone}`, "aria-hidden": "true" });
  bar.style.setProperty("--share", `${(100 * Math.min(1, share || 0)).toFixed(1)}%`);
  return element("span", { class: "meter" }, bar, label);
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  const items = pairs.map(([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value)));
  return element("dl", { class: "facts" }, ...items);
}

/** @param {unknown} error */
export function problem(error) {
  return element("p", { class: "problem", role: "alert" }, error instanceof Error ? error.message : String(error));
}
