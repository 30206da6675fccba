// Undo and redo. A step holds all the work on the page: the text with its pins, the what-if and the proposed factors.
// The browser's own history knows one field at a time, and goes wrong once a script has set it.
"use strict";

const ONE_STEP = 700, MOST_STEPS = 200; // ms between keys; steps that can be undone

const steps = {
  all: [],
  at: -1,
  /** The field that was last typed into, and when. */
  typed: { field: null, time: 0 },

  /** After any change. Keys that follow each other closely in one `field` are one step. */
  noted(field = null) {
    const work = JSON.stringify(bench.work()), time = performance.now();
    if (work === this.all[this.at]?.work) return;
    if (!(field && field === this.typed.field && time - this.typed.time < ONE_STEP)) this.at += 1;
    this.all.splice(this.at, Infinity, { work, cursor: one("#text").selectionStart });
    if (this.all.length > MOST_STEPS) this.at -= this.all.splice(0, 1).length;
    this.typed = { field, time };
    this.enable();
  },

  /** Back by −1, or forward by 1. */
  take(way) {
    const step = this.all[this.at + way], area = one("#text");
    if (!step || bench.altering) return;
    const work = JSON.parse(step.work), isOtherText = work.text !== area.value;
    const cursor = this.all[Math.max(this.at, this.at + way)].cursor + (way < 0) * (work.text.length - area.value.length);
    Object.assign(this, { at: this.at + way, typed: { field: null, time: 0 } });
    bench.show(work);
    if (isOtherText) area.setSelectionRange(Math.max(cursor, 0), Math.max(cursor, 0));
    this.enable();
    bench.send("edit", () => bench.work());
    bench.outdated({ rebuild: true, pause: true });
  },

  enable() {
    one("#undo").disabled = this.at < 1;
    one("#redo").disabled = this.at === this.all.length - 1;
  },

  heard(event, way) {
    if (!way || event.target.closest("dialog, #pin-name, .views")) return;
    event.preventDefault();
    this.take(way);
  },
};

one("#undo").onclick = () => steps.take(-1);
one("#redo").onclick = () => steps.take(1);
document.addEventListener("keydown", (event) => {
  const way = { z: event.shiftKey ? 1 : -1, y: 1 }[event.key?.toLowerCase()];
  if ((event.ctrlKey || event.metaKey) && !event.altKey) steps.heard(event, way);
});
document.addEventListener("beforeinput", (event) => steps.heard(event, { historyUndo: -1, historyRedo: 1 }[event.inputType]));
