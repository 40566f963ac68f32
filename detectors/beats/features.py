"""Describes a beat for the classifier, and learns the wearer from it without any label.

Source: model II of Croatian patent HR P20140414 B1, which classifies a beat by its perception
vector and five timing features. We add the beat's likeness to the wearer's running templates,
the behaviour of its cluster, and Morse skeleton distances. Nothing here depends on an earlier
label, so a wrong label cannot feed on itself.
"""

import numpy as np

from heartwire.detectors.beats import clusters as clustering
from heartwire.detectors.beats.clusters import COMPENSATION, EARLINESS, P_LIKENESS, REPEATS, TRAITS
from heartwire.detectors.beats.p_wave import (
    P_WAVE_FEATURES,
    P_WAVES,
    describe_p_wave,
    remember_p_wave,
    take_p_wave,
)
from heartwire.detectors.beats.paroxysm import PAROXYSM, PAROXYSM_FEATURES, follow_paroxysm
from heartwire.detectors.beats.pattern import (
    PATTERN,
    PATTERN_FEATURES,
    describe_pattern,
    remember_pattern,
)
from heartwire.detectors.beats.skeleton import UNITS_PER_S, shape_distance, take_skeleton
from heartwire.detectors.beats.timing import (
    TIMING,
    TIMING_FEATURES,
    describe_timing,
    is_on_time,
    log_intervals,
    remember_interval,
)
from heartwire.detectors.beats.waveform import (
    HEIGHT,
    LEAD,
    MEASURE_NAMES,
    MEASURES,
    QRS_START,
    QRS_STOP,
    WAVE_SIZE,
    WIDTH,
    best_shift,
    measure,
    qrs_likeness,
    take_waveform,
)
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Record, Samples, State, kernel
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.perception import VECTOR, describe
from heartwire.detectors.vectors import copy, correlation, deviation, extremes

OUTLINE_OFFSETS = np.array([-26, -19, -13, -8, -4, 0, 4, 8, 13, 19, 26, 36, 48, 62, 76])

_LAYOUT = layout(
    timing=TIMING_FEATURES,
    p_wave=P_WAVE_FEATURES,
    normal="""likeness shifted_likeness core_likeness onset_likeness t_likeness qrst_likeness
        deviation t_deviation surprise t_surprise""",
    neighbours="""previous_to_normal previous_likeness next_to_normal next_likeness beats_seen
        novelty usual_novelty""",
    skeleton="previous_distance interval_change normal_distance points",
    vs_normal=MEASURE_NAMES,
    shape=MEASURE_NAMES[WIDTH:],
    cluster_traits=clustering.TRAIT_NAMES,
    cluster="""share normal_share count likeness t_likeness p_likeness fit normal_p_likeness
        normal_width earliness_vs_normal""",
    outline=[f"{offset * 1000 // RATE_HZ}_ms" for offset in OUTLINE_OFFSETS],
    vector=VECTOR,
    # Version 1 weights end here.
    pattern=PATTERN_FEATURES,
    paroxysm=PAROXYSM_FEATURES,
    premature="odds",  # By timing alone. The classifier fills it in.
)
FEATURE_NAMES = names_of(_LAYOUT)
FEATURES = len(FEATURE_NAMES)
PAROXYSM_FEATURE = FEATURE_NAMES.index("paroxysm.beats")
PATTERN_AT, PREMATURE_FEATURE = map(FEATURE_NAMES.index, ("pattern.step_lag_1", "premature.odds"))

_at = FEATURE_NAMES.index
P_WAVE_FEATURE = _at("p_wave.steadiness")  # Other stages get it as `LabelledBeat.p_wave`.
COMPENSATION_FEATURE, EARLINESS_FEATURE = _at("timing.compensation"), _at("timing.vs_sinus")
NORMAL_LIKENESS_FEATURE, NOVELTY_FEATURE = _at("normal.likeness"), _at("neighbours.novelty")
SKELETON_AT = _at("skeleton.previous_distance")
PAIR_FEATURES = slice(SKELETON_AT, _at("skeleton.interval_change") + 1)
_VS_NORMAL_AT, _SHAPE_AT = _at("vs_normal.height"), _at("shape.width")
_TRAITS_AT, _OUTLINE_AT = _at("cluster_traits.height"), _at("outline.-104_ms")

_NORMAL_SHAPE = 0.85
_SHIFTED_SHAPE = 0.9
_WIDER = 0.35  # As a logarithm.
_FAST_S = 0.6
_SUSTAINED_BEATS = 10
# The skeletons kept: this beat's, the last beat's and the normal beat's.
SKELETONS = 3

WEARER = np.dtype(
    [
        ("timing", TIMING),
        ("pattern", PATTERN),
        ("paroxysm", PAROXYSM),
        ("p_waves", P_WAVES),
        ("beats", "i8"),
        ("clusters_founded", "i8"),
        ("normal", "i8"),
        ("slot", "i8"),
        ("odd_run", "i8"),
        ("likeness", "f8"),
        ("usual_deviation", "f8"),
        ("usual_t_deviation", "f8"),
        ("usual_novelty", "f8"),
        ("wave", "f4", WAVE_SIZE),
        ("previous_wave", "f4", WAVE_SIZE),
        ("scratch", "f4", WAVE_SIZE),
        ("traits", "f4", TRAITS),
    ]
)


