// The section in which a reader types factors, and sees what they give.

const typedTexts = new Map(); // by the factor's name; a factor that is not here keeps the answer's value
let typing = null; // the scenario's factors, the calculator and the answer that are on the page

const ownValue = (table, name) => (Object.hasOwn(table, name) ? table[name] ?? NaN : NaN);
const factorText = (value) => (Math.abs(value) >= 0.1 || value === 0 ? fixed(value, 3) : significant(value, 3));

// A decimal comma is understood. Anything else that is not a plain number gives NaN.
function parsed(text) {
  const plain = text.trim().replace(",", ".").replace("−", "-");
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
}

function showTyping(scenario, place) {
  const calculator = place && DATA.curves[place.variant];
  typing = place?.typed ? { fields: scenario.factors, calculator, answer: place.typed } : null;
  byId("typed").hidden = false;
  byId("typing").hidden = !typing;
  const reason = calculator?.refused ?? "this combination has no answer to start from";
  byId("no-typing").textContent = typing ? "" : `Factors cannot be typed here, because ${reason}.`;
  if (!typing) return;

  const hasToday = Object.keys(typing.answer.today).length > 0;
  byId("today").hidden = byId("fill-today").hidden = !hasToday;
  byId("stage").textContent = typing.answer.stage;
  byId("fields").replaceChildren(...typing.fields.map(fieldRow));
  judgeTyped();
}

function fieldRow({ name, symbol: parts }) {
  const { answer, calculator } = typing, [low, high] = calculator.ranges[name];
  const field = element("input", { type: "text", inputmode: "decimal", autocomplete: "off", "aria-label": name, "data-factor": name });
  field.placeholder = factorText(answer.factors[name]);
  field.value = typedTexts.get(name) ?? "";
  field.addEventListener("input", () => {
    if (field.value.trim()) typedTexts.set(name, field.value); else typedTexts.delete(name);
    judgeTyped();
    writeAddress();
  });
  const numbers = [factorText(ownValue(answer.today, name)), field.placeholder, field].map((cell) => element("td", { class: "n" }, cell));
  numbers[0].hidden = byId("today").hidden;
  const range = low === high ? `only ${significant(low, 6)}` : `${significant(low, 6)} to ${significant(high, 6)}`;
  return element("tr", {}, element("td", {}, symbol(parts, name)), ...numbers, element("td", {}, range));
}

// Returns what is wrong with one factor's value. A flag that `stops` means that no β can be given.
function flagsOf({ name, free, min, max }, value) {
  const [low, high] = typing.calculator.ranges[name], inStudy = typing.answer.factors[name], flags = [];
  if (Number.isNaN(value)) return [{ text: `“${typedTexts.get(name)}” is not a number. Write ${name} as in 1.35.`, stops: true }];
  if (value === inStudy) return [];
  if (value < low || value > high) {
    const range = `${significant(low, 6)} to ${significant(high, 6)}`;
    flags.push({ text: `${name} = ${value} is outside its valid range, ${range}, so this page gives no β for it.`, stops: true });
  }
  if (!free) flags.push({ text: `${name} is fixed at ${significant(inStudy, 6)} in the study, and you have changed it.` });
  else if (min !== null && value < min) flags.push({ text: `${name} = ${value} breaks the study's lower bound of ${min}.` });
  else if (max !== null && value > max) flags.push({ text: `${name} = ${value} breaks the study's upper bound of ${max}.` });
  return flags;
}

