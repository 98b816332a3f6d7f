// Building elements. A string always becomes a text node, so no name is ever read as markup.

/** element("a.button.primary", { href, onclick }, ...children). Attributes may be left out. */
export function element(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  const attributes = parts[0]?.constructor === Object ? parts.shift() : {};
  node.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (isShown(value)) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, parts);
}

/** Replace a node's children. Arrays are flattened; null, undefined and false are skipped. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(isShown));
  return node;
}

/** Like `fill`, but moves the keyboard focus to the control that replaces the focused one. */
export function refill(node, ...children) {
  const focused = node.contains(document.activeElement) && document.activeElement;
  const controls = () => [...node.querySelectorAll("a, button, summary, [tabindex]")];
  const position = controls().indexOf(focused);
  fill(node, children);
  if (!focused) return;
  const isSame = (each) => each.href === focused.href && each.textContent === focused.textContent;
  (controls().find(isSame) ?? controls()[position])?.focus({ preventScroll: true });
}

/** Announce `text` to screen readers. */
export function announce(text) {
  document.getElementById("announcer").textContent = text;
}

let idCount = 0;

export function newId() {
  return `id-${++idCount}`;
}

export function themeColor(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function isShown(value) {
  return value !== null && value !== undefined && value !== false;
}
