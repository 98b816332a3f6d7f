// Asking for an API key.

import { element } from "../core/dom.js";
import { useKey } from "../core/session.js";
import { textField } from "../forms/fields.js";
import { FieldError, form } from "../forms/form.js";
import { card } from "../parts/layout.js";

const SITE_KEY = "This is a site's key. The console needs a full or a read-only one.";

export function keyPage(onAccepted) {
  const key = textField("key", "API key", {
    type: "password",
    required: true,
    autofocus: true,
    hint: "It is kept in this tab only, until you close it.",
  });
  async function submit() {
    // `fetch` would throw on such a header, as though the service were down.
    if (/[^ -~]/.test(key.value())) throw new FieldError(key, "No key has such characters.");
    await useKey(key.value()).catch((error) => {
      throw new FieldError(key, error.status === 403 ? SITE_KEY : error.message);
    });
    onAccepted();
  }
  const help = element(
    "p.muted",
    "A read-only key is enough to look around. To make a full one, run ",
    element("code", "cellcache keys create NAME"),
    " beside the service.",
  );
  const asking = form({ fields: [key], body: key.node, verb: "Open the console", submit });
  return element("div.gate", card(null, element("h1", "Enter your key"), help, asking));
}
