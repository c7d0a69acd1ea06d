// Draws the page. Text from the network only ever becomes `textContent`.

const FLOOR_DBFS = -80;

export const find = (id) => document.getElementById(id);

// Unchanged text is left alone, which spares a screen reader.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function showName(name) {
  setText(find("name"), name);
  find("name-line").hidden = false;
}

export function show([look, headline, detail], { on = false, canStart = false, promise = "", warnings = [] } = {}) {
  document.body.dataset.look = look;
  setText(find("headline"), headline);
  setText(find("detail"), detail);
  setText(find("promise"), promise);
  find("promise").hidden = !promise;
  find("level").hidden = find("stop").hidden = !on;
  find("start").hidden = on;
  find("start").disabled = !canStart;
  if (find("warnings").textContent !== warnings.join("")) {
    find("warnings").replaceChildren(...warnings.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  }
}

export function showLevel(power) {
  const dbfs = 10 * Math.log10(power);
  find("bar").style.transform = `scaleX(${dbfs > FLOOR_DBFS ? Math.min(1, 1 - dbfs / FLOOR_DBFS) : 0})`;
  setText(find("decibels"), power > 0 ? `${Math.round(dbfs)} dBFS`.replace("-", "−") : "silent");
}
