// The table of cells, filtered and sorted.

const MOST_ROWS = 200;
const sorting = { column: -1, falling: false };

// Each has a heading, a number by which a row is sorted, and the row's text.
function tableColumns(choice) {
  const of = (name) => ({ estimator, cell }) => column(choice.quantity, name, estimator)[cell];
  return [
    { heading: "Estimator", key: (row) => row.estimator, text: (row) => study.estimators[row.estimator].label },
    ...study.axes.map(({ label, texts }, axis) => (
      { heading: label, key: (row) => indexAlong(axis, row.cell), text: (row) => texts[indexAlong(axis, row.cell)] })),
    { heading: choice.title, key: of(choice.statistic.name), text: (row) => reading(choice, row.estimator, row.cell).text },
    { heading: "Found, %", key: of("detection_rate"), text: (row) => rounded(of("detection_rate")(row)) },
    { heading: "Estimates", key: of("estimates"), text: (row) => String(of("estimates")(row)) },
  ];
}

function wantedRows(choice) {
  const limit = byId("limit").valueAsNumber, under = byId("side").value === "under", rows = [];
  const held = byId("only-plotted").checked ? choice.heldAxes : [];
  for (const estimator of choice.estimators) {
    column(choice.quantity, choice.statistic.name, estimator).forEach((value, cell) => {
      const passes = Number.isNaN(limit) || (under ? value < limit : value > limit);
      if (passes && held.every((axis) => indexAlong(axis, cell) === choice.held[axis])) rows.push({ estimator, cell });
    });
  }
  return rows;
}

// Rows without a value go last, and ties go by the statistic.
function sortRows(rows, columns) {
  const sign = sorting.falling ? -1 : 1, orLast = (value) => (Number.isNaN(value) ? Number.MAX_VALUE : value);
  for (const row of rows) row.keys = [orLast(sign * columns[sorting.column].key(row)), orLast(columns.at(-3).key(row))];
  rows.sort((a, b) => a.keys[0] - b.keys[0] || a.keys[1] - b.keys[1]);
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function drawTable(choice) {
  const columns = tableColumns(choice), rows = wantedRows(choice), table = byId("cells");
  if (sorting.column >= 0) sortRows(rows, columns);
  const headings = columns.map(({ heading }, place) => {
    const onclick = () => {
      Object.assign(sorting, { column: place, falling: sorting.column === place && !sorting.falling });
      drawTable(choice);
      table.tHead.querySelectorAll("button")[place].focus();
    };
    const ariaSort = place === sorting.column ? (sorting.falling ? "descending" : "ascending") : "none";
    return element("th", { ariaSort }, element("button", { onclick }, heading));
  });
  table.tHead.replaceChildren(element("tr", {}, ...headings));
  const line = (row) => element("tr", {}, ...columns.map(({ text }) => element("td", {}, text(row))));
  table.tBodies[0].replaceChildren(...rows.slice(0, MOST_ROWS).map(line));
  byId("filter-name").textContent = `“${choice.title}”`;
  const first = rows.length > MOST_ROWS ? `, of which the first ${MOST_ROWS} are shown` : "";
  byId("count").textContent = `${rows.length.toLocaleString("en")} rows${first}. Click a heading to sort. `
    + "± is the Monte Carlo standard error.";
}
