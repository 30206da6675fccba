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

  /** A request that changes the study, after those before it. */
  send(action, order = () => ({})) {
    this.unsent += 1;
    this.sent = this.sent.then(async () => {
      const reply = await ask(action, { study: this.study, revision: this.revision, ...order() });
      this.unsent -= 1;
      if (reply.outdated) this.overtaken();
      else if (accepted(reply) && "revision" in reply) this.hold(reply);
      return reply;
    });
    return this.sent;
  },

  hold(state) {
    this.revision = state.revision;
    if (one("#save")) one("#save").disabled = state.saved;
    one("#uploaded").textContent = state.tables.join(", ");
  },

  /** The server's state replaces the page's. */
  adopt(state) {
    if (!accepted(state)) return;
    this.hold(state);
    Object.assign(this, { scenario: state.scenario, changes: state.changes, rebuild: true });
    one("#text").value = state.text;
    editor.draw();
    views.outdate();
    this.refresh();
  },

  overtaken() {
    views.outdate();
    accepted(failure("This study has been changed in another window. Reload to go on from there."));
  },

  async changed({ rebuild = false, typing = false } = {}) {
    this.rebuild ||= rebuild;
    views.awaited.delete("panel");
    views.outdate();
    clearTimeout(this.timer);
    const edit = () => ({ scenario: this.scenario, changes: this.changes, text: one("#text").value });
    const sent = this.send("edit", edit);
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
    if (this.rebuild) {
      const reply = await views.job("panel");
      if (reply?.errors) editor.show(reply.errors);
      if (!reply || reply.errors) return;
      this.rebuild = false;
      document.title = one("#title").textContent = reply.title;
      controls.replace(reply.html);
    }
    await views.drawAnswer(more);
  },

  async save(overwrite = false) {
    const reply = await this.send("save", () => ({ overwrite }));
    if (reply.changed_on_disk) {
      one("#conflict-title").textContent = reply.changed_on_disk;
      Object.assign(one("#conflict"), { returnValue: "" }).showModal();
    } else if (reply.saved) {
      one("#status").textContent = Object.keys(this.changes).length ? "Saved, without the what-if that is not pinned" : "Saved";
    }
  },

  async download(what) {
    one("#downloads").open = false;
    views.awaited.delete("download");
    const reply = await views.job("download", { what });
    if (reply && accepted(reply)) offer(reply.file, reply.bytes);
  },
};

function clicked({ target }) {
  const { tab, pick, unpin, download } = target.closest("button, [data-pick]")?.dataset ?? {};
  if (tab) {
    views.select(target.closest("[data-group]").dataset.group, tab);
    views.follow();
  }
  if (pick) views.details(JSON.parse(pick));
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
window.addEventListener("beforeunload", (event) => bench.unsent && event.preventDefault());
one("#fields").oninput = ({ target }) => (target.dataset.slides ? bench.slid(target) : controls.heard(target));
one(".views").onchange = ({ target }) => views.heard(target);
one("#text").oninput = () => {
  editor.draw();
  bench.changed({ rebuild: true, typing: true });
};
one("#pin").onsubmit = async (event) => {
  event.preventDefault();
  const state = await bench.send("pin", () => ({ name: one("#pin-name").value }));
  if (!state.errors) one("#pin-name").value = "";
  bench.adopt(state);
};
one("#upload").onchange = async ({ target }) => {
  const files = await filesOf(target);
  if (files) bench.adopt(await bench.send("tables", () => ({ files })));
};
one("#stop").onclick = () => ask("stop");
one("#again").onclick = () => (views.fresh.has("answer") ? views.draw(views.view.main) : bench.refresh());
one("#run-check").onclick = () => (views.fresh.has("answer") ? views.draw("check") : views.status("The check needs an answer first"));
one("#save")?.addEventListener("click", () => bench.save());
one("#conflict").onclose = async ({ target }) => {
  if (target.returnValue === "overwrite") bench.save(true);
  if (target.returnValue === "reopen") goTo(await bench.send("reopen"));
};

views.recall();
bench.sent = ask("state", { study: bench.study }).then((state) => bench.adopt(state));
