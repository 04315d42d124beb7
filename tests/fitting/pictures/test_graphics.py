import pytest

from fitting import examples
from fitting.pictures.graphics import matrix_code, tiny_type
from fitting.pictures.kinds import draw_picture
from fitting.pictures.pixel_art import pixel_art

pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")


@pytest.mark.parametrize("maker", [matrix_code, tiny_type, pixel_art], ids=lambda f: f.__name__)
def test_the_simulator_draws_each_graphic_both_clean_and_noisy(maker, rng):
    picture = draw_picture(rng, {maker: 1})
    drawn = [examples.draw_example(rng, picture, 32) for _ in range(20)]
    assert {example.traits[0] for example in drawn if example} == {0, 1}
