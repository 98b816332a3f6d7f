// The blocks that pages are made of.

import { element } from "../core/dom.js";

export function pageHead(title, subtitle, ...actions) {
  const words = element("div", element("h1", title), subtitle && element("p.muted", subtitle));
  return element("header.page-head", words, element("div.actions", actions));
}

export function card(title, ...children) {
  return element("section.card", title && element("h2", title), children);
}

export function columns(...children) {
  return element("div.columns", children);
}

export function caption(...text) {
  return element("p.caption", text);
}

/** Headline figures, each [label, value, note]. */
export function figures(...items) {
  const figure = ([label, value, note]) =>
    element("div", element("dt", label), element("dd", value), note && element("dd.note", note));
  return element("dl.figures", items.filter(Boolean).map(figure));
}

/** Pairs of a label and its value. */
export function facts(...pairs) {
  const fact = ([label, value]) => element("div", element("dt", label), element("dd", value));
  return element("dl.facts", pairs.filter(Boolean).map(fact));
}

export function disclosure(summary, ...children) {
  return element("details", element("summary", summary), element("div.stack", children));
}

/** Links to sibling views, each [label, href, whether it is the one shown]. */
export function tabs(label, items) {
  const tab = ([text, href, isShown]) =>
    element("a", { href, "aria-current": isShown && "page" }, text);
  return element("nav.tabs", { "aria-label": label }, items.map(tab));
}

/** The parts that are given, with `separator` between them. */
export function joined(parts, separator = " · ") {
  return parts.filter(Boolean).flatMap((part, at) => (at ? [separator, part] : [part]));
}
