import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from msxr.io import destination
from msxr.io.destination import atomic_path


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_replacing_keeps_links_and_modes_and_notices_a_newcomer(tmp_path):
    target, link, new = tmp_path / "target", tmp_path / "link", tmp_path / "new"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_path(link, overwrite=True) as temporary:
        temporary.write_text("result")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("result", 0o600)
    with pytest.raises(FileExistsError), atomic_path(new, overwrite=False) as temporary:
        temporary.write_text("ours")
        new.write_text("theirs")
    assert new.read_text() == "theirs"


def fill(path, text):
    """Make a file, or a store if the name asks for one."""
    if ".zarr" in path.name:
        path.mkdir()
        path = path / ".zgroup"
    path.write_text(text)


def content(path):
    return (path / ".zgroup" if path.is_dir() else path).read_text()


def hold_open(monkeypatch, target, *, tries):
    """Refuse to move or replace ``target`` so many times, as Windows does while it is open."""
    refusals = iter(range(tries))

    def guarded(move):
        def call(source, to):
            if target in (Path(source), Path(to)) and next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied")
            return move(source, to)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    monkeypatch.setattr(os, "rename", guarded(os.rename))
    monkeypatch.setattr(destination, "_PAUSES", (0, 0))


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_a_finished_file_is_kept_when_the_old_one_is_open(tmp_path, monkeypatch, name):
    target = tmp_path / name
    fill(target, "old")
    hold_open(monkeypatch, target, tries=99)
    with pytest.raises(PermissionError) as refusal, atomic_path(target, overwrite=True) as path:
        fill(path, "new")
    (kept,) = set(tmp_path.iterdir()) - {target}
    assert (content(target), content(kept), kept.suffix) == ("old", "new", target.suffix)
    assert str(kept) in str(refusal.value)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    target = tmp_path / "result.nc"
    fill(target, "old")
    hold_open(monkeypatch, target, tries=2)
    with atomic_path(target, overwrite=True) as path:
        fill(path, "new")
    assert [content(path) for path in tmp_path.iterdir()] == ["new"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals and fork")
def test_sigterm_ends_the_process_and_leaves_only_the_old_file(tmp_path):
    script = """
import os, signal, sys
from msxr.io.destination import atomic_path
with atomic_path(sys.argv[1], overwrite=True) as path:
    path.write_text("new")
    if os.fork() == 0:
        os.kill(os.getpid(), signal.SIGTERM)
    os.wait()
    print("The child left it:", path.exists(), flush=True)
    os.kill(os.getpid(), signal.SIGTERM)
"""
    (tmp_path / "result.nc").write_text("old")
    command = [sys.executable, "-c", script, tmp_path / "result.nc"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (-signal.SIGTERM, "The child left it: True\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_the_programs_handler_of_sigterm_is_left_as_it_was(tmp_path, handler):
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        with atomic_path(tmp_path / "result.nc", overwrite=True) as path:
            path.touch()
            during = signal.getsignal(signal.SIGTERM)
        assert (during == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, previous)
