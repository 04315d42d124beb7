"""The ways in which an image's pages can be grouped for a solve.

A page is one 2-D picture, and a stack is a run of pages along Z. An image has a stack for each time
point. A series shows one scene many times over, as a movie or a diffusion scan does. A plan holds
all that is chosen before a solve: the noise model, the method and its parameters.
"""

from enum import Enum


class Grouping(Enum):
    """Which pages are solved together, and which share their parameters.

    Parameter files store these values, so they cannot change.
    """

    PAGE = "page"
    """One page, whose plan is complete."""
    PAGES_ALONE = "pages alone"
    """Each page gets a plan of its own."""
    PAGES_SHARING = "pages that share parameters"
    """Each page gets a plan, which takes the stack's parameters unless the page clearly differs."""
    UNRELATED_PAGES = "unrelated pages"
    """Each page is solved alone, though a volume was intended: they show nothing in common."""
    VOLUME = "volume"
    """Each stack is solved in three dimensions."""
    SERIES_OF_STACKS = "series of stacks"
    """The stacks show one scene, and are solved together."""
    SERIES_OF_PAGES = "series of pages"
    """The pages of the one stack show one scene, and are solved together."""
    SERIES_OF_BANDS = "series of bands"
    """The channels of the one page show one scene, and are solved together."""

    @property
    def is_series(self) -> bool:
        """Whether several pictures of one scene are solved together."""
        return self in SERIES

    @property
    def joins_pages(self) -> bool:
        """Whether a block has an axis along which its pages are solved together."""
        return self is Grouping.VOLUME or self.is_series

    @property
    def plans_each_page(self) -> bool:
        """Whether each page still needs a plan of its own before it can be solved."""
        return self is not Grouping.PAGE and not self.joins_pages


SERIES = frozenset({Grouping.SERIES_OF_STACKS, Grouping.SERIES_OF_PAGES, Grouping.SERIES_OF_BANDS})
