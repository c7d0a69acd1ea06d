// The channels' waveforms on one time axis, and the buttons for listening.

import { ask } from "./api.js";
import { fill, find, setText } from "./dom.js";
import { MAX_ROWS, isDead, ranked } from "./overview.js";
import { Player } from "./player.js";

const WIDTH = 1000; // of a waveform's viewBox

let rate = null;
let live = []; // the nodes that send audio
let listening = null; // { key, player }; the key is "" for the sum, and else a waveform's
let frozenAt = null; // while frozen, the zoom that is on show
let zoomShown = null;

// For each run of known columns, along its highs and back along its lows.
function outline({ low, high }) {
  const runs = [[]];
  low.forEach((value, at) => (value == null ? runs.push([]) : runs.at(-1).push(at)));
  const point = (values) => (at) => `${((WIDTH * at) / (low.length - 1)).toFixed(1)} ${-values[at]}`;
  const shape = (run) => `M${[...run.map(point(high)), ...run.toReversed().map(point(low))].join("L")}Z`;
  return runs.filter((run) => run.length).map(shape).join("");
}

function showPressed() {
  for (const button of document.querySelectorAll("[data-listen]")) {
    button.setAttribute("aria-pressed", button.dataset.listen === listening?.key);
  }
  find("#stop").hidden = !listening;
  find("#freeze").setAttribute("aria-pressed", frozenAt !== null);
}

function showRows(rows, whyNone) {
  const widths = new Map(live.map(({ name, channels }) => [name, channels]));
  const keyOf = ({ node, channel }) => JSON.stringify({ node, channel });
  fill(find("#waves"), "#wave", rows, keyOf, (item, row) => {
    const name = widths.get(row.node) > 1 ? `${row.node} ${row.channel}` : row.node;
    const button = find("button", item);
    button.dataset.listen = keyOf(row);
    button.setAttribute("aria-label", `Listen to ${name}`);
    setText(find("span", button), name);
    find(".wave path", item).setAttribute("d", outline(row));
  });
  setText(find("#no-sound"), rows.length ? "" : whyNone);
  showPressed();
}

function stop() {
  listening?.player.stop();
  listening = null;
  setText(find("#playing"), "");
}

function setGain() {
  const decibels = find("#gain").valueAsNumber;
  setText(find("#gain-db"), `${decibels} dB`);
  listening?.player.setGain(decibels);
}

function toggle(button) {
  const key = button.dataset.listen;
  const again = key === listening?.key;
  stop();
  if (again || !rate) return;
  const name = key ? button.textContent : "the sum";
  const query = key ? JSON.parse(key) : {};
  const flowing = () =>
    live.some((node) => !key || node.name === query.node)
      ? `Playing ${name}. Near the microphones, use headphones.`
      : `No sound arrives from ${key ? name : "any node"}.`;
  const tell = (trouble) => setText(find("#playing"), trouble ?? flowing());
  try {
    listening = { key, player: new Player(query, rate, tell) };
    tell("Connecting…");
    setGain();
  } catch {
    tell(`This browser cannot play sound at ${rate} Hz.`);
  }
}

export async function showSound(state, chosen, zoom) {
  rate = state.rate;
  if (state.sound_refusal || (listening && rate && rate !== listening.player.rate)) stop();
  find("#player").hidden = find("#zooms").hidden = Boolean(state.sound_refusal);
  live = ranked(state).filter((node) => !isDead(node, state));
  if (state.sound_refusal || !live.length) {
    frozenAt = null;
    setText(find("#zoom-note"), "");
    return showRows([], state.sound_refusal ?? "No sound arrives.");
  }
  if (frozenAt !== zoom) frozenAt = null;
  if (frozenAt !== null || document.hidden) return;
  // The reference first, to compare the others with. The chosen node is always among them.
  const rank = ({ name }) => (name === state.reference ? 0 : name === chosen && live.length > MAX_ROWS ? 1 : 2);
  const names = live.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ROWS).map(({ name }) => ["node", name]);
  zoomShown = zoom;
  const rows = await ask("api/waveforms", [["span_ms", zoom], ...names], "POST").catch(() => []);
  if (frozenAt !== null || zoom !== zoomShown) return;
  const total = live.reduce((sum, { channels }) => sum + channels, 0);
  const notes = [zoom < 500 ? "the loudest moment" : "live", "each scaled to its peak", rows.length < total && `${rows.length} of ${total} channels`];
  setText(find("#zoom-note"), rows.length ? notes.filter(Boolean).join(" · ") : "");
  showRows(rows, state.sound_trouble ?? "Waiting for sound…");
}

find("#gain").addEventListener("input", setGain);
find("#sound").addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.id === "freeze") {
    frozenAt = frozenAt === null ? zoomShown : null;
    if (frozenAt !== null) setText(find("#zoom-note"), "frozen");
  } else if (button?.id === "stop") stop();
  else if (button && "listen" in button.dataset) toggle(button);
  showPressed();
});
