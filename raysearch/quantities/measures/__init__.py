"""What is worth measuring of each kind of model's outcomes."""

from collections.abc import Sequence

from raysearch.models.airline import Airline
from raysearch.models.bracket import BracketRegression
from raysearch.models.consideration import Consideration
from raysearch.models.entry import EntryGame
from raysearch.models.interval import IntervalRegression
from raysearch.models.networks.model import NetworkModel
from raysearch.models.protocol import Block
from raysearch.models.restructuring import Restructuring
from raysearch.models.view import Law
from raysearch.quantities.measures.choices import OfBrackets, OfChoices, OfIntervals
from raysearch.quantities.measures.games import OfAirlines, OfEntry
from raysearch.quantities.measures.networks import OfNetworks
from raysearch.quantities.measures.outcomes import Measures

__all__ = ["Measures", "measures_of"]

_BY_MODEL = {
    EntryGame: OfEntry,
    Airline: OfAirlines,
    BracketRegression: OfBrackets,
    Consideration: OfChoices,
    IntervalRegression: OfIntervals,
    NetworkModel: OfNetworks,
}


def measures_of(law: Law, blocks: Sequence[Block], restructuring: Restructuring) -> Measures:
    """Those of a built-in model, or else of any outcomes."""
    law.require_shocks()
    kind = next((own for model, own in _BY_MODEL.items() if isinstance(law.model, model)), Measures)
    return kind(law, blocks, restructuring)
