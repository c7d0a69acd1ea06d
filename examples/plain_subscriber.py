"""Prints each channel's level, with nothing but pyzmq, msgpack and numpy. docs/protocol.md describes the messages.

Usage: python plain_subscriber.py [ENDPOINT]
"""

import sys
from contextlib import suppress

import msgpack
import numpy as np
import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5571"

with zmq.Context() as context, context.socket(zmq.SUB) as socket, suppress(KeyboardInterrupt):
    socket.linger = 0
    socket.subscribe(b"stft/")
    socket.connect(endpoint)
    while socket.poll(30_000):
        _, packed, payload = socket.recv_multipart()
        header = msgpack.unpackb(packed)
        spectra = np.frombuffer(payload, "<c8").reshape(-1, header["size"] // 2 + 1)
        if header["seq"] % 32 == 0:
            # Parseval's theorem, with the Hann window's mean square of 3/8.
            powers = 2 * (np.abs(spectra) ** 2).sum(axis=1) / (3 / 8 * header["size"] ** 2)
            for row, power in zip(header["channels"], powers, strict=True):
                level_dbfs = 10 * np.log10(power + 1e-12)
                print(f"{row['node']}/{row['channel']} {row['state']} {level_dbfs:.1f} dBFS", flush=True)
    sys.exit(f"No frames come from {endpoint}. Are 'wasn fusion' and a node running?")
