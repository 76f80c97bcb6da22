"""The compiled loops over predicted sets. `sets.Options` explains how their arguments are laid out."""

import numpy as np

from raysearch.support.arrays import Flags, Floats, Ints
from raysearch.support.compiled import kernel

_NO_ODDS = -30.0  # the log-odds below which an option is never picked
_SLOTS, _MOST_PROBES = 2**11, 4  # of a hash table
_NEGLIGIBLE = 1e-7  # as a share of a group's chance


@kernel(allocates=True)
def merge_equal_sets(
    allowed: Flags, is_silent: Flags, kinds: Ints, cells: Ints, chances: Floats, salts: Ints
) -> tuple[Ints, Ints, Ints, Floats, Flags]:
    """The distinct sets of each cell, as the fields of `Options` for a table with a row for each cell and outcome.

    Draw d is in `cells[d]`, has `chances[d]`, and predicts row `kinds[d]` of `allowed` (any, outcomes). A set is known
    by the sum of its outcomes' `salts`, which are random. The last salt marks a set that `is_silent`.
    """
    outcomes = allowed.shape[1]
    set_in_slot = np.full(_SLOTS, -1)
    codes = np.empty(len(kinds), dtype=np.int64)
    examples = np.empty(len(kinds), dtype=np.int64)
    set_chances = np.empty(len(kinds))
    count = 0
    for draw in range(len(kinds)):
        if chances[draw] == 0:
            continue
        kind = kinds[draw]
        code = salts[outcomes] * is_silent[kind]
        for outcome in range(outcomes):
            code += salts[outcome] * allowed[kind, outcome]
        # Sets of earlier cells leave their slots free. A set that finds none is listed again, which costs only time.
        is_known = False
        for probe in range(_MOST_PROBES):
            slot = (code + probe) & (_SLOTS - 1)
            known = set_in_slot[slot]
            if known < 0 or cells[examples[known]] != cells[draw]:
                break
            is_known = codes[known] == code
            if is_known:
                break
        if is_known:
            set_chances[known] += chances[draw]
        else:
            set_in_slot[slot] = count
            codes[count] = code
            examples[count] = draw
            set_chances[count] = chances[draw]
            count += 1

    starts = np.zeros(count + 1, dtype=np.int64)
    places = np.empty(count * outcomes + 1, dtype=np.int64)
    set_cells = np.empty(count, dtype=np.int64)
    set_is_silent = np.empty(count, dtype=np.bool_)
    filled = 0
    for number in range(count):
        kind = kinds[examples[number]]
        set_cells[number] = cells[examples[number]]
        set_is_silent[number] = is_silent[kind]
        for outcome in range(outcomes):
            places[filled] = set_cells[number] * outcomes + outcome
            filled += allowed[kind, outcome]
        starts[number + 1] = filled
    return places[:filled], starts, set_cells, set_chances[:count], set_is_silent


@kernel(allocates=True)
def add_sure_means(
    table: Floats,
    places: Ints,
    starts: Ints,
    cells: Ints,
    chances: Floats,
    is_silent: Flags,
    weights: Floats,
    means: Floats,
) -> tuple[Ints, float, float]:
    """Add the sets that leave no choice to `means` (cells, features).

    Returns the other sets, their weighted entropy, and the weight of the silent ones.
    """
    open_sets = np.empty(len(cells), dtype=np.int64)
    count = 0
    freedom = silent = 0.0
    for number in range(len(cells)):
        cell = cells[number]
        size = starts[number + 1] - starts[number]
        if is_silent[number]:
            silent += weights[cell] * chances[number]
        elif size > 1:
            freedom += weights[cell] * chances[number] * np.log(size)
            open_sets[count] = number
            count += 1
            continue
        share = chances[number] / size
        for option in range(starts[number], starts[number + 1]):
            place = places[option]
            for feature in range(table.shape[1]):
                means[cell, feature] += share * table[place, feature]
    return open_sets[:count], freedom, silent


