"""What `tl1 inspect` shows on a terminal. tasks/test_inspect.py has its findings."""

import numpy as np

from tests.helpers.files import save
from tests.helpers.pictures import noisy, photo, to_bytes

PHOTO = to_bytes(noisy(0.2 + 0.6 * photo(96), 0.05))


def test_a_terminal_gets_a_table_and_one_command_for_alike_files(on_terminal):
    save("my scans/a.png", PHOTO)
    save("my scans/[b].png", PHOTO[::-1])
    shown = on_terminal("inspect", "my scans")
    assert "[b].png" in shown
    assert "  tl1 denoise 'my scans' --method auto" in shown


def test_unlike_files_get_one_command_for_each_group(on_terminal):
    speckled = np.where(np.random.default_rng(0).random((96, 96)) < 0.02, 255, PHOTO)
    for name in ("in/a.png", "in/b.png", "in/sub/c.png"):
        save(name, PHOTO)
    for name in ("in/old/d.png", "in/old/e.png"):
        save(name, speckled)
    lines = [line for line in on_terminal("inspect", "in").splitlines() if "tl1 denoise" in line]
    assert len(lines) == 2
    assert "tl1 denoise in/a.png in/b.png in/sub --method auto" in lines[0]
    assert "tl1 denoise in/old --" in lines[1]
