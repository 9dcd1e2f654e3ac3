// The study's tables, sorted, filtered and paged.
"use strict";

const RELATIONS = {
  "<": (a, b) => a < b, "<=": (a, b) => a <= b, "≤": (a, b) => a <= b,
  ">": (a, b) => a > b, ">=": (a, b) => a >= b, "≥": (a, b) => a >= b,
};

// Case and the kind of dash do not count.
function simplified(text) {
  return text.toLowerCase().replace(/[–−]/g, "-");
}

function spellings(value) {
  return [shown(value, 8), shown(value), label(shown(value, 8))].map(simplified);
}

// A test of a row for each term of a filter such as "sine n = 500 and efficiency > 1.1".
function filterTests(text, table) {
  const titles = Object.entries(DATA.measures).map(([name, measure]) => [name, measure.title]);
  const phrases = [...Object.entries(DATA.labels), ...titles].filter(([, words]) => /[\s,;]/.test(words));
  phrases.sort(([, a], [, b]) => b.length - a.length);
  const named = phrases.reduce((rest, [name, words]) => rest.split(simplified(words)).join(simplified(name)), simplified(text));
  const terms = named.replace(/\s*(==|!=|<=|>=|[=<>≠≤≥])\s*/g, "$1").split(/[\s,;]+/).filter((term) => !["", "and", "&"].includes(term));
  const spellingsOfMeasure = (name) => [...spellings(name), simplified(measureWords(name).title)];
  return terms.map((term) => {
    const [, name, sign, wanted] = term.match(/^(.+?)(==|!=|<=|>=|[=<>≠≤≥])(.*)$/) ?? [];
    const column = table.get([...table.keys()].find((head) => spellingsOfMeasure(head).includes(name)));
    if (name && !column && table.has("measure")) {
      // In a table with a row for each measure, "bias > 0" asks for that measure's rows.
      const [measures, values] = [table.get("measure"), table.get("value")];
      return (row) => spellingsOfMeasure(measures[row]).includes(name) && (!wanted || satisfies(values[row], sign, wanted));
    }
    if (!column) {
      const isWord = Number.isNaN(Number(term)), isName = lookUp(DATA.labels, term) !== undefined;
      const matches = (text) => (isWord && !isName ? text.includes(term) : text === term);
      // Nearly every row names the baseline, so a bare word does not search that column.
      const searched = [...table].filter(([head]) => head !== "baseline").map(([, values]) => values);
      const columns = searched.filter((values) => !isWord || values.some((value) => typeof value === "string"));
      return (row) => columns.some((values) => spellings(values[row]).some(matches));
    }
    return (row) => !wanted || satisfies(column[row], sign, wanted);
  });
}

// A value equals what the table shows of it, but an inequality is about the unrounded number.
function satisfies(value, sign, wanted) {
  if (/[<>≤≥]/.test(sign)) return typeof value === "number" && RELATIONS[sign](value, Number(wanted));
  return (spellings(value).includes(wanted) || value === Number(wanted)) === sign.startsWith("=");
}

function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : String(a).localeCompare(String(b), undefined, { numeric: true });
}

class Tables {
  constructor(section) {
    this.views = DATA.views.filter((view) => view.listed);
    section.hidden = !this.views.length;
    if (section.hidden) return;
    const form = add(section, "form", { className: "choices", onsubmit: (event) => event.preventDefault() });
    const field = (title, tag, properties) => {
      const holder = add(form, "label");
      add(holder, "span", { textContent: title });
      return add(holder, tag, properties);
    };
    this.select = field("Table", "select", { name: "table", onchange: () => this.open() });
    this.select.append(...this.views.map((view) => new Option(view.title, view.table)));
    this.filter = field("Filter", "input", { type: "search", placeholder: "words, or terms such as n = 500, n > 50", oninput: () => this.turn(0) });
    this.shared = add(section, "p", { className: "aside" });
    this.element = add(add(section, "div", { className: "scroll" }), "table");
    const pager = add(section, "div", { className: "pager" });
    this.previous = add(pager, "button", { textContent: "Previous", onclick: () => this.turn(this.page - 1) });
    this.next = add(pager, "button", { textContent: "Next", onclick: () => this.turn(this.page + 1) });
    this.count = add(pager, "output");
    this.open();
  }

  async open() {
    const view = this.views[this.select.selectedIndex];
    this.table = await tableOf(view);
    this.view = view;
    this.order = Array.from({ length: view.rows.length }, (_, row) => row);
    const columns = [...this.table.keys()].filter((name) => !Object.values(view.errors).includes(name));
    const constant = columns.filter((name) => this.order.length > 1 && !lookUp(view.errors, name) && distinct(this.table.get(name)).length === 1);
    const shared = constant.filter((name) => this.cell(name, 0)).map((name) => `${name} = ${this.cell(name, 0)}`);
    this.shared.textContent = `${view.note}± is one standard error.${shared.length ? ` In every row, ${shared.join(", ")}.` : ""} In Python, this is results.${view.table}.`;
    this.heads = columns.filter((name) => !constant.includes(name));
    this.kinds = this.heads.map((name) => (this.table.get(name).some((value) => typeof value === "number") ? "number" : ""));
    this.element.replaceChildren();
    const top = this.element.createTHead().insertRow();
    this.heads.forEach((name, j) => {
      const head = add(top, "th", { className: this.kinds[j], scope: "col" });
      add(head, "button", { textContent: name, onclick: () => this.sort(head, this.table.get(name)) });
    });
    this.body = this.element.createTBody();
    this.turn(0);
  }

  cell(name, row) {
    const value = this.table.get(name)[row], errors = this.table.get(lookUp(this.view.errors, name));
    if (typeof value === "string") return label(value);
    return errors ? withError(value, errors[row]) : shown(value, DATA.factors.includes(name) ? 8 : 4);
  }

  sort(head, values) {
    const sign = head.ariaSort === "ascending" ? -1 : 1, empty = (row) => shown(values[row]) === "";
    for (const other of head.parentNode.cells) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    this.order.sort((a, b) => (empty(a) || empty(b) ? empty(a) - empty(b) : sign * compare(values[a], values[b])));
    this.turn(0);
  }

  turn(page) {
    const tests = filterTests(this.filter.value, this.table), size = innerWidth < 600 ? 6 : 20;
    const kept = this.order.filter((row) => tests.every((test) => test(row)));
    const last = Math.max(Math.ceil(kept.length / size) - 1, 0);
    this.page = Math.max(0, Math.min(last, page));
    const first = this.page * size, rows = kept.slice(first, first + size);
    this.body.replaceChildren();
    for (const row of rows) {
      const line = this.body.insertRow();
      this.heads.forEach((name, j) => (add(line, "td", { textContent: this.cell(name, row), className: this.kinds[j] }).dataset.head = name));
    }
    this.previous.ariaDisabled = this.page === 0;
    this.next.ariaDisabled = this.page === last;
    this.count.textContent = rows.length ? `Rows ${first + 1} to ${first + rows.length} of ${kept.length}` : "No row matches the filter.";
  }
}
