// Files that are dropped or chosen. One that the study does not name is fitted, and can become a variable.
"use strict";

const data = {
  /** The fit in the dialog: the `entry` of its data, and the family that is `usual` for them. Null while there is none. */
  fitted: null,
  /** What the preview on the page is of. Only that can be added to the study. */
  previewed: null,
  timer: 0,

  async added(chosen) {
    const files = await filesOf(chosen), names = Object.keys(files ?? {});
    if (names.some((name) => /\.(toml|zip)$/i.test(name))) return goTo(await bench.sent.then(() => ask("open", { files })));
    if (!names.length) return;
    const state = await bench.altered("tables", () => ({ files }));
    const unused = names.filter((name) => state.unused?.includes(name));
    if (unused.length === 1) this.fit({ file: unused[0] });
    if (unused.length > 1) {
      views.select("side", "sheets");
      bench.remark(`${state.notice} The study does not name ${unused.join(", ")}. They are listed under Tables, where you can fit or remove each.`);
    }
  },

  list({ tables, unused }) {
    const button = (text, key, name) => {
      const made = Object.assign(element("button", text), { type: "button", ariaLabel: `${text} ${name}` });
      made.dataset[key] = name;
      return made;
    };
    const items = tables.map((name) => {
      const item = element("li", ""), isUnused = unused.includes(name);
      item.append(element("span", `${name}, uploaded${isUnused ? ", and not used" : ""}`));
      item.append(...(isUnused ? [button("Fit", "fit", name)] : []), button("Remove", "remove", name));
      return item;
    });
    one("#uploads").replaceChildren(...items);
    one("#uploaded").textContent = tables.join(", ");
  },

  async fit(asked) {
    const dialog = one("#fit"), content = one(".content", dialog), use = one("#fit-use");
    one("#fit-title").textContent = asked.file;
    if (!dialog.open) {
      one("#fit-fields").replaceChildren();
      content.replaceChildren(element("p", "Fitting…"));
      use.reset();
      use.hidden = true;
      dialog.showModal();
    }
    this.fitted = null; // it is for the fields as they were
    this.preview();
    const reply = await views.job("fit", { fit: asked });
    if (!reply && !views.awaited.has("fit")) content.replaceChildren(element("p", "The fit was interrupted. Close this, and ask again."));
    else if (reply?.errors) content.replaceChildren(element("p", reply.errors[0].message, "error"));
    else if (reply) this.show(reply);
  },

  show({ fields, html, names, entry, usual }) {
    const focused = document.activeElement, isInFields = focused.form?.id === "fit-form";
    one("#fit-fields").innerHTML = fields;
    one("#fit > .content").innerHTML = html;
    one("#fit-names").replaceChildren(...names.map((value) => Object.assign(element("option", ""), { value })));
    one("#fit-use").hidden = !entry;
    const again = isInFields && one("#fit-form")?.elements[focused.name];
    if (again) again.focus();
    if (again && again.type === "text" && again.value !== focused.value) {
      Object.assign(again, { value: focused.value, onblur: () => this.refit() }); // it was typed during the fit
    }
    this.fitted = entry ? { entry, usual } : null;
    this.preview();
  },

  refit() {
    this.fit(Object.fromEntries(new FormData(one("#fit-form"))));
  },

  /** The old and the new line are shown first. `units` is the user's choice among those that a preview offers. */
  preview(units) {
    const name = one("#fit-use").elements.name.value.trim(), place = one("#preview");
    one("#fit-add").disabled = true;
    clearTimeout(this.timer);
    if (views.awaited.delete("preview")) views.status();
    if (!units) place.replaceChildren();
    if (!name || !this.fitted) return;
    this.timer = setTimeout(async () => {
      const asked = { ...this.fitted, name, units }, reply = await views.job("preview", asked);
      if (reply?.errors) return place.replaceChildren(element("p", reply.errors[0].message, "error"));
      if (!reply) return;
      place.innerHTML = reply.html;
      this.previewed = asked;
      one("#fit-add").disabled = false;
    }, units ? 0 : TYPING_PAUSE);
  },

  async use() {
    if (one("#fit-add").disabled) return;
    one("#fit-add").disabled = true;
    const { name, entry, ...view } = this.previewed;
    const state = await bench.altered("variable", () => ({ name, text: entry, view }));
    if ("revision" in state) one("#fit").close();
    else one("#preview").replaceChildren(element("p", state.errors?.[0].message ?? "It was stopped. Nothing was changed.", "error"));
  },
};

for (const input of every("#upload, #upload-data")) input.onchange = () => data.added(input);
onDrop((dropped) => data.added(dropped));
one("#fit-fields").onchange = () => data.refit();
one("#fit-use").oninput = ({ target }) => data.preview(target.name === "units" ? target.value : undefined);
one("#fit").onsubmit = (event) => {
  if (event.target.method === "dialog") return;
  event.preventDefault();
  if (event.target.id === "fit-use") data.use();
};
