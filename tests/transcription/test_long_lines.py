"""Whisper's limits on tokens, with a stand-in for the network that writes at a known pace."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from audioloc.transcription.phrases import RATE
from audioloc.transcription.whisper import Whisper

PACE = 36  # tokens a second, as Georgian takes


class Paced(Whisper):
    """Each 1/PACE s of the sound holds its own number, which is its token."""

    def __init__(self):
        def generate(encoder_outputs, max_new_tokens, **_):
            assert max_new_tokens <= 444, "the decoder has no more places"
            return np.unique(encoder_outputs[encoder_outputs > 0]).astype(int)[None, :max_new_tokens]

        tokenizer = SimpleNamespace(eos_token_id=10**6, decode=lambda tokens: " ".join(map(str, tokens)))
        self._model = SimpleNamespace(get_encoder=lambda: np.asarray, generate=generate)
        self._processor, self._torch = SimpleNamespace(tokenizer=tokenizer), SimpleNamespace(no_grad=nullcontext)
        self._languages = []

    def _features(self, sound):
        return sound

    def _judge(self, heard, tokens, language):
        return 0.0, 0.0


@pytest.mark.parametrize("seconds", [4, 25])
def test_a_line_of_many_tokens_is_not_cut_short(seconds):
    sound = 1.0 + np.arange(seconds * RATE) * PACE // RATE
    assert {int(word) for word in Paced().words(sound, "ka").split()} == set(range(1, seconds * PACE + 1))
