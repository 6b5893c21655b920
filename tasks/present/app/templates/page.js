// The page works without this. It withdraws an answer once the form no longer matches it.
const form = document.querySelector("form");
form.addEventListener("input", () => {
  document.getElementById("answer")?.setAttribute("hidden", "");
  document.getElementById("outdated")?.removeAttribute("hidden");
});

const button = document.getElementById("print");
button?.removeAttribute("hidden");
button?.addEventListener("click", () => window.print());

document.querySelector("[aria-invalid], #answer")?.focus();
