// Prints each channel's level. docs/protocol.md describes the messages.
// Usage: npm install && node subscriber.mjs [ENDPOINT]

import { decode } from "@msgpack/msgpack";
import { Subscriber } from "zeromq";

const endpoint = process.argv[2] ?? "tcp://127.0.0.1:5571";
const socket = new Subscriber({ linger: 0, receiveTimeout: 30_000 });
socket.subscribe("stft/");
socket.connect(endpoint);

try {
  for (;;) {
    const [, packed, payload] = await socket.receive();
    const header = decode(packed); // time_ns is rounded to a double, unless you pass { useBigInt64: true }
    if (header.seq % 32 !== 0) continue;
    // A copy, because the payload may not be aligned. Real and imaginary parts alternate.
    const spectra = new Float32Array(new Uint8Array(payload).buffer);
    const stride = 2 * (header.size / 2 + 1);
    header.channels.forEach((row, index) => {
      const energy = spectra.subarray(index * stride, (index + 1) * stride).reduce((sum, x) => sum + x * x, 0);
      // Parseval's theorem, with the Hann window's mean square of 3/8.
      const levelDbfs = 10 * Math.log10((2 * energy) / ((3 / 8) * header.size ** 2) + 1e-12);
      console.log(`${row.node}/${row.channel} ${row.state} ${levelDbfs.toFixed(1)} dBFS`);
    });
  }
} catch (error) {
  if (error.code !== "EAGAIN") throw error;
  console.error(`No frames come from ${endpoint}. Are 'wasn fusion' and a node running?`);
  process.exit(1);
}
