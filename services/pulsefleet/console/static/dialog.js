// A form in a modal dialog.

import { h, setText, toast } from "./dom.js";

export function field(label, name, attributes = {}, hint = "") {
  const input = h("input", { name, autocomplete: "off", ...attributes });
  return h("label", {}, h("span", {}, label), input, hint && h("small", {}, hint));
}

/**
 * `submit(values, form)` returns what to tell the user once it is done, or false to stay open.
 * What it throws is shown in the form, and the entries are kept.
 */
export function openForm({ title, intro, fields = [], action, submit }) {
  const problem = h("p.problem", { role: "alert" });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const confirm = h("button.primary", {}, action);
  const form = h(
    "form",
    { onsubmit },
    h("h2", {}, title),
    h("p.intro", {}, intro),
    h("div.fields", {}, ...fields),
    problem,
    h("div.actions", {}, cancel, confirm),
  );
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  let busy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    setText(problem, "");
    try {
      const outcome = await submit(Object.fromEntries(new FormData(form)), form);
      if (outcome !== false) dialog.close();
      if (outcome) toast(outcome);
    } catch (error) {
      setText(problem, error.message);
    }
    busy = false;
  }

  document.body.append(dialog);
  dialog.showModal();
  return form;
}
