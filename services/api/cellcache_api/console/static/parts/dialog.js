// Modal dialogs. The browser's own dialog keeps the focus inside, and closes on Escape.

import { element, fill, newId } from "../core/dom.js";

/** Runs `action` on confirmation, and stays open if it fails. Resolves to whether it was run. */
export function confirm({ title, body, verb, action, style = "primary", cancelLabel = "Cancel" }) {
  const errorBox = element("p.field-error", { role: "alert" });
  const confirmButton = element(`button.button.${style}`, { type: "button", onclick: run }, verb);
  const dialog = open(title, [body, errorBox], cancelLabel, confirmButton);
  let wasTried = false;
  async function run() {
    if (confirmButton.ariaBusy) return;
    confirmButton.ariaBusy = "true";
    wasTried = true;
    try {
      await action();
      dialog.close();
    } catch (error) {
      if (dialog.open) fill(errorBox, error.message);
      else showFailure(error);
    }
    confirmButton.ariaBusy = null;
  }
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(wasTried));
  });
}

export function showFailure(error) {
  open("That did not work", element("p", error.message), "Close");
}

function open(title, body, cancelLabel, ...choices) {
  const id = newId();
  const close = () => dialog.close();
  const dialog = element(
    "dialog",
    { "aria-labelledby": id, onclose: () => dialog.remove() },
    element("h2", { id }, title),
    body,
    element(
      "div.actions",
      element("button.button", { type: "button", autofocus: true, onclick: close }, cancelLabel),
      choices,
    ),
  );
  addEventListener("hashchange", close, { once: true });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