@kernel
def describe_beat(
    wearer: Record,
    clusters: State,
    skeletons: State,
    smooth: Samples,
    column: float,
    next_column: float,
    before_s: float,
    after_s: float,
    features: Samples,
) -> None:
    """Write the features of the beat at ``column``, and leave its cluster in ``wearer.slot``.

    An interval that is unknown is given as 0, and an unknown next beat as a negative column.
    """
    out: Record = features.view(_LAYOUT)[0]
    timing, p_waves, wave, traits = wearer.timing, wearer.p_waves, wearer.wave, wearer.traits
    before, after, mean = log_intervals(timing, before_s, after_s)
    describe_timing(timing, before, after, mean, out.timing)
    describe_pattern(wearer.pattern, before, after, out.pattern)
    follow_paroxysm(wearer.paroxysm, before, out.paroxysm)

    best_likeness = _take_aligned(wearer, clusters, smooth, column)
    measure(wave, traits)
    take_p_wave(p_waves, wave)
    normal_height = np.exp(
        clusters[wearer.normal].traits[HEIGHT] if wearer.beats else traits[HEIGHT]
    )
    describe_p_wave(p_waves, normal_height, out.p_wave)
    traits[EARLINESS], traits[COMPENSATION] = before - mean, after - before
    novelty = _cluster(wearer, clusters, before_s)

    normal = clusters[wearer.normal]
    was_normal = wearer.likeness > _NORMAL_SHAPE
    _against_neighbours(wearer, normal, smooth, next_column, out.neighbours)
    _against_normal(wearer, normal, best_likeness, out.normal)
    out.neighbours.novelty, out.neighbours.usual_novelty = novelty, wearer.usual_novelty
    _against_cluster(wearer, clusters, features, out.cluster)
    _own_shape(wearer, normal, skeletons, features, out)
    out.skeleton.interval_change = UNITS_PER_S * abs(np.exp(before) - np.exp(timing.previous))
    if before_s == 0 or timing.intervals == 0:
        out.skeleton.interval_change = 0

    is_normal = wearer.likeness > _NORMAL_SHAPE
    if is_normal:
        remember_p_wave(p_waves, out.p_wave, is_on_time(timing, before))
    if before_s > 0:
        remember_interval(timing, before, is_normal and was_normal)
        if is_normal and was_normal:
            remember_pattern(wearer.pattern, before, after, out.pattern)
    wearer.usual_novelty += 0.1 * (novelty - wearer.usual_novelty)
    copy(wearer.previous_wave, wave)
    wearer.beats += 1


@kernel
def _take_aligned(wearer: Record, clusters: State, smooth: Samples, column: float) -> float:
    """Cut out the beat. One that is the normal beat timed on another lobe is moved to match."""
    take_waveform(smooth, column, wearer.wave)
    template = clusters[wearer.normal].wave
    likeness = qrs_likeness(wearer.wave, template) if wearer.beats else 1.0
    if likeness < 0.97:
        shift, likeness = best_shift(wearer.wave, template)
        if likeness > _SHIFTED_SHAPE and shift:
            take_waveform(smooth, column + shift, wearer.wave)
    return likeness


@kernel
def _cluster(wearer: Record, clusters: State, before_s: float) -> float:
    """File the beat, and return how unlike every earlier cluster it is."""
    wave, traits = wearer.wave, wearer.traits
    slot, nearest = clustering.find_cluster(clusters, wave, traits)
    traits[P_LIKENESS] = 0.0
    if slot < 0:
        slot = clustering.found_cluster(clusters, wearer.clusters_founded, wearer.normal)
        wearer.clusters_founded += 1
        traits[REPEATS] = 0.0
    else:
        before_qrs = slice(QRS_START - 38, QRS_START + 4)
        traits[P_LIKENESS] = correlation(wave[before_qrs], clusters[slot].wave[before_qrs])
        traits[REPEATS] = slot == wearer.slot
    # However long ventricular tachycardia lasts, its beats must not become the norm.
    normal = clusters[wearer.normal]
    is_odd = slot != wearer.normal and qrs_likeness(wave, normal.wave) < _NORMAL_SHAPE
    if is_odd and 0 < before_s < _FAST_S and traits[WIDTH] > normal.traits[WIDTH] + _WIDER:
        wearer.odd_run = min(wearer.odd_run + 1, 2 * _SUSTAINED_BEATS)
    else:
        wearer.odd_run = max(wearer.odd_run - 2, 0)
    clustering.join_cluster(clusters, slot, wave, traits, wearer.odd_run < _SUSTAINED_BEATS)
    wearer.slot = slot
    wearer.normal = clustering.choose_normal(clusters, wearer.normal) if wearer.beats else slot
    return 1 - nearest if wearer.beats else 0.0


