"""The shards on disk: `fits/UNIT/START-STOP-CHECKSUM.parquet`. See docs/results.md."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from simem.study.keys import digest

_SHARD = re.compile(r"(\d{10})-(\d{10})-([0-9a-f]{16})\.parquet")
_UNIT = re.compile(r"[0-9a-f]{32}")


class Shard(NamedTuple):
    start: int
    stop: int
    path: Path

    def content(self) -> bytes | None:
        """The file's bytes, or None if they are not those that were written."""
        content = self.path.read_bytes()
        return content if digest(content)[:16] == self.path.stem[-16:] else None


def write_atomic(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new, never a part. Readers skip hidden files."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_if_changed(path: Path, content: bytes) -> bool:
    changed = not path.is_file() or path.read_bytes() != content
    if changed:
        write_atomic(path, content)
    return changed


def write_shard(out: Path, unit: str, replicates: range, content: bytes) -> Path:
    name = f"{replicates.start:010}-{replicates.stop:010}-{digest(content)[:16]}.parquet"
    write_atomic(out / "fits" / unit / name, content)
    return out / "fits" / unit / name


def shards(out: Path, unit: str) -> list[Shard]:
    """In order. Two may overlap if a batch was run twice, and then they agree."""
    folder = out / "fits" / unit
    matches = map(_SHARD.fullmatch, os.listdir(folder) if folder.is_dir() else ())
    found = [Shard(int(m[1]), int(m[2]), folder / m[0]) for m in matches if m]
    return sorted(found, key=lambda shard: (shard.start, -shard.stop))


def gaps(stored: Iterable[Shard], wanted: range) -> Iterator[range]:
    reached = wanted.start
    for shard in stored:
        if reached < min(shard.start, wanted.stop):
            yield range(reached, min(shard.start, wanted.stop))
        reached = max(reached, shard.stop)
    if reached < wanted.stop:
        yield range(reached, wanted.stop)


def _move(files: Iterable[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        os.replace(path, folder / path.name)


def _move_unit(source: Path, target: Path) -> None:
    _move(list(source.iterdir()), target)
    source.rmdir()


def tidy(out: Path, units: set[str]) -> list[str]:
    """Leave in `fits` exactly the sound shards of these units. Nothing finished is deleted."""
    said, fits, retired = [], out / "fits", out / "retired"
    old = [
        path for path in fits.glob("*/") if _UNIT.fullmatch(path.name) and path.name not in units
    ]
    for path in old:
        _move_unit(path, retired / path.name)
    if old:
        said.append(
            "The seed, code or study has changed, "
            f"so {len(old):,} sets of earlier shards were moved "
            f"to {retired}. "
            "They come back if the change is undone; delete that folder to free the space."
        )
    for unit in sorted(units):
        if (retired / unit).is_dir():
            _move_unit(retired / unit, fits / unit)
        for leftover in (fits / unit).glob(".*.tmp"):
            leftover.unlink(missing_ok=True)
        reached = 0
        for shard in shards(out, unit):
            if shard.content() is None:
                _move([shard.path], out / "damaged" / unit)
                said.append(
                    f"The shard {shard.path} is damaged. "
                    f"It was moved to {out / 'damaged'} and will be recomputed."
                )
            elif shard.start < reached:
                _move([shard.path], retired / "repeated" / unit)
            else:
                reached = shard.stop
    return said
