"""Gets a peer to simulate the networks and stimuli that a script had here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..mapping.fitting.translations import Translation
from .scripts import Job, Launcher, Outcome, Recording, ScriptError
from .scripts.blueprints import Blueprint
from .scripts.launcher import ScriptFailure
from .scripts.outcomes import LearnedWeights
from .scripts.peers import PEERS

RANDOM_MODELS = ("NoisyCurrentSource", "SimpleStochasticSynapse", "MultiQuantalSynapse",
                 "StochasticTsodyksMarkramSynapse")  # fmt: skip


@dataclass
class Side:
    """What one simulator did with one seed. All sides list their parts in the same order."""

    recordings: list[Recording]
    weights: list[LearnedWeights]
    run_time: float  # s
    notes: list[str]
    translations: Sequence[Translation] = ()

    @classmethod
    def ours(cls, outcome: Outcome) -> "Side":
        return cls(
            outcome.recordings(),
            outcome.weights(),
            outcome.run_time,
            notes=outcome.warnings,
            translations=outcome.translations(),
        )


def why_not_the_script(blueprints: list[Blueprint]) -> str | None:
    """Return why a peer would not do the same if it ran the script itself, if that is known."""
    if any(own.trials[0].start for own in blueprints):
        return "it begins with a checkpoint"
    if any(len(own.trials) > 1 for own in blueprints):
        return "it sets the clock back, which the peer's reset() does only in part"
    if not all(model.is_standard for own in blueprints for model in own.models()):
        return "it has models that are none of PyNN's"
    if any(own.has_frozen_weights() for own in blueprints):
        return "it switches learning off, which the peer would ignore"
    if any(own.number == 0 for own in blueprints):
        return "it never calls setup()"
    return None


def unlike_stimuli(blueprints: list[Blueprint], name: str) -> list[str]:
    """Return a note for each thing that the peer is not given exactly as it was here."""
    notes = []
    for blueprint in blueprints:
        populations = blueprint.populations()
        notes += [
            f"Population '{populations[index].label}' gives too many spikes to hand over, so "
            f"{name} drew its own, with the same statistics."
            for index in sorted(blueprint.too_busy)
        ]
        models = [model.name for model in blueprint.models()]
        notes += [
            f"{name} drew its own random numbers for each {model}, with the same statistics."
            for model in RANDOM_MODELS
            if model in models
        ]
        plans = [plan for stage in blueprint.stages() for plan in stage.projections.values()]
        if labels := list(dict.fromkeys(plan.label for plan in plans if plan.is_retimed)):
            notes.append(
                f"{name} cannot keep SpiNNaker's timing in {', '.join(map(repr, labels))}: a spike "
                "arrives there, or is seen by a rule, one step apart from here. A shorter "
                "timestep makes that matter less."
            )
        if any(trial.start for trial in blueprint.trials):
            notes.append(
                f"After a checkpoint, {name} started from our voltages, adaptation and weights, "
                "without the synaptic currents, traces and spikes under way."
            )
    return notes


def run_on_peer(launcher: Launcher, job: Job, ours: Outcome, *, peer: str) -> Side:
    """Run the script on a peer; or, if that fails or gives another network, build ours there."""
    blueprints = [network.blueprint for network in ours.networks if network.blueprint]
    job = replace(job, peer=peer, blueprints=blueprints)
    name = PEERS[peer].name
    notes = unlike_stimuli(blueprints, name)
    reason = why_not_the_script(blueprints)
    if reason is None:
        try:
            theirs = launcher.run(job)
        except ScriptFailure as failure:
            reason = cause(failure, "OtherNetwork") or f"it fails there with {failure.last_line}"
    if reason is not None:
        try:
            theirs = launcher.run(replace(job, rebuilds=True))
        except ScriptFailure as failure:
            if lack := cause(failure, "PeerLacks"):
                raise ScriptError(f"{lack} Use `ifmem explain`, which needs no peer.") from None
            raise
        notes.append(
            f"The script's network was built on {name} part by part, since {reason.rstrip('.')}. "
            "What the script decides from results, it decided from ours."
        )
    notes += [f"On {peer}: {text}" for text in theirs.warnings if text not in ours.warnings]
    side = as_side(ours, theirs, notes)
    pairs = zip(ours.weights(), side.weights, strict=True)
    if peer == "nest" and any(abs(a.values).sum() > 1.01 * abs(b.values).sum() for a, b in pairs):
        side.notes.append(
            "NEST potentiates a synapse only at its next presynaptic spike, so its final weights "
            "lack what followed the last one."
        )
    return side


def cause(failure: ScriptFailure, error: str) -> str | None:
    """Return the message with which a job ended, if it ended with an error of this name."""
    kind, _, message = failure.last_line.partition(": ")
    return message if kind.endswith(f".{error}") else None


def as_side(ours: Outcome, theirs: Outcome, notes: list[str]) -> Side:
    """Return a peer's results for the cells, times and projections that ours cover."""
    recordings = []
    for own in ours.recordings():
        found = theirs.on_peer[own.network]
        recordings.append(own.seen_alike(found.spikes[own.index], found.voltages.get(own.index)))
    weights = [
        own._replace(values=theirs.on_peer[network.number].weights[index])
        for network in ours.networks
        for index, own in network.weights.items()
    ]
    return Side(recordings, weights, theirs.run_time, notes=notes)
