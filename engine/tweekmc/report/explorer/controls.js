// The controls, and what the reader has chosen with them.

function fill(id, options) {
  const select = byId(id), before = select.value;
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (options.some(([value]) => String(value) === before)) select.value = before;
}

const numbered = (texts) => texts.map((text, index) => [index, text]);
const axisOptions = numbered(study.axes.map((axis) => axis.label));
const boxes = study.estimators.map(() => element("input", { type: "checkbox", checked: true }));
const sliders = study.axes.map(({ usual }, axis) => {
  const slider = element("input", { type: "range", min: 0, max: lengths[axis] - 1 });
  slider.value = usual;
  return slider;
});

// It also brings the controls in line with one another.
function chosen() {
  const quantity = Number(byId("quantity").value), across = Number(byId("across").value);
  const isMap = byId("form").value === "1", others = axisOptions.filter(([axis]) => axis !== across);
  fill("statistic", numbered(study.statistics.map((statistic) => titleOf(statistic, quantity))));
  fill("second", isMap ? others : [[-1, "Estimator"], ...others]);
  byId("second-name").textContent = isMap ? "y axis" : "Colour";
  const second = Number(byId("second").value), statistic = study.statistics[byId("statistic").value];
  const held = sliders.map((slider) => slider.valueAsNumber);
  const heldAxes = range(lengths.length).filter((axis) => axis !== across && axis !== second);
  sliders.forEach((slider, axis) => {
    slider.parentElement.hidden = !heldAxes.includes(axis);
    slider.previousSibling.textContent = slider.ariaValueText = setting(axis, held[axis]);
  });
  byId("logarithmic").disabled = statistic.name === "bias";
  return {
    quantity, statistic, across, second, isMap, held, heldAxes,
    title: `${study.quantities[quantity].label}: ${titleOf(statistic, quantity)}`,
    estimators: range(boxes.length).filter((estimator) => boxes[estimator].checked),
    logarithmic: byId("logarithmic").checked && statistic.name !== "bias",
  };
}

async function redraw() {
  const choice = chosen();
  drawTable(choice);
  await drawPlot(choice);
  byId("explorer").dataset.drawn = Number(byId("explorer").dataset.drawn ?? 0) + 1;
}

document.head.append(element("script", { text: await unpacked(byId("explorer-library").textContent).text() }));
fill("quantity", numbered(study.quantities.map((quantity) => quantity.label)));
fill("form", numbered(lengths.length > 1 ? ["Lines", "Map"] : ["Lines"]));
fill("across", axisOptions);
byId("estimators").append(...boxes.map((box, index) => element("label", {}, box, ` ${study.estimators[index].label}`)));
byId("held").append(...sliders.map((slider) => element("label", {}, element("span"), slider)));
byId("explorer").addEventListener("input", (event) => event.target.tagName !== "SELECT" && redraw());
byId("explorer").addEventListener("change", (event) => event.target.tagName === "SELECT" && redraw());
await redraw();
