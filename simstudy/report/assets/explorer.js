// The explorer: any measure in any cell, against any factor. Its state is in the address, after "#explorer?".
"use strict";

function measureWords(name) {
  const known = lookUp(DATA.measures, name) ?? {};
  return { title: lookUp(DATA.labels, name) ?? known.title ?? name, meaning: known.meaning ?? "", ideal: known.ideal ?? NaN };
}

function keyWords(name, value) {
  if (value === null) return "";
  return typeof value === "number" ? `${label(name)} = ${shown(value, 8)}` : label(value);
}

function seriesName(view, table, row) {
  return view.series.map((key) => keyWords(key, table.get(key)?.[row] ?? null)).filter(Boolean).join(", ");
}

class Explorer {
  constructor(section) {
    this.section = section;
    this.views = DATA.views.filter((view) => view.measures.length);
    this.selects = new Map();
    this.state = new URLSearchParams();
    section.hidden = !this.views.length;
    if (section.hidden) return;
    section.onchange = (event) => this.changed(event.target);
    addEventListener("hashchange", () => this.followAddress());
    fitted(section.querySelector(".plot"), () => this.draw());
    this.followAddress();
  }

  async followAddress() {
    if (!location.hash.startsWith("#explorer?")) return;
    this.state = new URLSearchParams(location.hash.slice("#explorer?".length));
    await this.draw();
    // The charts above are drawn in the first frames, and move the explorer down.
    setTimeout(() => this.section.scrollIntoView(), 100);
  }

  async changed(control) {
    if (control.type === "checkbox") this.state.set(control.name, control.checked ? "on" : "off");
    else this.state.set(control.name, control.value);
    await this.draw();
    history.replaceState(null, "", this.section.querySelector(".permalink").hash);
  }

  // Bring a select up to date and return its value. It is never replaced, so it keeps the focus.
  choose(name, title, values, words, usual = values[0]) {
    if (!this.selects.has(name)) {
      const holder = add(this.section.querySelector(".choices"), "label");
      add(holder, "span", { textContent: title });
      this.selects.set(name, add(holder, "select", { name }));
    }
    const select = this.selects.get(name), texts = values.map((value) => String(value ?? ""));
    const chosen = texts.includes(this.state.get(name)) ? values[texts.indexOf(this.state.get(name))] : usual;
    if (String([...select.options].map((option) => option.value)) !== String(texts)) {
      select.replaceChildren(...values.map((value, i) => new Option(words(value), texts[i])));
    }
    select.value = String(chosen ?? "");
    if (values.length > 1) this.link.set(name, select.value);
    return chosen;
  }

  async draw() {
    const view = this.views.find((each) => each.table === this.state.get("view")) ?? this.views[0];
    const table = await tableOf(view);
    if (view !== (this.views.find((each) => each.table === this.state.get("view")) ?? this.views[0])) return;
    this.link = new URLSearchParams();
    const titles = new Map(this.views.map((each) => [each.table, each.title]));
    this.choose("view", "View", [...titles.keys()], (name) => titles.get(name));
    const column = this.choose("column", "Measure", view.measures, (name) => measureWords(name).title);
    const varies = (name) => table.has(name) && distinct(table.get(name)).length > 1;
    const axes = view.along ? [view.along] : [...DATA.factors, "h"].filter((name) => view.selectors.includes(name) && varies(name));
    const numeric = axes.filter((name) => typeof table.get(name)[0] === "number");
    const along = this.choose("along", "Across", axes, label, numeric.includes("n") ? "n" : numeric[0] ?? axes[0]);

    let rows = table.get(column).map((_, row) => row), name = column;
    const cell = new Map();
    for (const selector of view.selectors.filter((each) => each !== along)) {
      const values = table.get(selector), isMeasure = selector === "measure" || selector === "loss";
      const present = distinct(rows.map((row) => values[row])).filter((value) => value !== null);
      const words = (value) => (isMeasure ? measureWords(value).title : label(shown(value, 8)));
      const chosen = this.choose(`at.${selector}`, label(selector), present, words);
      rows = rows.filter((row) => values[row] === chosen || values[row] === null);
      if (isMeasure) name = chosen;
      else if (chosen !== undefined) cell.set(selector, chosen);
    }
    for (const [key, select] of this.selects) select.parentNode.hidden = !this.link.has(key);

    const words = measureWords(name), differences = view.table === "comparisons";
    const yTitle = words.title + (differences ? ", less the baseline's" : "");
    const level = view.table.endsWith("coverage") ? Number(shown(table.get("level")[rows[0]], 3)) : words.ideal;
    const series = this.series(view, table, rows, column, along, yTitle);
    const holder = this.section.querySelector(".plot");
    this.section.querySelector(".meaning").textContent = words.meaning;
    this.section.querySelector(".permalink").href = `#explorer?${this.link}`;
    const valley = view.along === "h" && column === "mise";
    lineChart(holder, holder.clientWidth, { series, xTitle: label(along ?? ""), yTitle, ideal: differences ? 0 : level, valley });
    this.section.querySelector(".cell").textContent = [...cell].map(([key, value]) => `${label(key)} = ${label(shown(value, 8))}`).join(", ");
    await this.listBest(view.table === "curves" ? series : [], cell);
  }

