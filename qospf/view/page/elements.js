// Making elements. Text goes in only as text nodes, so no name from the network is ever markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const line = (a, b, attributes) =>
  svg("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, ...attributes });

export const swatch = (kind) => html("i", { class: `key bar ${kind}` });

export function button(text, action) {
  const element = html("button", {}, text);
  element.addEventListener("click", action);
  return element;
}

export function rate(bps) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bps)) / 3));
  return `${Number((bps / 1000 ** power).toPrecision(3))}${["", "k", "m", "g", "t"][power]}bit`;
}

export const percent = (share) => `${Number((100 * share).toPrecision(2))} %`;

// A list is rebuilt only when its text changes, so that a click on its buttons is never lost.
export function fillList(id, rows) {
  const list = byId(id);
  while (list.children.length > rows.length) list.lastChild.remove();
  for (const [n, { key, text, before = [], after = [] }] of rows.entries()) {
    const old = list.children[n];
    if (old?.dataset.key !== key) {
      const item = html("li", { "data-key": key }, ...before, html("span"), ...after);
      old ? old.replaceWith(item) : list.append(item);
    }
    list.children[n].querySelector("span").textContent = text;
  }
}
