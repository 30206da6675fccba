// The page that opens a study.
"use strict";

for (const button of every("button[data-study]")) {
  button.onclick = async () => goTo(await ask("open", { name: button.dataset.study }));
}

one("#upload").onchange = async (event) => {
  const files = await filesOf(event.target);
  if (files) goTo(await ask("open", { files }));
};
