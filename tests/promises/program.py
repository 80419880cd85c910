"""A user's program, written against 0.1.0. It must never be edited."""

import numpy as np

import audioloc
from audioloc import narrowband

square = audioloc.Array([[4, 0], [0, 4], [-4, 0], [0, -4]], unit="cm", name="square")
assert (len(square), square.channels, square.polarity, square.name) == (4, None, (1, 1, 1, 1), "square")
assert square.positions.shape == (4, 3)
assert list(square.front) == [0, 0, 1]

talkers = [{"audio": "john", "azimuth": 40}, {"audio": "cori", "azimuth": 200, "start": 1}]
room = {"size": [6, 5, 3], "rt60": 0.2, "seconds": 4, "array": {"geometry": square.positions, "at": [3, 2.4, 1]}}
case = audioloc.simulate(room | {"source": talkers}, seed=1)
assert len(case.references) == len(set(case.truth.source)) == 2
case.save("case")

stages = []
result = audioloc.separate("case/mix.wav", progress=lambda stage, done: stages.append(stage))
assert {"tracking", "separating"} <= set(stages)
assert (result.method, result.sample_rate, result.duration_s, result.warnings) == ("auto", 16000, 4, [])
assert dict(result.settings) == {"separate": True, "causal": False, "sources": None}
for source, number, azimuth in zip(result.sources, (1, 2), (40, 200), strict=True):
    assert (source.id, source.audio.shape) == (number, (64000,))
    assert len(source.time_s) == len(source.elevation_deg) == len(source.confidence)
    assert abs(np.median(source.azimuth_deg) - azimuth) < 3
assert audioloc.score("case", result.save("result", report=False))["sdr_gain_db"] > 8
assert audioloc.track(case.mix, case.array, sample_rate=case.sample_rate, sources=2).sources[0].audio is None

stream = audioloc.Stream(square, 16000, separate=True)
updates = [update for block in np.array_split(case.mix, 50) for update in stream.push(block)]
stream.close()
speech = stream.read()
assert (speech.start, speech.length, sorted(speech.voices), stream.warnings) == (0, 64000, [1, 2], [])
assert updates[-1].time_s == 4
bearings = [bearing for update in updates for bearing in update.sources if bearing.source == 1]
assert abs(np.median([bearing.azimuth_deg for bearing in bearings]) - 40) < 3
assert all(0 <= bearing.confidence <= 1 and bearing.elevation_deg >= 0 for bearing in bearings)

assert narrowband.Observer(radius=0.5).gain.shape == (3,)
try:
    audioloc.Array.load("no-such-array")
except audioloc.InputError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("a wrong array was accepted")