@kernel()
def add_means(values: Floats, cells: Ints, chances: Floats, means: Floats) -> None:
    """Add each row of `values`, times its chance, to its cell's row of `means`."""
    for draw in range(len(cells)):
        for feature in range(values.shape[1]):
            means[cells[draw], feature] += chances[draw] * values[draw, feature]


@kernel(reorder=True)
def choose(
    table: Floats,
    places: Ints,
    starts: Ints,
    cells: Ints,
    chances: Floats,
    open_sets: Ints,
    directions: Floats,
    values: Floats,
    means: Floats,
    shares: Floats,
) -> None:
    """Pick each option of the `open_sets` with odds of exp(its features · its cell's row of `directions`).

    Adds to each cell's `values` and `means`, and writes each option's chance into `shares`.
    """
    features = table.shape[1]
    for number in open_sets:
        cell = cells[number]
        first, last = starts[number], starts[number + 1]
        best = -np.inf
        for option in range(first, last):
            place = places[option]
            gain = 0.0
            for feature in range(features):
                gain += directions[cell, feature] * table[place, feature]
            shares[option] = gain
            best = gain if gain > best else best
        total = 0.0
        for option in range(first, last):
            log_odds = shares[option] - best
            shares[option] = 0.0 if log_odds < _NO_ODDS else 1.0 if log_odds == 0 else np.exp(log_odds)
            total += shares[option]
        values[cell] += chances[number] * (best + np.log(total / (last - first)))
        for option in range(first, last):
            share = shares[option] * chances[number] / total
            shares[option] = share
            if share > 0:
                place = places[option]
                for feature in range(features):
                    means[cell, feature] += share * table[place, feature]


@kernel(allocates=True, reorder=True)
def add_spread(
    table: Floats,
    places: Ints,
    shares: Floats,
    begins: Ints,
    ends: Ints,
    cells: Ints,
    instruments: Floats,
    weights: Floats,
    blocks: Floats,
) -> None:
    """Add weight·(z z') ⊗ Σ share·(f − mean)(f − mean)' for each group of options, from one of `begins` to its end.

    `cells` has each group's, and z is that cell's `instruments`. `blocks` has an axis for the pairs of instruments and
    one for the pairs of features, each from a lower triangle. The longer axis is last, which makes the loop quick.
    """
    features, count = table.shape[1], instruments.shape[1]
    products = np.empty(count * (count + 1) // 2)
    mean = np.empty(features)
    deviation = np.empty(features)
    spread = np.zeros(features * (features + 1) // 2)
    shorter, longer = (products, spread) if len(products) <= len(spread) else (spread, products)
    has_spread = False
    for group in range(len(cells)):
        total = greatest = 0.0
        for option in range(begins[group], ends[group]):
            total += shares[option]
            greatest = shares[option] if shares[option] > greatest else greatest
        if total - greatest > _NEGLIGIBLE * total:
            has_spread = True
            for feature in range(features):
                mean[feature] = 0.0
            for option in range(begins[group], ends[group]):
                for feature in range(features):
                    mean[feature] += shares[option] / total * table[places[option], feature]
            for option in range(begins[group], ends[group]):
                if shares[option] > _NEGLIGIBLE * total / 10:
                    for feature in range(features):
                        deviation[feature] = table[places[option], feature] - mean[feature]
                    for feature in range(features):
                        scaled = shares[option] * deviation[feature]
                        row = spread[feature * (feature + 1) // 2 :]
                        for other in range(feature + 1):
                            row[other] += scaled * deviation[other]

        # The instruments multiply a cell's whole sum once.
        cell = cells[group]
        if has_spread and (group + 1 == len(cells) or cells[group + 1] != cell):
            pair = 0
            for first in range(count):
                weighted = weights[cell] * instruments[cell, first]
                for second in range(first + 1):
                    products[pair] = weighted * instruments[cell, second]
                    pair += 1
            for line in range(len(shorter)):
                factor = shorter[line]
                if factor != 0:
                    for entry in range(len(longer)):
                        blocks[line, entry] += factor * longer[entry]
            for entry in range(len(spread)):
                spread[entry] = 0.0
            has_spread = False