  // Under the errors against h: each line's best h, and its efficiency there.
  async listBest(series, cell) {
    const view = this.views.find((each) => each.table === "summary"), table = series.length ? await tableOf(view) : new Map();
    const list = this.section.querySelector(".best"), at = (name, row) => table.get(name)?.[row] ?? null;
    list.replaceChildren();
    table.get("h")?.forEach((h, row) => {
      const name = seriesName(view, table, row);
      if (!series.some((each) => each.name === name) || [...cell].some(([key, value]) => ![value, null].includes(at(key, row)))) return;
      const efficiency = at("efficiency_se", row) > 0 ? `, efficiency ${withError(at("efficiency", row), at("efficiency_se", row))}` : "";
      add(list, "li", { textContent: `${name}: best h ${shown(h)}${efficiency}` });
    });
  }

  series(view, table, rows, column, along, title) {
    const at = (name, row) => table.get(name)?.[row] ?? null;
    const found = new Map();
    for (const row of rows.filter((row) => Number.isFinite(at(column, row)))) {
      const name = seriesName(view, table, row);
      const point = { x: at(along, row), y: at(column, row), se: at(lookUp(view.errors, column), row) ?? NaN, failed: at("failures", row) };
      const value = view.listed ? withError(point.y, point.se) : withError(Number(point.y.toPrecision(3)), point.se, 3);
      const place = typeof point.x === "number" ? `${label(along)} = ${shown(point.x)}` : keyWords(along, point.x);
      point.text = `${[name, place].filter(Boolean).join("; ")}: ${title} ${value}` + (point.failed ? `; ${point.failed} failed` : "");
      if (!found.has(name)) found.set(name, { name, family: at(view.series[0], row), points: [] });
      found.get(name).points.push(point);
    }
    const series = [...found.values()];
    // At first, as many whole families of lines as can be told apart.
    const cut = series[DATA.colours.length]?.family;
    const usual = series.findIndex((each) => each.family === cut);
    series.forEach((each, i) => {
      const dashes = ["none", "9 3", "2 3"][i % 3];
      each.look = { stroke: DATA.colours[i % DATA.colours.length], "stroke-dasharray": dashes, "stroke-width": 1.8 };
      const choice = this.state.get(`show.${each.name}`);
      each.shown = choice ? choice === "on" : i < (usual > 0 ? usual : DATA.colours.length);
      if (choice) this.link.set(`show.${each.name}`, choice);
    });
    this.legend(series);
    return series.filter((each) => each.shown);
  }

  legend(series) {
    const form = this.section.querySelector(".legend"), names = series.map((each) => `show.${each.name}`);
    if (String([...form.querySelectorAll("input")].map((box) => box.name)) !== String(names)) {
      form.replaceChildren();
      series.forEach((each, i) => {
        const entry = add(form, "label");
        add(entry, "input", { type: "checkbox", name: names[i] });
        shape(shape(entry, "svg", { "aria-hidden": true }), "path", { d: "M0,5H30", ...each.look });
        entry.append(each.name);
      });
    }
    form.querySelectorAll("input").forEach((box, i) => (box.checked = series[i].shown));
  }
}
