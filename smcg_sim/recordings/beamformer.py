"""`Beamformer` and `beamform`, which run an algorithm on snapshots in NumPy arrays."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.algorithms.baselines import Das
from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.documents import Document, validate
from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.recordings.audio.across_bins import AcrossBins
from smcg_sim.recordings.band import Feed
from smcg_sim.recordings.chain import Chain
from smcg_sim.recordings.front_ends import FrontEnd, set_up
from smcg_sim.recordings.look import checked_steering, is_inversion
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.request import AlgorithmLike, chosen_algorithms, default_algorithms
from smcg_sim.recordings.rig import FRONT_ENDS, Rig, read_rig
from smcg_sim.recordings.saved import Saved
from smcg_sim.recordings.stages import StageOutput, quiescent
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.survey import refuse_non_finite
from smcg_sim.recordings.watch import CancellationWatch

DEFAULT = "default"
WIDEBAND_KEYS = {"sample_rate_hz", "frequency_hz", "wave_speed", "band_hz", *FRONT_ENDS}
NEEDS_RATE = (
    "the samples are real, so they must be treated as wideband; give `sample_rate_hz`, and the "
    "array in metres"
)


@dataclass(frozen=True, eq=False)
class Beamformed:
    """The output, the update flag and the bound for each snapshot, and the final weights.

    If wideband, `updated` and `bound` are (stream, frame), and the weights (frequency, m).
    """

    output: Complex | Real  # (N,): y = wᴴr, with the weights from before each snapshot
    updated: Mask  # (N,)
    bound: Real  # (N,): δ; NaN if there is none, and before the first non-zero snapshot
    weights: Complex  # (m,), after the last snapshot; zero on dead channels
    frequency_hz: Real | None = None  # (frequency,), if wideband


def _numbers(values: ArrayLike, name: str) -> Samples:
    """Return an array of doubles, which are complex unless the values are real."""
    try:
        array = np.asarray(values)
        return array.astype(float if array.dtype.kind in "iuf" else complex, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of real or complex numbers") from None


def _front_end(steering: ArrayLike | None, rig: Rig, beam: BeamOptions) -> FrontEnd:
    """Return the front end for `Beamformer`'s arguments, which must say what a file would."""
    if beam.doa_deg is not None and beam.azimuth_deg is not None:
        raise InputError("give `azimuth_deg` or `look_deg`, not both; they differ only in sign")
    has_angle = beam.look_deg is not None
    is_iq = rig.frequency_hz or rig.taps or (rig.subbands and not has_angle)
    is_real = bool(rig.sample_rate_hz and not is_iq)
    a = None if steering is None else _numbers(steering, "steering").astype(complex)
    m = rig.stated_elements
    if a is not None and not (is_real or rig.is_wideband):
        a = checked_steering(a, "steering")
        m = m or len(a)
    stands_alone = a is not None and not (rig.model_fields_set or beam.elevation_deg)
    if not (has_angle or stands_alone or is_inversion(None, a is not None, beam.reference_channel)):
        raise InputError(
            "give the look direction as `azimuth_deg` (or as `look_deg`, with the paper's sign), "
            "or for narrowband IQ give `steering` with no `array` and no `elevation_deg`"
        )
    if not m:
        raise InputError('say how many elements the array has, as in `array={"elements": 4}`')
    front = set_up(Feed("snapshots", rig, m, is_real), beam, None if has_angle else a)
    if has_angle and a is not None:
        front.steer(a)
    return front


