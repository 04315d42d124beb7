"""The script that `tl1 denoise folder/` replaces: python plain_tv.py IN OUT"""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage.restoration import denoise_tv_chambolle

source, target = map(Path, sys.argv[1:])
target.mkdir(exist_ok=True)
for path in sorted(source.glob("*.png")):
    smooth = denoise_tv_chambolle(iio.imread(path).astype(np.float32) / 255, weight=0.1)
    iio.imwrite(target / path.name, np.rint(255 * smooth.clip(0, 1)).astype(np.uint8))
