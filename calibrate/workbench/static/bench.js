// The open study: its changes go to the server in order, and the views follow them.
"use strict";

const TYPING_PAUSE = 350; // ms after the last key in the study's text
const QUICK = 250; // ms: while a slider moves, an answer this young may finish, so that the page keeps up

const bench = {
  study: Number(document.body.dataset.study),
  revision: 0,
  scenario: null,
  changes: {},
  /** Settles once the server has every change made so far. */
  sent: Promise.resolve(),
  unsent: 0,
  rebuild: true,
  timer: 0,
  /** While it is set, a slider's answer is under way; `moved` if the slider has gone on since. */
  sliding: null,

  /** While it is set, the server has refused the page's last edit, and holds an older text. */
  refusal: null,

  edit() {
    return { scenario: this.scenario, changes: this.changes, text: one("#text").value };
  },

  /** A request that changes the study, after those before it. */
  send(action, order = () => ({})) {
    const request = () => ask(action, { study: this.study, revision: this.revision, ...order() });
    this.unsent += 1;
    this.sent = this.sent.then(async () => {
      let reply = (action !== "edit" && this.refusal) || (await request());
      if (reply.outdated) reply = (await this.branch()) ?? (await request());
      if (action === "edit") this.refusal = reply.errors ? reply : null;
      this.unsent -= 1;
      if (accepted(reply) && "revision" in reply) this.hold(reply);
      return reply;
    });
    return this.sent;
  },

  /** Another window has changed the study, so this one goes on with a copy. Returns a refusal, or null. */
  async branch() {
    const reply = await ask("branch", { study: this.study, ...this.edit() });
    if (reply.errors) return reply;
    document.body.dataset.study = this.study = reply.study;
    history.replaceState(null, "", `/?token=${token}&study=${reply.study}`);
    views.remember();
    this.hold(reply);
    this.remark("This study was also changed in another window. This one goes on as a copy; both are under Other studies.");
    return null;
  },

  remark(text) {
    one("#remark span").textContent = text;
    one("#remark").hidden = !text;
  },

  /** A plugin or a table has been edited, so every view is worked out again. */
  reread(file, job) {
    this.remark(`${file} has changed on disk, and the page now follows it.${job === "download" ? " Download again." : ""}`);
    views.outdate();
    this.rebuild = true;
    this.refresh();
    return null;
  },

  hold(state) {
    this.revision = state.revision;
    if (state.notice) this.remark(state.notice);
    if (one("#save")) one("#save").disabled = state.saved;
    one("#uploaded").textContent = state.tables.join(", ");
  },

  /** The server's state replaces the page's. */
  adopt(state) {
    if (!accepted(state)) return;
    this.hold(state);
    Object.assign(this, { scenario: state.scenario, changes: state.changes, rebuild: true });
    editor.set(state.text);
    views.outdate();
    this.refresh();
  },

  overtaken() {
    views.outdate();
    accepted(failure("This study has been changed in another window. Reload to go on from there, or change something here to go on with a copy."));
  },

  async changed({ rebuild = false, typing = false } = {}) {
    this.rebuild ||= rebuild;
    views.awaited.delete("panel");
    views.outdate();
    clearTimeout(this.timer);
    const sent = this.send("edit", () => this.edit());
    if (typing) this.timer = setTimeout(() => this.refresh(), TYPING_PAUSE);
    else if (!(await sent).errors && sent === this.sent) await this.refresh();
  },

  /** A slider's number follows it once the answer under way is drawn, or has taken too long. */
  async slid(slider) {
    if (this.sliding) return void (this.sliding.moved = slider.value);
    const own = (this.sliding = { moved: null }), answered = controls.heard(slider);
    await Promise.race([answered, new Promise((done) => setTimeout(done, QUICK))]);
    this.sliding = null;
    if (own.moved !== null) this.slid(Object.assign(slider, { value: own.moved }));
  },

  async refresh(more) {
    await this.sent;
    if (this.refusal) return;
    if (this.rebuild) {
      const reply = await views.job("panel");
      if (reply?.errors) editor.show(reply.errors);
      if (!reply || reply.errors) return;
      this.rebuild = false;
      document.title = one("#title").textContent = reply.title;
      controls.replace(reply);
    }
    await views.drawAnswer(more);
  },

  async save(overwrite = false) {
    const reply = await this.send("save", () => ({ overwrite }));
    if (reply.changed_on_disk) {
      one("#conflict-title").textContent = reply.changed_on_disk;
      Object.assign(one("#conflict"), { returnValue: "" }).showModal();
    } else if (reply.errors) {
      one("#status").textContent = "Not saved";
    } else if (reply.saved) {
      one("#status").textContent = Object.keys(this.changes).length ? "Saved, without the what-if that is not pinned" : "Saved";
    }
  },

  async download(what) {
    one("#downloads").open = false;
    views.awaited.delete("download");
    await this.sent;
    const reply = this.refusal ?? (await views.job("download", { what }));
    if (reply?.bytes !== undefined && accepted(reply)) offer(reply.file, decoded(reply.bytes));
    else if (what === "study") offer(document.body.dataset.name, one("#text").value); // the page has what the server lacks
    else if (reply) accepted(reply);
  },
};

