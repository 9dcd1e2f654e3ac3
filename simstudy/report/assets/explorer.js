// The selector that draws any cell's MISE, ISB and IV against h, on logarithmic axes.
"use strict";

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function scale(low, high, start, stop) {
  if (low === high) [low, high] = low > 0 ? [low / 2, high * 2] : [low - 1, high + 1];
  const f = low > 0 ? Math.log10 : (value) => value;
  const place = (value) => start + ((stop - start) * (f(value) - f(low))) / (f(high) - f(low));
  const powers = Array.from({ length: low > 0 ? f(high) - f(low) + 2 : 0 }, (_, i) => 10 ** (Math.floor(f(low)) + i));
  const ticks = powers.flatMap((p) => (powers.length > 4 ? [p] : (powers.length > 2 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7]).map((m) => m * p))).filter((t) => low <= t && t <= high);
  return Object.assign(place, { ticks: ticks.length > 1 ? ticks : [low, high] });
}

function plot(parent, measure, curves) {
  const svg = shape(parent, "svg", { viewBox: "0 0 340 270", role: "img", "aria-label": `${measure} against h` });
  shape(svg, "text", { x: 195, y: 14, "text-anchor": "middle", "font-weight": 600 }, measure);
  const usable = (curve) => curve[measure].filter((value) => value > 0);
  const all = curves.flatMap(usable), grid = curves.flatMap((curve) => curve.h).filter((h) => h !== null);
  if (!all.length) return;
  const least = Math.max(...curves.map((curve) => Math.min(...usable(curve))).filter(Number.isFinite));
  const x = grid.length ? scale(Math.min(...grid), Math.max(...grid), 58, 330) : Object.assign(() => 0, { ticks: [] });
  const y = scale(0.9 * Math.min(...all), Math.min(1.1 * Math.max(...all), measure === "MISE" ? 2.5 * least : Infinity), 232, 24);
  for (const t of x.ticks) shape(svg, "text", { x: x(t), y: 247, "text-anchor": "middle" }, Number(t.toPrecision(2)));
  for (const t of y.ticks) {
    shape(svg, "path", { d: `M58,${y(t)}H330`, stroke: "#e4e4e4" });
    shape(svg, "text", { x: 54, y: y(t) + 4, "text-anchor": "end" }, Number(t.toPrecision(2)));
  }
  shape(svg, "text", { x: 195, y: 264, "text-anchor": "middle" }, "h");
  shape(svg, "path", { d: "M58,24V232H330", stroke: "#555", fill: "none" });
  const inside = shape(svg, "svg", { x: 58, y: 24, width: 272, height: 208, viewBox: "58 24 272 208" });
  for (const curve of curves) {
    const points = curve[measure].flatMap((value, i) =>
      !(value > 0) ? [] : curve.h.length > 1 ? [[x(curve.h[i]), y(value)]] : [[58, y(value)], [330, y(value)]]);
    shape(inside, "polyline", { points: points.join(" "), ...curve.look });
  }
}

function makeExplorer(section) {
  const { labels, grids, values, colours } = JSON.parse(section.querySelector("script").textContent);
  const numbers = new Float32Array(Uint8Array.from(atob(values), (c) => c.charCodeAt(0)).buffer);
  const all = labels.columns[0].map((_, i) => Object.fromEntries(labels.heads.map((head, j) => [head, labels.columns[j][i]])));
  const [choices, plots, legend] = [".choices", ".plots", ".legend"].map((name) => section.querySelector(name));
  const selects = ["regression", "design", "k", "n", "region"].map((name) =>
    add(add(choices, "label", { textContent: `${name} ` }), "select", { name }));
  const ticked = new Map();

  function draw() {
    let curves = all;
    for (const select of selects) {
      const options = [...new Set(curves.map((curve) => String(curve[select.name])))], before = select.value;
      select.replaceChildren(...options.map((option) => new Option(option, option, false, option === before)));
      curves = curves.filter((curve) => String(curve[select.name]) === select.value);
    }
    legend.replaceChildren();
    plots.replaceChildren();
    const drawn = curves.flatMap((curve, index) => {
      const name = curve.estimator + ((curve.delta ?? null) === null ? "" : `, δ = ${curve.delta}`), h = grids[curve.grid];
      const dashes = ["none", "9 2", "2 2"][index % 3];
      const look = { stroke: colours[index % colours.length], "stroke-dasharray": dashes, "stroke-width": 1.6, fill: "none" };
      const label = add(legend, "label"), checked = ticked.get(name) ?? !["plus", "minus"].includes(curve.estimator);
      add(label, "input", { type: "checkbox", checked, onchange: (event) => ticked.set(name, event.target.checked) });
      shape(shape(label, "svg", {}), "path", { d: "M0,5H30", ...look });
      label.append(name);
      const [ISB, IV] = [0, 1].map((part) => h.map((_, i) => numbers[2 * (curve.start + i) + part]));
      return checked ? [{ h, look, ISB, IV, MISE: ISB.map((value, i) => value + IV[i]) }] : [];
    });
    for (const measure of ["MISE", "ISB", "IV"]) plot(plots, measure, drawn);
  }

  section.onchange = draw;
  draw();
}

document.querySelectorAll("#explorer").forEach(makeExplorer);
