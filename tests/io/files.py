"""Small files with an id and the amounts a and b, read without the stages."""

from tieout.errors import revealed
from tieout.io.options import ReadOptions
from tieout.io.reading import Origin, read_table
from tieout.io.wanted import Wanted

WANTED = Wanted(["id", "a", "b"], ["id"], amounts=["a", "b"])


def written(folder, content, name="data.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(source, wanted=WANTED, **options):
    """Return the frame, and the notes as one text."""
    notes = []
    return read_table(Origin(source, ReadOptions(**options)), wanted, notes).frame, revealed(
        " ".join(map(str, notes))
    )
