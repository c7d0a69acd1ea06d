// Plays the server's stream of samples. It schedules buffers, since plain HTTP gets no AudioWorklet.

import { request } from "./api.js";

const CUSHION_S = 0.25; // against the network's jitter
const OUTPUT_BUFFER_S = 0.1; // the default, of a few milliseconds, runs dry on a busy machine
const MAX_AHEAD_S = 1; // past this, after a stall or by the drift of two clocks, sound is skipped until only the cushion is left
const RETRY_MS = 1000;
const DC_HZ = 20;

export class Player {
  #context;
  #input;
  #gain;
  #stopping = new AbortController();
  #skipping = false;
  #next = 0; // the context's sample at which the next piece begins

  // Make it during a click, or the browser keeps it silent. `tell` gets null while sound flows, and else the reason.
  constructor(query, rate, tell) {
    // At the array's rate the pieces join exactly. Resampled one by one, they would click.
    this.#context = new AudioContext({ sampleRate: rate, latencyHint: OUTPUT_BUFFER_S });
    this.#input = new BiquadFilterNode(this.#context, { type: "highpass", frequency: DC_HZ });
    this.#gain = new GainNode(this.#context);
    this.#input.connect(this.#gain).connect(this.#context.destination);
    this.#context.resume();
    this.#run({ ...query, rate }, tell);
  }

  get rate() {
    return this.#context.sampleRate;
  }

  setGain(decibels) {
    this.#gain.gain.value = 10 ** (decibels / 20);
  }

  stop() {
    this.#stopping.abort();
    this.#context.close();
  }

  async #run(query, tell) {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      let reason = "No sound arrives.";
      try {
        await this.#stream(await request("api/sound", query, { method: "POST", signal }), tell);
      } catch (error) {
        if (error.name === "Error") reason = error.message;
      }
      if (!signal.aborted) tell(reason);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  async #stream(response, tell) {
    const reader = response.body.getReader();
    let rest = new Uint8Array(); // the network may cut a sample in two
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      const bytes = new Uint8Array(rest.length + piece.value.length);
      bytes.set(rest);
      bytes.set(piece.value, rest.length);
      const samples = new Float32Array(bytes.buffer, 0, bytes.length >> 2);
      rest = bytes.slice(samples.byteLength);
      if (samples.length) this.#play(samples);
      tell(null);
    }
  }

  #play(samples) {
    const now = this.#context.currentTime * this.rate;
    if (this.#next <= now) this.#next = Math.ceil(now + CUSHION_S * this.rate);
    const aheadS = (this.#next - now) / this.rate;
    this.#skipping = aheadS + samples.length / this.rate > MAX_AHEAD_S || (this.#skipping && aheadS > CUSHION_S);
    if (this.#skipping) return;
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: this.rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#input);
    source.start(this.#next / this.rate);
    this.#next += samples.length;
  }
}
