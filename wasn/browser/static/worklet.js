// Runs in the audio thread: gathers the microphone's first channel into counted blocks.

const QUANTUM = 128;
const BLOCK_S = 0.01;
// After 30 s of exact zeros, Chromium lets a timer drive this thread in place of the sound card, and samples slip.
const INAUDIBLE = 1e-10;

registerProcessor(
  "blocks",
  class extends AudioWorkletProcessor {
    length = QUANTUM * Math.ceil((BLOCK_S * sampleRate) / QUANTUM);
    samples = new Float32Array(this.length);
    filled = 0;

    process([[input]], [[output]]) {
      output.fill(INAUDIBLE);
      if (input) this.samples.set(input, this.filled); // without input there are zeros, so that the count holds
      this.filled += QUANTUM;
      if (this.filled === this.length) {
        this.port.postMessage({ samples: this.samples, endS: currentTime + QUANTUM / sampleRate }, [this.samples.buffer]);
        this.samples = new Float32Array(this.length);
        this.filled = 0;
      }
      return true;
    }
  },
);
