import json
import os
import signal

import pytest

import jaxepi
from jaxepi._report.folder import check_folder, digest, write_folder


def output(**tables):
    files = {"report.html": repr(tables).encode(), **{f"tables/{name}.csv": text for name, text in tables.items()}}
    results = {"format": 1, "run": {"outputs": {name: digest(content) for name, content in files.items()}}}
    return {**files, "results.json": json.dumps(results).encode()}


def content(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_replaces_the_last_one_and_nothing_else(tmp_path):
    out = tmp_path / "new" / "out"
    write_folder(out, output(fit=b"1", stale=b"2", annotated=b"3"))
    mine = {"notes.txt": b"mine", "tables/mine.csv": b"mine", "tables/annotated.csv": b"3, and my notes"}
    for name, text in mine.items():
        (out / name).write_bytes(text)
    assert write_folder(out, output(fit=b"4")) == {}
    assert content(out) == output(fit=b"4") | mine


def test_a_file_of_the_users_that_is_in_the_way_is_kept(tmp_path):
    mine = {"report.html": b"mine", "report.kept-1.html": b"also mine", "results.json": b"[1]"}
    for name, text in mine.items():
        (tmp_path / name).write_bytes(text)
    kept = write_folder(tmp_path, output())
    assert kept == {"report.html": "report.kept-2.html", "results.json": "results.kept-1.json"}
    assert content(tmp_path) == output() | {kept.get(name, name): text for name, text in mine.items()}


def test_an_edited_list_of_outputs_removes_nothing_outside_them(tmp_path):
    (out := tmp_path / "out").mkdir()
    for path in (tmp_path / "a.txt", out / "b.txt"):
        path.write_bytes(b"mine")
    listed = dict.fromkeys(["../a.txt", "tables/../b.txt", "b.txt", str(tmp_path / "a.txt")], digest(b"mine"))
    (out / "results.json").write_text(json.dumps({"run": {"outputs": listed}}))
    write_folder(out, output(fit=b"1"))
    assert (tmp_path / "a.txt").read_bytes() == (out / "b.txt").read_bytes() == b"mine"


@pytest.mark.parametrize(("call", "count"), [*(("fsync", n) for n in range(4)), *(("rename", n) for n in range(8))])
def test_a_failure_at_any_point_leaves_the_earlier_output(tmp_path, monkeypatch, call, count):
    write_folder(tmp_path, output(fit=b"1", stale=b"2"))
    real, calls = getattr(os, call), iter(range(100))

    def failing(*arguments):
        if next(calls) == count:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(jaxepi.ComputationError, match="No space left"):
        write_folder(tmp_path, output(fit=b"3", policy=b"4"))
    assert content(tmp_path) == output(fit=b"1", stale=b"2")


@pytest.mark.parametrize(("call", "survivor"), [("fsync", b"old"), ("rename", b"new")])
def test_ctrl_c_leaves_one_whole_output(tmp_path, monkeypatch, call, survivor):
    write_folder(tmp_path, output(fit=b"old"))
    real, handler = getattr(os, call), signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(os, call, lambda *arguments: (signal.raise_signal(signal.SIGINT), real(*arguments)))
    try:
        with pytest.raises(KeyboardInterrupt):
            write_folder(tmp_path, output(fit=b"new"))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert content(tmp_path) == output(fit=survivor)


@pytest.mark.parametrize("name", ["tables", "tables/deeper", "."])
def test_a_file_where_a_folder_belongs_is_refused_at_the_start(tmp_path, name):
    (tmp_path / "tables").write_text("mine")
    with pytest.raises(jaxepi.InputError, match="is a file"):
        check_folder(str(tmp_path / name))
