import errno
import hashlib
import itertools
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from whenwhere.core.errors import InputError
from whenwhere.formats.folders import MANIFEST, check_folder, write_folder

OLD = {"plan.csv": "old", "same.txt": "same", "blocks/1.obx": "old 1", "blocks/2.obx": "old 2"}
NEW = {"plan.csv": "new", "same.txt": "same", "blocks/1.obx": "new 1", "more/3.obx": "new 3"}
THEIRS = {"notes.txt": "mine", "blocks/mine.obx": "mine too"}

KILLED = f"""
import os, signal, sys
from whenwhere.formats.folders import write_folder
folder, step, count = sys.argv[1:]
real, calls = getattr(os, step), []
def dying(*args):
    calls.append(args)
    if len(calls) == int(count):
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*args)
setattr(os, step, dying)
write_folder(folder, {NEW!r})
"""


def visible(folder):
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return {name: (folder / name).read_text() for name in names if not name.startswith(".")}


def hidden(folder):
    return [path.name for path in folder.glob(".*")]


def kill_while_writing(folder, step, count):
    run = subprocess.run([sys.executable, "-c", KILLED, folder, step, str(count)])
    assert run.returncode == -signal.SIGKILL


def fill_disk(monkeypatch, step, count):
    real, calls = getattr(os, step), itertools.count(1)

    def failing(*args):
        if next(calls) == count:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*args)

    monkeypatch.setattr(os, step, failing)


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / "out"
    write_folder(folder, OLD)
    for name, text in THEIRS.items():
        (folder / name).write_text(text)
    return folder


def test_only_our_files_are_replaced_in_the_current_directory(out, monkeypatch):
    monkeypatch.chdir(out)
    assert write_folder(".", NEW) == []
    assert visible(out) == NEW | THEIRS
    assert os.path.samefile(".", out)
    write_folder(".", {})
    assert sorted(path.name for path in out.iterdir()) == [MANIFEST, "blocks", "notes.txt"]


def test_kept_files_are_still_known_as_ours(out):
    write_folder(out, NEW, keep_earlier=True)
    assert visible(out) == OLD | NEW | THEIRS
    write_folder(out, {})
    assert visible(out) == THEIRS


@pytest.mark.parametrize("damage", ["", '{"plan.csv": "ab', "[]", '{"plan.csv": 1}'])
def test_a_damaged_list_warns_of_old_blocks(out, damage):
    (out / MANIFEST).write_text(damage)
    assert "old blocks of an earlier plan may remain" in write_folder(out, NEW)[0]
    assert visible(out)["blocks/2.obx"] == OLD["blocks/2.obx"]


def test_edited_and_foreign_files_are_never_lost(out):
    (out / "plan.csv").write_text("edited")
    (out / "blocks/2.obx").write_text("edited 2")
    notes = write_folder(out, NEW | {"notes.txt": "ours"})
    kept = {"plan.csv.kept1": "edited", "notes.txt.kept1": "mine", "blocks/2.obx": "edited 2"}
    assert visible(out) == THEIRS | NEW | {"notes.txt": "ours"} | kept
    assert len(notes) == 2 and "plan.csv.kept1" in notes[0]


@pytest.mark.parametrize("keep_earlier", [False, True])
@pytest.mark.parametrize(
    ("step", "count"), [("fsync", 1), ("fsync", 5), *(("replace", n) for n in range(1, 9))]
)
def test_a_full_disk_leaves_the_earlier_result(out, monkeypatch, step, count, keep_earlier):
    fill_disk(monkeypatch, step, count)
    with pytest.raises(InputError, match="No space left"):
        write_folder(out, NEW, keep_earlier=keep_earlier)
    assert visible(out) == OLD | THEIRS
    assert hidden(out) == [MANIFEST]


def test_a_full_disk_leaves_no_new_folder(tmp_path, monkeypatch):
    fill_disk(monkeypatch, "fsync", 3)
    with pytest.raises(InputError, match="No space left"):
        write_folder(tmp_path / "out", NEW)
    assert not list(tmp_path.iterdir())


def test_a_kill_while_writing_leaves_the_earlier_result_and_no_new_folder(out):
    kill_while_writing(out, "fsync", 3)
    assert visible(out) == OLD | THEIRS
    kill_while_writing(out.with_name("new"), "fsync", 3)
    assert not out.with_name("new").exists()
    write_folder(out.with_name("new"), NEW)
    assert not hidden(out.parent)


@pytest.mark.parametrize("count", [2, 6, 9])
def test_a_kill_during_the_exchange_never_mixes_results_and_is_undone(out, count):
    kill_while_writing(out, "replace", count)
    assert any(visible(out).items() <= (result | THEIRS).items() for result in (OLD, NEW))
    write_folder(out, {}, keep_earlier=True)
    assert visible(out) == OLD | THEIRS
    assert hidden(out) == [MANIFEST]


@pytest.mark.parametrize("name", ["../x", "blocks/../../x", "a\\b", "", "link/x", MANIFEST])
def test_names_stay_inside(out, name):
    (out / "link").symlink_to(out.parent)
    for target in (name, str(out.parent / "x")):
        with pytest.raises(InputError, match="not a plain path inside"):
            write_folder(out, {target: "x"})
    assert list(out.parent.iterdir()) == [out]


def test_neither_a_manifest_nor_a_link_reaches_outside(out):
    outside = out.with_name("precious")
    outside.write_text("mine")
    (out / "link").symlink_to(out.parent)
    (out / "report.html").symlink_to(outside)
    names = ["../precious", str(outside), "link/precious", "report.html"]
    (out / MANIFEST).write_text(json.dumps(dict.fromkeys(names, hashlib.sha256(b"mine").hexdigest())))
    write_folder(out, {"report.html": "page"})
    assert (outside.read_text(), (out / "report.html").read_text()) == ("mine", "page")


def test_writers_take_turns(tmp_path):
    results = [{"plan.csv": str(n), f"blocks/{n}": str(n)} for n in range(6)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda result: write_folder(tmp_path / "out", result), results))
    assert visible(tmp_path / "out") in results


def test_checking_creates_nothing_and_refuses_a_file(out):
    check_folder(out / "a" / "b")
    assert not (out / "a").exists()
    with pytest.raises(InputError, match=r"notes\.txt is a file"):
        check_folder(out / "notes.txt" / "b")
