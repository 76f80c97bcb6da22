"""How large a sample each statistic takes, and the memory that a worker then needs."""

from collections.abc import Sequence

from raysearch.errors import InputError
from raysearch.models.networks.places import Places
from raysearch.models.protocol import Block
from raysearch.models.view import Law

MOST_BLOCK_SIZE = 100_000  # under transport
MOST_DISTINCT, MOST_OBSERVATIONS = 1_000_000, 10_000_000  # under moments

# Python with its libraries, and then so much for each number of the data, with room for shocks and moments
_IDLE_BYTES = 550e6
_BYTES_A_NUMBER = 250
_SPARE_COLUMNS = 16
_BYTES_A_MERGED_NUMBER = 50
_BYTES_A_PLACE = 32  # and moment


def _rows_held(law: Law, blocks: Sequence[Block]) -> int:
    """For the moments. Equal covariates count once if the model's probabilities spare it from simulating them."""
    merges = law.has_probabilities and all(block.units is None for block in blocks)
    return sum(block.cells() if merges else len(block) for block in blocks)


def require_within_limits(law: Law, blocks: Sequence[Block], uses_transport: bool) -> None:
    """Refuse a sample that is too large, before any long work."""
    size = sum(map(len, blocks))
    largest = max(blocks, key=len)
    if size > MOST_OBSERVATIONS:
        raise InputError(
            f"There are {size:,} observations, and the limit is {MOST_OBSERVATIONS:,}. Take a random sample."
        )
    if (held := _rows_held(law, blocks)) > MOST_DISTINCT:
        which = "distinct rows of covariates" if held < size or law.has_probabilities else "observations"
        raise InputError(
            f"There are {held:,} {which} to compute moments for, and the limit is {MOST_DISTINCT:,}. They would need "
            f"about {worker_bytes(law, blocks, False) / 1e9:.1f} GB a worker. Take a random sample"
            + (", or round the covariates." if law.has_probabilities else ".")
        )
    if uses_transport and len(largest) > MOST_BLOCK_SIZE:
        raise InputError(
            f"Block '{largest.name}' has {len(largest):,} observations, and transport's limit is {MOST_BLOCK_SIZE:,}. "
            f"It would need about {len(largest) * 12e3 / 1e9 + 0.5:.1f} GB a worker. Set test.statistic = 'moments', "
            "whose cost is in proportion to the sample."
        )


def worker_bytes(law: Law, blocks: Sequence[Block], uses_transport: bool) -> int:
    """A generous estimate of one worker's memory."""
    size = sum(map(len, blocks))
    numbers = sum(block.covariates.size + block.outcomes.size for block in blocks)
    held = size if uses_transport else _rows_held(law, blocks)
    of_held = _BYTES_A_NUMBER * (numbers / size + _SPARE_COLUMNS) * held
    if (network := blocks[0].network) is not None:  # its table of moments
        places = Places.of(network, getattr(law.model, "actions", 2), False).starts[-1]
        of_held += _BYTES_A_PLACE * (numbers / size + _SPARE_COLUMNS) * places
    return int(_IDLE_BYTES + of_held + _BYTES_A_MERGED_NUMBER * (numbers / size + 1) * (size - held))
