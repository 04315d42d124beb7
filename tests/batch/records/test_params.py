import tomllib

import pytest

from tl1cli.batch.records.params import write_params
from tl1cli.errors import UsageError
from tl1cli.parameters import read_parameters
from tl1cli.settings import Settings


def read_params(path):
    parameters, dropped = read_parameters(path, {})
    return parameters.settings, dropped


TEXT = '# réglé\nversion = 1\na = 2\ntol-outer = 1e-5\nsigma = "25/255"\n[tuning]\nmu = 3\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_editor_s_file_reads_the_same(tmp_path, encoding, newline):
    path = tmp_path / "p.toml"
    path.write_text(TEXT, encoding=encoding, newline=newline)
    assert read_params(path) == (Settings(a=2, tol_outer=1e-5, sigma=25 / 255), [])


def test_what_is_written_reads_back_exactly(tmp_path):
    path = tmp_path / "p.toml"
    settings = Settings(
        method="mcp", gamma=1 / 3, mu=1e-7, max_outer=4, paper=True, spacing=(2, 1e-7, 1)
    )
    tuning = {"images": 'a "b"\\\n\x7f🙂', "score": float("inf"), "trials": 3}
    write_params(path, settings, tuning)
    assert read_params(path) == (settings, [])
    assert tomllib.loads(path.read_text(encoding="utf-8"))["tuning"] == tuning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 3\na = 1", "version 3 needs a newer tl1"),
        ("version = true\na = 1", "version must be 1"),
        ("sigmma = 0.1", "unknown key 'sigmma'; did you mean sigma?"),
        ("[model]\na = 1", "unknown key 'model'"),
        ("max-outer = 1.5", "max_outer must be a whole number.*try max_outer = 200"),
        ('a = "one"', "a must be a number above 0, not 'one'"),
        ("spacing = [1, 2]", r"try spacing = \[2,0.5,0.5\]"),
        ("a = nan", "a must be a number above 0"),
        ('method = ["tv"]', "method must be one of"),
        ("tol-outer = 1\ntol_outer = 2", "tol_outer is given twice"),
        ("a = 1\nmu = 2,5", "line 2"),
        ("a = 1\n# \xe9", "line 2 is not UTF-8"),
        ("", "holds no settings"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, cause):
    path = tmp_path / "p.toml"
    path.write_text(text, encoding="latin-1")
    with pytest.raises(UsageError, match=rf"p\.toml: .*{cause}"):
        read_params(path)
