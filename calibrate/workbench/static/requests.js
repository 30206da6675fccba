// Talking to the server, and files to and from it.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const one = (selector, within = document) => within.querySelector(selector);
const every = (selector, within = document) => [...within.querySelectorAll(selector)];
const failure = (message) => ({ errors: [{ line: null, message }] });

/** An element whose content is text, never markup. */
function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const ENDED =
  "The workbench that this window belongs to has ended. Its next start offers your work as it last had it. " +
  "What you change here from now on is kept nowhere else: Download gives the study as it is here, " +
  "and you can drop that file on the new workbench. Open that by the whole address which 'calibrate serve' printed.";

/** A workbench that was started again on the same port has another token, and refuses this window. */
async function ask(action, order = {}) {
  const ended = { ...failure(ENDED), ended: true };
  try {
    const response = await fetch(`/api/${action}?token=${token}`, { method: "POST", body: JSON.stringify(order) });
    return response.ok ? await response.json() : response.status === 403 ? ended : failure(await response.text());
  } catch {
    return ended;
  }
}

/** Shows what went wrong with a request, if anything did. Returns whether all is well. */
function accepted(reply) {
  one("#notice").textContent = (reply.errors ?? []).map((error) => error.message).join("\n");
  one("#notice").hidden = !reply.errors;
  return !reply.errors && !reply.stopped;
}

/** The files chosen in an input or dropped, by name and in base64. Null if they are too large. */
async function filesOf(input) {
  const chosen = [...input.files], limit = Number(document.body.dataset.limit), files = {};
  if (input instanceof HTMLInputElement) input.value = "";
  if (chosen.reduce((sum, file) => sum + file.size, 0) > limit) {
    accepted(failure(`These files are larger than the limit of ${limit / 1e6} MB.`));
    return null;
  }
  for (const file of chosen) {
    const reader = new FileReader();
    await new Promise((done) => ((reader.onloadend = done), reader.readAsDataURL(file)));
    files[file.name] = reader.result?.split("base64,")[1] ?? "";
  }
  return files;
}

function onDrop(take) {
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
  document.addEventListener("dragover", (event) => hasFiles(event) && event.preventDefault());
  document.addEventListener("drop", (event) => hasFiles(event) && (event.preventDefault(), take(event.dataTransfer)));
}

const decoded = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

function offer(name, bytes) {
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function goTo(reply) {
  if (accepted(reply)) location.href = `/?token=${token}&study=${reply.study}`;
}

for (const button of every("[data-restore]")) button.onclick = async () => goTo(await ask("restore", { name: button.dataset.restore }));
for (const button of every("[data-discard]")) {
  button.onclick = async () => {
    const isSure = confirm("Discard this unsaved work for good?");
    if (isSure && accepted(await ask("discard", { name: button.dataset.discard }))) button.parentNode.remove();
  };
}
