import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.commands import MODEL, pausing_at, wait_until
from tests.helpers.files import images_in, read_rows, save
from tl1cli.batch.writing.atomic import (
    drafting,
    hidden_stem,
    put_in_place,
    remove_drafts,
    this_process,
)


def draft_of(target, owner=None):
    with drafting(target, owner) as draft:
        draft.touch()
    return draft


def test_only_the_drafts_of_the_given_targets_are_removed(tmp_path):
    draft_of(tmp_path / "ours.png")
    theirs = draft_of(tmp_path / "theirs.png")
    remove_drafts([tmp_path / "ours.png"])
    assert list(tmp_path.iterdir()) == [theirs]


def test_a_draft_stays_as_long_as_its_run_lives(tmp_path):
    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as other:
        owner = this_process().replace(f"-{os.getpid()}", f"-{other.pid}")
        draft = draft_of(tmp_path / "a.png", owner)
        remove_drafts([tmp_path / "a.png"])
        assert draft.exists()
        other.kill()
    remove_drafts([tmp_path / "a.png"])
    assert not draft.exists()


def test_another_machine_s_draft_stays_for_a_day_and_an_ownerless_one_goes(tmp_path):
    target = tmp_path / "a.png"
    fresh, old = draft_of(target, "elsewhere-1"), draft_of(target, "elsewhere-2")
    os.utime(old, (0, 0))
    (tmp_path / f"{hidden_stem(target)}.0123456789ab.draft").touch()
    remove_drafts([target])
    assert list(tmp_path.iterdir()) == [fresh]


@pytest.mark.parametrize("exists", [False, True])
def test_a_folder_takes_the_place_of_another_whole(tmp_path, exists):
    target = tmp_path / "a.zarr"
    if exists:
        (target / "old").mkdir(parents=True)
    with drafting(target) as draft:
        (draft / "new").mkdir(parents=True)
    put_in_place(draft, target)
    assert sorted(tmp_path.rglob("*")) == [target, target / "new"]


def test_outputs_have_the_permissions_of_any_new_file(tl1):
    normal = save("a.png").stat().st_mode
    tl1("denoise a.png -o out", MODEL)
    assert {path.stat().st_mode for path in Path("out").iterdir()} == {normal}


def test_a_named_pipe_is_written_through_not_replaced(tl1):
    save("a.png")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    tl1("denoise a.png --csv pipe", MODEL)
    assert os.read(reader, 4096).startswith(b"file,output,")
    os.close(reader)
    assert stat.S_ISFIFO(Path("pipe").stat().st_mode)


def test_a_run_leaves_the_draft_of_another_alone(start, tl1):
    save("in/a.png")
    slow = start("denoise in -o out", MODEL, prepare=pausing_at("a.png"))
    wait_until(lambda: list(Path("out").glob(".*.draft")))
    tl1("denoise in -o out --strength 0")
    Path("go").touch()
    assert slow.wait() == 0
    assert list(images_in("out")) == ["a.png"]
    assert read_rows("out/metrics.csv")[0]["mu"] == "25.0"
