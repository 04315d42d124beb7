"""The words in which the summary counts doubtful rows."""

from tl1cli.report.doubts import summarise


def test_more_steps_are_not_advised_where_beta_was_given():
    usual, stiff = (
        summarise([{"status": "ok", "converged": False, "settings": settings}], has_report=True)
        for settings in ("denoise method=tl1", "denoise beta=5000.0 method=tl1")
    )
    assert usual == ["Doubtful: 1 not converged; try --max-outer 5000"]
    assert stiff == ["Doubtful: 1 not converged"]


def test_the_summary_counts_doubts_and_gives_a_flag_that_all_share():
    weak = {"status": "ok", "doubts": "noise-left", "suggestion": "--strength 2"}
    plain, failed = {"status": "ok", "suggestion": "--method auto"}, {"status": "failed"}
    assert summarise([weak, weak, plain, failed], has_report=True) == [
        "Doubtful: 2 much noise left; try --strength 2",
        "--method auto would probably do better on 1 image",
    ]
    assert summarise([weak, {"converged": False}], has_report=False) == [
        "Doubtful: 1 much noise left, 1 not converged; --report FILE.html shows them"
    ]
    assert summarise([{"status": "ok"}, failed], has_report=False) == []
