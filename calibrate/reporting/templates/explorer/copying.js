// Copies a table for Word or Excel, and a command or the address as plain text.

const IS_NUMBER = /^[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?$/;

function copy(text, html, what) {
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    if (html) event.clipboardData.setData("text/html", html);
    event.preventDefault();
  };
  document.addEventListener("copy", fill);
  const isCopied = document.execCommand("copy"); // the newer Clipboard API is not offered to a file in every browser
  document.removeEventListener("copy", fill);
  byId("said").textContent = isCopied ? `${what} is copied.` : "This browser does not let the page copy.";
  return isCopied;
}

// A cell's text, with each symbol under the name that the study gives it.
function textOf(cell) {
  const bare = cell.cloneNode(true);
  for (const button of bare.querySelectorAll("button")) button.remove();
  for (const named of bare.querySelectorAll("span[title]")) named.replaceWith(named.title);
  for (const subscript of bare.querySelectorAll("sub")) subscript.prepend("_");
  const field = cell.querySelector("input");
  return (field ? field.value.trim().replace(",", ".") || field.placeholder : bare.textContent).replace(/\s+/g, " ").trim();
}

// A spreadsheet would take text that begins with one of these signs as a formula, and a quotation mark as a quote.
const asText = (text) => (/^[=+\-@"]/.test(text) && !IS_NUMBER.test(text) ? `'${text}` : text);

// The table goes with its title, what it was solved for and its notes, so that it can be understood alone.
function copyTable(box) {
  const table = box.querySelector("table"), typed = box.closest("#typed");
  const textsOf = (selector) => [...document.querySelectorAll(selector)].map(textOf);
  const warningsIn = (selector) => textsOf(selector).map((line) => `Warning: ${line}`);
  let solvedFor = textsOf("#answer .heading"), cautions = [...textsOf("#answer .remark"), ...warningsIn("#answer .warnings li")];
  if (typed) [solvedFor, cautions] = [[...solvedFor, typed.dataset.factors], warningsIn("#flags li")];
  if (box.classList.contains("along")) [solvedFor, cautions] = [textsOf("#answer .solved-for"), textsOf("#answer .caution")];

  const notes = [...box.querySelectorAll(".note")].map(textOf).filter((note) => !note.startsWith("▼"));
  const above = [textOf(table.caption), ...solvedFor], below = [...notes, ...cautions];
  const rows = [...table.rows].map((row) => [...row.cells].filter((cell) => !cell.hidden).map((cell) => asText(textOf(cell))));

  const pasted = element("table", { border: 1, cellpadding: 4, style: "border-collapse: collapse" });
  rows.forEach((cells, index) => pasted.append(element("tr", {}, ...cells.map((text) => {
    const style = IS_NUMBER.test(text) ? "text-align: right" : "mso-number-format: '\\@'";
    return element(index ? "td" : "th", { style }, text);
  }))));
  const paragraphs = (lines) => lines.map((line) => element("p", {}, asText(line)));
  const html = element("div", {}, element("meta", { charset: "utf-8" }), ...paragraphs(above), pasted, ...paragraphs(below)).innerHTML;
  return copy([...above.map(asText), ...rows.map((cells) => cells.join("\t")), ...below.map(asText)].join("\n"), html, "The table");
}

function copyButton(label, action) {
  const button = element("button", { type: "button", class: "copy", "aria-label": label }, "Copy");
  button.addEventListener("click", () => confirmOn(button, action()));
  return button;
}

function confirmOn(button, isCopied) {
  const text = (button.dataset.text ??= button.textContent);
  button.textContent = isCopied ? "Copied" : "Not copied";
  setTimeout(() => (button.textContent = text), 1500);
}

// Gives each table and command within `root` its button.
function addCopyButtons(root) {
  for (const box of root.querySelectorAll(".table")) {
    const caption = box.querySelector("caption");
    if (!caption.querySelector("button")) caption.append(copyButton(`Copy the table: ${textOf(caption)}`, () => copyTable(box)));
  }
  for (const code of root.querySelectorAll(".command code:only-child")) {
    code.after(copyButton("Copy the command", () => copy(code.textContent, "", "The command")));
  }
}
