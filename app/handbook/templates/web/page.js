const search = document.getElementById("search");
const isIndex = Boolean(document.getElementById("nothing"));

// Hajek finds Hájek, and Bjornstad finds Bjørnstad.
const words = (text) =>
  text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "").replaceAll("ø", "o").split(/[^\p{L}\p{N}]+/u).filter(Boolean);
// A word matches from its start, so that exhaustive does not find nonexhaustive.
const indexed = (text) => ` ${words(text).join(" ")}`;
const cells = [...document.querySelectorAll(".cell")].map((element) => ({
  element,
  family: element.dataset.family,
  own: indexed(`${element.dataset.words} ${element.textContent}`),
  design: indexed(element.dataset.design),
}));

// A word that picks out some entries of a family does not also find the rest by their design.
function matcher(word) {
  const picked = new Set(cells.filter(({ own }) => own.includes(` ${word}`)).map(({ family }) => family));
  return (cell) => (picked.has(cell.family) ? cell.own : cell.design).includes(` ${word}`);
}

function filter() {
  const wanted = words(search.value).map(matcher);
  for (const cell of cells) cell.element.hidden = !wanted.every((matches) => matches(cell));
  for (const group of document.querySelectorAll("[data-group]")) group.hidden = !group.querySelector(".cell:not([hidden])");
  const shown = cells.filter(({ element }) => !element.hidden).length;
  document.getElementById("count").value = `${shown} of ${cells.length} entries`;
  document.getElementById("nothing").hidden = shown > 0;
  document.body.classList.toggle("searching", wanted.length > 0);
}

async function copy(button) {
  const label = (button.dataset.label ??= button.textContent);
  try {
    await navigator.clipboard.writeText(button.dataset.copy);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = label), 1500);
  } catch {
    prompt("Copy this:", button.dataset.copy);
  }
}

// A symbol that this page does not define is on the page of its family.
function follow(address) {
  const id = `symbol-${address.slice(1)}`;
  const page = document.getElementById(id) ? "" : document.body.dataset.home;
  location.href = address.startsWith("#") ? `${page}#${id}` : address;
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-copy]");
  const symbol = event.target.closest("[data-target]");
  if (button) copy(button);
  else if (symbol) follow(symbol.dataset.target);
});
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && event.target !== search) {
    event.preventDefault();
    search.focus();
  }
});
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((own) => (own.open = true)));

if (isIndex) {
  search.value ||= new URLSearchParams(location.search).get("q") ?? "";
  search.addEventListener("input", filter);
  search.form.addEventListener("submit", (event) => {
    event.preventDefault();
    const shown = document.querySelectorAll(".cell:not([hidden])");
    if (shown.length === 1) shown[0].click();
    else shown[0]?.focus();
  });
  addEventListener("pageshow", filter);
  filter();
}
