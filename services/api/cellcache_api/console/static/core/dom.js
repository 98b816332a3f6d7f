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

/** Replace a node's children. Arrays are flattened; null, undefined and false are passed over. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(isShown));
  return node;
}

/** As `fill`, but the keyboard's focus passes to the control that takes the old one's place. */
export function refill(node, ...children) {
  const held = node.contains(document.activeElement) && document.activeElement;
  const controls = () => [...node.querySelectorAll("a, button, summary, [tabindex]")];
  const place = controls().indexOf(held);
  fill(node, children);
  if (!held) return;
  const isSame = (each) => each.href === held.href && each.textContent === held.textContent;
  (controls().find(isSame) ?? controls()[place])?.focus({ preventScroll: true });
}

/** Say something to those who use a screen reader. */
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
