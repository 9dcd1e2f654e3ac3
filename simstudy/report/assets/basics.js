// Elements, numbers and packed tables. Every value is set as text, never as markup.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function lookUp(object, name) {
  return Object.hasOwn(object, name) ? object[name] : undefined;
}

function label(name) {
  return String(lookUp(DATA.labels, name) ?? name);
}

function shown(value, digits = 4) {
  if (value === null || value === undefined || Number.isNaN(value)) return "";
  if (typeof value !== "number") return String(value);
  const size = Math.abs(value);
  if (size && size !== Infinity && (size < 1e-5 || size >= 1e12)) return Number(value.toPrecision(digits)).toExponential();
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

// The value to the second digit of its standard error.
function withError(value, se, most = 8) {
  if (!(se > 1e-12 * Math.abs(value)) || !Number.isFinite(se + value)) return shown(value);
  const power = Math.floor(Math.log10(Number(se.toPrecision(2))));
  const digits = Math.min(Math.floor(Math.log10(Math.abs(value) || se)) - power + 2, most);
  if (power < -9 || power > 1) return `${shown(value, Math.max(digits, 1))} ± ${shown(se, 2)}`;
  return `${digits === most ? shown(value, most) : value.toFixed(1 - power).replace(/^-(?=[0.]+$)/, "")} ± ${se.toFixed(1 - power)}`;
}

// The inverse of _pack in explorer.py: a Map from each column's name to its values.
async function unpack({ length, columns, data }) {
  const zipped = Uint8Array.from(atob(data), (character) => character.charCodeAt(0));
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const table = new Map();
  let place = 0;
  for (const column of columns) {
    const words = new Uint8Array(8 * length);
    const first = column.levels ? 4 - column.bytes : 0;
    for (let plane = first; plane < first + column.bytes; plane++) {
      for (let row = 0, sum = 0; row < length; row++) words[8 * row + plane] = sum = (sum + bytes[place++]) & 255;
    }
    const view = new DataView(words.buffer);
    const read = column.levels ? (row) => column.levels[view.getUint32(8 * row)] : (row) => view.getFloat64(8 * row);
    table.set(column.name, Array.from({ length }, (_, row) => read(row)));
  }
  return table;
}

function tableOf(view) {
  return (view.unpacked ??= unpack(view.rows));
}

function distinct(values) {
  return [...new Set(values)];
}

// Call draw(width) now, and whenever the holder's width changes.
function fitted(holder, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (holder.clientWidth && holder.clientWidth !== width) requestAnimationFrame(() => draw(width));
    width = holder.clientWidth;
  }).observe(holder);
}
