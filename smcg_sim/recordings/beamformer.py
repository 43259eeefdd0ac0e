"""`Beamformer` and `beamform`, which run an algorithm on snapshots in NumPy arrays."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM
from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.documents import Document, validate
from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.recordings.band import band_for
from smcg_sim.recordings.chain import Chain
from smcg_sim.recordings.front_ends import FrontEnd, Subbands, Wideband, front_end
from smcg_sim.recordings.look import LookDirection, in_phase, nominal_look, reference_element
from smcg_sim.recordings.memory import require_stream_memory
from smcg_sim.recordings.options import (
    AlgorithmLike,
    BeamOptions,
    checked_steering,
    default_algorithm,
)
from smcg_sim.recordings.rig import FRONT_ENDS, Rig
from smcg_sim.recordings.spectra import share_in
from smcg_sim.recordings.stages import StageOutput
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


def _rig(**options: Any) -> Rig:
    given = {key: value for key, value in options.items() if value is not None}
    return validate(Rig, Document(given, "beamform"), {})


def _front_end(steering: ArrayLike | None, rig: Rig, beam: BeamOptions, is_real: bool) -> FrontEnd:
    """Return the front end, with the given steering vector or else the array's response."""
    if beam.doa_deg is not None and beam.azimuth_deg is not None:
        raise InputError("give `azimuth_deg` or `look_deg`, not both; they differ only in sign")
    is_wideband = is_real or rig.is_wideband
    a = None if steering is None else _numbers(steering, "steering").astype(complex)
    if a is not None and not is_wideband:
        a = checked_steering(a, "steering")
    is_inversion = a is None and beam.look_deg is None and beam.reference_channel is not None
    if beam.look_deg is None and not is_inversion:
        if a is None or is_wideband or rig.model_fields_set or beam.elevation_deg:
            raise InputError(
                "give the look direction as `azimuth_deg` (or as `look_deg`, with the paper's "
                "sign), or for narrowband IQ give `steering` with no `array` and no `elevation_deg`"
            )
        return FrontEnd(LookDirection(in_phase(a, reference_element(rig, beam, len(a)))), beam)
    m = rig.stated_elements or (0 if a is None or is_wideband else len(a))
    if not m:
        raise InputError('say how many elements the array has, as in `array={"elements": 4}`')
    band = band_for("snapshots", rig, m, is_real, None, not is_inversion) if is_wideband else None
    front = front_end(nominal_look(rig, beam, m, band), beam, band)
    return front if a is None else _steered(front, a, rig)


