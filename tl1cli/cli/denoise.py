"""`tl1 denoise`."""

from tl1cli.cli.solve_options import SolveOptions, with_solve_options


@with_solve_options()
def denoise(given: SolveOptions) -> None:
    """Denoise files and folders. What you leave out is chosen per image.

    Examples:
      tl1 denoise photo.png                     writes photo.denoised.png
      tl1 denoise scans/ -o out/ --strength 2   a whole tree, smoother
      tl1 denoise photos/ --method auto --report look.html
      tl1 denoise control/ treated/ --together  all alike, to compare them
      tl1 denoise stack.tif --volume            in three dimensions
      tl1 denoise scan.pdf --deblock --flatten  a page, for OCR
      tl1 denoise noisy/ --reference clean/     with PSNR and SSIM in the CSV
      tl1 denoise - -o - < in.tif > out.tif     in a pipe
    """
    from tl1cli.cli.launch import launch
    from tl1cli.tasks.denoise import DenoiseTask

    launch(given, DenoiseTask)
