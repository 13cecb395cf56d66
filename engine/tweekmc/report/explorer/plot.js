// Lines with their Monte Carlo bands, or maps.

const MOST_LINES = 8, MOST_MAPS = 4, MOST_MARKERS = 40, NORMAL_95 = 1.96;
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];

// Plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const setting = (axis, index) => `${study.axes[axis].label}: ${study.axes[axis].texts[index]}`;
const hoverText = (...lines) => lines.map(plain).join("<br>");

// Up to `most` of the indices, from the first to the last.
const spread = (count, most) =>
  count <= most ? range(count) : range(most).map((step) => Math.round((step * (count - 1)) / (most - 1)));

function cellAt(choice, across, second) {
  const cell = choice.held.with(choice.across, across);
  return numberOf(choice.second < 0 ? cell : cell.with(choice.second, second));
}

function indexAxis(axis) {
  const { label, texts } = study.axes[axis], shown = spread(texts.length, 8);
  const ticktext = shown.map((index) => plain(texts[index]));
  return { title: { text: plain(label) }, tickvals: shown, ticktext, zeroline: false, automargin: true };
}

function lineAxis(axis) {
  const { label, numbers: values } = study.axes[axis];
  if (!values) return indexAxis(axis);
  const wide = values[0] > 0 && values.at(-1) > 20 * values[0];
  return { title: { text: plain(label) }, type: wide ? "log" : "linear", automargin: true };
}

// One polygon for each run of points that have a value, so that a band does not bridge a gap.
function band(x, points, colour, logarithmic) {
  const runs = [[]];
  points.forEach(({ value, error }, index) => (Number.isNaN(value + error) ? runs.push([]) : runs.at(-1).push(index)));
  const edge = (index, side) => {
    const { value, error } = points[index];
    return Math.max(value + side * NORMAL_95 * error, logarithmic ? value / 10 : -Infinity);
  };
  const around = (outward, back) => runs.flatMap((run) => [...run.map(outward), ...run.toReversed().map(back), null]);
  return {
    x: around((index) => x[index], (index) => x[index]),
    y: around((index) => edge(index, 1), (index) => edge(index, -1)),
    mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: `${colour}30`, hoverinfo: "skip", showlegend: false,
  };
}

function lines(choice) {
  const { across, second, estimators } = choice, traces = [];
  const x = study.axes[across].numbers ?? range(lengths[across]);
  const levels = second < 0 ? [0] : spread(lengths[second], MOST_LINES);
  estimators.forEach((estimator, order) => levels.forEach((level, shade) => {
    const own = study.estimators[estimator], colour = second < 0 ? own.colour : COLOURS[shade];
    const names = second < 0 ? [own.label] : [...(estimators.length > 1 ? [own.label] : []), setting(second, level)];
    const points = x.map((_, index) => reading(choice, estimator, cellAt(choice, index, level)));
    const legendgroup = `${estimator} ${level}`;
    traces.push({ ...band(x, points, colour, choice.logarithmic), legendgroup }, {
      x, y: points.map((point) => point.value), name: plain(names.join(", ")), legendgroup, hoverinfo: "text",
      text: points.map((point, index) => hoverText(...names, setting(across, index), point.text)),
      mode: x.length > MOST_MARKERS ? "lines" : "lines+markers",
      line: { color: colour, dash: second < 0 ? "solid" : DASHES[order % DASHES.length] },
    });
  }));
  const type = choice.logarithmic ? "log" : "linear";
  const thinned = second >= 0 && lengths[second] > MOST_LINES;
  return {
    traces,
    layout: { xaxis: lineAxis(across), yaxis: { title: { text: plain(choice.title) }, type, automargin: true } },
    note: "Bands are 95% Monte Carlo intervals. A gap has too few estimates, or lies outside the model."
      + (thinned ? ` ${MOST_LINES} of the ${lengths[second]} colours are shown.` : ""),
  };
}

function maps(choice) {
  const { across, second } = choice, shown = choice.estimators.slice(0, MOST_MAPS), traces = [];
  const title = { text: plain(choice.logarithmic ? `log10 of ${choice.title}` : choice.title), side: "right" };
  const layout = {
    grid: { rows: 1, columns: Math.max(shown.length, 1) }, plot_bgcolor: "#ddd", annotations: [], showlegend: false,
    coloraxis: { colorscale: "Viridis", colorbar: { title } }, yaxis: { ...indexAxis(second), showgrid: false },
  };
  shown.forEach((estimator, order) => {
    const xaxis = order ? `x${order + 1}` : "x";
    const rows = range(lengths[second]).map((up) =>
      range(lengths[across]).map((index) => ({ index, up, ...reading(choice, estimator, cellAt(choice, index, up)) })));
    const each = (of) => rows.map((row) => row.map(of)), outside = rows.flat().filter((point) => point.outside);
    traces.push({
      type: "heatmap", xaxis, coloraxis: "coloraxis", hoverinfo: "text",
      z: each(({ value }) => (choice.logarithmic ? Math.log10(value || NaN) : value)),
      text: each(({ index, up, text }) => hoverText(setting(across, index), setting(second, up), text)),
    }, {
      xaxis, x: outside.map((point) => point.index), y: outside.map((point) => point.up), hoverinfo: "skip",
      mode: "markers", marker: { symbol: "x-thin-open", color: "#444" },
    });
    layout[xaxis.replace("x", "xaxis")] = { ...indexAxis(across), showgrid: false, range: [-0.5, lengths[across] - 0.5] };
    const text = plain(study.estimators[estimator].label);
    layout.annotations.push({ text, xref: `${xaxis} domain`, yref: "paper", x: 0.5, y: 1, yanchor: "bottom", showarrow: false });
  });
  const more = choice.estimators.length > MOST_MAPS ? ` The first ${MOST_MAPS} estimators are shown.` : "";
  return { traces, layout, note: `Grey cells have too few estimates. Those with a cross lie outside the model.${more}` };
}

function drawPlot(choice) {
  const { traces, layout, note } = (choice.isMap ? maps : lines)(choice);
  byId("plot-note").textContent = note;
  const common = { margin: { t: 30, r: 10 }, hovermode: "closest", showlegend: true };
  const buttons = [["toImage", "zoom2d", "pan2d", "autoScale2d"]];
  return Plotly.react("plot", traces, { ...common, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}
