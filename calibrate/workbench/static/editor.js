// The study's text, over a copy that has the line numbers and the errors.
"use strict";

const ONE_STEP = 700, MOST_STEPS = 200; // ms between keys; steps that can be undone

const editor = {
  errors: [],
  /** The browser's own history goes wrong once a script has set the text, as a pin does. */
  history: { texts: [], at: -1, typed: 0 },

  /** Keys that follow each other closely are one step. */
  noted({ typing = false } = {}) {
    const own = this.history, { value, selectionStart } = one("#text"), now = performance.now();
    if (value === own.texts[own.at]?.value) return;
    if (!(typing && now - own.typed < ONE_STEP)) own.at += 1;
    own.texts.splice(own.at, Infinity, { value, selectionStart });
    own.typed = typing ? now : -Infinity;
    if (own.texts.length > MOST_STEPS) own.at -= own.texts.splice(0, 1).length;
  },

  set(text) {
    if (one("#text").value !== text) one("#text").value = text;
    this.noted();
    this.draw();
  },

  /** Back by −1, or forward by 1. Returns whether there was such a step. */
  step(way) {
    const own = this.history, found = own.texts[own.at + way], area = one("#text");
    if (!found) return false;
    const cursor = own.texts[Math.max(own.at, own.at + way)].selectionStart + (way < 0) * (found.value.length - area.value.length);
    Object.assign(own, { at: own.at + way, typed: -Infinity });
    area.value = found.value;
    area.setSelectionRange(Math.max(cursor, 0), Math.max(cursor, 0));
    return true;
  },

  draw() {
    const rows = one("#text").value.split("\n").map((text) => element("div", text));
    for (const { line, message } of this.errors) {
      rows[line - 1]?.classList.add("wrong");
      rows[line - 1]?.append(element("span", `◀ ${message.split("\n")[0]}`));
    }
    one("#lines").replaceChildren(...rows);
  },

  show(errors) {
    const redraw = this.errors.length || errors.length;
    this.errors = errors;
    if (redraw) this.draw();
    one("#errors").hidden = !errors.length;
    one("#errors").replaceChildren(...errors.map((error) => this.listed(error)));
  },

  listed({ line, message }) {
    const item = element("li", message);
    if (line) item.prepend(Object.assign(element("button", `Line ${line}`), { onclick: () => this.goTo(line) }), " ");
    return item;
  },

  goTo(line) {
    views.select("side", "editor");
    const area = one("#text"), start = area.value.split("\n").slice(0, line - 1).join("\n").length + (line > 1);
    area.focus({ preventScroll: true });
    area.setSelectionRange(start, start);
    one("#lines").children[line - 1]?.scrollIntoView({ block: "center", inline: "start" });
  },
};
