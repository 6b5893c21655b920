// The page works without this. It withdraws an answer once the form no longer matches it.
const form = document.querySelector("form");
form.addEventListener("input", () => {
  document.getElementById("answer")?.setAttribute("hidden", "");
  document.getElementById("outdated")?.removeAttribute("hidden");
});

const button = document.getElementById("print");
button?.removeAttribute("hidden");
button?.addEventListener("click", () => window.print());

// An answer is never cached, so Back or Reload would end on the browser's error page. This makes
// either ask for an empty form.
history.replaceState(null, "");

// A phone's number pad may lack a minus, and where decimals take a comma, a point.
if (matchMedia("(pointer: coarse)").matches) {
  for (const sign of document.querySelectorAll(".sign")) {
    const input = sign.previousElementSibling;
    sign.hidden = false;
    sign.addEventListener("click", () => {
      input.value = input.value.startsWith("-") ? input.value.slice(1) : `-${input.value}`;
      input.dispatchEvent(new Event("input", { bubbles: true }));
      input.focus();
    });
  }
  if ((0.5).toLocaleString().includes(",")) {
    form.addEventListener("beforeinput", (event) => {
      if (event.data !== "," || event.target.inputMode !== "decimal") return;
      event.preventDefault();
      const input = event.target;
      input.setRangeText(".", input.selectionStart, input.selectionEnd, "end");
      input.dispatchEvent(new Event("input", { bubbles: true }));
    });
  }
}

// Left to itself, the browser centres the answer, and scrolls the warnings at its top out of sight.
const answer = document.getElementById("answer");
answer?.focus({ preventScroll: true });
if (answer?.getBoundingClientRect().top > innerHeight / 3) answer.scrollIntoView();
document.querySelector("[aria-invalid]")?.focus();
