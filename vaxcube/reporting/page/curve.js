// A measure along one axis through the chosen cell: a curve for each estimator, in its band.

/** Numbers lie on a true scale, with inf set apart at the end; names are evenly spaced. */
function spacing(dim, width) {
  const { numbers, labels } = dim;
  if (numbers.length < 2) return labels.map((_, k) => ((k + 0.5) * width) / labels.length);
  const length = (numbers.length < labels.length ? 0.8 : 1) * (width - 40);
  const [first, last] = [numbers[0], numbers.at(-1)];
  return labels.map((_, k) => 20 + (k < numbers.length ? (length * (numbers[k] - first)) / (last - first) : width - 40));
}

function targetsOf(measure) {
  if (measure.name === "power") return data.powerLines.map(([level]) => level);
  if (measure.isCoverage) return data.confidence === null ? [] : [data.confidence];
  return measure.isSigned ? [0] : [];
}

function styleOf(k) {
  const colour = data.palette[k % data.palette.length];
  return { colour, line: { "stroke-width": 1.8, "stroke-dasharray": ["none", "7 3", "2 3"][k % 3] } };
}

/** `points` are {x, y, top, bottom, joined}; a point that is not joined gets a bar. */
function seriesMarks(points, { colour, line }) {
  const runs = [];
  points.forEach((point, k) => {
    if (!Number.isFinite(point.y)) return;
    if (point.joined && Number.isFinite(points[k - 1]?.y)) runs.at(-1).push(point);
    else runs.push([point]);
  });
  return runs.flatMap((run) => {
    const trace = (side, along = run) => along.map((point) => `${point.x} ${point[side]}`).join("L");
    const band = `M${trace("top")}L${trace("bottom", [...run].reverse())}z`;
    const dots = points.length > 20 && run.length > 1 ? [] : run;
    return [
      run.length > 1 ? svg("path", { d: band, fill: colour, opacity: 0.16 }) : stroke(band, colour, { "stroke-width": 1.5 }),
      stroke(`M${trace("y")}`, colour, line),
      ...dots.map(({ x, y, hollow }) => svg("circle", { cx: x, cy: y, r: 3, stroke: colour, fill: hollow ? "white" : colour })),
    ];
  });
}

/** `lines` are {name, places}, with a place for each value of `dim`. */
function curve(read, dim, lines) {
  const { measure, end } = read;
  const [width, height, top] = [760, 240, 10];
  const ends = lines.flatMap(({ places }) => places.flatMap((place) => [end(place, -1), end(place, 1)]));
  const [low, most] = extent([...ends, ...targetsOf(measure)]);
  const high = most > low ? most : low + 1;
  const y = (value) => (height - 8) * (1 - (value - low) / (high - low));
  const xs = spacing(dim, width);
  const areNumbers = dim.numbers.length > 1;
  const below = labelsBelow(dim.labels, xs, height, areNumbers && xs.length <= 12 ? width : width / xs.length, areNumbers);
  const marks = [
    ...roundTicks(low, high).flatMap((tick) => [stroke(`M0 ${y(tick)}h${width}`, FAINT), text(-6, y(tick), tickText(measure, tick), "end")]),
    ...targetsOf(measure).map((level) => stroke(`M0 ${y(level)}h${width}`, GREY, dashesOf("dashed"))),
    stroke(`M0 ${height}h${width}`, GREY),
    ...below.marks,
    text(width / 2, height + below.height + 9, dim.title),
    text(-height / 2, -56, titleOf(read, lines.flatMap(({ places }) => places)), "middle", { transform: "rotate(-90)" }),
  ];
  lines.forEach(({ places }, series) => {
    const shift = (series - (lines.length - 1) / 2) * Math.min(8, width / xs.length / (lines.length + 1));
    const points = places.map((place, k) => {
      const joined = areNumbers && k < dim.numbers.length;
      const ys = { y: y(read.value(place)), top: y(end(place, 1)), bottom: y(end(place, -1)) };
      return { x: xs[k] + (joined ? 0 : shift), ...ys, joined, hollow: read.isNull(place) };
    });
    marks.push(svg("g", {}, seriesMarks(points, styleOf(series))));
  });
  const left = Math.max(66, below.reach - xs[0]);
  const picture = canvas(left + width + 16, top + height + below.height + 20, [svg("g", { transform: `translate(${left} ${top})` }, marks)]);
  const legend = lines.map(({ name }, k) => keyed([stroke("M0 7h24", styleOf(k).colour, styleOf(k).line)], name));
  if (measure.errors) legend.push(html("span", {}, ["Bands and bars are 95% Monte Carlo intervals"]));
  return [html("h3", {}, [`Through that cell, along ${dim.name}`]), estimandNote(), picture, html("div", { class: "legend" }, legend)];
}
