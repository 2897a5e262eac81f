"""What a search by Monte Carlo decides before it measures, in a form that can be stored."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from qspec.core.labels import Label


@dataclass(frozen=True, eq=False)
class MatrixProducts:
    """Real matrix product states that share all tensors but a matrix on the middle bond.

    Attributes:
        qubits: The qubit at each site of the chain.
        lefts, rights: The tensors from each end to the middle, as (outer bond, bit, inner bond).
        middle: The matrix of each state, with the axes (state, left bond, right bond).
    """

    qubits: np.ndarray
    lefts: tuple[np.ndarray, ...]
    middle: np.ndarray
    rights: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Features:
    """The real functions of the spins s = ±1 in which Monte Carlo's trial states are expanded.

    A trial state is the guide times a linear combination of these features, `products` first.

    Attributes:
        products: Products of spins, each given by its qubits.
        monomials: Products of modes, each given by the ascending indices of its rows in `modes`.
        modes: A row (u_0, …, u_n-1, c) for each mode, which is the function Σ u_i s_i + c.
        states: In place of the other functions: DMRG states, each divided by the guide.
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
    """The trial states ψ χ of one symmetry block: the guide ψ times a sum χ of `Features`.

    Attributes:
        coefficients: A row for each χ, and for each part of the guide a column for each feature.
            Complex if the block is.
        energies: Their variational energies, ascending. They are never reported.
        labels: The labels of this block, and of each other that symmetry gives the same levels.
    """

    coefficients: np.ndarray
    energies: np.ndarray
    labels: list[Label]


@dataclass(frozen=True, eq=False)
class TrialSector:
    """The guide, starting configurations and trial states for the walkers of one sector.

    Attributes:
        guides: The parts whose sum is the guide, one for each valley. Each is the matrix of its
            log ψ, with the coefficient of each spin s_i on the diagonal, and of s_i s_j above it.
        logs: The constant in log ψ, for each part.
        starts: Configurations from which walkers are drawn.
        is_steady: Whether a population runs on in its steady state. If not, each time origin has
            fresh walkers.
        is_balanced: Whether the starts were drawn more often where the trial states are large.
        rate, spread: The mean number of jumps in unit time, and the spread of the local energy.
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

    Attributes:
        step, lags: The signal's imaginary times are `step` times each of the whole numbers `lags`.
        walkers: The size of a population.
        seconds: About how long a population in its steady state runs, by the forecast.
        searched: How many sectors were looked at.
        warnings: What the choice of sectors may have missed.
        widest_gap: Further above the ground level, the trial states may lack some levels.
        ground_bound: A variational upper bound on the ground level, without the constant of H.
        unsearched: From this energy up, without the constant of H, levels may lie in sectors that
            there was no time for.
        term_factors: The guide's parameter θ for each diagonal term of H on three qubits or more.
        doubts: Sentences that each name a reason why levels may have been missed, as in `Scope`.
        origins: The most time origins of a steady population, if few samples were asked for.
        ritz_energies: DMRG's lowest Ritz energies without the constant of H, if the plan was
            checked by them.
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
