"""The engine that solves the hierarchical equations of motion (HEOM).

HEOM writes each bath's correlation function C(t) as a sum of exponentials, called *modes*. It then follows,
beside the density matrix, a set of *auxiliary density operators* (ADOs) ρ_n. Each is labelled by its
*occupations* n = (n₁, …, n_K), one whole number for each mode. The set is the *hierarchy*, and n = 0 is its
*root*. Equations are numbered as in Xu et al. (2011), "the paper".

The files, from the physics down to the processor:

    modes          the modes of the baths, and the basis in which each is held
    truncation     a first guess at which ADOs matter
    hierarchy      a set of ADOs, and the links between them
    block          the equations of motion dρ/dt = Gρ; `generator` holds G as it is propagated
    feeding        a block together with the block that its jumps feed
    equilibrium    the thermal state; `stationary` solves for it, and for the state under steady light
    engine         what the rest of heomcore calls; `cost` estimates its time and memory
    trajectory     many states along one delay; `compression` and `hermitian` keep them small, and
                   `squaring` skips ahead
    passband       the part of the trajectory along t1 that a window and a laser show
    propagator     exp(Gt) on some states; `faber` has the series that it sums
    kernel         the compiled product Gρ; `layout`, `packs`, `simd`, `compiling` and `clock` serve it
"""
