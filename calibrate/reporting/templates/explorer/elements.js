// Builds elements from data. Text always goes in as text, and never as markup.

const DATA = JSON.parse(document.getElementById("data").textContent);
const KEYS = DATA.keys;
const byId = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// A name such as gamma_Q, as its symbol and subscript.
function symbol([base, subscript], name = base) {
  return subscript ? element("span", { title: name }, base, element("sub", {}, subscript)) : base;
}

// A number with so many decimals. A missing one is a dash, and a zero has no sign.
function fixed(value, decimals, hasSign = false) {
  if (!Number.isFinite(value)) return "–";
  const text = Math.abs(value).toFixed(decimals);
  return Number(text) === 0 ? text : (value < 0 ? "-" : hasSign ? "+" : "") + text;
}

const significant = (value, digits) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "–");
const percent = (value, decimals, hasSign) => (Number.isFinite(value) ? `${fixed(100 * value, decimals, hasSign)}%` : "–");

// A table in the report's markup. The first `labelCount` columns are text, and the others are numbers.
// A cell is text, an element, or { text, shade }.
function tableOf(title, header, rows, labelCount = 1, note = "") {
  const cellOf = (tag, cell, column) => {
    const shade = cell.shade ? ` ${cell.shade > 0 ? "above" : "below"}${Math.abs(cell.shade)}` : "";
    const attributes = { ...(tag === "th" && { scope: "col" }), ...(column >= labelCount && { class: `n${shade}` }) };
    return element(tag, attributes, "shade" in Object(cell) ? cell.text : cell);
  };
  const rowOf = (tag, cells) => element("tr", {}, ...cells.map((cell, column) => cellOf(tag, cell, column)));
  const table = element("table", {}, element("caption", {}, title), element("thead", {}, rowOf("th", header)));
  table.append(element("tbody", {}, ...rows.map((cells) => rowOf("td", cells))));
  return element("div", { class: "table" }, table, ...(note ? [element("p", { class: "note" }, note)] : []));
}
