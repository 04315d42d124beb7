"""What `tl1 denoise` does to one file."""

from tl1cli.batch.pages import channel_axis
from tl1cli.batch.pool import Share
from tl1cli.formats import Page
from tl1cli.methods import pipeline
from tl1cli.tasks.solve import Solved, SolveTask


class DenoiseTask(SolveTask):
    command = "denoise"
    tag = "denoised"

    def solve_page(self, page: Page, share: Share) -> Solved:
        solution = pipeline.run(
            page.pixels,
            self.settings_for(page),
            channel_axis=channel_axis(page),
            rgb=page.colour == "rgb",
            mask=page.visible,
            threads=share.threads,
            history=self.history,
            progress=share.progress,
        )
        return page.with_pixels(solution.image), solution
