from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save
from tests.helpers.pictures import picture


def test_skipped_files_get_the_scores_that_they_lack(tl1):
    save("in/a.png")
    save("clean/a.png", picture(sigma=0))
    tl1("denoise in -o out", MODEL)
    tl1("denoise in -o out --skip-existing --reference clean")
    [row] = read_rows("out/metrics.csv")
    assert (row["status"], row["mu"]) == ("skipped", "25.0")
    assert row["psnr"] == tl1("score out --reference clean").rows[0]["psnr"]
