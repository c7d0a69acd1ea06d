"""Files that were joined with `cat`. Each former file is decoded by itself, so that no header is taken for sound."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from wasn.files.conform import Conformer, change_remark
from wasn.files.decoder import MAX_RATE, MIN_RATE, DamageError, Decoder, Note, Samples


def chain(decoders: Sequence[Decoder], left_out: Sequence[str] = ()) -> Decoder:
    """Decodes one file after the other, at the rate and with the channels of the first.

    `left_out` has a remark for each file that could not be opened.
    """
    first = decoders[0]
    if len(decoders) == 1 and not left_out:
        return first

    def pieces(note: Note) -> Iterator[Samples]:
        count = 0
        for number, decoder in enumerate(decoders, 1):

            def note_of_part(problem: str, kind: str = "", count: float = 0, number: int = number) -> None:
                note(f"in joined file {number}, {problem}", kind or problem, count)

            if not MIN_RATE <= decoder.rate <= MAX_RATE:
                raise DamageError(f"goes on at {decoder.rate} Hz")
            if (decoder.rate, decoder.channels) != (first.rate, first.channels):
                remark = change_remark(count / first.rate, decoder.rate, decoder.channels, first.channels)
                note(remark, "form", decoder.channels)
            conformer = Conformer(decoder.rate, first.rate, first.channels)
            for piece in decoder.pieces(note_of_part):
                yield (piece := conformer.convert(piece))
                count += piece.shape[1]
            yield conformer.rest()

    remarks = [remark for decoder in decoders for remark in decoder.remarks]
    fate = f"{len(left_out)} could not be read: {left_out[0]}" if left_out else "all were read"
    joined = f"is {len(decoders) + len(left_out)} files joined end to end; {fate}"
    return replace(first, frames=None, pieces=pieces, remarks=[joined, *remarks])
