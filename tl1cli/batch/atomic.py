"""Files that appear whole or not at all: written as a hidden draft, then renamed."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import BinaryIO

_DRAFT = ".draft"


def hidden_stem(target: Path) -> str:
    """How the working files of `target` start. A digest, since its name may be as long as any."""
    return ".tl1-" + hashlib.blake2s(os.fsencode(target.name), digest_size=8).hexdigest()


@contextmanager
def drafting(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """Opens a new hidden file beside `target`, and removes it if the block fails."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{hidden_stem(target)}.{os.urandom(6).hex()}{_DRAFT}")
    try:
        with draft.open("w+b") as stream:  # unlike tempfile's, its permissions follow the umask
            yield draft, stream
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def is_device(path: Path) -> bool:
    """Whether `path` is a stream such as /dev/null or a pipe, which a rename would destroy."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    # /dev/stdout looks like a plain file when it is redirected to one.
    return path.parent in (Path("/dev"), Path("/dev/fd")) if S_ISREG(mode) else not S_ISDIR(mode)


def write_atomically(target: Path, content: bytes) -> None:
    """Replaces `target` in one step, creating its folder if need be."""
    try:
        if is_device(target):
            with target.open("ab") as device:  # /dev/stderr may be a log that must not be cut
                device.write(content)
            return
        with drafting(target) as (draft, stream):
            stream.write(content)
            stream.close()  # a full disk may only show here
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from error


def remove_drafts(targets: Iterable[Path]) -> None:
    """Removes what killed processes left of `targets`. Drafts of other files are not touched."""
    by_folder = defaultdict(list)
    for target in targets:
        by_folder[target.parent].append(target)
    for folder, members in by_folder.items():
        with suppress(OSError):
            if drafts := list(folder.glob(f".tl1-*{_DRAFT}")):
                stems = {hidden_stem(target) for target in members}
                for draft in drafts:
                    if draft.name.rsplit(".", 2)[0] in stems:
                        draft.unlink(missing_ok=True)
