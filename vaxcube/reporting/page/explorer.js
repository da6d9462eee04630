// The selectors, and what they show.

const NONE = -1;
const MOST_PANELS = 24;
const ROLES = { across: "Across", down: "Down", panels: "A panel for each" };
const IN_TABLE = ["truth", "mean", "bias", "empirical_se", "model_se", "rmse", "coverage", "bias_eliminated_coverage", "power", "halts_spread", "completed", "failures"];

const byLength = range(ESTIMATOR)
  .filter((dim) => sizes[dim] > 1)
  .sort((a, b) => dims[b].numbers.length - dims[a].numbers.length);
const view = {
  measure: "bias",
  index: dims.map(() => 0),
  across: byLength[0] ?? NONE,
  down: byLength[1] ?? ESTIMATOR,
  panels: byLength.length > 1 ? ESTIMATOR : NONE,
};

const estimand = () => data.estimands[view.index[ESTIMATOR]];

const estimandNote = () => html("p", { class: "quiet estimand" }, [`Estimand: ${estimand()}`]);

/** Only the estimators of one estimand are shown together. */
function positions(dim) {
  if (dim === NONE) return [0];
  return range(sizes[dim]).filter((k) => dim !== ESTIMATOR || data.estimands[k] === estimand());
}

function selector(id, title, options, value, change) {
  const select = html("select", { id }, options.map(([key, words]) => html("option", { value: key }, [words])));
  select.value = value;
  select.addEventListener("change", () => {
    change(select.value);
    draw();
    byId(id).focus({ preventScroll: true });
  });
  return html("label", {}, [title, select]);
}

const fitsPanels = (dim) => dim === ESTIMATOR || dim === NONE || sizes[dim] <= MOST_PANELS;

/** An axis that already has a role trades places with the one that it replaces. */
function giveRole(role, dim) {
  const other = Object.keys(ROLES).find((each) => dim !== NONE && view[each] === dim);
  if (other) view[other] = other === "panels" && !fitsPanels(view[role]) ? NONE : view[role];
  view[role] = dim;
}

function drawControls() {
  const named = data.measures.map(({ name, title }) => [name, title]);
  const controls = [selector("measure", "Measure", named, view.measure, (name) => (view.measure = name))];
  const estimands = [...new Set(data.estimands)].map((name) => [name, name]);
  if (estimands.length > 1) {
    const change = (name) => (view.index[ESTIMATOR] = data.estimands.indexOf(name));
    controls.unshift(selector("estimand", "Estimand", estimands, estimand(), change));
  }
  const free = range(dims.length).filter((dim) => sizes[dim] > 1 || dim === ESTIMATOR);
  for (const [role, title] of Object.entries(ROLES)) {
    const options = free.filter((dim) => role !== "panels" || fitsPanels(dim)).map((dim) => [dim, dims[dim].title]);
    controls.push(selector(`role-${role}`, title, [...options, [NONE, "(none)"]], view[role], (dim) => giveRole(role, Number(dim))));
  }
  byId("view").replaceChildren(...controls);
  const plotted = (dim) => Object.keys(ROLES).some((role) => view[role] === dim);
  const valueSelector = (dim) => {
    const options = positions(dim).map((k) => [k, dims[dim].labels[k]]);
    return selector(`axis-${dim}`, dims[dim].title, options, view.index[dim], (k) => (view.index[dim] = Number(k)));
  };
  byId("held").replaceChildren(...free.filter((dim) => !plotted(dim)).map(valueSelector));
  byId("picked").replaceChildren(...free.filter((dim) => plotted(dim) && dim !== ESTIMATOR).map(valueSelector));
}

/** Numbers rise towards the top; names read from the top down. */
function side(dim, isDown) {
  const areNumbers = dim !== NONE && dims[dim].numbers.length > 0;
  const order = isDown && areNumbers ? positions(dim).reverse() : positions(dim);
  const labels = order.map((k) => (dim === NONE ? "" : dims[dim].labels[k]));
  return { order, labels, areNumbers, title: dim === NONE || dim === ESTIMATOR ? "" : dims[dim].title };
}

