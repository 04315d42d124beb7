"""The work of `tl1 score`."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

from tl1cli.batch.inputs import Input
from tl1cli.batch.pool import Failure, Share, run_tasks
from tl1cli.batch.run import Observer, Outcome
from tl1cli.batch.table import Row
from tl1cli.tasks.score import Scorer, Scores

COLUMNS = ("file", "reference", "status", "psnr", "ssim", "error")

Pair = tuple[Input, Input]


@dataclass(frozen=True)
class ScoreRun:
    scorer: Scorer
    min_psnr: float | None = None
    min_ssim: float | None = None

    def run(self, pairs: Sequence[Pair], observer: Observer, *, cores: int | None) -> None:
        """Scores each (image, reference) and tells the observer."""
        results = run_tasks(self._score, pairs, cores=cores, progress=observer.progress)
        with closing(results):
            for (image, reference), result in results:
                observer.finished(image.path, self._judge(image, reference, result))

    def _score(self, pair: Pair, share: Share) -> Scores:
        image, reference = pair
        return self.scorer(image.readable(), reference)

    def _judge(self, image: Input, reference: Input, result: Scores | Failure) -> Outcome:
        row: Row = dict.fromkeys(COLUMNS)
        row |= {"file": image.label, "reference": reference.label or None, "status": "failed"}
        if isinstance(result, Failure):
            return Outcome(row | {"error": result.reason})
        row |= {"psnr": result.psnr, "ssim": result.ssim}
        if misses := self._misses(result):
            return Outcome(row | {"error": "; ".join(misses)})
        return Outcome(row | {"status": "ok"}, [result.why_no_ssim] if result.why_no_ssim else [])

    def _misses(self, scores: Scores) -> list[str]:
        misses = []
        for name, value, least in (
            ("psnr", scores.psnr, self.min_psnr),
            ("ssim", scores.ssim, self.min_ssim),
        ):
            if least is None:
                continue
            if value is None:
                misses.append(f"--min-{name} cannot be checked; {scores.why_no_ssim}")
            elif not value >= least:
                misses.append(f"{name.upper()} {value} is below --min-{name} {least:g}")
        return misses
