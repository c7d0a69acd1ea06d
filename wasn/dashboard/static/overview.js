// The verdict, the table of nodes and the events.

import { STATES, UNKNOWN, duration, fill, find, moment, number, plural, setIcon, setText, spread } from "./dom.js";

const MAX_PROBLEMS = 4; // lines under the verdict
export const MAX_ROWS = 8; // until the user asks for all
const MIN_TREND_PPM = 2; // a steady rate should look steady
const MIN_TREND_POINTS = 10; // a young trend is stretched, but no further than this
const VERDICT_LOOKS = { ok: "locked", waiting: "searching", problem: "fault", gone: "unknown" };

const byName = new Intl.Collator("en", { numeric: true }).compare;

function lookOf(node, { verdict }) {
  if (node.left) return "left";
  if (verdict.status === "gone" || !STATES.includes(node.state)) return "unknown";
  return node.fault && node.state !== "missing" ? "fault" : node.state;
}

export const isDead = (node, { verdict }) => node.left || node.state === "missing" || verdict.status === "gone";

// The nodes with a problem, then the reference, then the others by name, then those that have left.
export function ranked({ nodes, verdict, reference }) {
  const places = new Map(verdict.problems.map(({ node }, place) => [node, place]));
  const rank = ({ name, left }) => places.get(name) ?? places.size + (left ? 2 : name === reference ? 0 : 1);
  return nodes.toSorted((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
}

export function showVerdict(state, chosen) {
  const { verdict, nodes } = state;
  const stale = verdict.status === "gone" && state.age_s != null;
  document.title = `${verdict.headline} · wasn`;
  document.body.dataset.status = verdict.status;
  setIcon(find("#verdict"), VERDICT_LOOKS[verdict.status]);
  setText(find("#headline"), verdict.headline);
  setText(find("#explanation"), verdict.detail + (stale ? ` Its last report is ${duration(state.age_s)} old.` : ""));
  setText(find("#source"), [state.endpoint, state.rate && `${state.rate / 1000}\u00a0kHz`].filter(Boolean).join(" · "));

  const listed = verdict.problems.slice(0, verdict.problems.length > MAX_PROBLEMS ? MAX_PROBLEMS - 1 : MAX_PROBLEMS);
  const unlisted = verdict.problems.length - listed.length;
  if (unlisted) listed.push({ node: "", reason: `and ${unlisted} more, at the top of the table.` });
  fill(find("#problems"), "#problem", listed, ({ node }) => node, (item, { node, reason }) => {
    Object.assign(find("button", item), { hidden: !node }).dataset.node = node;
    setText(find("button", item), node);
    setText(find("span", item), reason);
  });

  const tiles = nodes.length > MAX_ROWS ? nodes.toSorted((a, b) => byName(a.name, b.name)) : [];
  fill(find("#map"), "#node-tile", tiles, ({ name }) => name, (tile, node) => {
    setIcon(tile, lookOf(node, state));
    tile.dataset.node = node.name;
    tile.title = `${node.name}: ${tile.dataset.look}`;
    tile.setAttribute("aria-pressed", node.name === chosen);
  });
}

function trendPath(trend) {
  const values = trend.slice(trend.findIndex((value, place) => value != null || place >= trend.length - MIN_TREND_POINTS));
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (value) => 12 - (20 * (value - (low + high) / 2)) / Math.max(high - low, MIN_TREND_PPM);
  const x = (place) => 2 + (76 * place) / (values.length - 1);
  const step = (value, place) => `${values[place - 1] == null ? "M" : "L"}${x(place).toFixed(1)} ${y(value).toFixed(1)}h0`;
  return values.map((value, place) => (value == null ? "" : step(value, place))).join("");
}

export function showNodes(state, chosen, showAll) {
  const nodes = ranked(state);
  const reasons = new Map(state.verdict.problems.map(({ node, reason }) => [node, reason]));
  const looks = nodes.map((node) => lookOf(node, state));
  const tally = [...STATES, "fault", "unknown", "left"].map((look) => [looks.filter((each) => each === look).length, look]);
  setText(find("#tally"), tally.filter(([count]) => count).map((pair) => pair.join("\u00a0")).join(" · "));

  const rows = nodes.filter(({ name }, place) => showAll || place < MAX_ROWS || name === chosen);
  fill(find("#nodes tbody"), "#node-row", rows, ({ name }) => name, (row, node) => {
    const isReference = node.name === state.reference;
    const put = (selector, text) => setText(find(selector, row), text);
    row.dataset.node = node.name;
    row.title = reasons.get(node.name) ?? "";
    row.classList.toggle("dead", isDead(node, state));
    row.classList.toggle("chosen", node.name === chosen);
    row.classList.toggle("reference", isReference);
    setIcon(find(".badge", row), lookOf(node, state));
    put(".name button", node.name);
    put(".badge span", lookOf(node, state));
    put(".rate span", isReference ? UNKNOWN : number(node.sro_ppm, 2, true));
    put(".rate small", isReference ? "" : spread(node.sro_std_ppm));
    put(".follows span", node.follows ?? UNKNOWN);
    put(".follows .tag", node.held_by ?? "");
    put(".uncertainty", (!isReference && spread(node.delay_std_samples)) || UNKNOWN);
    put(".delay", isReference ? UNKNOWN : number(node.delay_samples, 2, true));
    put(".level span", number(node.level_dbfs));
    Object.assign(find("meter", row), { hidden: node.level_dbfs == null, value: node.level_dbfs ?? 0 });
    put(".slips", number(node.slips));
    put(".lost", number(node.lost_samples));
    put(".trip", number(node.round_trip_ms, 1));
    find(".trend path", row).setAttribute("d", isReference || isDead(node, state) ? "" : trendPath(node.trend));
  });
  find("#nodes table").hidden = !nodes.length;
  find("#more").hidden = nodes.length <= MAX_ROWS;
  setText(find("#more"), showAll ? "Show fewer" : `Show all ${nodes.length} nodes`);
}

export function showAbout(state, chosen) {
  const node = state.nodes.find(({ name }) => name === chosen);
  find("#detail").hidden = !node;
  if (!node) return;
  const facts = [
    node.name === state.reference ? "the reference" : `against ${state.reference ?? "no reference"}`,
    node.name !== state.reference && node.baseline_ms && `delay since ${moment(node.baseline_ms)}`,
    node.device,
    plural(node.channels, "channel"),
    plural(node.dropped_messages, "dropped message"),
  ];
  setText(find("#chosen"), node.name);
  setText(find("#reason"), state.verdict.problems.find((problem) => problem.node === chosen)?.reason ?? (node.left ? "It has said goodbye." : ""));
  setText(find("#about"), facts.filter(Boolean).join(" · "));
}

export function showEvents({ events }) {
  fill(find("#events ol"), "#event", events, (event) => JSON.stringify(event), (item, event) => {
    setText(find("time", item), moment(event.time_ms));
    setText(find("b", item), event.node ?? "");
    setText(find(".tag", item), event.kind);
    setText(find("p", item), event.text);
  });
}
