// One unbroken count of samples, and the latest of them, for the fusion to fetch after an outage.

export const randomId = () => Number(crypto.getRandomValues(new BigUint64Array(1))[0] >> 11n);

export class Backlog {
  constructor(rate, seconds) {
    this.stream = randomId();
    this.rate = rate;
    this.ring = new Float32Array(Math.ceil(rate * seconds));
    this.end = 0;
    this.endMs = 0;
  }

  // Returns the count of the block's first sample.
  add(samples, ms) {
    const first = this.end;
    const place = first % this.ring.length;
    const fitting = Math.min(samples.length, this.ring.length - place);
    this.ring.set(samples.subarray(0, fitting), place);
    this.ring.set(samples.subarray(fitting));
    this.end += samples.length;
    this.endMs = ms;
    return first;
  }

  // What is still here of these samples, or null.
  slice(start, end) {
    const [first, last] = [Math.max(start, this.end - this.ring.length, 0), Math.min(end, this.end)];
    if (first >= last) return null;
    const samples = Float32Array.from({ length: last - first }, (_, index) => this.ring[(first + index) % this.ring.length]);
    return { first, samples, ms: Math.max(0, this.endMs - (1000 * (this.end - last)) / this.rate) };
  }
}
