// Small helpers for the page. Text only ever enters it as text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Unchanged text is left alone: screen readers would repeat it, and a selection would be lost.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function say(note, text, bad = false) {
  note.classList.toggle("bad", bad);
  setText(note, text);
}

// Runs a user's request, and puts its outcome or its refusal in `note`.
export async function attempt(note, action) {
  say(note, "");
  try {
    say(note, (await action()) ?? "");
  } catch (error) {
    say(note, error.message, true);
  }
}

// A button makes one request at a time. It is not disabled meanwhile, which would drop the focus.
export function onPress(button, note, action) {
  button.addEventListener("click", async (event) => {
    if (event.detail > 1) return; // a double click on Stop must not end on Start
    if (["aria-busy", "aria-disabled"].some((key) => button.getAttribute(key) === "true")) return;
    button.setAttribute("aria-busy", "true");
    await attempt(note, action);
    button.removeAttribute("aria-busy");
  });
}

export function number(value, digits = 3) {
  const large = Math.abs(value) >= 10 ** digits;
  const options = large ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value || 0).toLocaleString("en", options).replace("-", "−");
}

export const seconds = (ms, decimals = 1) => `${(ms / 1000).toFixed(decimals)} s`;
