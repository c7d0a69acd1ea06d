"""Separates two talkers on the live stream with AuxIVA (Ono 2011), into talker0.wav and talker1.wav until Ctrl+C.

It needs two locked channels or more, and `pip install pyroomacoustics`.
Usage: python auxiva.py [ENDPOINT]
"""

import sys
from contextlib import ExitStack, suppress

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.signal import get_window

import wasn

TALKERS = 2
BLOCK_FRAMES = 125  # 2 s
MEMORY_FRAMES = 500  # what the demixing is learned from


def overlap_add(spectra, block, tail):
    """`[frame, bin, talker]` as `[sample, talker]`, and the tail that overlaps the next block."""
    window = get_window(block.window, block.size)
    pieces = np.fft.irfft(spectra, axis=1) * (window * block.hop / (window**2).sum())[:, None]
    sound = np.zeros((len(pieces) * block.hop + block.size, TALKERS))
    sound[: block.size] += tail
    for index, piece in enumerate(pieces):
        sound[index * block.hop :][: block.size] += piece
    return sound[: -block.size], sound[-block.size :]


with wasn.Subscriber(*sys.argv[1:2], timeout_s=30) as frames, ExitStack() as stack, suppress(KeyboardInterrupt):
    files, chosen, tail = [], None, 0
    for block in frames.blocks(BLOCK_FRAMES):
        rows = [i for i, row in enumerate(block.channels) if row.valid and row.state in ("locked", "holding")]
        rows = rows[:TALKERS]
        if len(rows) < TALKERS or not block.spectra[..., rows].any(axis=(0, 1)).all():
            print(f"waiting for {TALKERS} locked channels", flush=True)
            continue
        if chosen != (chosen := [block.channels[row][:2] for row in rows]):
            memory, demixing = block.spectra[:0, :, rows].astype(complex), None
        memory = np.concatenate([memory, block.spectra[..., rows]])[-MEMORY_FRAMES:]
        # Each block starts from the last one's demixing, which keeps each talker in the same file.
        talkers, demixing = pra.bss.auxiva(memory, n_iter=10, W0=demixing, return_filters=True)
        sound, tail = overlap_add(talkers[-BLOCK_FRAMES:], block, tail)
        files = files or [
            stack.enter_context(soundfile.SoundFile(f"talker{n}.wav", "w", block.rate, 1, "FLOAT"))
            for n in range(TALKERS)
        ]
        for file, samples in zip(files, sound.T, strict=True):
            file.write(samples)
        print(f"separated {files[0].frames / block.rate:.0f} s; {frames.lost_frames} frames lost", flush=True)
