// The page's end of the protocol: says hello, sends blocks, answers probes, and hands out its backlog.

import { Backlog, randomId } from "./backlog.js";
import { Link } from "./link.js";

const HEADER_BYTES = 28;
const HELLO_MS = 250; // also the longest that a node is silent
const WAITING_S = 0.5; // with more than this unsent, the link is too slow: the rest becomes backlog
const SPARE_S = 2;

export class Uplink {
  constructor(secret, rate, backlogS, onRefusal) {
    this.instance = randomId();
    this.description = { device: "", fault: null };
    this.state = ""; // these two are as the fusion's last probe had them
    this.fault = null;
    this.helloDueMs = 0;
    this.contactMs = performance.now();
    this.hasJoined = false;
    this.newBacklog = () => new Backlog(rate, backlogS + SPARE_S);
    this.onRefusal = onRefusal;
    this.restart();
    this.link = new Link(secret, (message) => this.receive(message));
  }

  get isLive() {
    return this.welcomed && this.link.joined;
  }

  get isCongested() {
    return this.link.waitingBytes > WAITING_S * this.backlog.rate * Float32Array.BYTES_PER_ELEMENT;
  }

  restart() {
    this.backlog = this.newBacklog();
    this.greetAnew();
  }

  describe(device, fault) {
    if (device !== this.description.device || fault !== this.description.fault) [this.description, this.helloDueMs] = [{ device, fault }, 0];
  }

  capture(samples, ms) {
    const first = this.backlog.add(samples, ms);
    this.tick();
    if (!this.isLive) return;
    if (!this.isCongested) this.sendBlock({ first, samples, ms }, false);
    this.helloDueMs = ms + HELLO_MS;
  }

  tick() {
    if (performance.now() < this.helloDueMs) return;
    this.helloDueMs = performance.now() + HELLO_MS;
    this.link.send({ kind: "hello", instance: this.instance, stream: this.backlog.stream, rate: this.backlog.rate, ...this.description });
  }

  close() {
    this.link.send({ kind: "goodbye" });
    this.link.close();
  }

  greetAnew() {
    [this.welcomed, this.state, this.fault, this.helloDueMs] = [false, "", null, 0];
  }

  receive(message) {
    const isOurs = message.stream === this.backlog.stream;
    if (message.kind === "probe") {
      this.link.send({ kind: "echo", probe: message.probe, ms: performance.now() });
      [this.state, this.fault, this.contactMs] = [message.state, message.fault, performance.now()];
    } else if (message.kind === "welcome" && isOurs) {
      this.welcomed = this.hasJoined = true;
    } else if (message.kind === "fetch" && isOurs && !this.isCongested) {
      const block = this.backlog.slice(message.start, message.end);
      if (block) this.sendBlock(block, true);
    } else if (message.kind === "joined" || (message.kind === "stranger" && this.welcomed)) {
      this.greetAnew();
    } else if (message.kind === "refusal") {
      this.onRefusal(message);
    }
  }

  sendBlock({ first, samples, ms }, wasAskedFor) {
    const data = new ArrayBuffer(HEADER_BYTES + samples.byteLength);
    const header = new DataView(data);
    [this.backlog.stream, first, ms].forEach((value, place) => header.setFloat64(8 * place, value, true));
    header.setUint32(24, wasAskedFor, true);
    new Float32Array(data, HEADER_BYTES).set(samples);
    this.link.send(data);
  }
}