function judgeTyped() {
  const { fields, calculator, answer } = typing;
  const valueOf = (name) => (typedTexts.has(name) ? parsed(typedTexts.get(name)) : answer.factors[name]);
  const factors = new Map(fields.map(({ name }) => [name, valueOf(name)]));
  const flags = fields.map((field) => flagsOf(field, factors.get(field.name)));
  byId("fields").querySelectorAll("input").forEach((field, index) => field.setAttribute("aria-invalid", flags[index].length > 0));
  const lines = flags.flat().map(({ text }) => text);

  let components = flags.flat().some(({ stops }) => stops) ? null : componentsAt(calculator, factors, answer.targets);
  if (components?.some(({ weight, counted }) => weight > 0 && counted.some(({ beta }) => !Number.isFinite(beta)))) {
    lines.push("Together, these factors lie outside the valid range for some components, so this page gives no β for them.");
    components = null;
  }
  const isUsed = fields.some(({ name }) => typedTexts.has(name));
  for (const limit of components && isUsed ? calculator.limits ?? [] : []) {
    const margin = marginOf(limit, factors, components);
    if (Number.isNaN(margin)) lines.push(`The study's limit “${limit.label}” has no value at these factors.`);
    else if (margin < -(limit.tolerance ?? 0)) lines.push(`These factors break the study's limit “${limit.label}”.`);
  }

  typing.components = components;
  byId("typed").dataset.factors = `Your factors: ${[...factors].map(([name, value]) => `${name} = ${significant(value, 4)}`).join(", ")}`;
  byId("typed").classList.toggle("is-used", isUsed);
  const list = element("ul", {}, ...lines.map((line) => element("li", {}, line)));
  byId("flags").replaceChildren(...(lines.length ? [element("div", { class: "warnings" }, element("b", {}, "Your factors are flagged"), list)] : []));
  byId("judged").replaceChildren(...(components ? [summaryTable(components), ...(calculator.by ? [labelTable(components)] : [])] : []));
  byId("components").hidden = !components;
  showComponents();
  showAssessCommand(factors);
  addCopyButtons(byId("typed"));
}

function summaryTable(components) {
  const { answer, calculator } = typing, rows = [];
  const beta = statisticsOf(components, (one) => one.beta), hasSpread = components.length > 1 || beta.sd > 0;
  const measures = hasSpread ? { mean: "mean", sd: "sd of", min: "min", max: "max" } : { mean: "" };
  // The curves give β to two decimals, so the third is not shown.
  for (const [key, word] of Object.entries(measures)) {
    if (!(answer.deviation && key === "sd")) rows.push([`${word} β`.trim(), fixed(answer.beta[key], 2), fixed(beta[key], 2)]);
  }
  if (answer.deviation) {
    const deviation = statisticsOf(components, (one) => one.beta - one.target);
    for (const [key, word] of Object.entries(measures)) {
      const label = element("span", {}, `${word} β − β`, element("sub", {}, "T"));
      rows.push([label, ...[answer.deviation, deviation].map((values) => fixed(values[key], 2, key !== "sd"))]);
    }
  }
  if (answer.targets.length) {
    const below = weightedMean(components, meanOfCounted((one) => Number(one.beta < one.target - KEYS.at_target)));
    rows.push(["weight below target", percent(answer.beta.share_below_target, 0), percent(below, 0)]);
  }
  const objective = weightedMean(components, ({ cell }) => cell(KEYS.penalty));
  if (Number.isFinite(objective)) rows.push([`objective (${answer.objective_name})`, significant(answer.objective, 3), significant(objective, 3)]);
  for (const key of columnHeaders(KEYS.change).keys()) {
    const name = key.slice(KEYS.change.length), change = weightedMean(components, ({ cell }) => cell(key), true);
    rows.push([`change in ${name}`, percent(ownValue(answer.design_change, name), 1, true), percent(change, 1, true)]);
  }
  const notes = [...(answer.targets.length ? ["A β within 0.01 of its target may be counted on either side of it."] : []), ...calculator.remarks ?? []];
  return tableOf("What your factors give", ["", answer.stage, "yours"], rows, 1, notes.join(" "));
}

// The header of each column whose key has this beginning, in any part.
function columnHeaders(beginning) {
  const columns = typing.calculator.parts.flatMap((part) => part.columns);
  return new Map(columns.filter(({ key }) => key.startsWith(beginning)).map(({ key, header }) => [key, header]));
}

