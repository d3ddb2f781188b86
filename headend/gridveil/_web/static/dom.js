// Building the page. Strings always become text nodes, so no name can be read as markup.

const SVG = "http://www.w3.org/2000/svg";
const drawnFrom = new WeakMap();

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
export const empty = (text) => html("p", { class: "empty" }, text);

// Redraws only when `data` has changed, so that polling keeps the reader's selection, scroll and open details.
export function draw(id, data, build) {
  const node = byId(id);
  const key = JSON.stringify(data);
  if (drawnFrom.get(node) === key) return;
  drawnFrom.set(node, key);
  const focused = node.contains(document.activeElement) && document.activeElement.getAttribute("href");
  node.replaceChildren(...[build(data)].flat());
  if (focused)
    [...node.querySelectorAll("a")]
      .find((link) => link.getAttribute("href") === focused)
      ?.focus({ preventScroll: true });
}

export function table(headings, rows) {
  const cell = (content, column) => html("td", { "data-heading": headings[column] }, content);
  return html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        headings.map((heading) => html("th", { scope: "col" }, heading)),
      ),
    ),
    html(
      "tbody",
      {},
      rows.map((row) => html("tr", {}, row.map(cell))),
    ),
  );
}

export function tiles(id, entries) {
  draw(id, entries, () =>
    entries.map(([label, value, note, level]) =>
      html("div", { class: level }, html("dt", {}, label), html("dd", {}, value), html("dd", { class: "quiet" }, note)),
    ),
  );
}
