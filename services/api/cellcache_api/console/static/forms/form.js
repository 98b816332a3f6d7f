// Sending a form, and showing what is wrong with it beside the field at fault.

import { element, fill } from "../core/dom.js";
import { capital } from "../core/labels.js";
import { notice } from "../parts/states.js";

export class FieldError extends Error {
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

/** `submit(say)` sends it, and may `say` how far it has come. */
export function form({ fields, body, verb, submit }) {
  const trouble = element("div.stack", { role: "alert" });
  const status = element("span.muted", { role: "status" });
  const go = element("button.button.primary", { type: "submit" }, verb);

  async function onsubmit(event) {
    event.preventDefault();
    if (go.ariaBusy) return;
    fill(trouble);
    for (const field of fields) field.setError(field.isInUse() ? field.fault() : null);
    const faulty = fields.find((field) => field.control.ariaInvalid);
    if (faulty) return reveal(faulty);
    go.ariaBusy = "true";
    try {
      await submit((text) => fill(status, text));
    } catch (error) {
      error.field?.setError(error.message);
      if (error.field) reveal(error.field);
      else fill(trouble, notice("bad", error.message));
    }
    go.ariaBusy = null;
    fill(status);
  }
  return element(
    "form.stack",
    { novalidate: true, onsubmit },
    body,
    trouble,
    element("div.actions", go, status),
  );
}

function reveal({ node, control }) {
  node.closest("details")?.setAttribute("open", "");
  control.focus({ preventScroll: true });
  node.scrollIntoView({ block: "center" });
}

/** A multipart body with the fields that are in use and filled in. */
export function formData(fields) {
  const body = new FormData();
  for (const field of fields.filter((each) => each.isInUse() && each.value() !== null)) {
    const value = field.value();
    body.append(field.name, Array.isArray(value) ? JSON.stringify(value) : value);
  }
  return body;
}

/** For a `catch`: lays the service's refusal at the field that it names, or else at `fallback`. */
export function blaming(fields, fallback = null) {
  return (error) => {
    if (error.status !== 422 && error.status !== 413) throw error;
    const inUse = fields.filter((each) => each.isInUse());
    const place = error.place ?? "";
    const named = fieldOfKey(inUse, place);
    const field = fieldOfFile(inUse, place) ?? named ?? fallback;
    if (!field) throw error;
    // Beside its field, a message need not begin with the field's key.
    const isImplied = field === named && place.endsWith(field.name);
    throw new FieldError(
      field,
      isImplied ? capital(error.message.replace(`${place}: `, "")) : error.message,
    );
  };
}

function fieldOfFile(fields, place) {
  // Browsers send a quote in a file's name as %22, and a second file of one name gets a suffix.
  const labelOf = (field) => field.value().name.replaceAll('"', "%22");
  const named = fields
    .filter(
      (field) =>
        field.value() instanceof File && place.replaceAll('"', "%22").startsWith(labelOf(field)),
    )
    .sort((one, other) => labelOf(other).length - labelOf(one).length);
  return named.find((field) => place.includes(` (${field.name})`)) ?? named[0];
}

/** The field of the path's last step that has one: `demand.log.columns` is the log's. */
function fieldOfKey(fields, place) {
  const steps = place.split(/[^\w]+/).reverse();
  const fieldOf = (step) => fields.find((field) => field.name.split(".").at(-1) === step);
  return steps.map(fieldOf).find(Boolean);
}
