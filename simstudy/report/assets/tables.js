// Sortable, filterable tables. Every value is set as text, never as markup.
"use strict";

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shown(value) {
  if (value === null) return "";
  return String(typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(4)) : value);
}

function compare(a, b) {
  return typeof a === "number" ? a - b : String(a).localeCompare(String(b), undefined, { numeric: true });
}

function makeTable(holder) {
  const mostRows = 200;
  const { heads, columns } = JSON.parse(holder.firstElementChild.textContent);
  const rows = (columns[0] ?? []).map((_, i) => columns.map((column) => column[i]));
  const kinds = columns.map((column) =>
    column.some((value) => typeof value === "number") ? "number" : column.some((value) => value?.length > 40) ? "prose" : "");
  const filter = rows.length > 40 && add(holder, "input", { type: "search", placeholder: "Filter, such as: sine n=500 full" });
  const table = add(add(holder, "div", { className: "scroll" }), "table");
  const top = table.createTHead().insertRow(), body = table.createTBody(), count = add(holder, "div", { className: "count" });

  function draw() {
    const words = (filter.value ?? "").toLowerCase().split(" ").filter(Boolean);
    const kept = rows.filter((row) => words.every((word) => row.some((value, j) =>
      word.includes("=") ? `${heads[j]}=${shown(value)}`.toLowerCase() === word : shown(value).toLowerCase().startsWith(word))));
    body.replaceChildren();
    for (const row of kept.slice(0, mostRows)) {
      const line = body.insertRow();
      row.forEach((value, j) => add(line, "td", {
        textContent: shown(value), className: ["holds", "partly", "fails"].includes(value) ? value : kinds[j],
      }));
    }
    count.textContent = filter ? `${Math.min(kept.length, mostRows)} of ${rows.length} rows` : "";
  }

  heads.forEach((head, j) => {
    const cell = add(top, "th", { className: kinds[j] });
    add(cell, "button", { textContent: head }).onclick = () => {
      const sign = cell.ariaSort === "ascending" ? -1 : 1;
      for (const other of top.cells) other.ariaSort = null;
      cell.ariaSort = sign > 0 ? "ascending" : "descending";
      rows.sort((a, b) => (a[j] === null || b[j] === null ? (a[j] === null) - (b[j] === null) : sign * compare(a[j], b[j])));
      draw();
    };
  });
  if (filter) Object.assign(filter, { oninput: draw, ariaLabel: "Filter the rows" });
  draw();
}

document.querySelectorAll(".table").forEach(makeTable);
