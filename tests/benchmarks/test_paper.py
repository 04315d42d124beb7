"""The benchmark that repeats the paper's experiments."""

from pathlib import Path

import pytest

from benchmarks import paper


def test_the_paper_images_are_found_in_the_folder_or_its_parent(test_data):
    sources = paper.find_sources(test_data)
    assert sources == paper.find_sources(test_data / "paper")
    assert [name for name in sources if "stand-in" in name] == [paper.PHANTOM, paper.SHAPES]
    assert len(sources) == 6


def test_a_folder_without_the_paper_images_is_refused(tmp_path):
    with pytest.raises(SystemExit, match=r"lacks fish\.png"):
        paper.find_sources(tmp_path)


def test_the_published_table_fails_only_the_check_on_shapes():
    published = paper.read_table(Path(paper.__file__).with_name("paper_published.csv"))
    ours = {theirs: name for name, theirs in paper.PAPER_NAMES.items()}
    table = {(ours[image], *rest): scores for (image, *rest), scores in published.items()}
    verdicts = [row[-1] for row in paper.checks(paper.PAPER_NAMES, {"SSIM": table}, published)]
    # Its TL1 leads TV on Shapes by 6.68, 2.27 and 0.80 dB.
    assert verdicts == ["met"] * 7 + ["MISSED"] * 2
