// The study's text, over a copy that has the line numbers and the errors.
"use strict";

const editor = {
  errors: [],

  set(text) {
    if (one("#text").value !== text) one("#text").value = text;
    this.draw();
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

  listed({ line, message, undo }) {
    const item = element("li", message);
    if (undo) item.append(" ", Object.assign(element("button", "Undo this change"), { onclick: () => controls.drop(undo) }));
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