function drawSurfaces(read) {
  const [across, down, panels] = [side(view.across), side(view.down, true), side(view.panels)];
  const placeAt = (x, y, k) => placeOf(moved(view.index, [view.across, x], [view.down, y], [view.panels, k]));
  const grids = panels.order.map((k) => down.order.map((y) => across.order.map((x) => placeAt(x, y, k))));
  const places = grids.flat(2);
  const scale = scaleOf(read, places);
  const abreast = grids.length === 4 && across.order.length <= 4 ? 4 : grids.length === 4 ? 2 : Math.min(grids.length, 3);
  const room = Math.min((byId("panels").clientWidth - 16 * abreast) / abreast, 760);
  const describe = (place) => {
    const where = indexOf(place).map((k, dim) => `${dims[dim].name}: ${dims[dim].labels[k]}`);
    return [`${read.valueText(place)} ${read.errorText(place)}`, ...where].join("\n");
  };
  const figures = grids.map((grid, k) => {
    const { picture, left } = surface({ read, scale, grid, across, down, room, chosen: placeOf(view.index), choose, describe });
    const caption = panels.title ? `${panels.title}: ${panels.labels[k]}` : panels.labels[k];
    return html("figure", {}, [html("figcaption", { style: `padding: 0 12px 0 ${left}px` }, [caption]), picture]);
  });
  byId("plotted").replaceChildren(estimandNote());
  byId("panels").replaceChildren(...figures);
  byId("key").replaceChildren(...keyOf(read, scale, places));
}

function drawCell() {
  const places = positions(ESTIMATOR).map((k) => placeOf(moved(view.index, [ESTIMATOR, k])));
  const reads = IN_TABLE.filter((name) => measures.has(name))
    .map((name) => reading(measures.get(name)))
    .filter(({ measure, value }) => measure.name !== "halts_spread" || places.map(value).some(Number.isFinite));
  const head = reads.map((read) => html("th", { class: "number" }, [titleOf(read, places)]));
  const rows = places.map((place) => {
    const cells = reads.map((read) =>
      html("td", { class: "number", "data-measure": read.measure.name }, [
        read.valueText(place),
        html("div", { class: "error" }, [read.errorText(place)]),
      ]),
    );
    const name = html("th", { scope: "row" }, [dims[ESTIMATOR].labels[place % sizes[ESTIMATOR]]]);
    const blank = html("td", { class: "quiet", colspan: reads.length }, [whyBlank(place)]);
    return html("tr", { class: place === placeOf(view.index) ? "chosen" : "" }, [name, ...(completed(place) ? cells : [blank])]);
  });
  byId("cell").replaceChildren(html("caption", {}, [estimandNote()]), html("thead", {}, [html("tr", {}, [html("th", {}, ["Estimator"]), ...head])]), html("tbody", {}, rows));
  const facts = data.measures
    .filter(({ name }) => /^(mean|stop)_/.test(name))
    .map(reading)
    .filter((read) => !Number.isNaN(read.value(places[0])))
    .map((read) => `${read.measure.title}: ${read.valueText(places[0])}`);
  facts.unshift(...reads.filter((read) => places.some(read.flagged)).map((read) => read.measure.flagNote));
  if (places.some(nullHolds)) facts.unshift("† The null is true here, so this is the type I error");
  byId("facts").replaceChildren(...facts.map((fact) => html("span", {}, [fact])));
}

function drawCurve(read) {
  const dim = [view.across, view.down].find((each) => each !== NONE && each !== ESTIMATOR);
  if (dim === undefined) return byId("curve").replaceChildren();
  const lines = positions(ESTIMATOR).map((estimator) => ({
    name: dims[ESTIMATOR].labels[estimator],
    places: positions(dim).map((k) => placeOf(moved(view.index, [dim, k], [ESTIMATOR, estimator]))),
  }));
  byId("curve").replaceChildren(...curve(read, dims[dim], lines));
}

function draw() {
  const read = reading(measures.get(view.measure));
  drawControls();
  drawSurfaces(read);
  drawCell();
  drawCurve(read);
}

function choose(place, measure = view.measure) {
  Object.assign(view, { index: indexOf(place), measure });
  draw();
}

for (const link of document.querySelectorAll("a[data-place]")) {
  link.addEventListener("click", () => choose(Number(link.dataset.place), link.dataset.show));
}
// It opens at the worst cell of the first row of the ranking.
choose(Number(document.querySelector("#answer a[data-place]")?.dataset.place ?? 0));
