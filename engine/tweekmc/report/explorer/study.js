// The study's numbers. A cell is an array with one index for each axis.

const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, index) => index);

function unpacked(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

const study = JSON.parse(byId("explorer-data").textContent);
const numbers = new Float32Array(await unpacked(study.numbers).arrayBuffer());
const lengths = study.axes.map((axis) => axis.texts.length);
const strides = lengths.map((_, axis) => lengths.slice(axis + 1).reduce((a, b) => a * b, 1));
const cellCount = strides[0] * lengths[0];

const numberOf = (cell) => cell.reduce((sum, index, axis) => sum + index * strides[axis], 0);
const indexAlong = (axis, cellNumber) => Math.floor(cellNumber / strides[axis]) % lengths[axis];

// One column of the summary, over the cells' numbers.
function column(quantity, name, estimator) {
  const row = (quantity * study.columns.length + study.columns.indexOf(name)) * study.estimators.length + estimator;
  return numbers.subarray(row * cellCount, (row + 1) * cellCount);
}

function titleOf(statistic, quantity) {
  const unit = statistic.kind === "error" ? study.quantities[quantity].unit : "%";
  return unit ? `${statistic.words}, ${unit}` : statistic.words;
}

const rounded = (value, digits = 3) => (Number.isNaN(value) ? "–" : String(Number(value.toPrecision(digits))));

// The chosen statistic of one estimator in one cell, or why there is none.
function reading(choice, estimator, cellNumber) {
  const of = (name) => column(choice.quantity, name, estimator)[cellNumber];
  const value = of(choice.statistic.name), error = of(`${choice.statistic.name}_mcse`);
  const outside = Number.isNaN(value) && of("outside") > of("records");
  const gap = outside ? "outside the model" : of("records") && !of("estimates") ? "not found" : "too few to tell";
  const text = Number.isNaN(value) ? gap : `${rounded(value)} ± ${rounded(error, 2)}`;
  return { value, error, outside, text, found: of("detection_rate"), estimates: of("estimates") };
}
