import itertools
import os
import pathlib

import pytest

import tieout
from tests.support import published
from tieout.job.loading import load_job
from tieout.storage import publication
from tieout.storage.checkpoints import Stored
from tieout.storage.files import file_digest
from tieout.storage.run import Run

OLD, NEW = (
    {"data": b"1", "changes": b"1", "dropped": b"1"},
    {"data": b"2", "changes": b"2", "added": b"2"},
)


class Killed(BaseException):
    pass


def _stored(folder, contents):
    folder.mkdir(exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return {name: Stored(folder / name, file_digest(folder / name)) for name in contents}


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step_leaves_one_whole_output(shops, tmp_path, monkeypatch, links):
    if not links or os.name == "nt":
        links = monkeypatch.setattr(publication, "_can_link", lambda scratch: False)
    seen = []
    for survives in itertools.count():
        run, steps = Run(load_job(shops), "shops", tmp_path / str(survives)), itertools.count()
        publication.publish(run, _stored(tmp_path / "old", OLD))

        def mortal(operation, steps=steps, survives=survives):
            def step(*arguments, **options):
                if next(steps) >= survives:  # a dead process does not clean up either
                    raise Killed
                return operation(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for owner, name in (
                (pathlib.Path, "replace"),
                (pathlib.Path, "unlink"),
                (publication.shutil, "rmtree"),
            ):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            try:
                publication.publish(run, _stored(tmp_path / "new", NEW))
                break
            except Killed:
                at_once = published(run.out)
        publication.recover(run.out)
        seen.append(published(run.out))
        assert seen[-1] in (OLD, NEW)
        assert not links or at_once == seen[-1]
    assert OLD in seen
    assert NEW in seen
    assert not any(path.is_symlink() for path in run.out.iterdir())


def test_an_input_is_never_overwritten(tmp_path):
    with pytest.raises(tieout.InputError, match="would overwrite"):
        publication.refuse_overwriting_input(tmp_path, [tmp_path / "data.csv"], ["csv"])
    publication.refuse_overwriting_input(tmp_path, [tmp_path / "data.csv"], [])
