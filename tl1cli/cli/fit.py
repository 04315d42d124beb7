"""`tl1 fit`."""

from pathlib import Path
from typing import Annotated

from tl1cli.cli import terminal
from tl1cli.cli.options import EVERYDAY, option
from tl1cli.cli.solve_options import ONLY_FOR_OUTPUTS, SolveOptions, with_solve_options
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import format_of_suffix


@with_solve_options(without=(*ONLY_FOR_OUTPUTS, "out", "reference", "csv"))
def fit(
    given: SolveOptions,
    out: Annotated[
        Path,
        option(EVERYDAY, "The parameter file to write.", "-o", "--output", metavar="FILE.toml"),
    ],
) -> None:
    """Choose one treatment for images that will be compared, for denoise --params.

    Examples:
      tl1 fit control/ treated/ --method auto --keep-flux -o cells.toml
      tl1 denoise control/ --params cells.toml       applies it
    """
    from dataclasses import replace
    from itertools import chain

    from tl1cli.batch.job import STDOUT
    from tl1cli.batch.running.run import runner
    from tl1cli.cli.narrator import Narrator
    from tl1cli.cli.preparing import InputsToRead, task_for
    from tl1cli.cli.together import count_strangers, fitted_on
    from tl1cli.tasks.denoise import DenoiseTask
    from tl1cli.tasks.fit import in_words

    if format_of_suffix(out.suffix) or out == STDOUT:
        raise UsageError(f"-o {out} is no name for a parameter file; try -o params.toml")
    task = replace(task_for(given, DenoiseTask), parameters=None)
    task.check()
    inputs = InputsToRead(given, task, writes=[(out, "the parameter file")])
    narrator = Narrator(quiet=given.quiet)
    run = runner(narrator, cores=given.jobs, scheduler=given.scheduler)

    parameters = fitted_on(chain.from_iterable(inputs.batches()), task, run)
    assert parameters.fit
    parameters.save(out)
    with narrator.watching(len(inputs.found.entries)):
        fitted = replace(task, parameters=parameters)
        unlike = sum(count_strangers(groups, fitted, run, narrator) for groups in inputs.batches())
    narrator.conclude(
        "Fitted",
        inputs.found.passed_over,
        *(f"  {line}" for line in dict.fromkeys(in_words(parameters.fit))),
        f"Unlike the rest: {terminal.counted(unlike, 'image')}" if unlike else "",
        f"Parameters: {out}",
    )
