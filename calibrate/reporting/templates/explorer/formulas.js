// Works out the columns of a calculator, as results/calculator.py does.
// A formula is a list that names one of the operations below, so nothing from the study is run as script.

const WHOLE = 4e-15; // floor and ceil forgive so much, as the engine does

// The normal distribution: by its series near the centre, and by its continued fraction in the tails.
function Phi(x) {
  if (!(Math.abs(x) < 40)) return x > 0 ? 1 : x < 0 ? 0 : NaN;
  const density = Math.exp(-x * x / 2) / Math.sqrt(2 * Math.PI), distance = Math.abs(x);
  if (distance < 3) {
    let sum = x;
    for (let term = x, k = 3; k < 120; k += 2) sum += term *= x * x / k;
    return 0.5 + density * sum;
  }
  let fraction = distance;
  for (let k = 80; k > 0; k--) fraction = distance + k / fraction;
  return x < 0 ? density / fraction : 1 - density / fraction;
}

// Its inverse, by halving an interval.
function PhiInverse(p) {
  if (!(p > 0 && p < 1)) return p === 0 ? -Infinity : p === 1 ? Infinity : NaN;
  if (p > 0.5) return -PhiInverse(1 - p);
  let low = -40, high = 0;
  for (let step = 0; step < 56; step++) {
    const middle = (low + high) / 2;
    if (Phi(middle) < p) low = middle; else high = middle;
  }
  return (low + high) / 2;
}

const comparison = (holds) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? NaN : Number(holds(a, b)));
const OPERATIONS = new Map(Object.entries({
  "+": (a, b) => a + b, "-": (a, b) => a - b, "*": (a, b) => a * b, "/": (a, b) => a / b, neg: (a) => -a,
  "**": Math.pow, sqrt: Math.sqrt, exp: Math.exp, log: Math.log, log10: Math.log10, abs: Math.abs, hypot: Math.hypot,
  sin: Math.sin, cos: Math.cos, tan: Math.tan, asin: Math.asin, acos: Math.acos, atan: Math.atan, tanh: Math.tanh,
  floor: (a) => Math.floor(a + Math.abs(a) * WHOLE), ceil: (a) => Math.ceil(a - Math.abs(a) * WHOLE),
  Phi, Phi_inverse: PhiInverse, min: Math.min, lesser: Math.min, max: Math.max, greater: Math.max,
  where: (test, a, b) => (Number.isNaN(test) ? NaN : test !== 0 ? a : b), select: (test, a, b) => (test !== 0 ? a : b),
  at_most: (a, b) => Number(a <= b), and: (a, b) => a * b,
  "<": comparison((a, b) => a < b), "<=": comparison((a, b) => a <= b), "==": comparison((a, b) => a === b),
  ">": comparison((a, b) => a > b), ">=": comparison((a, b) => a >= b), "!=": comparison((a, b) => a !== b),
}));

// Returns a function that gives a term's value for a component. `lookUp` gives a name's number, or its column.
function compiled(term, lookUp) {
  if (!Array.isArray(term)) {
    const value = typeof term === "string" ? lookUp(term) : term;
    return Array.isArray(value) ? (row) => value[row] ?? NaN : () => value ?? NaN;
  }
  const operation = OPERATIONS.get(term[0]), operands = term.slice(1).map((part) => compiled(part, lookUp));
  return (row) => operation(...operands.map((operand) => operand(row)));
}

// Reads a table along straight lines. It gives NaN beyond the ends.
function interpolated(xs, ys, x) {
  if (!(x >= xs[0] && x <= xs[xs.length - 1])) return NaN;
  const after = xs.findIndex((knot) => knot >= x);
  return after === 0 ? ys[0] : ys[after - 1] + (ys[after] - ys[after - 1]) * (x - xs[after - 1]) / (xs[after] - xs[after - 1]);
}

// Sums one component's Chebyshev series. It gives NaN beyond the ends.
function summed(series, row, x) {
  const angle = Math.acos(2 * (x - series.low[row]) / (series.high[row] - series.low[row]) - 1);
  return series.coefficients[row].reduce((sum, coefficient, degree) => sum + coefficient * Math.cos(degree * angle), 0);
}

// Returns every column of one part, by its key. `factors` is a Map, and `targets` are those of the chosen answer.
function columnsOf(part, factors, targets) {
  const cells = new Map([...factors].map(([name, value]) => [KEYS.factor + name, value])).set(KEYS.target_change, 0);
  const forEachRow = (valueAt) => Array.from({ length: part.size }, (_, row) => valueAt(row));
  const lookUp = (key) => cells.get(key);
  for (const column of part.columns) {
    const along = compiled((column.curve ?? column.series)?.along, lookUp);
    let values;
    if (column.key.startsWith(KEYS.study_target)) {
      const codes = DATA.lists[part.target_codes[column.key.slice(KEYS.study_target.length) - 1]];
      values = codes.map((code) => targets[code]);
    } else if ("values" in column) values = DATA.lists[column.values];
    else if ("members" in column) values = DATA.lists[column.members].map((name) => factors.get(name));
    else if (column.curve) values = forEachRow((row) => interpolated(column.curve.x[row], column.curve.y[row], along(row)));
    else if (column.series) values = forEachRow((row) => summed(column.series, row, along(row)));
    else values = forEachRow(compiled(column.term, lookUp));
    cells.set(column.key, values);
  }
  return cells;
}

// Returns a row for each component: its cells by their keys, and each β that counts with its target.
function componentsAt(calculator, factors, targets) {
  return calculator.parts.flatMap((part) => {
    const columns = columnsOf(part, factors, targets);
    return Array.from({ length: part.size }, (_, row) => {
      const cell = (key) => columns.get(key)?.[row] ?? NaN;
      const counted = part.counted.map(([beta, target]) => ({ beta: cell(beta), target: cell(target) }));
      return { cell, counted, weight: cell(KEYS.weight) };
    });
  });
}

// The weighted mean of the numbers that `valueOf` gives. With `skipsMissing`, a component without one is left out.
function weightedMean(components, valueOf, skipsMissing = false) {
  let total = 0, weight = 0;
  for (const component of components) {
    const value = valueOf(component);
    if (component.weight > 0 && (Number.isFinite(value) || !skipsMissing)) {
      total += component.weight * value;
      weight += component.weight;
    }
  }
  return total / weight;
}

const meanOfCounted = (valueOf) => ({ counted }) => counted.reduce((sum, one) => sum + valueOf(one), 0) / counted.length;

// The mean, sd, least and greatest of a quantity of the β that count.
function statisticsOf(components, valueOf) {
  const values = components.filter(({ weight }) => weight > 0).flatMap(({ counted }) => counted.map(valueOf));
  const mean = weightedMean(components, meanOfCounted(valueOf));
  const variance = weightedMean(components, meanOfCounted((one) => (valueOf(one) - mean) ** 2));
  return { mean, sd: Math.sqrt(variance), min: values.reduce((a, b) => Math.min(a, b)), max: values.reduce((a, b) => Math.max(a, b)) };
}

// A limit's margin, which is negative where the limit is broken.
function marginOf(limit, factors, components) {
  const lookUp = (name) => {
    if (name.startsWith(KEYS.factor)) return factors.get(name.slice(KEYS.factor.length));
    if (name.startsWith(KEYS.mean_of)) return weightedMean(components, ({ cell }) => cell(name.slice(KEYS.mean_of.length)));
    const key = name.slice(KEYS.least_of.length);
    return components.reduce((least, { cell, weight }) => (weight > 0 ? Math.min(least, cell(key)) : least), Infinity);
  };
  return compiled(limit.term, lookUp)(0);
}
