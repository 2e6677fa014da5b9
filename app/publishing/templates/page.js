const form = document.getElementById("filters");
const entries = [...document.querySelectorAll("article")].map((element) => ({
  element,
  axes: JSON.parse(element.dataset.axes),
  // Verdicts name other entries, and would make a search for one id find many.
  text: [...element.children]
    .filter((child) => !child.matches(".verdicts, .copy"))
    .map((child) => child.textContent)
    .join(" ")
    .toLowerCase(),
}));

function filter() {
  const selects = [...form.querySelectorAll("select")];
  const chosen = selects.find((select) => select.value && select.dataset.family);
  const family = selects[0].value || chosen?.dataset.family;
  for (const select of selects.slice(1)) {
    select.hidden = Boolean(family) && select.dataset.family !== family;
    if (select.hidden) select.value = "";
  }
  const wanted = selects.filter((select) => select.value);
  const words = document.getElementById("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  for (const { element, axes, text } of entries) {
    element.hidden = !(
      wanted.every((select) => axes[select.name] === select.value) &&
      words.every((word) => text.includes(word))
    );
  }
  for (const section of document.querySelectorAll("section.family")) {
    section.hidden = !section.querySelector("article:not([hidden])");
  }
  const shown = entries.filter(({ element }) => !element.hidden).length;
  document.getElementById("count").value = `${shown} of ${entries.length} entries`;
}

function follow(id) {
  const target = document.getElementById(id);
  if (!target) return;
  if (target.closest("[hidden]")) {
    form.reset();
    filter();
  }
  location.hash = id;
  target.scrollIntoView();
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

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-copy]");
  const symbol = event.target.closest("[data-target]");
  const link = event.target.closest('a[href^="#"]');
  if (button) copy(button);
  else if (symbol) follow(symbol.dataset.target);
  else if (link) follow(link.getAttribute("href").slice(1));
});
form.addEventListener("input", filter);
form.addEventListener("change", filter);
form.addEventListener("reset", () => setTimeout(filter));
form.addEventListener("submit", (event) => event.preventDefault());
filter();
