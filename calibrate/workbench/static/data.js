// Files that are dropped or chosen. One that the study does not name is fitted, and can become a variable.
"use strict";

const data = {
  async added(chosen) {
    const files = await filesOf(chosen), names = Object.keys(files ?? {});
    if (names.some((name) => /\.toml$/i.test(name))) return goTo(await ask("open", { files }));
    if (!names.length) return;
    const state = await bench.send("tables", () => ({ files }));
    bench.adopt(state);
    const unused = names.find((name) => state.unused?.includes(name));
    if (unused) this.fit({ file: unused });
  },

  async fit(asked) {
    const dialog = one("#fit"), content = one(".content", dialog);
    one("#fit-title").textContent = asked.file;
    if (!dialog.open) {
      content.replaceChildren(element("p", "Fitting…"));
      dialog.showModal();
    }
    one("#fit-use")?.remove(); // it is for the fields as they were
    const reply = await views.job("fit", { fit: asked }), focused = document.activeElement.name;
    if (!reply && !views.awaited.has("fit")) content.replaceChildren(element("p", "The fit was interrupted. Close this, and ask again."));
    else if (reply?.errors) content.replaceChildren(element("p", reply.errors[0].message, "error"));
    else if (reply) content.innerHTML = reply.html;
    if (focused) one("#fit-form")?.elements[focused]?.focus();
  },

  async use(form) {
    const state = await bench.send("variable", () => ({ name: form.elements.name.value, text: form.elements.entry.value }));
    if (state.errors) return void Object.assign(one(".error", form), { hidden: false, textContent: state.errors[0].message });
    one("#fit").close();
    bench.adopt(state);
  },
};

for (const input of every("#upload, #upload-data")) input.onchange = () => data.added(input);
onDrop((dropped) => data.added(dropped));
one("#fit").onchange = ({ target }) => target.form?.id === "fit-form" && data.fit(Object.fromEntries(new FormData(target.form)));
one("#fit").onsubmit = (event) => {
  if (event.target.method === "dialog") return;
  event.preventDefault();
  if (event.target.id === "fit-use") data.use(event.target);
};
