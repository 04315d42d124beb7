"""Microscopes' own formats, which are read through their libraries and never written.

Each module describes its file as `MicroscopeScene`s, which `scenes` makes into pages and series.
"""

import logging
import warnings

warnings.filterwarnings("ignore", module=rf"(czifile|liffile|nd2|{__name__})\b")
for _library in ("czifile", "liffile"):
    logging.getLogger(_library).disabled = True
