// The open study: its changes go to the server in order, and the views follow them.
"use strict";

const TYPING_PAUSE = 350; // ms after the last key in the study's text
const QUICK = 250; // ms: while a slider moves, an answer this young may finish, so that the page keeps up

const bench = {
  study: Number(document.body.dataset.study),
  revision: 0,
  scenario: null,
  changes: {},
  proposed: {},
  /** Settles once the server has every change made so far. */
  sent: Promise.resolve(),
  unsent: 0,
  altering: 0,
  rebuild: true,
  timer: 0,
  /** Counts the times that the views were outdated. Only the last one is followed. */
  round: 0,
  /** While it is set, a slider's answer is under way; `moved` if the slider has gone on since. */
  sliding: null,

  /** While it is set, the server has refused the page's last edit, and holds an older text. */
  refusal: null,

  /** All that has been typed. It is sent, undone and restored as one. */
  work() {
    return { text: one("#text").value, scenario: this.scenario, changes: this.changes, proposed: this.proposed };
  },

  show({ text, scenario, changes, proposed }) {
    Object.assign(this, { scenario, changes, proposed });
    editor.set(text);
    controls.fill();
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
    const reply = await ask("branch", { study: this.study, revision: this.revision, ...this.work() });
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
    this.outdated({ rebuild: true });
    return null;
  },

  hold(state) {
    this.revision = state.revision;
    if (state.notice) this.remark(state.notice);
    data.list(state);
    disk.hold(state);
  },

  /** A change that the server makes to the work, such as a pin. Nothing can be typed meanwhile, for it to replace. */
  async altered(action, order) {
    const focused = document.activeElement;
    this.altering += 1;
    one("aside").inert = true;
    views.awaited.set(action, { begun: performance.now() });
    views.status();
    const state = await this.send(action, order);
    views.awaited.delete(action);
    views.status();
    one("aside").inert = (this.altering -= 1) > 0;
    focused.focus();
    if ("revision" in state) this.adopt(state);
    else if (!views.fresh.has("answer")) this.refresh();
    return state;
  },

  /** The server's state replaces the page's. */
  adopt(state) {
    this.show(state);
    steps.noted();
    this.outdated({ rebuild: true });
  },

  /** `field` is the one that is being typed into, if any. */
  changed({ field = null, ...how } = {}) {
    steps.noted(field);
    this.send("edit", () => this.work());
    return this.outdated(how);
  },

  /** Every view is worked out again, once the server has the work. With `pause`, only when the typing stops. */
  async outdated({ rebuild = false, pause = false, only } = {}) {
    this.rebuild ||= rebuild;
    views.awaited.delete("panel");
    views.outdate(only);
    clearTimeout(this.timer);
    const round = (this.round += 1);
    if (pause) return void (this.timer = setTimeout(() => this.refresh(), TYPING_PAUSE));
    await this.sent;
    if (round === this.round) await this.refresh();
  },

  /** A slider's number follows it once the answer under way is drawn, or has taken too long. */
  async slid(slider) {
    if (this.sliding) return void (this.sliding.moved = slider.value);
    const own = (this.sliding = { moved: null }), answered = controls.heard(slider);
    await Promise.race([answered, new Promise((done) => setTimeout(done, QUICK))]);
    this.sliding = null;
    if (own.moved !== null) this.slid(Object.assign(slider, { value: own.moved }));
  },

  async refresh() {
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
    await views.drawAnswer();
  },

  async download(what) {
    one("#downloads").open = false;
    await this.sent;
    const reply = this.refusal ?? (await views.job("download", { what }, Symbol()));
    if (reply?.bytes !== undefined && accepted(reply)) offer(reply.file, decoded(reply.bytes));
    else if (what === "study") offer(document.body.dataset.name, this.asText()); // the page has what the server lacks
    else if (reply) accepted(reply);
    if (reply?.notice) this.remark(reply.notice);
  },

  /** The text, and what is not pinned as comments. */
  asText() {
    const unpinned = every("#changes li").map((item) => `# ${item.firstChild.textContent.replace(/\s+/g, " ")}\n`);
    return one("#text").value + (unpinned.length ? `\n# Not pinned:\n${unpinned.join("")}` : "");
  },
};

function clicked({ target }) {
  const { tab, pick, explain, fit, variable, remove, unpin, download } = target.closest("button, [data-pick], [data-explain]")?.dataset ?? {};
  const stage = target.closest("[data-stage]")?.dataset.stage;
  if (tab) {
    views.select(target.closest("[data-group]").dataset.group, tab);
    views.follow();
  }
  if (pick) views.dialog("details", { pick: JSON.parse(pick), stage });
  if (explain) views.dialog("explain", { component: Number(explain), stage });
  if (fit) data.fit({ file: fit, variable });
  if (remove) bench.altered("remove", () => ({ name: remove }));
  if (download) bench.download(download);
  if (unpin !== undefined && confirm(`Remove the scenario "${unpin}" from the study's text?`)) {
    bench.altered("unpin", () => ({ name: unpin }));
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

one("#text").oninput = ({ inputType, target }) => {
  editor.draw();
  bench.changed({ field: /^(insertText|deleteContent)/.test(inputType) ? target : null, rebuild: true, pause: true });
};
one("#pin").onsubmit = async (event) => {
  event.preventDefault();
  if (bench.altering) return; // the second click of a double one
  const state = await bench.altered("pin", () => ({ name: one("#pin-name").value }));
  if ("revision" in state) one("#pin-name").value = "";
};
one("#stop").onclick = () => ask("stop", { study: bench.study });
one("#remark button").onclick = () => bench.remark("");
one("#again").onclick = () => (views.fresh.has("answer") ? views.draw(views.view.main) : bench.refresh());
one("#run-check").onclick = () => (views.fresh.has("answer") ? views.draw("check") : views.status("The check needs an answer first"));

views.recall();
bench.altered("state");