@kernel
def _against_neighbours(
    wearer: Record, normal: Record, smooth: Samples, next_column: float, out: Record
) -> None:
    out.previous_to_normal = wearer.likeness
    out.previous_likeness = qrs_likeness(wearer.wave, wearer.previous_wave)
    out.next_to_normal = out.next_likeness = 1.0
    if next_column > 0:
        start = round(next_column) - LEAD
        following = smooth[start : start + QRS_STOP]
        for i in range(QRS_START, QRS_STOP):
            wearer.scratch[i] = following[i] - following[LEAD]
        out.next_to_normal = qrs_likeness(wearer.scratch, normal.wave)
        out.next_likeness = qrs_likeness(wearer.scratch, wearer.wave)
    out.beats_seen = min(wearer.beats, 20)


@kernel
def _against_normal(wearer: Record, normal: Record, best_likeness: float, out: Record) -> None:
    wave, template, height = wearer.wave, normal.wave, np.exp(normal.traits[HEIGHT])
    wearer.likeness = qrs_likeness(wave, template)
    apart = deviation(wave[QRS_START:QRS_STOP], template[QRS_START:QRS_STOP]) / height
    t_apart = deviation(wave[QRS_STOP - 12 :], template[QRS_STOP - 12 :]) / height
    out.likeness, out.shifted_likeness = wearer.likeness, best_likeness
    out.core_likeness = correlation(wave[LEAD - 12 : LEAD + 12], template[LEAD - 12 : LEAD + 12])
    out.onset_likeness = correlation(wave[QRS_START : LEAD + 2], template[QRS_START : LEAD + 2])
    out.t_likeness = correlation(wave[QRS_STOP - 12 :], template[QRS_STOP - 12 :])
    out.qrst_likeness = correlation(wave[QRS_START:], template[QRS_START:])
    out.deviation, out.t_deviation = apart, t_apart
    out.surprise = (apart + 0.003) / (wearer.usual_deviation + 0.003)
    out.t_surprise = (t_apart + 0.003) / (wearer.usual_t_deviation + 0.003)
    if wearer.likeness > _NORMAL_SHAPE:
        pace = max(0.05, 1 / (wearer.beats + 1))
        wearer.usual_deviation += pace * (apart - wearer.usual_deviation)
        wearer.usual_t_deviation += pace * (t_apart - wearer.usual_t_deviation)


@kernel
def _against_cluster(wearer: Record, clusters: State, features: Samples, out: Record) -> None:
    """Write the beat's measures, then its cluster's, which average away one beat's noise."""
    own, normal = clusters[wearer.slot], clusters[wearer.normal]
    for i in range(MEASURES):
        features[_VS_NORMAL_AT + i] = wearer.traits[i] - normal.traits[i]
    copy(features[_SHAPE_AT:_TRAITS_AT], wearer.traits[WIDTH:])
    for i in range(TRAITS):
        features[_TRAITS_AT + i] = own.traits[i] - (normal.traits[i] if i < MEASURES else 0)
    total = 0.0
    for slot in range(clustering.CLUSTERS):
        total += clusters[slot].weight
    out.share, out.normal_share = own.weight / total, normal.weight / total
    out.count, out.likeness = min(own.count, 30), qrs_likeness(own.wave, normal.wave)
    out.t_likeness = correlation(own.wave[QRS_STOP - 12 :], normal.wave[QRS_STOP - 12 :])
    out.p_likeness = correlation(own.wave[10 : QRS_START + 4], normal.wave[10 : QRS_START + 4])
    out.fit = qrs_likeness(wearer.wave, own.wave)
    out.normal_p_likeness, out.normal_width = normal.traits[P_LIKENESS], normal.traits[WIDTH]
    out.earliness_vs_normal = own.traits[EARLINESS] - normal.traits[EARLINESS]


@kernel
def _own_shape(
    wearer: Record, normal: Record, skeletons: State, features: Samples, out: Record
) -> None:
    wave, height = wearer.wave, np.exp(normal.traits[HEIGHT])
    low, high = extremes(normal.wave[QRS_START:QRS_STOP])
    sign = 1.0 if high > -low else -1.0
    for i, offset in enumerate(OUTLINE_OFFSETS):
        at = LEAD + offset
        features[_OUTLINE_AT + i] = sign * (wave[at] - normal.wave[at]) / height

    this, previous, usual = skeletons[0], skeletons[1], skeletons[2]
    take_skeleton(wave, sign, height, this)
    take_skeleton(normal.wave, sign, height, usual)
    out.skeleton.previous_distance = shape_distance(this, previous) if wearer.beats else 0.0
    out.skeleton.normal_distance, out.skeleton.points = shape_distance(this, usual), this.points
    skeletons[1] = this

    # The perception vector is of the beat's own tallest lobe, upright and at unit height.
    summit = LEAD
    for i in range(LEAD - 12, LEAD + 13):
        if abs(wave[i]) > abs(wave[summit]):
            summit = i
    scale = np.float32(np.sign(wave[summit]) * np.exp(-wearer.traits[HEIGHT]))
    for i in range(WAVE_SIZE):
        wearer.scratch[i] = scale * wave[i]
    describe(wearer.scratch, summit, 0.0, 4.0, 32, out.vector)
