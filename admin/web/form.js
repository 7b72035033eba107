// A form in a modal dialog, which stays open and shows the error if its action fails.

import { button, element, fill, problem } from "./dom.js";

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {string} [value]
 * @property {string} [hint] What an empty field means. A field without one is required.
 * @property {string[]} [suggestions]
 */

/** @param {Field} field */
function labelledInput({ name, label, value = "", hint, suggestions = [] }) {
  const list = `suggestions-${name}`;
  const input = element("input", { name, value, list, placeholder: hint ?? "", autocomplete: "off", spellcheck: "false" });
  input.required = hint === undefined;
  const options = suggestions.map((suggestion) => element("option", { value: suggestion }));
  return element("label", {}, label, input, element("datalist", { id: list }, ...options));
}

/**
 * @param {object} form
 * @param {string} form.title
 * @param {string} [form.text]
 * @param {Field[]} [form.fields]
 * @param {string} form.verb
 * @param {boolean} [form.isDestructive]
 * @param {(values: Record<string, string>) => Promise<unknown>} form.action gets the fields that are not empty
 */
export function ask({ title, text, fields = [], verb, isDestructive = false, action }) {
  const [dialog, outcome] = [element("dialog", { "aria-labelledby": "dialog-title" }), element("div")];
  const submit = element("button", { class: isDestructive ? "danger" : "primary" }, verb);
  const form = element(
    "form",
    {},
    element("h2", { id: "dialog-title" }, title),
    text && element("p", { class: "muted" }, text),
    ...fields.map(labelledInput),
    outcome,
    element("div", { class: "actions" }, button("Close", () => dialog.close()), submit),
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const given = [...new FormData(form)].filter(([, value]) => value !== "");
    submit.disabled = true;
    fill(outcome, element("p", { class: "muted", role: "status" }, "Working…"));
    try {
      await action(Object.fromEntries(given.map(([name, value]) => [name, String(value)])));
      dialog.close();
    } catch (error) {
      fill(outcome, problem(error));
      // Whoever closed the dialog meanwhile must still learn of it.
      if (!dialog.open) document.body.appendChild(dialog).showModal();
      submit.disabled = false;
      (form.querySelector("input") ?? submit).focus();
    }
  });
  dialog.addEventListener("close", () => dialog.open || dialog.remove());
  fill(dialog, form);
  document.body.appendChild(dialog).showModal();
  form.querySelector("input")?.select();
}
