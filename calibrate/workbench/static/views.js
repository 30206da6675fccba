// The views on the right. Each is stale from the moment that an input changes until the reply for those very inputs.
"use strict";

const views = {
  get memory() {
    return `calibrate ${token} ${document.body.dataset.study}`;
  },
  /** What is being looked at. It changes no answer, and a reload keeps it. */
  view: { side: "controls", main: "answer", left_out: [] },
  answer: {},
  fresh: new Set(),
  /** By job, the request whose reply is awaited. */
  awaited: new Map(),

  recall() {
    Object.assign(this.view, JSON.parse(sessionStorage.getItem(this.memory)));
    for (const group of ["side", "main"]) this.select(group, this.view[group]);
    setInterval(() => this.report(), 300);
  },

  remember() {
    sessionStorage.setItem(this.memory, JSON.stringify(this.view));
  },

  select(group, chosen) {
    for (const tab of every(`[data-group=${group}] [role=tab]`)) {
      const selected = tab.dataset.tab === chosen;
      Object.assign(tab, { ariaSelected: selected, tabIndex: selected ? 0 : -1 });
      document.getElementById(tab.dataset.tab).hidden = !selected;
    }
    document.body.dataset[group] = this.view[group] = chosen;
    this.remember();
  },

  outdate(names = ["answer", "curves", "compare", "check"]) {
    for (const name of names) {
      this.fresh.delete(name);
      this.awaited.delete(name);
      one(`#${name}`).classList.toggle("stale", one(`#${name} .content`).hasChildNodes());
    }
    for (const name of ["details", "explain"]) {
      this.awaited.delete(name);
      one(`#${name}`).close();
    }
  },

  /** Another look at the same inputs. */
  looked(name) {
    this.remember();
    this.outdate([name]);
    if (name === "answer") bench.refresh();
    else ask("stop", { study: bench.study, lane: "further" }).then(() => this.follow());
  },

  /** The reply to a job, or null if it was stopped or its inputs have changed meanwhile. It replaces any with its `key`. */
  async job(name, more = {}, key = name) {
    const request = { name, begun: performance.now() }, view = { ...this.view, ...this.answer, ...more };
    this.awaited.set(key, request);
    this.status();
    await bench.sent;
    const put = () => ask(name, { study: bench.study, revision: bench.revision, view }), { revision } = bench;
    let reply = await put();
    if (reply.outdated && this.awaited.get(key) === request) {
      await bench.sent;
      // Unless the later change was this window's own, it goes on with a copy.
      if (revision === bench.revision) await bench.send("edit", () => bench.work());
      reply = await put();
    }
    if (this.awaited.get(key) !== request) return null;
    this.awaited.delete(key);
    if (reply.reread) disk.rereads = reply.reread.length;
    if (reply.new_on_disk) return bench.reread(reply.new_on_disk, name);
    this.status(reply.stopped ? "Stopped" : "");
    return reply.stopped ? null : reply;
  },

  async draw(name) {
    const reply = await this.job(name);
    if (name === "answer" && reply) editor.show(reply.errors ?? []);
    if (!reply || (name === "answer" && reply.errors)) return null;
    const content = one(`#${name} .content`), focused = document.activeElement.id;
    if (reply.errors) content.replaceChildren(...reply.errors.map((error) => element("p", error.message, "error")));
    else content.innerHTML = reply.html;
    if (focused) document.getElementById(focused)?.focus();
    one(`#${name}`).classList.remove("stale");
    this.fresh.add(name);
    return reply;
  },

  async drawAnswer() {
    const reply = await this.draw("answer");
    if (!reply) return;
    if (JSON.stringify(reply.case) !== JSON.stringify(this.answer.case)) this.outdate(["curves", "check"]);
    this.answer = { case: reply.case, target: reply.target };
    for (const input of every("[data-proposes]")) input.placeholder = reply.factors?.[input.dataset.proposes]?.toFixed(2) ?? "";
    controls.mark();
    this.follow();
  },

  /** The open view follows the answer. The sampling check waits to be asked. */
  follow() {
    const name = this.view.main;
    if (name !== "check" && this.fresh.has("answer") && !this.fresh.has(name) && !this.awaited.has(name)) this.draw(name);
  },

  /** The components behind a mark, or one of them worked through. */
  async dialog(name, more) {
    if (!this.fresh.has("answer")) return;
    const reply = await this.job(name, more);
    if (!reply || !accepted(reply)) return;
    one(`#${name}-title`).textContent = reply.title;
    one(`#${name} .content`).innerHTML = reply.html;
    one(`#${name}`).showModal();
  },

  status(word = "") {
    const busy = this.awaited.size > 0;
    document.body.classList.toggle("busy", busy);
    one("#status").textContent = busy ? "Working…" : word;
    one("#again").hidden = busy || !word;
    if (!busy) one("#stop").hidden = true;
  },

  /** Work that takes a while shows how far it is, and can be stopped. */
  async report() {
    const [key, request] = [...this.awaited][0] ?? [];
    if (!request || performance.now() - request.begun < 600) return;
    const progress = (await ask("progress", { study: bench.study }))[request.name], seconds = (performance.now() - request.begun) / 1000;
    if (this.awaited.get(key) !== request) return;
    one("#status").textContent = `Working: ${progress ? `${progress}, ` : ""}${seconds.toFixed(0)} s`;
    one("#stop").hidden = false;
  },

  heard(input) {
    const key = input.dataset.view;
    if (input.dataset.compares !== undefined) {
      this.view.left_out = every("[data-compares]:not(:checked)").map((box) => box.dataset.compares);
    } else if (key === "rows" || key === "columns") {
      this.view.by = [one("#view-rows").value, one("#view-columns").value].filter(Boolean);
    } else {
      Object.assign(this.view, key === "constant" ? { from: "", to: "" } : {}, { [key]: input.value });
    }
    this.looked(input.closest("section").id);
  },
};
