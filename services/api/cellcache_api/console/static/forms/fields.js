// Labelled controls. A field is named after the document key that it sets, or that key's tail.

import { element, fill, newId } from "../core/dom.js";
import { count, fileSize } from "../core/format.js";

export const NEEDED = "This is needed.";

/** A field has a `node`, its `control`, `value()`, `validate()`, `setHint` and `setError`. */
function field(
  name,
  label,
  control,
  { hint, required, value, validate = () => null, shown = control },
) {
  const [id, hintId, errorId] = [newId(), newId(), newId()];
  const hintNode = element("p.hint", { id: hintId }, hint);
  const errorNode = element("p.field-error", { id: errorId });
  Object.assign(control, { id, name, ariaRequired: required ? "true" : null });
  control.setAttribute("aria-describedby", `${errorId} ${hintId}`);
  const node = element(
    "div.field",
    element("label", { for: id }, label),
    shown,
    errorNode,
    hintNode,
  );
  function setError(message) {
    fill(errorNode, message);
    control.ariaInvalid = message ? "true" : null;
  }
  control.addEventListener("input", () => setError(null));
  return {
    name,
    node,
    control,
    value,
    setError,
    setHint: (text) => fill(hintNode, text),
    isInUse: () => !node.closest("[hidden]"),
    validate: () => validate() ?? (required && value() === null ? NEEDED : null),
  };
}

export function fieldGrid(fields) {
  const nodes = fields.map((field) => field.node);
  return element("div.field-grid", nodes);
}

export function textField(name, label, { hint, required, validate, ...attributes } = {}) {
  const input = element("input", {
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
  return field(name, label, input, {
    hint,
    required,
    validate,
    value: () => input.value.trim() || null,
  });
}

export function numberField(name, label, { hint, required, ...attributes } = {}) {
  const input = element("input", { type: "number", step: "any", ...attributes });
  const value = () => (input.value === "" ? null : input.valueAsNumber);
  const validate = () => (input.validity.badInput ? "Enter a number." : null);
  return field(name, label, input, { hint, required, value, validate });
}

export function numberListField(name, label, options) {
  const text = textField(name, label, {
    ...options,
    validate: () =>
      value()?.every(Number.isFinite) === false ? "Enter numbers, such as 0, 0.5, 1." : null,
  });
  const value = () =>
    text
      .value()
      ?.split(/[\s,;]+/)
      .filter(Boolean)
      .map(Number) ?? null;
  return { ...text, value };
}

/** Plain numbers, or sizes with units, which the service checks. */
export function sizeListField(name, label, options) {
  const text = textField(name, label, options);
  const size = (item) => (Number.isFinite(Number(item)) ? Number(item) : item);
  // A space separates two items only if no unit follows it.
  const value = () =>
    text
      .value()
      ?.split(/\s*[,;]\s*|\s+(?=[\d.])/)
      .filter(Boolean)
      .map(size) ?? null;
  return { ...text, value };
}

/** `choices` are pairs of a value and its label. */
export function selectField(name, label, choices, { hint, value: chosen } = {}) {
  const option = ([value, text]) => element("option", { value, selected: value === chosen }, text);
  const select = element("select", choices.map(option));
  return field(name, label, select, { hint, value: () => select.value || null });
}

export function checkField(name, label, { hint, checked }) {
  const input = element("input", { type: "checkbox", checked });
  const made = field(name, label, input, { hint, value: () => input.checked });
  made.node.classList.add("check");
  made.node.prepend(input);
  return made;
}

/** A checkbox for each of `choices`. The value is null if none is checked. */
export function choicesField(name, label, choices, { hint, checked = [] }) {
  const box = ([value, text]) =>
    element(
      "label",
      element("input", { type: "checkbox", value, checked: checked.includes(value) }),
      text,
    );
  const group = element(
    "div.choices",
    { role: "group", "aria-label": label, tabindex: -1 },
    choices.map(box),
  );
  function value() {
    const values = [...group.querySelectorAll(":checked")].map((input) => input.value);
    return values.length ? values : null;
  }
  return field(name, label, group, { hint, value });
}

/** Also has `setFile`, because a script can't set a file input's value. */
export function fileField(name, label, options) {
  const input = element("input", { type: "file", onchange: describe });
  const size = element("span.muted.desktop-only");
  const remove = element(
    "button.button.quiet",
    { type: "button", "aria-label": `Remove the file for ${label}`, onclick: clear },
    "Remove",
  );
  const value = () => input.files[0] ?? null;
  function describe() {
    remove.hidden = !value();
    fill(size, value() && fileSize(value().size));
  }
  function setFile(file) {
    const transfer = new DataTransfer();
    if (file) transfer.items.add(file);
    input.files = transfer.files;
    made.setError(null);
    describe();
  }
  function clear() {
    setFile(null);
    input.focus();
  }
  describe();
  const shown = element("div.file", input, size, remove);
  const made = field(name, label, input, { ...options, value, shown });
  return { ...made, setFile };
}

/** Several files, or all the files in a folder. Like a `fileField`, it has `setFile`. */
export function folderField(name, label, options) {
  const onchange = ({ target }) => choose(target.files);
  const input = element("input", { type: "file", multiple: true, onchange });
  const folder = element("input", { type: "file", webkitdirectory: true, hidden: true, onchange });
  const browse = element(
    "button.button.quiet",
    { type: "button", onclick: () => folder.click() },
    "Choose a folder",
  );
  const size = element("span.muted.desktop-only");
  let chosen = null;
  function choose(files) {
    const isHidden = (file) => file.webkitRelativePath.includes("/.");
    const transfer = new DataTransfer();
    for (const file of files) if (!isHidden(file)) transfer.items.add(file);
    input.files = transfer.files;
    folder.value = "";
    chosen = input.files.length ? [...input.files] : null;
    const bytes = chosen?.reduce((sum, file) => sum + file.size, 0);
    fill(size, chosen && `${count(chosen.length, "file")}, ${fileSize(bytes)}`);
    made.setError(null);
  }
  const shown = element("div.file", input, size, browse, folder);
  const made = field(name, label, input, { ...options, value: () => chosen, shown });
  return { ...made, setFile: (file) => choose(file ? [file] : []) };
}

export function filesField(name, label, { hint }) {
  const input = element("input", { type: "file", multiple: true });
  return field(name, label, input, {
    hint,
    value: () => [...input.files],
    shown: element("div.file", input),
  });
}

/** A text area for the keys of a document that have no field of their own. */
export function jsonField(label, example) {
  const area = element("textarea", {
    rows: 3,
    spellcheck: "false",
    placeholder: JSON.stringify(example),
  });
  function validate() {
    try {
      return JSON.parse(area.value.trim() || "{}")?.constructor === Object
        ? null
        : "Enter a JSON object.";
    } catch (error) {
      return `This is not JSON: ${error.message}`;
    }
  }
  const hint = [
    "Any other keys, as the ",
    element("a", { href: "docs", target: "_blank" }, "API"),
    " takes them.",
  ];
  return field("document", label, area, { hint, validate, value: () => area.value.trim() || null });
}
