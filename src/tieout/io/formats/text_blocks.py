"""A text file of any size, in blocks of whole lines."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from tieout import limits
from tieout.errors import InputError
from tieout.io.formats.unpacking import pieces
from tieout.io.options import ReadOptions
from tieout.notes import Note
from tieout.text import find_encoding


class TextFile:
    """Its encoding is settled on all its bytes, before any block is given."""

    def __init__(self, path: Path, options: ReadOptions, notes: list[Note]) -> None:
        self.path, self._member = path, options.member
        self._encoding = find_encoding(
            lambda: pieces(path, options.member), path, options.encoding, notes
        )

    def blocks(self, first_line: int = 1) -> Iterator[tuple[int, str]]:
        """Yield each block with its first line's number. Every line ends in a plain line end."""
        line = 1
        for block in self._all():
            count, skipped = block.count("\n"), max(first_line - line, 0)
            if skipped < count:
                yield line + skipped, block.split("\n", skipped)[-1]
            line += count

    def _all(self) -> Iterator[str]:
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)(), True)
        rest = ""
        for number, piece in enumerate(chain(pieces(self.path, self._member), [b""])):
            text = rest + decoder.decode(piece, final=not piece)
            block, end, rest = (text if number else text.lstrip("\ufeff")).rpartition("\n")
            if len(rest) > limits.LINE_CHARACTERS:
                raise InputError(
                    f"{self.path}: a line is longer than the limit of "
                    f"{limits.LINE_CHARACTERS:,} characters."
                )
            yield block + end
        if rest := rest.rstrip("\x1a"):
            yield rest + "\n"
