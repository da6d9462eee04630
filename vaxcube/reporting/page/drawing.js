// Building elements. Text goes in only as text nodes, so no name is ever read as markup.

const INK = "#1f2429";
const GREY = "#5c6670";
const FAINT = "#e3e6e9";
const LETTER = 6.8;
const SVG = document.getElementById("patterns").namespaceURI;
const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children) node.append(child);
  return node;
}

const html = (tag, attributes = {}, children = []) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, children = []) => filled(document.createElementNS(SVG, tag), attributes, children);
const canvas = (width, height, children) => svg("svg", { width, height, viewBox: `0 0 ${width} ${height}` }, children);
const shortened = (words, most) => (words.length > most ? `${words.slice(0, most - 1)}…` : words);
const longest = (texts) => texts.reduce((most, words) => Math.max(most, words.length), 0);
const stroke = (d, colour, more = {}) => svg("path", { d, fill: "none", stroke: colour, ...more });
const dashesOf = (style) => ({ "stroke-dasharray": style === "dashed" ? "5 3" : "none" });
const keyed = (mark, words) => html("span", {}, [canvas(24, 14, mark), words]);

function text(x, y, words, anchor = "middle", more = {}) {
  return svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "central", ...more }, [words]);
}

/** A label cut to `most` letters, which shows in full under the pointer. */
function label(x, y, words, most, anchor, more) {
  return filled(text(x, y, shortened(words, most), anchor, more), {}, [svg("title", {}, [words])]);
}

/** Of things `pitch` apart that each need `room`, every how many fit. */
function stride(room, pitch) {
  const least = Math.ceil(room / pitch);
  return least < 5 ? least : 5 * Math.ceil(least / 5);
}

/** Where to start on every `step`th number, so as to show those with the fewest digits. */
function roundestStart(labels, step) {
  const digitsFrom = (start) => {
    const kept = labels.filter((_, k) => k % step === start);
    return kept.reduce((sum, words) => sum + words.replace(".", "").replace(/^[−0]+|0+$|∞/g, "").length, 0) / kept.length;
  };
  return range(Math.min(step, labels.length)).reduce((best, start) => (digitsFrom(start) <= digitsFrom(best) ? start : best));
}

/** Labels under a plot, slanted if names would not fit. Returns the marks and their height. */
function labelsBelow(labels, xs, y, pitch, areNumbers) {
  const letters = Math.min(longest(labels), 24);
  const slanted = !areNumbers && LETTER * letters > pitch - 2;
  const room = slanted ? 18 : areNumbers ? LETTER * (letters + 1) : 0;
  const marks = [];
  const step = Math.max(stride(room, pitch), 1);
  const start = areNumbers ? roundestStart(labels, step) : 0;
  let last = -Infinity;
  labels.forEach((words, k) => {
    if (k % step !== start || xs[k] - last < room - 1) return;
    last = xs[k];
    const turn = slanted ? { transform: `rotate(-35 ${xs[k]} ${y + 10})` } : {};
    marks.push(label(xs[k], y + 11, words, 24, slanted ? "end" : "middle", turn));
  });
  return { marks, height: slanted ? 20 + 0.58 * LETTER * letters : 22, reach: slanted ? 0.82 * LETTER * letters : 0 };
}

/** Round numbers from `low` to `high`. */
function roundTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((digit) => (high - low) / (digit * power) <= 6);
  const first = Math.ceil(low / step - 1e-6);
  return range(Math.floor(high / step + 1e-6) - first + 1).map((k) => (first + k) * step);
}

function tickText(measure, value) {
  const number = String(Number((measure.isProportion ? 100 * value : value).toPrecision(3)));
  return number.replace("-", "−") + (measure.isProportion ? "%" : "");
}

function extent(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 0];
  return [finite.reduce((a, b) => Math.min(a, b)), finite.reduce((a, b) => Math.max(a, b))];
}