function clicked({ target }) {
  const { tab, pick, explain, fit, unpin, download } = target.closest("button, [data-pick], [data-explain]")?.dataset ?? {};
  if (tab) {
    views.select(target.closest("[data-group]").dataset.group, tab);
    views.follow();
  }
  if (pick) views.dialog("details", { pick: JSON.parse(pick) });
  if (explain) views.dialog("explain", { component: Number(explain) });
  if (fit) data.fit({ file: fit });
  if (download) bench.download(download);
  if (unpin !== undefined && confirm(`Remove the scenario "${unpin}" from the study's text?`)) {
    bench.send("unpin", () => ({ name: unpin })).then((state) => bench.adopt(state));
  }
}

function pressed(event) {
  const { key, target } = event, step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (target.role === "tab" && step) {
    const tabs = every("[role=tab]", target.parentNode), next = tabs.at((tabs.indexOf(target) + step) % tabs.length);
    next.focus();
    next.click();
  } else if (target.matches("g[data-pick]") && (key === "Enter" || key === " ")) {
    event.preventDefault();
    clicked(event);
  } else if (key === "Escape") {
    one("#downloads").open = false;
  }
}

document.addEventListener("click", clicked);
document.addEventListener("keydown", pressed);
window.addEventListener("beforeunload", (event) => (bench.unsent || bench.refusal) && event.preventDefault());
one("#cells").oninput = one("#fields").oninput = ({ target }) => (target.dataset.slides ? bench.slid(target) : controls.heard(target));
one(".views").onchange = ({ target }) => views.heard(target);

function edited() {
  editor.draw();
  bench.changed({ rebuild: true, typing: true });
}

function stepped(event, way) {
  event.preventDefault();
  if (editor.step(way)) edited();
}

one("#text").oninput = ({ inputType }) => {
  editor.noted({ typing: /^(insertText|deleteContent)/.test(inputType) });
  edited();
};
one("#text").onkeydown = (event) => {
  const way = { z: event.shiftKey ? 1 : -1, y: 1 }[event.key.toLowerCase()];
  if (way && (event.ctrlKey || event.metaKey) && !event.altKey) stepped(event, way);
};
one("#text").onbeforeinput = (event) => {
  const way = { historyUndo: -1, historyRedo: 1 }[event.inputType];
  if (way) stepped(event, way);
};
one("#pin").onsubmit = async (event) => {
  event.preventDefault();
  const state = await bench.send("pin", () => ({ name: one("#pin-name").value }));
  if (!state.errors) one("#pin-name").value = "";
  bench.adopt(state);
};
one("#stop").onclick = () => ask("stop", { study: bench.study });
one("#remark button").onclick = () => bench.remark("");
one("#again").onclick = () => (views.fresh.has("answer") ? views.draw(views.view.main) : bench.refresh());
one("#run-check").onclick = () => (views.fresh.has("answer") ? views.draw("check") : views.status("The check needs an answer first"));
one("#save")?.addEventListener("click", () => bench.save());
one("#conflict").onclose = async ({ target }) => {
  if (target.returnValue === "overwrite") bench.save(true);
  if (target.returnValue === "reopen") goTo(await bench.send("reopen"));
};

views.recall();
bench.sent = ask("state", { study: bench.study }).then((state) => {
  views.view.proposed = { ...state.proposed, ...views.view.proposed };
  bench.adopt(state);
});
