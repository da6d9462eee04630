// A measure over two axes, as a map of colours.

const BLANKS = { pending: "url(#hatched)", "not applicable": FAINT, "no value": "url(#dotted)" };
const SHORT = { pending: "", "not applicable": "n/a", "no value": "" };

/** The scale that the places share: its ends, and the colour of a value. */
function scaleOf(read, places) {
  const { measure } = read;
  let [low, high] = extent(places.map(read.value));
  let centre = null;
  if (measure.isSigned) {
    const errors = places.map(read.error).filter(Number.isFinite).sort((a, b) => a - b);
    high = Math.max(-low, high, data.noise * (errors[errors.length >> 1] ?? 0)) || 1;
    [low, centre] = [-high, 0];
  } else if (measure.isCoverage && data.confidence !== null) {
    centre = data.confidence;
    [low, high] = [Math.max(centre - data.shortfall, 0), 1];
  } else if (measure.isProportion) {
    [low, high] = [0, 1];
  } else if (low === high) {
    high = low + 1;
  }
  const shades = centre === null ? data.sequential : data.diverging;
  // Equal distances from a centre look equally dark.
  const radius = Math.max(centre - low, high - centre);
  const depth = (value) => (centre === null ? (value - low) / (high - low) : 0.5 + (value - centre) / (2 * radius));
  const colour = (value) => shades[Math.round(Math.min(Math.max(depth(value), 0), 1) * (shades.length - 1))];
  return { low, high, colour };
}

function inkOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
  return 0.299 * red + 0.587 * green + 0.114 * blue > 115 ? INK : "white";
}

/** The borders between the cells that reach `level` and those that do not. */
function borders(values, level, width, height) {
  // Values are stored in single precision, so the level is compared in it too.
  const side = (value) => (Number.isNaN(value) ? NaN : Number(value >= Math.fround(level)));
  let path = "";
  values.forEach((row, y) =>
    row.forEach((value, x) => {
      if (x && side(value) + side(row[x - 1]) === 1) path += `M${x * width} ${y * height}v${height}`;
      if (y && side(value) + side(values[y - 1][x]) === 1) path += `M${x * width} ${y * height}h${width}`;
    }),
  );
  return path;
}

/** One shape for each colour, which keeps 10,000 cells quick; and the numbers, if they fit. */
function cellMarks(read, scale, grid, width, height) {
  const shapes = new Map();
  const numbers = [];
  const gap = width >= 44 && height >= 18 ? 1 : 0;
  grid.forEach((row, y) =>
    row.forEach((place, x) => {
      const blank = Number.isNaN(read.value(place));
      const fill = blank ? BLANKS[whyBlank(place)] : scale.colour(read.value(place));
      const box = `M${x * width} ${y * height}h${width - gap}v${height - gap}h${gap - width}z`;
      shapes.set(fill, (shapes.get(fill) ?? "") + box);
      if (!gap) return;
      const [left, top, ink] = [(x + 0.5) * width, (y + 0.5) * height, blank ? GREY : inkOn(fill)];
      const error = height >= 32 ? read.errorText(place) : "";
      const words = blank ? SHORT[whyBlank(place)] : read.valueText(place);
      numbers.push(text(left, top - (error ? 6 : 0), words, "middle", { style: `fill:${ink}`, "data-at": place }));
      if (error) numbers.push(text(left, top + 7, error, "middle", { style: `fill:${ink};font-size:9px` }));
    }),
  );
  return [...[...shapes].map(([fill, d]) => svg("path", { d, fill, "shape-rendering": "crispEdges" })), ...numbers];
}

