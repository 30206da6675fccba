// How this window stands to the files on disk and to other windows. Only the server knows, so it is asked often.
"use strict";

const WATCH = 2000; // ms

const disk = {
  /** How many changes of tables on disk the page has followed. */
  rereads: null,
  hasEnded: false,

  hold({ saved, on_disk, reread }) {
    const name = document.body.dataset.name;
    if (one("#save")) one("#save").disabled = saved;
    if (!saved && one("#status").textContent.startsWith("Saved")) one("#status").textContent = "";
    this.tell(
      {
        changed: `${name} has changed on disk, and differs from the text here. Save asks before it replaces that file.`,
        gone: `${name} is no longer on disk. Save writes it again.`,
      }[on_disk],
      on_disk === "changed",
    );
    const isNew = this.rereads !== null && reread.length > this.rereads;
    this.rereads = reread.length;
    if (isNew) bench.reread(reread.at(-1));
  },

  tell(text = "", canReopen = false) {
    one("#elsewhere span").textContent = text;
    one("#elsewhere").hidden = !text;
    one("#reopen").hidden = !canReopen;
  },

  overtaken() {
    if (one("#save")) one("#save").disabled = false;
    this.tell("This study has been changed in another window. Reload to go on from there, or change something here to go on with a copy.");
  },

  async watch() {
    if (bench.unsent || document.hidden || this.hasEnded) return;
    const { study, revision, sent } = bench, reply = await ask("watch", { study, revision });
    if (sent !== bench.sent) return; // a change has been made meanwhile, and its reply is newer
    this.hasEnded = Boolean(reply.ended);
    if (reply.outdated) this.overtaken();
    else if (reply.errors) accepted(reply);
    else if (!bench.refusal) this.hold(reply);
  },

  async save(overwrite = false) {
    const reply = await bench.send("save", () => ({ overwrite }));
    if (reply.changed_on_disk) {
      one("#conflict-title").textContent = reply.changed_on_disk;
      Object.assign(one("#conflict"), { returnValue: "" }).showModal();
    } else if (reply.errors) {
      one("#status").textContent = "Not saved";
    } else if (reply.saved) {
      if (!views.fresh.has("answer") && !views.awaited.size) bench.refresh();
      const isWhole = !Object.keys({ ...bench.changes, ...bench.proposed }).length;
      one("#status").textContent = isWhole ? "Saved" : "Saved, without what is not pinned";
    }
  },

  async reopen() {
    goTo(await bench.send("reopen"));
  },
};

setInterval(() => disk.watch(), WATCH);
for (const event of ["focus", "visibilitychange"]) window.addEventListener(event, () => disk.watch());
one("#save")?.addEventListener("click", () => disk.save());
one("#reopen").onclick = () => disk.reopen();
one("#conflict").onclose = ({ target }) => {
  if (target.returnValue === "overwrite") disk.save(true);
  if (target.returnValue === "reopen") disk.reopen();
};
