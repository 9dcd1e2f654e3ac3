// Bring the page to life.
"use strict";

document.querySelectorAll(".comparisons").forEach(makeComparisons);
new Explorer(document.getElementById("explorer"));
new Tables(document.getElementById("numbers"));
for (const curve of DATA.curves) {
  const holder = add(document.querySelector(".curves"), "div");
  fitted(holder, (width) => trueCurve(holder, width, curve));
}
for (const image of document.querySelectorAll(".exhibit img")) {
  const button = add(add(image.closest(".exhibit"), "p", { className: "enlarge" }), "button", { textContent: "Enlarge" });
  button.onclick = image.onclick = () => (button.textContent = image.classList.toggle("enlarged") ? "Fit to the page" : "Enlarge");
}
for (const table of document.querySelectorAll(".scroll > table")) {
  const box = table.parentNode, cue = Object.assign(document.createElement("p"), { className: "aside cue", hidden: true });
  cue.textContent = "Scroll sideways for more columns →";
  box.before(cue);
  const observer = new ResizeObserver(() => (cue.hidden = box.scrollWidth <= box.clientWidth + 1));
  [box, table].forEach((each) => observer.observe(each));
}
addEventListener("beforeprint", () => document.querySelectorAll(".exhibit").forEach((exhibit) => (exhibit.open = true)));
