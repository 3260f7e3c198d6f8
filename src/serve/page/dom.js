// Builds elements from data, so that a feed's text is only ever text, and updates the page in place, so that focus,
// selection and scrolling survive.

/** @typedef {Node | string | number | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/**
 * Names that start with `--` are CSS variables, since the page's policy forbids style attributes.
 * @param {HTMLElement | SVGElement} element @param {Attributes} attributes @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined || value === false) continue;
    if (name.startsWith("--")) element.style.setProperty(name, String(value));
    else element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) {
    if (child !== undefined && child !== false) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

export function remPixels() {
  return parseFloat(getComputedStyle(document.documentElement).fontSize);
}

/** @param {string} text */
export function note(text) {
  return html("p", { class: "quiet" }, text);
}

/** A heading that starts with `>` is of a column of figures. @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  const align = (/** @type {number} */ column) => (headings[column]?.startsWith(">") ? "figure" : undefined);
  const head = headings.map((text, column) => html("th", { scope: "col", class: align(column) }, text.replace(">", "")));
  const body = rows.map((row) => html("tr", {}, ...row.map((cell, column) => html("td", { class: align(column) }, cell))));
  return html("table", {}, html("thead", {}, html("tr", {}, ...head)), html("tbody", {}, ...body));
}

/** A box that scrolls, by keyboard too. @param {string} label @param {Child} content */
export function scroller(label, content) {
  return html("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": label }, content);
}

/** Makes an element's children these. @param {string} id @param {Child[]} children */
export function show(id, ...children) {
  reconcile(byId(id), html("div", {}, ...children));
}

/** @param {Node} node */
function identity(node) {
  return node instanceof Element ? `${node.nodeName} ${node.getAttribute("data-key")}` : node.nodeName;
}

/** @param {Node} parent @param {Node} model */
function reconcile(parent, model) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const nodes = [...model.childNodes].map((wanted) => {
    const kept = spare.get(identity(wanted))?.shift();
    if (kept) update(kept, wanted);
    return kept ?? wanted;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  const focused = document.activeElement;
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
  // Moving an element takes the focus from it.
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** @param {Node} node @param {Node} model */
function update(node, model) {
  if (node.isEqualNode(model)) return;
  const isStyled = (/** @type {Node} */ each) => each instanceof HTMLElement || each instanceof SVGElement;
  if (!isStyled(node) || !isStyled(model)) {
    node.nodeValue = model.nodeValue;
    return;
  }
  // A fold that the reader has opened stays open.
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  for (const { name, value } of model.attributes) {
    if (name === "style") node.style.cssText = value;
    else if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  reconcile(node, model);
}
