// The what-if's controls. A change is what was typed, under the control's name; a blank is the study as written.
"use strict";

const TRUE_METHODS = ["line-sampling", "importance", "monte-carlo", "directional", "subset"];

const controls = {
  named: (name) => every("[data-control]").find((input) => input.dataset.control === name),

  /** New controls, for another text or scenario. */
  replace({ html, tables, addresses }) {
    const parts = every("aside details").map((part) => [part.id, part.open]), focused = document.activeElement.id;
    one("#fields").innerHTML = html;
    one("#cells").innerHTML = tables;
    for (const [id, open] of parts) document.getElementById(id)?.toggleAttribute("open", open);
    if (focused) document.getElementById(focused)?.focus();
    // An input may have another control here: one scenario sweeps what another states.
    const renamed = (name) => {
      const twin = every("[data-address]").find((input) => input.dataset.address === addresses[name]);
      return this.named(name) || name.includes("[row ") ? name : (twin?.dataset.control ?? name);
    };
    bench.changes = Object.fromEntries(Object.entries(bench.changes).map(([name, typed]) => [renamed(name), typed]));
    this.fill();
  },

  fill() {
    for (const input of every("[data-control]")) {
      const value = bench.changes[input.dataset.control] ?? input.dataset.written;
      if (input.type === "checkbox") input.checked = value === "yes";
      else input.value = value;
    }
    for (const input of every("[data-proposes]")) input.value = bench.proposed[input.dataset.proposes] ?? "";
    this.mark();
  },

  /** Marks what is changed, lists it, and moves the sliders to their numbers. */
  mark() {
    for (const input of every("[data-control]")) input.classList.toggle("changed", input.dataset.control in bench.changes);
    for (const slider of bench.sliding ? [] : every("[data-slides]")) {
      const field = this.named(slider.dataset.slides);
      slider.value = Number(field.value) || views.answer.target || 3.8;
      if (!field.title) field.placeholder = views.answer.target?.toFixed(2) ?? "none";
    }
    const trueBeta = one("#true-beta");
    if (trueBeta) trueBeta.checked = TRUE_METHODS.includes(this.named(trueBeta.dataset.method).value);
    one("#changes").replaceChildren(
      ...Object.entries(bench.changes).map(([name, typed]) => this.listed(this.title(name), typed, () => this.drop(name))),
      ...Object.entries(bench.proposed).map(([name, typed]) => this.listed(`proposed ${name}`, typed, () => this.drop(name, bench.proposed))),
    );
  },

  title(name) {
    return this.named(name)?.dataset.title ?? JSON.parse(name).join(" ").replace(/^(?:set|sweep) (.*\]) \w+$/, "$1");
  },

  listed(title, typed, onclick) {
    const item = element("li", `${title}: ${typed}`);
    item.append(Object.assign(element("button", "×"), { type: "button", ariaLabel: `Undo ${title}`, onclick }));
    return item;
  },

  drop(name, from = bench.changes) {
    delete from[name];
    this.fill();
    bench.changed();
  },

  note(input) {
    const value = input.type === "checkbox" ? (input.checked ? "yes" : "no") : input.value.trim();
    // What was typed into this cell of an earlier edition of the table gives way.
    const cell = (name) => name.replace(/(\[row .*\]"), "\w+"\]$/, "$1");
    for (const name in bench.changes) if (cell(name) === cell(input.dataset.control)) delete bench.changes[name];
    if (value === "" || value === input.dataset.written) delete bench.changes[input.dataset.control];
    else bench.changes[input.dataset.control] = value;
  },

  heard(input) {
    if (input.id === "scenario") {
      bench.scenario = input.value;
      return bench.changed({ rebuild: true });
    }
    if (input.dataset.proposes) {
      if (input.value.trim()) bench.proposed[input.dataset.proposes] = input.value;
      else delete bench.proposed[input.dataset.proposes];
      this.mark();
      return bench.changed({ field: input, only: ["answer", "compare"] });
    }
    if (input.id === "true-beta") {
      const method = this.named(input.dataset.method), { written } = method.dataset;
      const usual = input.checked ? "line-sampling" : "form";
      input = Object.assign(method, { value: TRUE_METHODS.includes(written) === input.checked ? written : usual });
    }
    if (input.dataset.slides) {
      input = Object.assign(this.named(input.dataset.slides), { value: input.value });
    }
    this.note(input);
    // A format is chosen by a count of changes or by counts of classes, and not by both.
    const counts = input.closest("#part-format") && input.value ? every("#part-format [data-control]") : [];
    const isOfChanges = (count) => count.dataset.address === "max_changes";
    for (const other of counts.filter((count) => isOfChanges(count) !== isOfChanges(input))) {
      this.note(Object.assign(other, { value: "" }));
    }
    // The cells of several rows may be one setting.
    for (const twin of every("#cells [data-control]")) {
      if (twin !== input && twin.dataset.control === input.dataset.control) twin.value = input.value;
    }
    // One member of a factor has a value of its own only while it is held.
    const member = input.closest("tr.member");
    if (member) {
      const value = one("[data-control][type=text]", member), hold = one("[type=checkbox]", member);
      if (input === value) hold.checked ||= value.dataset.control in bench.changes;
      else if (!hold.checked) value.value = value.dataset.written;
      [value, hold].forEach((own) => this.note(own));
    }
    this.mark();
    return bench.changed({ field: input.type === "text" ? input : null });
  },
};
