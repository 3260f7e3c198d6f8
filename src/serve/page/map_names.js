// Writes as many names on the map as there is room for.

import { svg } from "./dom.js";

/** These are in units of the names' own size. A letter's width is about that of the widest common font. */
const LETTER_WIDTH = 0.62;
const LINE_HEIGHT = 1.25;
const MAX_NAMES = 60;

/** @typedef {{ x: number, y: number, width: number, height: number }} Box */
/** @typedef {{ text: string, kind: string, points: [number, number][] }} Name It may go beside any of its points. */

/** @param {Box} a @param {Box} b */
function overlap(a, b) {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

/** Each place that a name could have within the view. @param {Name} name @param {Box} view @param {number} size @returns {Box[]} */
function boxes({ text, points }, view, size) {
  const width = LETTER_WIDTH * size * text.length;
  const height = LINE_HEIGHT * size;
  const shown = points.filter(([x, y]) => overlap({ x, y, width: 0, height: 0 }, view));
  const beside = shown.flatMap(([x, y]) => {
    const left = Math.min(Math.max(x - width / 2, view.x), view.x + view.width - width);
    return [y - height, y].map((top) => ({ x: left, y: top, width, height }));
  });
  return beside.filter((box) => width <= view.width && box.y >= view.y && box.y + height <= view.y + view.height);
}

/** @param {Name[]} names The most wanted first. @param {Box} view @param {number} size Of the text, in the view's units. */
export function placeNames(names, view, size) {
  /** @type {Map<string, Box>} */
  const placed = new Map();
  const texts = [];
  for (const name of names) {
    if (placed.has(name.text) || placed.size === MAX_NAMES) continue;
    const taken = [...placed.values()];
    const box = boxes(name, view, size).find((each) => !taken.some((other) => overlap(each, other)));
    if (!box) continue;
    placed.set(name.text, box);
    const transform = `translate(${Math.round(box.x + box.width / 2)} ${Math.round(box.y + box.height / 2)}) scale(${size / 10})`;
    texts.push(svg("text", { class: name.kind, transform }, name.text));
  }
  return texts;
}
