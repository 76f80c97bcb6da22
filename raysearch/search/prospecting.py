"""Searching a piece for its ends when a screen gives only a margin, as transport's does."""

import functools
from collections.abc import Sequence

import numpy as np

from raysearch.job.settings import SearchSettings
from raysearch.search import tuning
from raysearch.search.endpoints import MOVING, SETTLED, STALLED, Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.margin_rays import MarginAimer
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray
from raysearch.search.subsearches import Subsearch, Subsearches

_SCREEN_STAGES = 2
_RANDOM_SHARE = 0.15
_MOST_RAYS_AN_END = 16  # in one stage, unless the job asks for more rays
_FEWEST_ENDS_A_STAGE = 4  # if it does, one end still gets no more than its share among so many


class Prospector:
    """Each round has stages of screens, and then one of rays of full tests."""

    def __init__(self, piece: Piece, subsearches: Subsearches, settings: SearchSettings, stage_rays: int) -> None:
        self._piece, self._subsearches, self._settings, self._stage_rays = piece, subsearches, settings, stage_rays
        self._first_round: int | None = None
        self._judging: tuple[int, MarginAimer] | None = None

    def _own(self) -> History:
        history = self._subsearches.history
        return history[(history.piece == self._piece.number) & ~history.of_moments]

    def _aimer(self, key: Sequence[int]) -> MarginAimer:
        rng = np.random.default_rng((self._settings.seed or 0, self._piece.number, *key))
        return MarginAimer(self._piece, self._own(), self._settings.tests_per_ray, rng)

    def frame(self) -> Frame:
        """The region's shape, as the margins show it."""
        return self._aimer(()).surface().frame if self._own().accepted.any() else self._piece.frame

    def round(self, round: int, targets: Sequence[Target]) -> Subsearch:
        """One round for the ends that are still moving."""
        piece = self._piece
        if self._first_round is None:
            self._first_round = round
            if not self._own().accepted.any():  # its accepted points have only the moments' margins
                yield [Ray.at(piece.origin, "scale", piece=piece.number)]
            yield lambda: self._aimer((round, _SCREEN_STAGES + 1)).random(self._stage_rays)
        for stage in range(_SCREEN_STAGES):
            yield functools.partial(self._screens, targets, (round, stage))
        yield functools.partial(self._checks, targets, (round, _SCREEN_STAGES))

    def _screens(self, targets: Sequence[Target], key: Sequence[int]) -> list[Ray]:
        random = round(_RANDOM_SHARE * self._stage_rays * min(len(targets) / self._piece.space.dimension, 1))
        # When rays are fewer than ends, the ends take turns.
        each = max(_MOST_RAYS_AN_END, self._stage_rays // _FEWEST_ENDS_A_STAGE if self._settings.rays else 0)
        aimed = min(self._stage_rays - random, each * len(targets))
        turns = (np.arange(aimed) + (key[0] * _SCREEN_STAGES + key[1]) * aimed) % len(targets)
        aimer = self._aimer(key)
        rays = aimer.random(random)
        for target, count in zip(targets, np.bincount(turns, minlength=len(targets)), strict=True):
            rays += aimer.screens(target, count) if count else []
        return rays

    def _checks(self, targets: Sequence[Target], key: Sequence[int]) -> list[Ray]:
        aimer = self._aimer(key)
        return list(filter(None, (aimer.check(target, self._settings.tolerance) for target in targets)))

    def progress(self, target: Target, own: History) -> str:
        """Whether an end is moving, or else settled or only stalled.

        Corners and bends hide gains from a search that has only margins. It can vouch for an end if the margins fit one
        quadratic, or if there are so few parameters that its points cover all directions.
        """
        dimension, tolerance = len(target.weights), self._settings.tolerance
        coarse, fine = (self._since_last_gain(target, own, share * tolerance) for share in (tuning.ROUGH_TOLERANCE, 1))
        if not _is_enough(coarse, tuning.patience(dimension, rough=False)):
            return MOVING
        if self._judging is None or self._judging[0] != len(own):
            self._judging = len(own), self._aimer(())
        is_smooth = self._judging[1].misfit(target) <= tuning.MOST_MISFIT
        if not is_smooth and dimension > tuning.FEW_PARAMETERS:
            return STALLED if _is_enough(coarse, tuning.patience(dimension, rough=True)) else MOVING
        is_bracketed = fine[1].rejected.any()
        if not _is_enough(fine, tuning.patience(dimension, rough=not (is_smooth and is_bracketed))):
            return MOVING
        return SETTLED if is_bracketed else STALLED

    def _since_last_gain(self, target: Target, own: History, tolerance: float) -> tuple[int, History]:
        """The round of the end's last gain of more than `tolerance`, and what was aimed at it from that round on."""
        accepted = own[own.accepted]
        values = target.values(accepted)
        width = self._piece.width(target, values, self._piece.frame)
        reached = int(accepted.round[values >= values.max() - tolerance * width].min())
        return reached, own[
            (own.aim == target.aim) & (own.round >= max(reached, self._first_round or 0)) & ~own.of_moments
        ]


def _is_enough(since_gain: tuple[int, History], evaluations: int) -> bool:
    reached, aimed = since_gain
    rounds = aimed.round[aimed.round > reached]
    return len(np.unique(rounds)) >= tuning.QUIET_ROUNDS and len(rounds) >= evaluations
