"""The one way from an image to its result, whatever holds the pixels and whoever does the work.

    plan(image, settings, degradation) -> Plan     every choice, made on a bounded sample
    run(image, plan, executor, box) -> Solution    any box of the result, tile by tile

Both read the image through `Image.read` alone, so neither can tell a file from an array.
"""

from tl1cli.engine.image import Image
from tl1cli.engine.planner import Plan, check, plan
from tl1cli.engine.runner import Executor, run, stream

__all__ = ["Executor", "Image", "Plan", "check", "plan", "run", "stream"]
