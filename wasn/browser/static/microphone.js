// The microphone, as raw as the browser gives it.

const PROCESSING = { echoCancellation: "echo cancellation", noiseSuppression: "noise suppression", autoGainControl: "automatic gain", voiceIsolation: "voice isolation" };
const PAUSE_MS = 1500; // without a block: the count of samples no longer keeps time
const BUFFER_S = 0.02; // twice the usual: a little latency for fewer slips on a busy device
const STALE_S = 0.25;

export class Microphone {
  // `onBlock(samples, ms, afterPause)` gets each block, and a time by which its last sample had been captured.
  static async open(onBlock) {
    const audio = Object.fromEntries(Object.keys(PROCESSING).map((key) => [key, false]));
    const microphone = new Microphone(await navigator.mediaDevices.getUserMedia({ audio }), onBlock);
    try {
      await microphone.connect();
    } catch (error) {
      microphone.close();
      throw error;
    }
    return microphone;
  }

  constructor(stream, onBlock) {
    this.stream = stream;
    this.track = stream.getAudioTracks()[0];
    this.onBlock = onBlock;
    this.noteBlock();
  }

  async connect() {
    // At the microphone's own rate, where the browser tells it, so that nothing converts the samples.
    this.context = new AudioContext({ sampleRate: this.track.getSettings().sampleRate, latencyHint: BUFFER_S });
    await this.context.audioWorklet.addModule("worklet.js");
    this.source = this.context.createMediaStreamSource(this.stream);
    this.blocks = new AudioWorkletNode(this.context, "blocks", { channelCount: 1, channelCountMode: "explicit", channelInterpretation: "discrete" });
    this.blocks.port.onmessage = ({ data }) => this.take(data);
    this.source.connect(this.blocks).connect(this.context.destination); // a browser runs only what leads to the output
    this.noteBlock();
    this.resume();
  }

  get rate() {
    return this.context.sampleRate;
  }

  // In words, what the browser does to the sound although it was asked not to.
  get processing() {
    const settings = this.track.getSettings();
    return Object.entries(PROCESSING).flatMap(([key, words]) => (settings[key] ? [words] : []));
  }

  get hasEnded() {
    return this.track.readyState === "ended";
  }

  get isPaused() {
    // While a device sleeps, only the wall clock is sure to run.
    return Math.max(performance.now() - this.blockMs, Date.now() - this.blockWallMs) > PAUSE_MS;
  }

  resume() {
    if (this.context.state !== "running") this.context.resume().catch(() => {});
  }

  close() {
    this.track.stop();
    if (this.blocks) this.blocks.port.onmessage = null;
    this.context?.close().catch(() => {});
  }

  take({ samples, endS }) {
    const afterPause = this.isPaused;
    // What waited while the page was frozen would get a stamp that is far too late.
    if (afterPause && (this.track.muted || this.context.currentTime - endS > STALE_S)) return;
    if (!this.track.muted) this.noteBlock();
    this.onBlock(samples, performance.now(), afterPause);
  }

  noteBlock() {
    this.blockMs = performance.now();
    this.blockWallMs = Date.now();
  }
}