/** `grid` holds places, row by row from the top. `across` and `down` have a title and labels. */
function surface({ read, scale, grid, across, down, room, chosen, choose, describe }) {
  const [columns, rows] = [grid[0].length, grid.length];
  const letters = Math.min(longest(down.labels), 26);
  const beside = LETTER * letters + (down.title ? 30 : 8);
  const least = columns <= 12 ? 50 : 220 / columns;
  const width = Math.min(Math.max((room - beside - 12) / columns, least), 90);
  const height = rows <= 8 ? 36 : rows <= 24 && width >= 44 ? 20 : 290 / rows;
  const [right, bottom] = [columns * width, rows * height];
  const below = labelsBelow(across.labels, range(columns).map((x) => (x + 0.5) * width), bottom, width, across.areNumbers);
  const left = Math.max(beside, below.reach - width / 2);
  const marks = [...cellMarks(read, scale, grid, width, height), ...below.marks];
  for (const [level, colour, style] of read.measure.name === "power" ? data.powerLines : []) {
    const path = borders(grid.map((row) => row.map(read.value)), level, width, height);
    marks.push(stroke(path, colour, { "stroke-width": 2.5, "data-contour": level, ...dashesOf(style) }));
  }
  const step = stride(15, height);
  const start = down.areNumbers ? roundestStart(down.labels, step) : 0;
  down.labels.forEach((words, y) => {
    if (y % step === start) marks.push(label(-6, (y + 0.5) * height, words, 26, "end"));
  });
  const tall = Math.max(bottom + below.height + (across.title ? 20 : 0), Math.min(LETTER * down.title.length, 170));
  const middle = Math.max(bottom, Math.min(LETTER * down.title.length, tall)) / 2;
  marks.push(label(right / 2, bottom + below.height + 9, across.title, 40, "middle"));
  marks.push(label(-middle, 9 - beside, down.title, 26, "middle", { transform: "rotate(-90)" }));
  grid.forEach((row, y) => {
    const x = row.indexOf(chosen);
    if (x >= 0) marks.push(ring((x + 0.5) * width, (y + 0.5) * height, width, height));
  });
  const tip = svg("title");
  const area = svg("rect", { width: right, height: bottom, fill: "transparent", class: "area" }, [tip]);
  const placeUnder = (event) => {
    const box = area.getBoundingClientRect();
    const part = (fraction, many) => Math.min(Math.max(Math.floor(fraction * many), 0), many - 1);
    return grid[part((event.clientY - box.top) / box.height, rows)][part((event.clientX - box.left) / box.width, columns)];
  };
  area.addEventListener("click", (event) => choose(placeUnder(event)));
  area.addEventListener("mousemove", (event) => (tip.textContent = describe(placeUnder(event))));
  const picture = canvas(left + right + 12, tall + 6, [svg("g", { transform: `translate(${left} 6)` }, [...marks, area])]);
  return { picture, left };
}

function ring(x, y, width, height) {
  const [w, h] = [Math.max(width - 5, 8), Math.max(height - 5, 8)];
  const box = { x: x - (w + 1) / 2, y: y - (h + 1) / 2, width: w, height: h, rx: 4, fill: "none" };
  return svg("g", {}, [svg("rect", { ...box, stroke: "white", "stroke-width": 3.5 }), svg("rect", { ...box, stroke: INK, "stroke-width": 1.2 })]);
}

/** The measure's title, which says so where a rejection rate is a type I error. */
function titleOf(read, places) {
  const known = places.filter((place) => !Number.isNaN(read.value(place)));
  if (!known.some(read.isNull)) return read.measure.title;
  return known.every(read.isNull) ? "Type I error" : "Power and type I error";
}

function keyOf(read, scale, places) {
  const { measure } = read;
  const [length, margin] = [260, 22];
  const { low, high } = scale;
  const steps = 65;
  const bar = range(steps).map((k) => {
    const fill = scale.colour(low + ((high - low) * k) / (steps - 1));
    return svg("rect", { x: margin + (k * length) / steps, width: length / steps + 0.6, height: 10, fill });
  });
  const numbers = roundTicks(low, high).map((tick) => text(margin + (length * (tick - low)) / (high - low), 20, tickText(measure, tick)));
  const key = [html("strong", {}, [titleOf(read, places)]), canvas(length + 2 * margin, 28, [...bar, ...numbers])];
  for (const [level, colour, style] of measure.name === "power" ? data.powerLines : []) {
    key.push(keyed([stroke("M0 7h24", colour, { "stroke-width": 2.5, ...dashesOf(style) })], `${100 * level}% power`));
  }
  for (const why of new Set(places.filter((place) => Number.isNaN(read.value(place))).map(whyBlank))) {
    key.push(keyed([svg("rect", { width: 24, height: 14, fill: BLANKS[why] })], why));
  }
  if (places.some(read.isNull)) key.push(html("span", {}, ["† Where the null is true, this is the type I error"]));
  if (places.some(read.flagged)) key.push(html("span", {}, [measure.flagNote]));
  return key;
}
