const search = document.getElementById("search");
const guide = document.getElementById("guide");
const isIndex = Boolean(document.getElementById("nothing"));
const FILLERS = new Set("a an and by estimate estimation estimator for in of sample sampling the with".split(" "));

// Hajek finds Hájek, Bjornstad finds Bjørnstad, and linearization finds linearisation.
const plain = (text) =>
  text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "").replaceAll("ø", "o").replace(/i[sz](?=[aei])/g, "is");
const split = (text) => text.split(/[^\p{L}\p{N}]+/u).filter(Boolean);
// Non-exhaustive is nonexhaustive, and no kind of exhaustive. Two-stage is a word too, and a kind of stage.
const prefixed = (text) => plain(text).replace(/\b(non|post|multi|sub|too)[- ]/g, "$1");
const counted = (text) => text.replace(/\b(one|two|three)[-_ ](stage|phase)/g, "$1$2");
const indexed = (text) => ` ${[...split(prefixed(text)), ...split(counted(prefixed(text)))].join(" ")}`;
// A word matches from its start, so that stratification finds stratified, and raking finds raked.
const stem = (word) => word.replace(/(?<=\p{L}{3})(ications?|ied|ations?|ated|ing|ed|(?<!s)s)$/u, "");

function stems(text) {
  const all = split(counted(prefixed(text)));
  const telling = all.filter((word) => !FILLERS.has(word) && !FILLERS.has(word.replace(/s$/, "")));
  return (telling.length ? telling : all).map((word) => ` ${stem(word)}`);
}

const cells = [...document.querySelectorAll(".cell")].map((element) => ({
  element,
  family: element.dataset.family,
  own: indexed([element.dataset.words, ...[...element.querySelectorAll("[data-answer]")].map((own) => own.dataset.answer)].join(", ")),
  design: indexed(element.dataset.design),
  replies: element.dataset.replies.split(" "),
}));
const claims = [...document.querySelectorAll("#claims li")].map((element) => ({
  element,
  words: indexed(`${element.dataset.words}, ${element.firstElementChild.textContent}`),
}));

// A word that picks out some entries of a family does not also find the rest by their design.
function matcher(word) {
  const picked = new Set(cells.filter(({ own }) => own.includes(word)).map(({ family }) => family));
  return (cell) => (picked.has(cell.family) ? cell.own : cell.design).includes(word);
}

function filter() {
  const wanted = stems(search.value);
  const replies = guide ? [...new FormData(guide)].filter(([, value]) => value) : [];
  const named = cells.find(({ element }) => element.id === search.value.trim());
  const tests = named ? [(cell) => cell === named] : wanted.map(matcher);
  for (const reply of replies) tests.push((cell) => cell.replies.includes(reply.join("=")) && !cell.element.matches(".empty"));
  for (const cell of cells) cell.element.hidden = !tests.every((passes) => passes(cell));
  for (const group of document.querySelectorAll("[data-group]")) group.hidden = !group.querySelector(".cell:not([hidden])");
  for (const { element, words } of claims) element.hidden = !wanted.length || !wanted.every((word) => words.includes(word));
  const stated = claims.some(({ element }) => !element.hidden);
  const count = (selector) => document.querySelectorAll(selector).length;
  document.getElementById("claims").hidden = !stated;
  document.getElementById("count").value = `${count(".cell:not(.empty, [hidden])")} of ${count(".cell:not(.empty)")} estimators`;
  document.getElementById("nothing").hidden = count(".cell:not([hidden])") > 0 || stated;
  document.body.classList.toggle("searching", wanted.length > 0);
  document.body.classList.toggle("guided", replies.length > 0);
  return new URLSearchParams([...(search.value ? [["q", search.value]] : []), ...replies]).toString();
}

// The address holds the search, so that Back and a bookmark bring it again.
function remember() {
  const query = filter();
  history.replaceState(null, "", location.pathname + (query && `?${query}`) + location.hash);
}

function recall() {
  const given = new URLSearchParams(location.search);
  search.value = given.get("q") ?? "";
  for (const input of guide?.querySelectorAll("input") ?? []) input.checked = input.value === (given.get(input.name) ?? "");
  filter();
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
  if (event.key === "Enter" && event.target.dataset?.target) follow(event.target.dataset.target);
  if (event.key === "/" && event.target !== search) {
    event.preventDefault();
    search.focus();
  }
});
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((own) => (own.open = true)));

// Tab stops once at each symbol of the main formulas. The list of symbols has all the others.
const reached = new Set();
for (const symbol of document.querySelectorAll("#main-formulas [data-target]")) {
  if (reached.has(symbol.dataset.target)) continue;
  reached.add(symbol.dataset.target);
  symbol.setAttribute("tabindex", "0");
  symbol.setAttribute("role", "link");
}

function unfold() {
  const target = document.querySelector("details:target");
  if (target) target.open = true;
}
addEventListener("hashchange", unfold);
addEventListener("load", unfold);

if (isIndex) {
  search.addEventListener("input", remember);
  guide?.addEventListener("change", remember);
  search.form.addEventListener("submit", (event) => {
    event.preventDefault();
    const shown = document.querySelectorAll(".cell:not([hidden])");
    if (shown.length === 1) shown[0].click();
    else (shown[0] ?? document.querySelector("#claims li:not([hidden]) a"))?.focus();
  });
  addEventListener("pageshow", (event) => event.persisted && recall());
  recall();
}
