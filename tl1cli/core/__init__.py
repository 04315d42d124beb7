"""The numerical methods, on plain arrays.

At the centre is the solver of Choudhury, Jia and Lou, "Transformed l1 Gradient Regularization for
Image Denoising". "The paper", and every bare equation number, refers to it. The code keeps its
symbols:

    f     the noisy image                  a     the scale at which the TL1 penalty flattens
    u     the denoised image               mu    the weight of the data term
    D     the forward differences          eta   the weight of the outer proximal term
    d     the variable that is to be D u   beta  the weight of the constraint D u = d
    b     the scaled dual variable         tau   1 / (beta + eta), the step size of the prox
    phi   the penalty on one difference    rho   the penalty's modulus of weak convexity
    G     the sum of phi over all of d

TL1 is the Transformed l1 penalty, and a prox is a proximal map. A *page* is a 2-D image, alone or
as one slice of a volume.

To follow the paper, read these in order:

    penalties.py       TL1 and its prox, eqs. (1) and (6) to (9); the penalties it is compared with
    differences.py     D, its adjoint, and the spectrum of D^T D
    problem.py         the model, eq. (4), and the constants of the solver
    admm.py            the outer and inner loops, Algorithms 1 and 2
    numpy_iterate.py   one ADMM step, eq. (10)
    image_update.py    its update of u, eqs. (11) to (13)
    stopping.py        when the loops stop; record.py is what they log
    solver.py          all of that, put together from a user's settings
    default_scheme.py  eta, beta and the tolerances, where the user gives none

Beyond the paper:

    the ADMM step in C      native_iterate.py, kernels/
    blur, holes, shrinking  operators.py, split_update.py, stencil_iterate.py, data_step.py
    JPEG's artefacts        quantisation.py, quantised_iterate.py
    other denoisers         patch/ (groups of similar blocks), lowrank/ (series), stripes.py
    structure in residuals  blobs.py, lattices.py, local_spectra.py
    tools for arrays        arrays.py, blur.py, cubic.py, dct.py, halving.py, robust.py,
                            sampling.py, slabs.py
    cores and memory        cpus.py, threads.py, heap.py
"""
