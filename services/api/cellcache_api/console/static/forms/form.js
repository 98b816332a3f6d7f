// Sending a form, and showing each error beside the field that caused it.

import { element, fill } from "../core/dom.js";
import { capitalize } from "../core/labels.js";
import { notice } from "../parts/states.js";

export class FieldError extends Error {
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

/** `submit(showStatus)` sends the form, and may report its progress. */
export function form({ fields, body, verb, submit }) {
  const errorBox = element("div.stack", { role: "alert" });
  const status = element("span.muted", { role: "status" });
  const submitButton = element("button.button.primary", { type: "submit" }, verb);

  async function onsubmit(event) {
    event.preventDefault();
    if (submitButton.ariaBusy) return;
    fill(errorBox);
    for (const field of fields) field.setError(field.isInUse() ? field.validate() : null);
    const invalid = fields.find((field) => field.control.ariaInvalid);
    if (invalid) return reveal(invalid);
    submitButton.ariaBusy = "true";
    try {
      await submit((text) => fill(status, text));
    } catch (error) {
      error.field?.setError(error.message);
      if (error.field) reveal(error.field);
      else fill(errorBox, notice("bad", error.message));
    }
    submitButton.ariaBusy = null;
    fill(status);
  }
  return element(
    "form.stack",
    { novalidate: true, onsubmit },
    body,
    errorBox,
    element("div.actions", submitButton, status),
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
    const files = filesOf(field);
    for (const file of files) body.append(field.name, file, pathOf(file));
    if (!files.length)
      body.append(field.name, Array.isArray(value) ? JSON.stringify(value) : value);
  }
  return body;
}

function filesOf(field) {
  return [field.value()].flat().filter((value) => value instanceof File);
}

/** A file from a folder keeps its path, in which the service may find its site. */
function pathOf(file) {
  return file.webkitRelativePath || file.name;
}

/** A `catch` handler that assigns the service's error to the field it names, or to `fallback`. */
export function asFieldError(fields, fallback = null) {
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
      isImplied ? capitalize(error.message.replace(`${place}: `, "")) : error.message,
    );
  };
}

function fieldOfFile(fields, place) {
  // Browsers send a quote in a file's name as %22, and a second file of one name gets a suffix.
  const escaped = (name) => name.replaceAll('"', "%22");
  const labelOf = (field) =>
    filesOf(field)
      .map((file) => escaped(pathOf(file)))
      .find((label) => escaped(place).startsWith(label));
  const named = fields
    .filter(labelOf)
    .sort((one, other) => labelOf(other).length - labelOf(one).length);
  return named.find((field) => place.includes(` (${field.name})`)) ?? named[0];
}

/** The field of the last key in the path that has one: for `demand.log.columns`, the log. */
function fieldOfKey(fields, place) {
  const keys = place.split(/[^\w]+/).reverse();
  const fieldOf = (key) => fields.find((field) => field.name.split(".").at(-1) === key);
  return keys.map(fieldOf).find(Boolean);
}
