// Small helpers. Text from the network only ever goes through `setText`, so it cannot become markup.

export const UNKNOWN = "–";
export const STATES = ["locked", "holding", "searching", "missing"]; // as the server numbers them

export const find = (selector, root = document) => root.querySelector(selector);

export const copyOf = (template) => find(template).content.firstElementChild.cloneNode(true);

// Unchanged text is left alone, which keeps the user's selection and spares a screen reader.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setIcon(element, look) {
  element.dataset.look = look;
  find("use", element).setAttribute("href", `#icon-${look}`);
}

// Gives `parent` a child for each item. A child with the same key is kept, and with it focus and clicks.
export function fill(parent, template, items, keyOf, update) {
  const spare = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item) => {
    const key = keyOf(item);
    const child = spare.get(key) ?? copyOf(template);
    spare.delete(key);
    child.dataset.key = key;
    update(child, item);
    return child;
  });
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, place) => {
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
  });
}

const formats = new Map();

export function number(value, digits = 0, signed = false) {
  if (value == null) return UNKNOWN;
  const key = `${digits} ${signed}`;
  if (!formats.has(key)) {
    const signDisplay = signed ? "exceptZero" : "negative";
    formats.set(key, new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay }));
  }
  return formats.get(key).format(value).replace("-", "−");
}

export function spread(std) {
  if (std == null) return "";
  return `±${number(std, std >= 10 ? 0 : std >= 1 ? 1 : std >= 0.1 ? 2 : 3)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const plural = (count, noun) => `${number(count)}\u00a0${noun}${count === 1 ? "" : "s"}`;

export const clock = (ms) => new Date(ms).toLocaleTimeString("en-GB");

// The time, and the day unless it is today.
export function moment(ms) {
  const date = new Date(ms);
  const today = date.toDateString() === new Date().toDateString();
  return (today ? "" : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `) + clock(ms);
}
