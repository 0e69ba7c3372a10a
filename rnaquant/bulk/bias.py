"""Correct effective lengths for bias, again and again until they agree with the abundances."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.bias_curves import BiasCurve
from rnaquant.bulk.bias_fragments import PlacedFragments
from rnaquant.bulk.bias_model import PLACES, BiasModel, Comparisons
from rnaquant.bulk.lengths import FragmentLengths
from rnaquant.bulk.mixture import Components, Optimizer
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.reference.text import PackedText

log = logging.getLogger(__name__)

FEWEST_FRAGMENTS = 1000
MAX_ROUNDS = 12
_AGREEMENT = 0.003  # the mean change in log length, over fragments, at which the rounds end
_STRONGEST = 50.0  # no length changes by more, or one stray fragment could give any TPM
# VBEM never takes back a target that it dropped, so the rounds use plain EM.
_BETWEEN_ROUNDS = Optimizer(False, 0.0, 0.05, 60)


@dataclass(frozen=True, eq=False)
class Model:
    """All that EM needs, and the bias correction that went into it."""

    classes: WeightedClasses
    components: Components
    effective_lengths: NDArray[np.float64]
    curves: dict[str, BiasCurve] = field(default_factory=dict)
    rounds: int = 0


def correct_bias(
    classes: WeightedClasses,
    kinds: tuple[str, ...],
    text: PackedText,
    fragments: PlacedFragments,
    lengths: FragmentLengths,
    threads: int,
) -> Model:
    plain = lengths.effective_lengths(text.lengths)
    components = Components.of(classes, len(plain))
    if len(fragments) < FEWEST_FRAGMENTS:
        log.warning(
            "bias is not corrected: that takes %d mapped fragments, and there are %d",
            *(FEWEST_FRAGMENTS, len(fragments)),
        )
        return Model(classes, components, plain)
    sequence = "sequence" in kinds
    reweigh = fragments.reweigher(classes) if "position" in kinds else None
    model, biases, placing, counts, rounds = BiasModel.flat(), np.ones(len(plain)), np.ones(1), None, 0
    while True:
        rounds += 1
        earlier = counts
        counts = components.solve(plain * biases, _BETWEEN_ROUNDS, threads, counts, warn=False)
        rates = counts / (plain * biases)
        drawn, weights = fragments.draw(rates, placing)
        comparisons = Comparisons.of(text, drawn, weights, sequence, threads)
        # GC and position are always fitted, so that neither passes for a bias that was asked for.
        model = model.refitted(comparisons, threads)
        old, biases = biases, _relative(model.only(kinds).mean_biases(text, lengths, threads), counts)
        change = np.average(abs(np.log(biases / old)), weights=counts)
        if reweigh:
            placing = fragments.position_factors(model.by_position)
            classes = replace(classes, weights=reweigh(rates, placing))
            components = Components.of(classes, len(plain))
            # Position moves fragments between transcripts, and hardly changes lengths.
            change = np.inf if earlier is None else max(change, abs(counts - earlier).sum() / 2 / counts.sum())
        log.debug("bias round %d changed the estimate by %.2f%%", rounds, 100 * change)
        if change < _AGREEMENT or rounds == MAX_ROUNDS:
            break
    if change >= _AGREEMENT:
        log.warning("bias correction still changed the estimate by %.1f%% in its last round", 100 * change)
    observed = comparisons.tally(1)
    comparisons = Comparisons.of(text, fragments.evened(drawn), weights / biases[drawn[:, 0]], sequence, threads)
    curves = model.curves(observed, comparisons.tally(PLACES))
    return Model(classes, components, np.maximum(1, plain * biases), {kind: curves[kind] for kind in kinds}, rounds)


def _relative(biases: NDArray[np.float64], counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scaled so that the average fragment's transcript keeps its length."""
    return (biases / np.exp(np.average(np.log(biases), weights=counts))).clip(1 / _STRONGEST, _STRONGEST)
