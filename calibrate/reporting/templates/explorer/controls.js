// The controls, the address that holds their state, and the answer that they choose.

const TYPED_PREFIX = "yours."; // in the address, before the name of a typed factor
let scenario, choice; // the scenario on the page, and an index for each of its controls

const startOf = (ofScenario) => ofScenario.controls.map(({ start }) => start);
const plainKey = (key) => key.replace(/^target\.beta/, "beta");
const indexOf = (control, text) => control.values.findIndex((value) => value === text || Number(value) === parsed(text));

function chooseScenario(next, nextChoice) {
  [scenario, choice] = [next, nextChoice];
  if (byId("scenario")) byId("scenario").selectedIndex = DATA.scenarios.indexOf(scenario);
  byId("about").textContent = scenario.description;
  byId("remark").textContent = scenario.remark && `The target cannot be moved here, because ${scenario.remark}.`;
  byId("sliders").replaceChildren(...scenario.controls.map(controlBox));
  for (const name of typedTexts.keys()) if (!scenario.factors.some((factor) => factor.name === name)) typedTexts.delete(name);
}

function controlBox(control, place) {
  const id = `control-${place}`, label = element("label", { for: id }, symbol(control.symbol, control.key));
  const output = element("output", { for: id, "aria-hidden": true });
  const field = control.is_list
    ? element("select", { id }, ...control.texts.map((text, index) => element("option", { value: index }, text)))
    : element("input", { id, type: "range", min: 0, max: control.values.length - 1, step: 1 });
  const showValue = () => field.setAttribute("aria-valuetext", (output.textContent = control.texts[choice[place]]));
  field.dataset.control = control.key;
  field.value = choice[place];
  field.disabled = control.values.length < 2;
  field.addEventListener("input", () => {
    choice[place] = Number(field.value);
    showValue();
    show();
  });
  showValue();
  if (control.is_list) return element("div", { class: "row" }, label, field);
  return element("div", { class: control.is_target ? "target" : "target input" }, element("div", { class: "row" }, label, output), field);
}

// Shows the answer that the controls choose. It was solved, and its tables written, when the file was made.
function show(alerts = []) {
  const place = scenario.answers[choice.join()];
  byId("alert").textContent = alerts.join("\n");
  byId("alert").hidden = !alerts.length;
  if (place) {
    byId("answer").replaceChildren(byId(`answer-${place.answer}`).content.cloneNode(true));
    showAlongTarget(place);
  } else {
    const reason = "The study pools these keys only together. Choose “all together” for each of them, or for none.";
    byId("answer").replaceChildren(element("p", { class: "error" }, element("b", {}, "This combination has no answer."), `\n${reason}`));
  }
  addCopyButtons(byId("answer"));
  showTyping(scenario, place);
  if (!alerts.length) writeAddress();
}

// Adds the chart and the table of the factors against the target, with the chosen target marked in both.
function showAlongTarget(place) {
  const along = byId(`along-${place.variant}`)?.content.cloneNode(true);
  if (!along) return;
  along.querySelector("tbody").rows[place.row].classList.add("chosen");
  if (place.x !== null) {
    const rules = [...along.querySelectorAll(".chart .rule")], band = rules[0].cloneNode();
    const [bottom, top] = [rules[0], rules.at(-1)].map((rule) => rule.getAttribute("d").match(/,([\d.]+)/)[1]);
    band.setAttribute("d", `M${place.x},${top}V${bottom}`);
    band.setAttribute("class", "chosen");
    rules[0].before(band);
  }
  const charts = byId("answer").querySelector(".charts");
  charts.after(along.querySelector(".table"));
  charts.append(along);
}

function addressOfState() {
  const pairs = [
    ...(scenario.name === null ? [] : [["scenario", scenario.name]]),
    ...scenario.controls.map((control, place) => [control.key, control.values[choice[place]]]),
    ...[...typedTexts].map(([name, text]) => [TYPED_PREFIX + name, text.trim()]),
  ];
  const encoded = (text) => encodeURIComponent(text).replace(/%5B/g, "[").replace(/%5D/g, "]");
  return `#${pairs.map((pair) => pair.map(encoded).join("=")).join("&")}`;
}

function writeAddress() {
  try {
    history.replaceState(null, "", addressOfState());
  } catch {
    // Some viewers forbid this, and some limit how often it is done. The button still copies the right address.
  }
}

function pairsInAddress() {
  const decoded = (text) => {
    try { return decodeURIComponent(text); } catch { return text; }
  };
  return location.hash.slice(1).split("&").filter(Boolean).map((pair) => {
    const split = pair.includes("=") ? pair.lastIndexOf("=") : pair.length;
    return [decoded(pair.slice(0, split)), decoded(pair.slice(split + 1))];
  });
}

// What the address asks for and this file lacks is said, so that no other answer is taken for it.
function readAddress() {
  const pairs = pairsInAddress(), alerts = [];
  const wanted = pairs.findLast(([key]) => key === "scenario")?.[1];
  const next = DATA.scenarios.find(({ name }) => name === wanted) ?? DATA.scenarios[DATA.first];
  if (wanted !== undefined && next.name !== wanted) {
    alerts.push(`The address asks for the scenario “${wanted}”, which this file does not have.`);
  }
  const nextChoice = startOf(next);
  typedTexts.clear();
  for (const [key, text] of pairs.filter(([key]) => key !== "scenario")) {
    const place = next.controls.findIndex((control) => control.key === key || (control.is_target && plainKey(control.key) === plainKey(key)));
    const control = next.controls[place], factor = key.startsWith(TYPED_PREFIX) && key.slice(TYPED_PREFIX.length);
    if (next.factors.some(({ name }) => name === factor)) typedTexts.set(factor, text);
    else if (!control) alerts.push(`The address sets ${key}, which has no control here. The controls are: ${next.controls.map(({ key }) => key).join(", ") || "none"}.`);
    else if (indexOf(control, text) < 0) alerts.push(`The address asks for ${key} = ${text}, which this file does not have. It has ${control.texts.join(", ")}.`);
    else nextChoice[place] = indexOf(control, text);
  }
  chooseScenario(next, nextChoice);
  show(alerts.length ? [...alerts, "So the answer below is not the one that the address asks for."] : []);
}

// Another scenario keeps each value that it offers too.
byId("scenario")?.addEventListener("input", (event) => {
  const next = DATA.scenarios[event.target.selectedIndex];
  chooseScenario(next, next.controls.map((control) => {
    const place = scenario.controls.findIndex(({ key }) => key === control.key);
    const isMoved = place >= 0 && choice[place] !== scenario.controls[place].start;
    const index = isMoved ? indexOf(control, scenario.controls[place].values[choice[place]]) : -1;
    return index < 0 ? control.start : index;
  }));
  show();
});
byId("reset").addEventListener("click", () => {
  chooseScenario(scenario, startOf(scenario));
  replaceTyped([]);
});
byId("copy-address").addEventListener("click", ({ target }) => {
  confirmOn(target, copy(location.pathname.split("/").pop() + addressOfState(), "", "The address"));
});
window.addEventListener("hashchange", readAddress);
byId("no-script").remove();
byId("controls").hidden = false;
readAddress();
