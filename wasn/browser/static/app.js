// Checks the link, and runs the microphone and the uplink from Start to Stop.

import { Link } from "./link.js";
import { Microphone } from "./microphone.js";
import { Uplink } from "./uplink.js";
import { find, show, showLevel, showName } from "./view.js";
import * as words from "./words.js";

const { VIEWS } = words;
const TURN_MS = 125;
const ABANDON_MS = 15 * 60_000; // the fusion forgets a node after as long
const FAILURES_TOLD = 2;
const MAX_LABEL_LENGTH = 100;

const secret = location.hash.slice(1);
let backlogS = 0;
let session = null;

class Session {
  energy = 0;
  count = 0;
  awake = true;

  async open() {
    this.microphone = await Microphone.open((samples, ms, afterPause) => this.take(samples, ms, afterPause));
    this.uplink = new Uplink(secret, this.microphone.rate, backlogS, (refusal) => stop(words.ofRefusal(refusal), !isFinal(refusal)));
    this.timer = setInterval(() => this.turn(), TURN_MS);
    this.wake();
  }

  close() {
    clearInterval(this.timer);
    this.microphone.close();
    this.uplink.close();
    this.wakeLock?.release();
  }

  take(samples, ms, afterPause) {
    if (afterPause) this.uplink.restart();
    this.uplink.capture(samples, ms);
    for (const sample of samples) this.energy += sample * sample;
    this.count += samples.length;
  }

  // The browser lets go of a wake lock whenever the page is hidden.
  async wake() {
    this.microphone.resume();
    if (document.hidden || this.wakeLock?.released === false) return;
    const lock = await navigator.wakeLock?.request("screen").catch(() => null);
    if (session !== this || this.wakeLock?.released === false) return lock?.release();
    [this.wakeLock, this.awake] = [lock, Boolean(lock)];
  }

  turn() {
    const { microphone, uplink } = this;
    if (microphone.hasEnded) return stop(VIEWS.unplugged);
    if (performance.now() - uplink.contactMs > ABANDON_MS) return stop(VIEWS.abandoned);
    const { processing, isPaused } = microphone;
    const label = [...microphone.track.label].slice(0, MAX_LABEL_LENGTH).join("") || "microphone";
    uplink.describe(`${label} (${["in a browser", ...processing].join(", ")})`, isPaused ? "the browser has paused its microphone; bring its page to the front" : null);
    uplink.tick();
    const warnings = [processing.length && words.ofProcessing(processing), !this.awake && words.NO_WAKE_LOCK, uplink.isLive && !isPaused && uplink.fault && words.ofFault(uplink.fault)];
    show(this.view(), { on: true, promise: words.PROMISE_DURING, warnings: warnings.filter(Boolean) });
    if (this.count || isPaused) showLevel(this.energy / this.count);
    this.energy = this.count = 0;
  }

  view() {
    const { microphone, uplink } = this;
    if (microphone.isPaused) return VIEWS.paused;
    if (!uplink.isLive) return uplink.hasJoined || uplink.link.failures >= FAILURES_TOLD ? VIEWS.outage : VIEWS.connecting;
    return VIEWS[uplink.state] ?? VIEWS.searching;
  }
}

const isFinal = ({ cause }) => ["secret", "revoked", "version"].includes(cause);
const showIdle = (view, canStart = true) => show(view, { canStart, promise: canStart ? words.PROMISE_BEFORE : "" });

async function start() {
  show(VIEWS.asking, { promise: words.PROMISE_BEFORE });
  try {
    const opening = new Session();
    await opening.open();
    session = opening;
    session.turn();
  } catch (error) {
    showIdle(words.ofDeviceError(error));
  }
}

function stop(view, canStart = true) {
  if (!session) return;
  session.close();
  session = null;
  showIdle(view, canStart);
}

// Asks only for the name, so that a dead link is told before the microphone is asked for.
function checkLink() {
  const link = new Link(secret, (message) => {
    link.close();
    clearInterval(timer);
    if (message.kind !== "joined") return showIdle(words.ofRefusal(message), false);
    backlogS = message.backlog_s;
    showName(message.name);
    showIdle(VIEWS.ready);
  });
  const timer = setInterval(() => link.failures >= FAILURES_TOLD && showIdle(VIEWS.unreachable, false), TURN_MS);
}

find("start").addEventListener("click", start);
find("stop").addEventListener("click", () => stop(VIEWS.stopped));
document.addEventListener("click", () => session?.wake());
document.addEventListener("visibilitychange", () => session?.wake());
addEventListener("pagehide", () => stop(VIEWS.stopped));
addEventListener("hashchange", () => location.reload());

if (!secret) showIdle(VIEWS.incomplete, false);
else if (!navigator.mediaDevices?.getUserMedia || !window.AudioWorkletNode) showIdle(VIEWS.unsupported, false);
else checkLink();
