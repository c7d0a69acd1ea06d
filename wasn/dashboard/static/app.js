// Asks the server once a second. The server keeps the history, and the address keeps what the user chose.

import { showCharts } from "./charts.js";
import { find } from "./dom.js";
import { ranked, showAbout, showEvents, showNodes, showVerdict } from "./overview.js";

const PERIOD_MS = 1000;
const PATIENCE_MS = 5000;
const spanButtons = [...document.querySelectorAll("#spans button")];

let state = { nodes: [], events: [], age_s: null };
let heardMs = 0; // when the fusion's last report was made, on this page's clock
let showAll = false;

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

const chosenSpan = () => (spanButtons.find(({ dataset }) => dataset.span === choices().get("span")) ?? spanButtons[0]).dataset.span;

async function ask(path) {
  // Built from the origin, because fetch refuses an address that inherits a user name and a password.
  const address = new URL(path, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function draw() {
  const [node, span] = [chosenNode(), chosenSpan()];
  showVerdict(state, node);
  showNodes(state, node, showAll);
  showAbout(state, node);
  showEvents(state);
  for (const button of spanButtons) button.setAttribute("aria-pressed", button.dataset.span === span);
  if (node === undefined || state.serverGone) return;
  const curves = await ask(`api/history?${new URLSearchParams({ node, span })}`).catch(() => null);
  if (curves && node === chosenNode() && span === chosenSpan()) showCharts(curves);
}

async function refresh() {
  try {
    state = await ask("api/overview");
    heardMs = Date.now() - 1000 * state.age_s;
  } catch (error) {
    const why = error.name === "Error" ? error.message : "“wasn dashboard” does not answer. This page keeps trying.";
    const verdict = { status: "gone", headline: "No contact with the dashboard server", detail: why, problems: [] };
    state = { ...state, verdict, serverGone: true, age_s: state.age_s === null ? null : (Date.now() - heardMs) / 1000 };
  }
  await draw();
}

function poll() {
  refresh().finally(() => setTimeout(poll, PERIOD_MS));
}

document.addEventListener("click", ({ target }) => {
  const { node, span } = target.closest("[data-node], [data-span]")?.dataset ?? {};
  if (node) choose("node", node);
  else if (span) choose("span", span);
  else if (target.id === "more") showAll = !showAll;
  else return;
  draw();
  if (node) find("#detail").scrollIntoView({ block: "nearest" });
});

poll();
