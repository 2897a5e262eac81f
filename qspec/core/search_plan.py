"""What a search by Monte Carlo decides before it measures, in a form that can be stored."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from qspec.core.labels import Label


@dataclass(frozen=True, eq=False)
class MatrixProducts:
    """Several real matrix product states from DMRG, stored for use as Monte Carlo's trial states.

    The states share all their site tensors, and differ only in a matrix on the middle bond.

    Attributes:
        qubits: The qubit at each site of the chain.
        lefts, rights: The site tensors of each half, in order from the chain's end to its middle.
            Each has the axes (bond towards the end, bit, bond towards the middle).
        middle: The matrix of each state, with the axes (state, left bond, right bond).
    """

    qubits: np.ndarray
    lefts: tuple[np.ndarray, ...]
    middle: np.ndarray
    rights: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Features:
    """The basis functions of the spins s_i = ±1 from which Monte Carlo builds its trial states.

    A trial state is the guide times a linear combination of these real functions. Usually they are
    polynomials in the spins: first the `products`, then the `monomials`.

    Attributes:
        products: Products of spins, each given by its qubits: (0, 3) is s_0 s_3.
        modes: Linear functions m_j = Σ u_i s_i + c. Row j is (u_0, …, u_n-1, c).
        monomials: Products of those m_j, each given by its indices j: (1, 1) is m_1².
        states: DMRG states, or None. If given, the basis functions are not the polynomials, but
            the amplitudes of these states divided by the guide.
    """

    products: tuple[tuple[int, ...], ...]
    monomials: tuple[tuple[int, ...], ...] = ()
    modes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    states: MatrixProducts | None = None

    def __len__(self) -> int:
        if self.states:
            return len(self.states.middle)
        return len(self.products) + len(self.monomials)

    def chosen(self, kept: np.ndarray) -> "Features":
        """Only the features that the mask `kept` selects. It covers products, then monomials."""
        products, monomials = np.split(kept, [len(self.products)])
        return replace(
            self,
            products=tuple(self.products[i] for i in np.flatnonzero(products)),
            monomials=tuple(self.monomials[i] for i in np.flatnonzero(monomials)),
        )


@dataclass(frozen=True, eq=False)
class TrialBlock:
    """Monte Carlo's trial states in one symmetry block, as coefficients of basis functions.

    A trial state is Σ c_vk ψ_v(s) f_k(s) for the spins s. The f_k are the sector's basis functions.
    The ψ_v are the terms of the guide, one for each valley (local minimum) of the energy.

    Attributes:
        coefficients: A row of c_vk for each trial state, with k running fastest. May be complex.
        energies: The variational energies of the states, ascending. They are never reported.
        labels: The quantum numbers of this block, and of each block that has the same levels by
            symmetry.
    """

    coefficients: np.ndarray
    energies: np.ndarray
    labels: list[Label]


@dataclass(frozen=True, eq=False)
class TrialSector:
    """All that Monte Carlo's walkers need in one sector: a guide, starting points and trial states.

    The guide is a sum of terms ψ, one for each valley (local minimum) of the energy. In the spins
    s = ±1, each term has log ψ = c + Σ a_i s_i + Σ b_ij s_i s_j.

    Attributes:
        guides: For each term, a matrix with a_i on the diagonal and b_ij above it.
        logs: For each term, the constant c.
        starts: The configurations from which walkers start.
        is_steady: True if one long-lived population of walkers measures the signal many times.
            False if each measurement starts from fresh walkers.
        is_balanced: Whether `starts` were drawn more often where the trial states are large.
        rate: A walker's mean number of jumps per unit of imaginary time.
        spread: The standard deviation of the guide's local energy.
        features, blocks: The basis functions, and the trial states made of them in each block.
    """

    guides: tuple[sparse.coo_array, ...]
    starts: np.ndarray
    is_steady: bool
    rate: float
    spread: float
    features: Features
    blocks: tuple[TrialBlock, ...]
    logs: tuple[float, ...] = (0.0,)
    is_balanced: bool = False

    @property
    def lowest(self) -> float:
        """The lowest variational energy of the trial states in this sector."""
        return min((block.energies[0] for block in self.blocks), default=np.inf)


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """The sectors, trial states, times and population size that a search by Monte Carlo will use.

    All energies here leave out the constant term of H.

    Attributes:
        sectors: The guide, starting configurations and trial states of each sector to measure.
        step, lags: The signal's imaginary times are `step` times each of the whole numbers `lags`.
        walkers: The number of walkers in a population.
        seconds, origins: Limits for a long-lived population, which measures the signal many times:
            its rough run time, and its number of measurements (None for no such limit).
        searched: How many sectors were examined for low levels, whether or not they are measured.
        warnings, doubts: Sentences for the user. Doubts are about valleys or sectors that the
            search may have missed, and warnings about anything else.
        widest_gap: The gap beyond which the trial states may lack some levels.
        ground_bound: A variational upper bound on the ground energy.
        unsearched: Above this energy, levels may be missing because some sectors were skipped.
        term_factors: The guide has a factor exp(θ Z…Z) for each term Z…Z of H on three qubits or
            more. These are the numbers θ.
        ritz_energies: DMRG's lowest Ritz energies, if the plan was checked against them.
    """

    sectors: tuple[TrialSector, ...]
    step: float
    lags: tuple[int, ...]
    walkers: int
    seconds: float
    searched: int
    warnings: tuple[str, ...] = ()
    widest_gap: float | None = None
    ground_bound: float | None = None
    term_factors: tuple[float, ...] = ()
    doubts: tuple[str, ...] = ()
    origins: int | None = None
    unsearched: float | None = None
    ritz_energies: tuple[float, ...] = ()

    @property
    def is_from_dmrg(self) -> bool:
        """Whether the trial states are DMRG states. Each spin multiplet then has only one."""
        return any(sector.features.states for sector in self.sectors)