class Beamformer:
    """Takes blocks of snapshots as they arrive. Any split into blocks gives the same output.

    A wideband output comes late, so a block may give fewer or more samples than it has. Together
    with those from `finish`, they have the input's length and timing.

    steering: the look direction's vector a, of any norm. Left out, it is the array's response,
        with entries of modulus 1. The weights keep wᴴa = gain, where robust methods put their
        estimate of the signal's true vector for a. For sub-bands it is (frequency, m).
    algorithm: a name, or settings as in a scenario. Defaults follow the data's scale, and values
        that are given are in the data's units. The default is that of `apply`.
    noise_power: per element. Only the pdb and pidb bounds need it.
    array: the geometry, as a scenario writes it. Left out, it is a line at half a wavelength.
    azimuth_deg, elevation_deg: where the source is, for ordinary IQ and real samples.
    look_deg: in place of azimuth_deg, the angle with the paper's sign, as in a scenario.
    reference_channel: the channel that the output is aligned with. With no look direction, it gives
        power inversion.
    wideband: sample_rate_hz, frequency_hz, wave_speed, band_hz, frame_ms, subbands and taps,
        as in `apply`. The samples are real if there is a sample rate and no carrier, except for
        power inversion with subbands or taps.
    """

    _has_steering = _has_symbols = _warned_real = _is_finished = False

    def __init__(
        self,
        steering: ArrayLike | None = None,
        algorithm: AlgorithmLike = DEFAULT,
        *,
        noise_power: float | None = None,
        array: Any = None,
        azimuth_deg: float | None = None,
        elevation_deg: float = 0.0,
        look_deg: float | None = None,
        reference_channel: int | None = None,
        **wideband: Any,
    ) -> None:
        for key in wideband.keys() - WIDEBAND_KEYS:
            raise InputError(f"there is no argument called {key}; {suggest(key, WIDEBAND_KEYS)}")
        given = {
            "doa_deg": look_deg,
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
            "noise_power": noise_power,
            "reference_channel": reference_channel,
        }
        source = Document(given, "", overridden={("doa_deg",): "`look_deg`"})
        beam = validate(BeamOptions, source, {})
        front = _front_end(steering, read_rig(None, {}, array=array, **wideband), beam)
        if algorithm == DEFAULT:
            algorithms = default_algorithms(front.look.is_inversion, front.is_real, {})
        else:
            algorithms = chosen_algorithms([algorithm], {})
        watch = CancellationWatch(front, [algorithms[0].filled()])
        self.chain = Chain(front, np.ones(len(front.look.steering), bool), algorithms, watch)
        self._has_steering = steering is not None

    @classmethod
    def behind(
        cls, front: FrontEnd, live: Mask, algorithms: list[Algorithm], saved: Saved | None = None
    ) -> Self:
        """Return one for several algorithms, or for saved weights. A last output is delay and sum.

        :meta private:
        """
        beamformer = cls.__new__(cls)
        if saved:
            with np.errstate(invalid="ignore"):  # the look direction may be unknown
                weights = np.vstack([saved.weights, quiescent(front.looks, [1.0], live)])
            watch = CancellationWatch(front, saved.settings["algorithms"])
            beamformer.chain = Chain(front, live, [], watch, weights)
        else:
            watch = CancellationWatch(front, [algorithm.filled() for algorithm in algorithms])
            beamformer.chain = Chain(front, live, [*algorithms, Das()], watch)
        return beamformer

    def train(self, blocks: Iterable[Samples]) -> None:
        """Adapt on these samples, and then start afresh with the weights frozen.

        :meta private:
        """
        chain = self.chain
        live = chain.live
        watch = chain.watch
        chain.watch = CancellationWatch(chain.front, [])  # only the frozen weights are judged
        updates = sum(chain.process(block * live).updated.sum(axis=(1, 2)) for block in blocks)
        updates += chain.finish().updated.sum(axis=(1, 2))
        for algorithm, count in zip(chain.algorithms, updates, strict=True):
            is_fixed = isinstance(algorithm, AcrossBins) and not algorithm.adapts
            if not (count or is_fixed or isinstance(algorithm, Das)):
                raise InputError(
                    f"{algorithm.label} made no update in training; give it more snapshots"
                )
        self.chain = Chain(chain.front, chain.live, [], watch, chain.weights)

    def run(self, blocks: Iterable[Samples]) -> Iterator[StageOutput]:
        """Yield every output for a whole stream of finite samples, in parts.

        :meta private:
        """
        yield from self.chain.process_each(blocks)
        last = self.chain.finish()  # unless frames were waiting, it holds no chance of an update
        yield last if self.chain.segments else last._replace(updated=last.updated[..., :0])
        self.chain.watch.warn()

    def __copy__(self) -> "Beamformer":
        return copy.deepcopy(self)  # a shallow copy would share the algorithm's state

    @property
    def weights(self) -> Complex:
        """The current weights: (m,), or (frequency, m) if wideband."""
        return self.chain.front.per_channel(self.chain.weights)[0]

    def process(self, snapshots: ArrayLike, symbols: ArrayLike | None = None) -> Beamformed:
        """Take the next snapshots, (N, m). A block that is refused changes nothing.

        symbols: the desired source's, (N,), for an algorithm that trains on them.
        """
        chain = self.chain
        block = self._checked(snapshots)
        known = None if symbols is None else _numbers(symbols, "symbols")
        if known is not None and (known.shape != block.shape[:1] or not np.isfinite(known).all()):
            raise InputError(f"symbols must be {len(block)} finite numbers, one for each snapshot")
        if chain.front.band and chain.seen and self._has_symbols != (known is not None):
            raise InputError("give `symbols` with every block of wideband samples, or with none")
        if chain.front.is_real and known is not None:
            known = known.real
        # Only the first block is checked, as what the stream holds no longer counts as free.
        if not chain.seen:
            chain.front.require_memory(chain.algorithms, chain.live, len(block))
        self._has_symbols = known is not None
        with one_blas_thread, compile_notice():
            return self._result(chain.process(block, known))

    def finish(self) -> Beamformed:
        """End the stream, and return the rest of a wideband output."""
        self._is_finished = True
        return self._result(self.chain.finish())

    def _checked(self, snapshots: ArrayLike) -> Samples:
        """Return the block in the type that the front end takes, or refuse it."""
        if self._is_finished:
            raise InputError("finish() has ended this stream; make a new Beamformer for another")
        block = _numbers(snapshots, "snapshots")
        m = len(self.chain.live)
        if block.ndim != 2 or block.shape[1] != m:
            advice = (
                "pass the transpose"
                if block.ndim == 2 and len(block) == m
                else "give one row for each snapshot"
            )
            raise InputError(
                f"snapshots has the shape {block.shape}, but the array needs (N, {m}); {advice}"
            )
        refuse_non_finite(block, self.chain.seen, "snapshots")
        if self.chain.front.is_real:
            if block.imag.any():
                raise InputError(
                    "snapshots are complex. For wideband IQ, give `frequency_hz`, and `subbands` "
                    "or `taps`; for narrowband IQ, leave out `sample_rate_hz`"
                )
            return block.real
        if block.any() and not (self._warned_real or block.imag.any()):
            if np.isrealobj(block) and not self._has_steering:
                more = ", and no `frequency_hz`, `subbands` or `taps`"
                raise InputError(f"snapshots: {NEEDS_RATE}{more if self.chain.front.band else ''}")
            log.warning("snapshots: %s.", NEEDS_RATE)
            self._warned_real = True
        return block.astype(complex, copy=False)

    def _result(self, outputs: StageOutput) -> Beamformed:
        self.chain.watch.warn()
        output, updated, bound = (values[0] for values in outputs)
        if self.chain.front.band:
            return Beamformed(output, updated, bound, self.weights, self.chain.front.frequencies_hz)
        return Beamformed(output, updated[0], bound[0], self.weights)


