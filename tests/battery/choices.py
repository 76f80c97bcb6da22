"""Designs for the model `consideration`."""

import numpy as np
import pandas as pd

from tests.battery.design import BEST_FIT, Design, any_size, signed, truths


def _long(chosen, offered, **attributes):
    person, alternative = np.nonzero(offered)
    columns = {"individual": person, "alternative": np.array(list("abcde"))[alternative], "place": alternative}
    columns["chosen"] = 1 * (chosen[person] == alternative)
    return pd.DataFrame(columns | {name: values[offered] for name, values in attributes.items()})


def logit(rng, twist):
    """Everybody considers their whole menu."""
    count = int(rng.integers(3, 6))
    names = list("abcde")[:count]
    truth = {"price": -rng.uniform(0.5, 1.2)} | {f"alternative_{name}": signed(rng, 0, 0.7) for name in names[1:]}
    if twist == "rare":
        truth[f"alternative_{names[-1]}"] = -3.0
    spread = {"random": rng.uniform(0.5, 1.0), "panel": rng.uniform(0.5, 1.0), "no spread": 0.0}.get(twist)
    tasks = 4 if twist == "panel" else 1

    def draw(size, rng):
        price, offered = rng.standard_normal((size, count)), np.ones((size, count), dtype=bool)
        if twist == "menus":
            offered = rng.random((size, count)).argsort(axis=1) < rng.integers(2, count + 1, (size, 1))
        taste = truth["price"] + (spread or 0.0) * rng.standard_normal((size // tasks, 1)).repeat(tasks, axis=0)
        utility = taste * price + np.array([0, *list(truth.values())[1:]]) + rng.gumbel(size=price.shape)
        utility -= 0.3 * price**2 * (twist == "misfit")
        data = _long(np.where(offered, utility, -np.inf).argmax(axis=1), offered, price=price)
        return data.assign(task=data.individual % tasks, individual=data.individual // tasks)

    def log_likelihood(values, data):
        people, places, price, chosen = (data[name].to_numpy() for name in ("individual", "place", "price", "chosen"))
        utility = values[0] * price + np.append(0, values[1:])[places]
        return utility[chosen == 1] - np.log(np.bincount(people, np.exp(utility)))

    model = {"name": "consideration", "attributes": ["price"], "alternatives": names, "constants": True}
    model |= {"kappa": "all", "shock_law": "extreme_value"} | ({"task": "task"} if twist == "panel" else {})
    if spread is not None:
        job = {"model": model | {"random": "price"}}
        return Design(job, 4 * any_size(rng, 300), draw, truths(truth | {"sd_price": spread}), 2)
    size, is_wrong = max(any_size(rng, 2000), 500 * (twist == "rare")), twist == "misfit"
    return Design({"model": model}, size, draw, BEST_FIT if is_wrong else truths(truth), 1, log_likelihood, is_wrong)


def unseen_menus(rng, twist):
    """People choose one of their two best alternatives of four. Under `hostile`, it is always the second."""
    truth = {"price": -rng.uniform(0.6, 1.2), "quality": rng.uniform(0.3, 0.8)}

    def draw(size, rng):
        price, quality = rng.standard_normal((2, size, 4))
        ranking = np.argsort(truth["price"] * price + truth["quality"] * quality + rng.gumbel(size=price.shape))
        takes_second = np.ones(size, dtype=int) if twist == "hostile" else rng.random(size) < 0.3
        chosen = ranking[np.arange(size), 3 - takes_second]
        return _long(chosen, np.ones(price.shape, dtype=bool), price=price, quality=quality)

    model = {"name": "consideration", "attributes": ["price", "quality"], "kappa": 3, "shock_law": "extreme_value"}
    return Design({"model": model}, any_size(rng, 500), draw, truths(truth), 6)
