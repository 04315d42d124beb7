"""Writes the HTML page of a run, and reads pages back."""

import base64
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from tests.helpers.pictures import box_and_bar, noisy, to_bytes
from tl1cli.report.run import ReportEntry, write_report

AWKWARD_NAME = '<b>&"x".png'
CLEAN = box_and_bar()
CLEAN[:4], CLEAN[-4:] = 0, 255
NOISY = to_bytes(noisy(CLEAN / 255, 0.05))


class Page(HTMLParser):
    """Each element's attributes, and the text that directly follows its start."""

    def __init__(self, path):
        super().__init__()
        self.elements = []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append({"tag": tag, **dict(attrs)})

    def handle_data(self, data):
        if self.elements:
            self.elements[-1].setdefault("text", data)

    def pictures(self, alt):
        found = [e for e in self.elements if e["tag"] == "img" and e["alt"] == alt]
        return [np.asarray(decoded(element["src"])) for element in found]

    def every(self, tag, key):
        return [element.get(key) for element in self.elements if element["tag"] == tag]


def decoded(url):
    return Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))


def entry(name, before, after, tiff=None, **row):
    """With both arrays as TIFF files in memory."""
    files = [io.BytesIO(), io.BytesIO()]
    for file, pixels in zip(files, (before, after), strict=True):
        tifffile.imwrite(file, pixels, **tiff or {})
    return ReportEntry({"file": name, "status": "ok", **row}, *(file.getvalue() for file in files))


def report(*entries, command="denoise", **options):
    write_report(Path("report.html"), entries, command=command, **{"cores": 1, **options})
    return Page("report.html")


def report_text():
    return Path("report.html").read_text("utf-8")
