// The summary. An index has a position for each of `dims`; the estimator is the last.

const data = JSON.parse(document.getElementById("data").textContent);
const dims = data.dims;
const ESTIMATOR = dims.length - 1;
const sizes = dims.map((dim) => dim.labels.length);
const results = sizes.reduce((product, size) => product * size, 1);
const measures = new Map(data.measures.map((measure) => [measure.name, measure]));
const unpacked = new Map();

function unpack(text, Kind) {
  if (!unpacked.has(text)) {
    const raw = atob(text);
    const bytes = new Uint8Array(raw.length);
    for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
    unpacked.set(text, bytes.buffer);
  }
  return new Kind(unpacked.get(text));
}

/** A function of a place. What describes a whole trial is the same for every estimator. */
function reader(text, Kind = Float32Array) {
  if (text === null) return () => NaN;
  const values = unpack(text, Kind);
  return values.length < results ? (place) => values[Math.floor(place / sizes[ESTIMATOR])] : (place) => values[place];
}

const nullHolds = reader(data.nullHolds, Uint8Array);
const notApplicable = reader(data.notApplicable, Uint8Array);
const completed = reader(measures.get("completed").values);
const intervals = reader(measures.get("intervals").values);
const range = (size) => Array.from({ length: size }, (_, k) => k);
const placeOf = (index) => index.reduce((place, position, dim) => place * sizes[dim] + position, 0);

function indexOf(place) {
  const index = [];
  for (let dim = ESTIMATOR; dim >= 0; dim--) {
    index[dim] = place % sizes[dim];
    place = Math.floor(place / sizes[dim]);
  }
  return index;
}

/** The index with some of its positions changed, given as [dim, position]; dim -1 is none. */
function moved(index, ...changes) {
  const next = [...index];
  for (const [dim, position] of changes) if (dim >= 0) next[dim] = position;
  return next;
}

function whyBlank(place) {
  if (notApplicable(place)) return "not applicable";
  return completed(place) ? "no value" : "pending";
}

function digits(measure, value) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "-∞";
  if (measure.isProportion) return (100 * value).toFixed(1);
  if (measure.isCount) return value.toLocaleString("en-US");
  if (Math.abs(value) >= 1e6) return value.toExponential(1);
  const decimals = measure.isOfPeople || Math.abs(value) >= 100 ? 1 : 3;
  return value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }).replace(/^-(?=[0.]+$)/, "");
}

function shown(measure, value) {
  const text = digits(measure, value).replace("-", "−") + (measure.isProportion ? "%" : "");
  return measure.isSigned && value > 0 && /[1-9∞]/.test(text) ? `+${text}` : text;
}

/** Functions of a place: a measure's value and error, as numbers and as text. */
function reading(measure) {
  const value = reader(measure.values);
  const error = reader(measure.errors);
  const isNull = (place) => measure.name === "power" && nullHolds(place) && !Number.isNaN(value(place));
  const flagged = reader(measure.flagged, Uint8Array);
  const marks = (place) => (isNull(place) ? "†" : "") + (flagged(place) ? measure.flag : "");
  const valueText = (place) => (Number.isNaN(value(place)) ? whyBlank(place) : shown(measure, value(place)) + marks(place));
  const { isBinomial } = measure;
  const trials = measure.isCoverage ? intervals : completed;
  const errorText = (place) => {
    if (Number.isNaN(value(place) + error(place))) return "";
    // At 0% or 100%, a standard error of 0 would claim certainty.
    if (isBinomial && !error(place)) return `of ${trials(place).toLocaleString("en-US")}`;
    return `± ${digits(measure, error(place))}`;
  };
  /** An end of the 95% Monte Carlo interval; Wilson's for power and coverage. */
  const end = (place, sign) => {
    const pull = isBinomial ? data.z ** 2 / trials(place) : 0;
    const found = (value(place) + pull / 2 + sign * Math.hypot(data.z * (error(place) || 0), pull / 2)) / (1 + pull);
    return measure.isProportion ? Math.min(Math.max(found, 0), 1) : found;
  };
  return { measure, value, error, end, isNull, flagged, valueText, errorText };
}
