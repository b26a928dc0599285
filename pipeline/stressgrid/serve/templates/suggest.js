// Suggests the day's own names as one types, and keeps an empty box in each field. The form works without it.
const form = document.querySelector(".question");

async function suggest(input) {
  const typed = input.value;
  let kind = input.dataset.names;
  let before = "";
  let after = ["default", "scenario"].includes(input.name) ? "" : "=";
  if (kind === "trade") {
    before = typed.slice(0, typed.indexOf(":") + 1);
    kind = before ? "contract" : "account";
    after = before ? "=" : ":";
  }
  const response = await fetch("/api/v1/names?" + new URLSearchParams({ kind, find: typed.slice(before.length) }));
  if (!response.ok) return;
  const { names } = await response.json();
  if (input.value === typed) input.list.replaceChildren(...names.map((name) => new Option("", before + name + after)));
}

form.addEventListener("input", ({ target }) => {
  if (target.dataset.names) suggest(target);
  if ("repeats" in target.dataset && target.value && target.nextElementSibling.tagName !== "INPUT") {
    const another = target.cloneNode();
    another.value = "";
    another.removeAttribute("aria-invalid");
    target.after(another);
  }
});
