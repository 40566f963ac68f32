// A form in a modal dialog, which stays open to give the reason if the server refuses.

import { fromTemplate, setText } from "./dom.js";
import { capitalised } from "./words.js";

/** Open the template `id` for a stream, and return its form. `submit(form, button)` may reject. */
export function openDialog(id, name, submit) {
  const dialog = fromTemplate(id);
  const form = dialog.querySelector("form");
  setText(form, ".name", name);
  form.querySelector(".cancel").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = true;
    setText(form, ".problem", "");
    try {
      await submit(form, event.submitter);
      dialog.close();
    } catch (error) {
      setText(form, ".problem", capitalised(error.message));
    }
    form.ariaBusy = null;
  };
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return form;
}