def beamform(
    snapshots: ArrayLike,
    steering: ArrayLike | None = None,
    algorithm: AlgorithmLike = DEFAULT,
    noise_power: float | None = None,
    *,
    symbols: ArrayLike | None = None,
    **others: Any,
) -> Beamformed:
    """Run an algorithm over snapshots of shape (N, m). See `Beamformer` for the other arguments.

    An array that does not state its size has m elements.
    """
    block = _numbers(snapshots, "snapshots")
    is_mono = np.isrealobj(block) and block.ndim and block.size in block.shape[:1]
    if is_mono and others.get("sample_rate_hz"):
        raise InputError("snapshots are mono; give (N, m), with a column for each sensor")
    has_angle = any(others.get(key) is not None for key in ("azimuth_deg", "look_deg"))
    if steering is None:
        needs_size = has_angle or others.get("reference_channel") is not None
    else:  # a narrowband vector gives the size
        needs_size = has_angle and "sample_rate_hz" in others
    if needs_size and block.ndim == 2:
        others["array"] = _sized(others.get("array"), block.shape)
    beamformer = Beamformer(steering, algorithm, noise_power=noise_power, **others)
    first = beamformer.process(block, symbols)
    if first.frequency_hz is None:
        return first
    last = beamformer.finish()
    names = "output", "updated", "bound"
    return replace(last, **{x: np.hstack([getattr(first, x), getattr(last, x)]) for x in names})


def _sized(array: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the array's settings, with m elements for snapshots of shape (N, m)."""
    rig = read_rig(None, {}, array=array)
    if not rig.stated_elements and shape[1] > shape[0]:
        raise InputError(
            f"snapshots has the shape {shape}, with more columns than rows; pass the transpose, "
            f'or say `array={{"elements": {shape[1]}}}`'
        )
    return {"type": rig.array.type} | rig.sized(shape[1]).given()
