// Modal questions. The browser's own dialog keeps the focus inside, and closes on Escape.

import { element, fill, newId } from "../core/dom.js";

/** Runs `action` if the user agrees, and stays open if that fails. Resolves to "was it tried?" */
export function confirm({ title, body, verb, action, look = "primary", refusal = "Cancel" }) {
  const trouble = element("p.field-error", { role: "alert" });
  const agree = element(`button.button.${look}`, { type: "button", onclick: run }, verb);
  const dialog = open(title, [body, trouble], refusal, agree);
  let wasTried = false;
  async function run() {
    if (agree.ariaBusy) return;
    agree.ariaBusy = "true";
    wasTried = true;
    try {
      await action();
      dialog.close();
    } catch (error) {
      if (dialog.open) fill(trouble, error.message);
      else showFailure(error);
    }
    agree.ariaBusy = null;
  }
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(wasTried));
  });
}

export function showFailure(error) {
  open("That did not work", element("p", error.message), "Close");
}

function open(title, body, refusal, ...choices) {
  const id = newId();
  const close = () => dialog.close();
  const dialog = element(
    "dialog",
    { "aria-labelledby": id, onclose: () => dialog.remove() },
    element("h2", { id }, title),
    body,
    element(
      "div.actions",
      element("button.button", { type: "button", autofocus: true, onclick: close }, refusal),
      choices,
    ),
  );
  addEventListener("hashchange", close, { once: true });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
