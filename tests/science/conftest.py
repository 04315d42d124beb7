import warnings

import pytest


@pytest.fixture(autouse=True)
def _quiet_libraries():
    """As in a real run; pytest resets the filters before each test."""
    warnings.filterwarnings("ignore", module=r"(astropy|mrcfile|pydicom|zarr)\b")