const labelText = (label) => (typeof label === "string" ? label : significant(label, 6));

function shadeOf(deviation) {
  return Math.sign(deviation) * KEYS.shade_steps.filter((step) => Math.abs(deviation) > step).length;
}

function labelTable(components) {
  const { by, cells } = typing.calculator, members = cells.map(() => []);
  for (const component of components) members[component.cell(KEYS.cell) - 1].push(component);
  const [down, across] = [0, 1].map((axis) => [...new Set(cells.map((labels) => labels[axis]))]);
  const cellAt = (first, second) => {
    const inCell = members[cells.findIndex((labels) => labels[0] === first && labels[1] === second)] ?? [];
    const [beta, target] = ["beta", "target"].map((key) => weightedMean(inCell, meanOfCounted((one) => one[key])));
    return { text: fixed(beta, 2), shade: shadeOf(beta - target) };
  };
  const rows = down.map((first) => [labelText(first), ...across.map((second) => cellAt(first, second))]);
  const header = [by[0], ...(by.length > 1 ? across.map(labelText) : ["β"])];
  const note = typing.answer.targets.length ? `▼ is more than ${KEYS.shade_steps[0]} below its target, and ▲ as far above it.` : "";
  const table = tableOf(`Weighted mean β by ${by.join(" and ")}, with your factors`, header, rows, 1, note);
  table.classList.add("shaded");
  return table;
}

// A table of thousands of rows takes long to lay out, so it is made only while it is open.
function showComponents() {
  if (!byId("components").open || !typing?.components) return byId("component-table").replaceChildren();
  const labels = columnHeaders(KEYS.label), designs = columnHeaders(KEYS.design), betas = columnHeaders(KEYS.beta);
  const targets = columnHeaders(KEYS.target);
  labels.delete(KEYS.weight);
  const rows = typing.components.slice().sort((a, b) => a.cell(KEYS.number) - b.cell(KEYS.number)).map(({ cell, weight }) => [
    ...[...labels.keys()].map((key) => labelText(cell(key))),
    significant(weight, 3),
    ...[...designs.keys()].map((key) => significant(cell(key), 4)),
    ...[...betas.keys(), ...targets.keys()].map((key) => fixed(cell(key), 3)),
  ]);
  const header = [...labels.values(), "weight", ...designs.values(), ...betas.values(), ...targets.values()];
  const table = tableOf("Each component, with your factors", header, rows, labels.size);
  table.tabIndex = 0;
  byId("component-table").replaceChildren(table);
  addCopyButtons(byId("component-table"));
}

function showAssessCommand(factors) {
  const { fields, answer } = typing;
  if (!answer.assess || [...factors.values()].some((value) => !Number.isFinite(value))) return byId("assess").replaceChildren();
  const flags = fields.map(({ name, flag }) => ` --set ${flag[0]}${significant(factors.get(name), 8)}${flag[1]}`);
  const command = element("p", { class: "command" }, element("code", {}, answer.assess + flags.join("")));
  const note = "It takes your factors as today's too. So compare its β, and not its change in material or a target of “current”.";
  byId("assess").replaceChildren(element("h2", {}, "The command that checks β for your factors"), command, element("p", { class: "note" }, note));
}

function replaceTyped(texts) {
  typedTexts.clear();
  for (const [name, text] of texts) typedTexts.set(name, text);
  show();
}

byId("components").addEventListener("toggle", showComponents);
byId("go-typing").addEventListener("click", () => {
  byId("typed").scrollIntoView();
  byId("typing").querySelector("input")?.focus();
});
byId("clear").addEventListener("click", () => replaceTyped([]));
byId("fill-today").addEventListener("click", () => {
  const withToday = typing.fields.filter(({ name }) => Object.hasOwn(typing.answer.today, name));
  replaceTyped(withToday.map(({ name }) => [name, String(typing.answer.today[name])]));
});