def _steered(front: FrontEnd, a: Complex, rig: Rig) -> FrontEnd:
    """Return the front end with the caller's steering vector in place of the array's."""
    response, geometry, *_ = front.look
    if front.band:
        is_valid = a.shape == front.steering.shape and np.isfinite(a).all() and a.any(axis=1).all()
        if not (isinstance(front, Subbands) and is_valid):
            raise InputError(
                "wideband steering needs sub-bands, and a finite, non-zero vector for each: "
                f"{front.steering.shape}. Give the `steering` that `apply` returns, or leave it out"
            )
        front.steer(a)
        return front
    if (m := len(response)) != len(a):
        raise InputError(
            f"the array has {m} elements and the steering vector {len(a)}; make them agree"
        )
    if share_in(response[:, np.newaxis] / np.sqrt(m), a) < MAIN_BEAM:
        raise InputError(
            "the steering vector is outside the array's main beam at that angle; check the spacing "
            "and the sign (`azimuth_deg` for ordinary IQ, `look_deg` for the paper's), or give "
            "the vector alone"
        )
    a = in_phase(a, reference_element(rig, front.beam, m))
    return FrontEnd(LookDirection(a, geometry), front.beam)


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
        rig = _rig(array=array, **wideband)
        needs_no_carrier = rig.subbands and (azimuth_deg, look_deg) == (None, None)
        is_real = bool(
            rig.sample_rate_hz and not (rig.frequency_hz or rig.taps or needs_no_carrier)
        )
        given = {"doa_deg": look_deg, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
        given |= {"noise_power": noise_power, "reference_channel": reference_channel}
        if algorithm == DEFAULT:
            algorithm = default_algorithm(given | {"steering": steering}, is_real)
        beam = validate(BeamOptions, Document({"algorithms": [algorithm], **given}, "beamform"), {})
        front = _front_end(steering, rig, beam, is_real)
        is_inversion = beam.look_deg is None and steering is None
        watch = None if is_inversion else CancellationWatch(front, [beam.algorithms[0].filled()])
        self._chain = Chain(
            front, beam.algorithms, np.ones(len(front.look.steering), bool), None, watch
        )
        self._has_steering, self._warned_real = steering is not None, False
        self._has_symbols = self._is_finished = False

    def __copy__(self) -> "Beamformer":
        return copy.deepcopy(self)  # a shallow copy would share the algorithm's state

    @property
    def weights(self) -> Complex:
        """The current weights: (m,), or (frequency, m) if wideband."""
        return self._chain.front.per_channel(self._chain.weights)[0]

    def process(self, snapshots: ArrayLike, symbols: ArrayLike | None = None) -> Beamformed:
        """Take the next snapshots, (N, m). A block that is refused changes nothing.

        symbols: the desired source's, (N,), for an algorithm that trains on them.
        """
        block, chain = self._checked(snapshots), self._chain
        known = None if symbols is None else _numbers(symbols, "symbols")
        if known is not None and (known.shape != block.shape[:1] or not np.isfinite(known).all()):
            raise InputError(f"symbols must be {len(block)} finite numbers, one for each snapshot")
        if band := chain.front.band:
            if chain.seen and self._has_symbols != (known is not None):
                raise InputError(
                    "give `symbols` with every block of wideband samples, or with none"
                )
            known = known.real if band.is_real and known is not None else known
        # Only the first block is checked, as what the stream holds no longer counts as free.
        if isinstance(front := chain.front, Subbands) and not chain.seen:
            require_stream_memory(front.band, front.beam.algorithms, *block.shape)
        self._has_symbols = known is not None
        with one_blas_thread, compile_notice():
            return self._result(chain.process(block, known))

    def finish(self) -> Beamformed:
        """End the stream, and return the rest of a wideband output."""
        self._is_finished = True
        return self._result(self._chain.finish())

    def _checked(self, snapshots: ArrayLike) -> Samples:
        """Return the block in the type that the front end takes, or refuse it."""
        if self._is_finished:
            raise InputError("finish() has ended this stream; make a new Beamformer for another")
        block = _numbers(snapshots, "snapshots")
        m, band = len(self._chain.live), self._chain.front.band
        if block.ndim != 2 or block.shape[1] != m:
            advice = (
                "pass the transpose"
                if block.ndim == 2 and len(block) == m
                else "give one row for each snapshot"
            )
            raise InputError(
                f"snapshots has the shape {block.shape}, but the array needs (N, {m}); {advice}"
            )
        refuse_non_finite(block, self._chain.seen, "snapshots")
        if band and band.is_real:
            if block.imag.any():
                raise InputError(
                    "snapshots are complex. For wideband IQ, give `frequency_hz`, and `subbands` "
                    "or `taps`; for narrowband IQ, leave out `sample_rate_hz`"
                )
            return block.real
        if block.any() and not (self._warned_real or block.imag.any()):
            if np.isrealobj(block) and not self._has_steering:
                more = ", and no `frequency_hz`, `subbands` or `taps`" * bool(band)
                raise InputError(f"snapshots: {NEEDS_RATE}{more}")
            log.warning("snapshots: %s.", NEEDS_RATE)
            self._warned_real = True
        return block.astype(complex, copy=False)

    def _result(self, outputs: StageOutput) -> Beamformed:
        chain, (output, updated, bound) = self._chain, outputs
        if chain.watch and chain.watch.warn():
            chain.watch = None  # once is enough
        if isinstance(chain.front, Wideband):
            return Beamformed(
                output[0], updated[0], bound[0], self.weights, chain.front.frequencies_hz
            )
        return Beamformed(output[0], updated[0, 0], bound[0, 0], self.weights)


def beamform(
    snapshots: ArrayLike,
    steering: ArrayLike | None = None,
    algorithm: AlgorithmLike = DEFAULT,
    noise_power: float | None = None,
    *,
    array: Any = None,
    azimuth_deg: float | None = None,
    elevation_deg: float = 0.0,
    look_deg: float | None = None,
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
    has_look = (azimuth_deg, look_deg) != (None, None)
    is_inversion = steering is None and others.get("reference_channel") is not None
    if block.ndim == 2 and (
        is_inversion or (has_look and (steering is None or "sample_rate_hz" in others))
    ):
        array = _sized(array, block.shape)
    beamformer = Beamformer(
        steering,
        algorithm,
        noise_power=noise_power,
        array=array,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        look_deg=look_deg,
        **others,
    )
    first = beamformer.process(block, symbols)
    if first.frequency_hz is None:
        return first
    last = beamformer.finish()
    names = "output", "updated", "bound"
    return replace(last, **{x: np.hstack([getattr(first, x), getattr(last, x)]) for x in names})


def _sized(array: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the array's settings, with m elements for snapshots of shape (N, m)."""
    rig = _rig(array=array)
    if not rig.stated_elements and shape[1] > shape[0]:
        raise InputError(
            f"snapshots has the shape {shape}, with more columns than rows; pass the transpose, "
            f'or say `array={{"elements": {shape[1]}}}`'
        )
    return {"type": rig.array.type} | rig.sized(shape[1]).given()
