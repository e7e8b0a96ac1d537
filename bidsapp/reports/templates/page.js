"use strict";
// A link to something folded away unfolds it.
function unfold() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target?.scrollIntoView();
}
addEventListener("hashchange", unfold);
unfold();

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "descending" ? 1 : -1, body = heading.closest("table").tBodies[0];
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const cell = row => row.cells[heading.cellIndex];
    const number = row => cell(row).dataset.value ? sign * cell(row).dataset.value : Number.MAX_VALUE;
    const byText = (a, b) => sign * cell(a).textContent.localeCompare(cell(b).textContent, "en", {numeric: true});
    body.append(...[...body.rows].sort(heading.cellIndex ? (a, b) => number(a) - number(b) : byText));
  });
}
