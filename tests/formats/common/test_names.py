import pytest

from tl1cli.errors import UsageError
from tl1cli.formats import FORMATS, format_named, format_of_suffix, suffix_for


def test_names_and_suffixes():
    assert [format_named(text) for text in ("JPG", "tif", ".pgm")] == ["jpeg", "tiff", "pnm"]
    for format in FORMATS:
        assert format_named(format) == format_of_suffix(suffix_for(format).upper()) == format
    with pytest.raises(UsageError, match="png, tiff"):
        format_named("heic")
