// The page that opens a study.
"use strict";

for (const button of every("button[data-study]")) {
  button.onclick = async () => goTo(await ask("open", { name: button.dataset.study }));
}

async function opened(chosen) {
  const files = await filesOf(chosen);
  if (files) goTo(await ask("open", { files }));
}

one("#upload").onchange = ({ target }) => opened(target);
onDrop(opened);
