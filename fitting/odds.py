"""How often each kind of picture meets each source of noise, and is in colour."""

from fitting.simulator import (
    blotchy,
    camera,
    coarsely_rounded,
    correlated,
    enlarged,
    events,
    filtered_photons,
    loud,
    magnitude,
    none,
    photons,
    printed,
    rendered,
    speckle,
    tomography,
    varying,
    white,
)

_SHOT = {none: 19, white: 24, correlated: 8, varying: 9, photons: 11, filtered_photons: 8}
_SHOT |= {speckle: 2, tomography: 1, camera: 15, blotchy: 3}
_LIT = {white: 14, correlated: 7, varying: 6, photons: 55, speckle: 4, camera: 2}
_SCANNED = {white: 10, correlated: 5, varying: 7, photons: 7, speckle: 13}
_DRAWN = {white: 30, correlated: 5, varying: 6, photons: 12, speckle: 2, camera: 4}
_GRAPHIC = {none: 60, **_DRAWN}
ODDS = {
    "scene": _SHOT,
    "photograph": _SHOT,
    "micrograph": {none: 8, **_LIT, magnitude: 2, tomography: 2},
    "body": {none: 8, **_SCANNED, magnitude: 26, tomography: 26},
    "anatomy": {none: 6, white: 8, correlated: 10, magnitude: 70, tomography: 6},
    "drawing": {none: 36, **_DRAWN, magnitude: 3, tomography: 2},
    "soft": {none: 5, white: 10, photons: 15, camera: 20, blotchy: 50},
    "smooth": {correlated: 8, varying: 52, speckle: 8, filtered_photons: 32},
    "sparse": {events: 50, printed: 50},
    "grainy": {coarsely_rounded: 26, loud: 32, events: 5, speckle: 17, varying: 8, camera: 12},
    "tissue": {none: 4, white: 16, correlated: 56, photons: 8, filtered_photons: 16},
    "resized": {enlarged: 1},
    "lit": {rendered: 1},
    "code": _GRAPHIC,
    "tiny_type": _GRAPHIC,
    "pixel_art": _GRAPHIC,
    "dithered": _GRAPHIC,
}

IN_COLOUR = {"scene": 0.25, "photograph": 0.25, "micrograph": 0.08, "body": 0, "drawing": 0.15}
IN_COLOUR |= {"soft": 0.5, "sparse": 0, "smooth": 0.1, "anatomy": 0}
IN_COLOUR |= {"code": 0.2, "tiny_type": 0.2, "pixel_art": 0.6, "dithered": 0.5, "grainy": 0.15}
IN_COLOUR |= {"tissue": 0, "resized": 0.3, "lit": 0.85}
