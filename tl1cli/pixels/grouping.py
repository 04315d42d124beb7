"""The ways in which an image's pixels can be grouped for a solve."""

from enum import Enum


class Grouping(Enum):
    """Which pages are solved together, and which share their parameters."""

    PAGE = "page"
    """One page, whose parameters are all chosen."""
    PAGES_ALONE = "pages alone"
    """Each page gets a plan of its own."""
    PAGES_SHARING = "pages that share parameters"
    """Each page gets a plan, which takes the stack's parameters unless the page plainly differs."""
    UNRELATED_PAGES = "unrelated pages"
    """Pages alone, since they were meant for a volume but tell nothing about each other."""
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
        return self in SERIES

    @property
    def joins_pages(self) -> bool:
        """Whether a block has an axis along which its pages are solved together."""
        return self is Grouping.VOLUME or self.is_series

    @property
    def plans_each_page(self) -> bool:
        """Whether a page needs a plan of its own before it can be solved."""
        return self is not Grouping.PAGE and not self.joins_pages


SERIES = frozenset({Grouping.SERIES_OF_STACKS, Grouping.SERIES_OF_PAGES, Grouping.SERIES_OF_BANDS})
