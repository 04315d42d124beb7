from tests.helpers.files import read_rows, save


def test_pairing_goes_by_path_then_by_stem(tl1):
    for name in ("exact.png", "sub/other.tif", "tag.noisy.png", "twice.tif", "unpaired.png"):
        save(f"in/{name}")
    for name in ("exact.png", "exact.bmp", "sub/other.png", "tag.png", "twice.png", "twice.bmp"):
        save(f"clean/{name}")
    done = tl1("score in --reference clean --csv scores.csv", status=1)
    *paired, ambiguous, unpaired = read_rows("scores.csv")
    assert [row["reference"] for row in paired] == ["exact.png", "sub/other.png", "tag.png"]
    assert "both clean/twice.bmp and clean/twice.png" in ambiguous["error"]
    assert "no reference named unpaired" in unpaired["error"]
    assert "no image to score for 3 references" in done.err
