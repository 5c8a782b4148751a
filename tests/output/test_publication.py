import itertools
import os
import pathlib

import pytest

import tieout
from tests.support import amend, published
from tieout.cli.demo_data import write_demo
from tieout.job.loading import load_job
from tieout.output.folder import ownership, publication
from tieout.output.folder.files import Stored, file_digest
from tieout.output.folder.run import Run

OLD = {"data": b"1", "changes": b"1", "dropped": b"1"}
NEW = {"data": b"2", "changes": b"2", "added": b"2"}


class Killed(BaseException):
    pass


def _stored(folder, contents):
    folder.mkdir(exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return {name: Stored(folder / name, file_digest(folder / name)) for name in contents}


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step_leaves_one_whole_output(shops, tmp_path, monkeypatch, links):
    links = links and os.name != "nt"
    if not links:
        monkeypatch.setattr(publication, "_can_link", lambda scratch: False)
    seen = []
    for survives in itertools.count():
        run, steps = Run(load_job(shops), shops, tmp_path / str(survives)), itertools.count()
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


def test_an_input_is_never_overwritten(shops):
    shops.with_name("shops.csv").rename(shops.with_name("data.csv"))
    ownership.refuse_overwriting(shops.parent, load_job(amend(shops, data="data.csv")))
    with pytest.raises(tieout.InputError, match="would overwrite"):
        ownership.refuse_overwriting(shops.parent, load_job(amend(shops, export="csv")))


@pytest.mark.parametrize("link", [False, True])
def test_a_file_or_a_link_called_failed_is_left_alone(shops, tmp_path, link):
    run, other = Run(load_job(shops), shops, tmp_path / "out"), tmp_path / "other"
    run.work.mkdir(parents=True)
    other.mkdir()
    (run.out / "failed").symlink_to(other) if link else (run.out / "failed").write_text("mine")
    assert publication.set_aside(run, _stored(tmp_path / "new", NEW)).name == "failed-2"
    publication.publish(run, _stored(tmp_path / "new", NEW))
    assert ([path.name for path in run.out.glob("failed*")], published(other)) == (["failed"], {})


def test_the_demo_replaces_its_own_input_only(tmp_path):
    write_demo(tmp_path, 1_000)
    write_demo(tmp_path, 1_200)
    (tmp_path / "register.csv").write_text("mine")
    with pytest.raises(tieout.InputError, match=r"register\.csv: the demo would replace"):
        write_demo(tmp_path, 1_000)
    assert (tmp_path / "register.csv").read_text() == "mine"
