"""What `tl1 denoise` does to one file."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tl1cli.batch.job import Job, Outcome
from tl1cli.batch.running.run import Runner
from tl1cli.batch.running.work import Progress
from tl1cli.engine import Executor, Plan
from tl1cli.formats import ImageFile, Page, is_store
from tl1cli.formats.common.detect import module_for
from tl1cli.tasks.documents import run_page
from tl1cli.tasks.pages import Place, Solved, finished, placed, solve_pages
from tl1cli.tasks.series import plan_for
from tl1cli.tasks.solve import SolveTask


class DenoiseTask(SolveTask):
    command = "denoise"
    tag = "denoised"
    takes_volumes = True
    restores = False

    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterator[Solved]:
        return solve_pages(file, self.settings, executor, self._solve_page, fit=self.fit)

    def _solve_page(self, _: int, page: Page, place: Place, executor: Executor) -> Solved:
        image = placed(page, place)

        def planned() -> Plan:
            shared = place.shared()
            return shared.for_page(image) if shared else plan_for(image, place.settings, self.fit)

        run = run_page(page, image, place.settings, planned, executor)
        return finished(page, run.solution, run.plan, place, run.image)

    def splits(self, job: Job) -> bool:
        source = job.image.source
        is_between_stores = job.is_store and isinstance(source, Path) and is_store(source)
        needs_whole = self.history or self.settings.paper or self.settings.boundary == "periodic"
        needs_whole = needs_whole or self.settings.noise_map or bool(self.settings.dtype)
        needs_whole = needs_whole or self.settings.flatten
        return is_between_stores and not (job.skip or job.mask or job.guide or needs_whole)

    def in_parts(
        self, job: Job, run: Runner, progress: Progress, warn: Callable[[str], None]
    ) -> Outcome:
        module_for(job.format)  # for the install command, if the extra is missing
        from tl1cli.tasks.store import denoise_store

        return denoise_store(self, job, run, progress, warn)
