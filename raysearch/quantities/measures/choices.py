"""The measures of the built-in models that are no games."""

from collections.abc import Sequence

import numpy as np

from raysearch.job.terms import columns_in
from raysearch.models.bracket import BracketRegression
from raysearch.models.bracket.answers import Answers
from raysearch.models.consideration import Consideration
from raysearch.models.predictions import Discrete, Listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.quantities.measures.outcomes import ANY_NUMBER, MOST_STRUCTURES, SHARE, Measures
from raysearch.support.arrays import Floats


class OfBrackets(Measures):
    """They are of what people would report if all answered, or without cut points and codes, of the value itself."""

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        assert isinstance(self._law.model, BracketRegression)
        self._answers = answers = Answers(self._law.model)
        self._law = self._law.of_a_copy(answers)
        self.usual = {answers.outcomes[0]: (0.0, answers.brackets - 1.0) if answers.brackets else ANY_NUMBER}
        if answers.brackets <= MOST_STRUCTURES:
            self.structures = [f"bracket {number}" for number in range(answers.brackets)]

    def width(self, block: Block) -> int:
        """There is one outcome."""
        return 1

    def values(self, block: Block, y: Floats) -> dict[str, Floats]:
        """The outcome, and whether it is each bracket."""
        shares = {name: y[:, 0] == number for number, name in enumerate(self.structures)}
        return dict.fromkeys(self.usual, y[:, 0]) | shares

    def observed(self, block: Block) -> Listed:
        """A bracket or a refusal leaves a range."""
        return self._answers.allowed_by(block.outcomes)

    def covariates(self, columns: Sequence[str]) -> dict[str, list[str]]:
        """Cut points and codes are none."""
        return {column: [column] for column in columns if column not in self._answers.limit_columns}


class OfIntervals(Measures):
    """The bracketed covariate moves with both of its ends."""

    def covariates(self, columns: Sequence[str]) -> dict[str, list[str]]:
        """The bracket, and then the exact covariates."""
        ends = [column for end in self._law.model.covariates[:2] for column in columns_in(end)]
        return {" to ".join(ends): ends} | {column: [column] for column in columns if column not in ends}


class OfChoices(Measures):
    """Each alternative's share, among those who are offered it."""

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        model = self._law.model
        assert isinstance(model, Consideration)
        self._attributes = len(model.attributes)
        self.usual = {name: SHARE for block in blocks for name in model.alternatives_in(block)}
        self.of_members = model.alternative if model.has_a_row_an_alternative else None
        self._alternatives_in = model.alternatives_in

    def values(self, block: Block, y: Floats) -> dict[str, Floats]:
        """Whether each alternative is chosen."""
        return dict(zip(self._alternatives_in(block), y.T, strict=True))

    def is_exact(self, law: Law) -> bool:
        """A logit's shares are its likelihoods."""
        return law.has_log_likelihood

    def probabilities(self, law: Law, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Of each alternative."""
        choices = np.eye(x.shape[1] // self._attributes)
        logs = [law.log_likelihood(theta, x, np.tile(choice, (len(x), 1))) for choice in choices]
        return Discrete(choices, choices > 0), np.exp(logs).T
