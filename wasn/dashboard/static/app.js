// Asks the server twice a second. The server keeps the history, and the address keeps what the user chose.

import { ask } from "./api.js";
import { showCharts } from "./charts.js";
import { find } from "./dom.js";
import { showInvitation } from "./invitation.js";
import { ranked, showAbout, showEvents, showNodes, showVerdict } from "./overview.js";
import { showSound } from "./sound.js";

const PERIOD_MS = 450; // the fusion reports every 500 ms
const MANY_NODES = 16; // with more, half as often will do
const READINGS = ["sro_ppm", "sro_std_ppm", "delay_samples", "delay_std_samples", "level_dbfs", "round_trip_ms", "follows", "held_by"];
const NO_READINGS = Object.fromEntries(READINGS.map((key) => [key, null]));

let state = { nodes: [], events: [], age_s: null };
let heardMs = 0; // when the fusion's last report was made, on this page's clock
let showAll = false;
let charted = null;

const choices = () => new URLSearchParams(location.hash.slice(1));

function choose(key, value) {
  const all = choices();
  all.set(key, value);
  history.replaceState(null, "", `#${all}`);
}

// Without a choice, the charts show the node that most needs a look.
function chosenNode() {
  const names = ranked(state).map(({ name }) => name);
  if (names.includes(choices().get("node"))) return choices().get("node");
  return state.verdict.problems[0]?.node ?? names.find((name) => name !== state.reference) ?? names[0];
}

const buttonsOf = (key) => [...document.querySelectorAll(`[data-${key}]`)];

function chosenOf(key) {
  const values = buttonsOf(key).map(({ dataset }) => dataset[key]);
  return values.find((value) => value === choices().get(key)) ?? values[0];
}

async function drawCharts() {
  const [node, span] = [chosenNode(), chosenOf("span")];
  const wanted = JSON.stringify([node, span, Math.floor(Date.now() / 1000)]); // the history has a row a second
  if (node === undefined || state.serverGone || wanted === charted) return;
  charted = wanted;
  const curves = await ask("api/history", { node, span }).catch(() => null);
  if (curves && node === chosenNode() && span === chosenOf("span")) showCharts(curves);
}

function draw() {
  const node = chosenNode();
  showVerdict(state, node);
  showNodes(state, node, showAll);
  showAbout(state, node);
  showEvents(state);
  showInvitation(state.serverGone ? undefined : state.invitation);
  for (const key of ["span", "zoom"]) {
    for (const button of buttonsOf(key)) button.setAttribute("aria-pressed", button.dataset[key] === chosenOf(key));
  }
  return Promise.all([drawCharts(), showSound(state, node, chosenOf("zoom"))]);
}

async function refresh() {
  try {
    state = await ask("api/overview");
    heardMs = Date.now() - 1000 * state.age_s;
  } catch (error) {
    const why = error.name === "Error" ? error.message : "“wasn dashboard” does not answer. This page keeps trying.";
    const verdict = { status: "gone", headline: "No contact with the dashboard server", detail: why, problems: [] };
    const nodes = state.nodes.map((node) => ({ ...node, ...NO_READINGS }));
    state = { ...state, verdict, nodes, serverGone: true, age_s: state.age_s === null ? null : (Date.now() - heardMs) / 1000 };
  }
  await draw();
}

function poll() {
  refresh().finally(() => setTimeout(poll, state.nodes.length > MANY_NODES ? 2 * PERIOD_MS : PERIOD_MS));
}

document.addEventListener("click", ({ target }) => {
  const { node, span, zoom, goto } = target.closest("[data-node], [data-span], [data-zoom], [data-goto]")?.dataset ?? {};
  if (goto) return document.getElementById(goto).scrollIntoView();
  if (node) choose("node", node);
  else if (span) choose("span", span);
  else if (zoom) choose("zoom", zoom);
  else if (target.id === "more") showAll = !showAll;
  else return;
  draw();
  if (node) find("#detail").scrollIntoView({ block: "nearest" });
});

poll();
