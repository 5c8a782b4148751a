"""A text file of any size in blocks of lines, unpacked if its first bytes say it is compressed."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from tieout import limits
from tieout.errors import InputError, confidential, confidential_list, suggestion
from tieout.io.options import ReadOptions
from tieout.notes import Note
from tieout.text import find_encoding

_PIECE = 1 << 22
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_OTHERS = {
    rb"7z\xbc\xaf": "a 7z archive. Unpack it",
    rb"Rar!\x1a": "a RAR archive. Unpack it",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive. Unpack it",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or an archive",
    rb"PAR1\x15": "a Parquet file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"HEADER RECORD\*{7}": "a SAS transport file",
}


def _member(path: Path, archive: zipfile.ZipFile, wanted: str | None) -> zipfile.ZipInfo:
    entries = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", entry.filename)
    }
    if "[Content_Types].xml" in entries or "mimetype" in entries:
        raise InputError(f"{path}: this is a workbook. Give it the extension .xlsx or .ods.")
    if not entries:
        raise InputError(f"{path}: the archive is empty.")
    if wanted not in entries and (wanted or len(entries) > 1):
        raise InputError(
            f"{path}: the archive holds {confidential_list(list(entries)[:10])}. Name one with "
            f"`read: {{member: ...}}`.{suggestion(wanted or '', entries)}"
        )
    entry = entries[wanted or next(iter(entries))]
    if entry.flag_bits & 1:
        raise InputError(f"{path}: {confidential(entry.filename)} has a password. Unpack it.")
    return entry


def _open_stream(path: Path, file: IO[bytes], member: str | None) -> Any:
    head = file.read(16)
    file.seek(0)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(file)
        return archive.open(_member(path, archive, member))
    return next((opener(file) for mark, opener in _STREAMS.items() if re.match(mark, head)), file)


def _refuse_other_formats(path: Path, head: bytes, packed: bool) -> None:
    if kind := next((kind for mark, kind in _OTHERS.items() if re.match(mark, head)), None):
        if "." not in kind:
            kind += ". Unpack it" if packed else ". Give it that format's extension"
        raise InputError(f"{path}: this {'holds' if packed else 'is'} {kind}.")


def _pieces(path: Path, member: str | None) -> Iterator[bytes]:
    """Yield the content of a plain, gzip, bzip2, xz, Zstandard or zip file."""
    try:
        with path.open("rb") as file:
            stream, size = _open_stream(path, file, member), 0
            while piece := stream.read(_PIECE):
                if not size:
                    _refuse_other_formats(path, piece, packed=stream is not file)
                size += len(piece)
                if size > max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * file.tell()):
                    raise InputError(
                        f"{path}: it unpacks to more than the limit of {limits.UNPACKED_RATIO} "
                        "times its size. If that is right, unpack it yourself."
                    )
                yield piece
    except PermissionError:
        raise InputError(f"{path}: no permission to read the file.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None):  # a fault of the system, and not of the file
            raise
        raise InputError(f"{path}: the compressed file is cut short or damaged.") from None
    except NotImplementedError:
        raise InputError(f"{path}: its compression method is not supported. Unpack it.") from None


class TextFile:
    """A text file whose encoding is settled on all its bytes, before any block is given."""

    def __init__(self, path: Path, options: ReadOptions, notes: list[Note]) -> None:
        self.path, self.options = path, options
        content = partial(_pieces, path, options.member)
        self._encoding = find_encoding(content, path, options.encoding, notes)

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
        for number, piece in enumerate(chain(_pieces(self.path, self.options.member), [b""])):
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
