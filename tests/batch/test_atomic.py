from tl1cli.batch.atomic import drafting, remove_drafts


def test_only_the_drafts_of_the_given_targets_are_removed(tmp_path):
    with drafting(tmp_path / "ours.png"), drafting(tmp_path / "theirs.png") as (theirs, _):
        remove_drafts([tmp_path / "ours.png"])
    assert list(tmp_path.iterdir()) == [theirs]
