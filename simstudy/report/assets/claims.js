// The picture of a claim: each comparison with its bar, over the stretch that the claim needs.
"use strict";

const OUTCOME_COLOURS = { for: "#00639c", against: "#b84a00", undecided: "#595959" };

// Its lower and upper bounds, which are equal for a number to agree with.
function needed(comparison) {
  return [comparison.agrees_with ?? comparison.above ?? -Infinity, comparison.agrees_with ?? comparison.below ?? Infinity];
}

// Half the length of its bar. Against a published simulation, that includes the authors' error.
function reach(comparison) {
  return 2 * Math.hypot(comparison.se ?? 0, comparison.published_se ?? 0);
}

function drawComparison(svg, comparison, x, y, size) {
  const colour = OUTCOME_COLOURS[comparison.outcome], centre = x(comparison.value);
  if (reach(comparison)) {
    const bar = `M${x(comparison.value - reach(comparison))},${y}H${x(comparison.value + reach(comparison))}`;
    shape(svg, "path", { d: bar, stroke: colour, "stroke-width": size / 2.4 });
  }
  if (comparison.outcome === "against") {
    const r = 1.35 * size;
    shape(svg, "path", { d: `M${centre - r},${y}l${r},${r}l${r},${-r}l${-r},${-r}z`, fill: colour });
  } else {
    shape(svg, "circle", { cx: centre, cy: y, r: size - 0.5, stroke: colour, fill: comparison.outcome === "for" ? colour : "#fff" });
  }
  return { x: centre, y, text: `${comparison.label || "value"}: ${withError(comparison.value, comparison.se)}, ${comparison.outcome}` };
}

function comparisonsChart(holder, width, given) {
  const named = given.length <= 9;
  const comparisons = named ? given : given.toSorted((a, b) => a.value - b.value);
  const longest = Math.max(...comparisons.slice(0, 9).map((comparison) => comparison.label.length));
  const step = named ? 15 : 72 / comparisons.length, bottom = step * comparisons.length + 6;
  const box = { left: named && longest ? Math.min(7 * longest + 12, 0.48 * width) : 18, right: width - 18 };
  const svg = canvas(holder, width, bottom + 34, `${given[0].measure}. The arrow keys read out each comparison.`);
  const ends = comparisons.flatMap((each) => [each.value - reach(each), each.value + reach(each), ...needed(each)]);
  const x = scale(extent(ends), box.left, box.right, { pad: 0.1, count: Math.max(2, Math.floor((box.right - box.left) / 62)) });
  const shared = distinct(comparisons.map((each) => String(needed(each)))).length === 1;
  (shared ? comparisons.slice(0, 1) : comparisons).forEach((comparison, i) => {
    const [from, to] = needed(comparison).map((bound) => Math.max(box.left, Math.min(box.right, x(bound))));
    const top = shared ? 0 : 3 + i * step, height = shared ? bottom : step;
    shape(svg, "rect", { x: from, y: top, width: to - from, height, fill: "#e3f1fb" });
    const edges = needed(comparison).filter(Number.isFinite).map((bound) => `M${x(bound)},${top}v${height}`);
    shape(svg, "path", { d: edges.join(""), stroke: "#333" });
  });
  shape(svg, "path", { d: `M${box.left},${bottom}H${box.right}` + x.ticks.map((tick) => `M${x(tick)},${bottom}v3`).join(""), stroke: "#777" });
  for (const tick of x.ticks) shape(svg, "text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, shown(tick, 8));
  shape(svg, "text", { x: box.right, y: bottom + 30, "text-anchor": "end" }, given[0].measure);
  const marks = comparisons.map((comparison, i) => {
    const y = 3 + (i + 0.5) * step, letters = (box.left - 8) / 6.6;
    const words = comparison.label.length > letters ? `${comparison.label.slice(0, letters - 1)}…` : comparison.label;
    if (named) shape(svg, "text", { x: box.left - 6, y: y + 4, "text-anchor": "end" }, words.replace(/(?<=[\u0300-\u036f])_/g, ""));
    return drawComparison(svg, comparison, x, y, comparisons.length > 60 ? 1.6 : 3.2);
  });
  readOut(svg, [marks]);
}

function makeComparisons(holder) {
  const all = JSON.parse(holder.firstElementChild.textContent).filter((comparison) => comparison.value !== null);
  for (const measure of distinct(all.map((comparison) => comparison.measure))) {
    const part = add(holder, "div");
    fitted(part, (width) => comparisonsChart(part, width, all.filter((comparison) => comparison.measure === measure)));
  }
}
