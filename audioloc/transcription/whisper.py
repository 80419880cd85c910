"""Whisper, through the transformers library. Only this module needs the extra `whisper`."""

import re
import zlib
from pathlib import Path

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.support.aliases import Floats
from audioloc.support.text import brief, printable
from audioloc.transcription.phrases import RATE

# The thresholds of Radford et al. 2022, section 4.5.
NO_SPEECH = 0.6
LOG_PROBABILITY = -1.0
COMPRESSION = 2.4
GUESSWORK = -1.5  # a mean log-probability below this is of words made up for a bark or for rain
STOCK_TOKENS = 5  # for a hum it writes "you" or "Thanks for watching!", and is sure of it
TOKENS_PER_S = 50  # it ends a decoder that loops. English takes under 12, but Georgian, spelt byte by byte, 36
MOST_TOKENS = 440  # the decoder has 448 places, and its prompt takes a few

_REMARK = re.compile(r"\[[^]]*\]|\([^)]*\)|\*[^*]*\*|[♪♫]")  # Whisper describes other sounds as subtitles do


class Whisper:
    """A model by its name on the Hugging Face hub, or in a folder. language: a code or a name; None detects it."""

    def __init__(self, model: str, language: str | None = None, *, quiet: bool = False) -> None:
        try:
            import torch
            import transformers
            from transformers import WhisperForConditionalGeneration, WhisperProcessor
        except ImportError:
            raise InputError(
                'transcribe needs PyTorch and transformers. In the audioloc checkout: pip install ".[whisper]"'
            ) from None
        transformers.logging.set_verbosity_error()
        if quiet:
            transformers.logging.disable_progress_bar()
        self._torch, self._device = torch, "cuda" if torch.cuda.is_available() else "cpu"
        try:
            if (kind := transformers.PretrainedConfig.get_config_dict(model)[0].get("model_type")) != "whisper":
                raise ValueError(f"it is a {kind} model, not Whisper" if kind else "it has no config.json")
            self._processor = WhisperProcessor.from_pretrained(model)
            self._model = WhisperForConditionalGeneration.from_pretrained(model).float().to(self._device)
        except Exception as error:  # the hub's client, the file formats and the library each have their own
            raise _unavailable(model, error) from None
        self._languages = [token[2:-2] for token in getattr(self._model.generation_config, "lang_to_id", None) or ()]
        self._language = self._checked(language)

    def language(self, sound: Floats) -> str:
        if self._language:
            return self._language
        token = self._model.detect_language(self._features(sound))
        return str(self._processor.tokenizer.convert_ids_to_tokens(int(token[0]))[2:-2])

    def words(self, sound: Floats, language: str) -> str:
        """Decode greedily. Guesswork is dropped, and where the model suspects no speech, all but a long, sure text."""
        task = {"language": language, "task": "transcribe"} if self._languages else {}
        with self._torch.no_grad():
            heard = self._model.get_encoder()(self._features(sound))
            limit = min(10 + round(TOKENS_PER_S * len(sound) / RATE), MOST_TOKENS)
            tokens = self._model.generate(encoder_outputs=heard, max_new_tokens=limit, num_beams=1, **task)[0].tolist()
            tokens = [token for token in tokens if token < self._processor.tokenizer.eos_token_id]
            no_speech, log_probability = self._judge(heard, tokens, language)
        text = _REMARK.sub("", self._processor.tokenizer.decode(tokens))
        length = len(text)
        if len(text.encode()) > COMPRESSION * len(zlib.compress(text.encode())):
            text = re.sub(r"(.{2,80}?)\1{2,}", r"\1", text)
        if len(tokens) >= MOST_TOKENS and len(text) > length / 2:  # the decoder is full, and not of a loop
            return " ".join(self.words(half, language).strip() for half in _halves(sound)).strip()
        doubtful = no_speech > NO_SPEECH and (log_probability < LOG_PROBABILITY or len(tokens) <= STOCK_TOKENS)
        return "" if doubtful or log_probability < GUESSWORK or not re.search(r"\w", text) else text

    def _judge(self, heard: object, tokens: list[int], language: str) -> tuple[float, float]:
        """Return the probability that there is no speech, and the tokens' mean log-probability."""
        task = [f"<|{language}|>", "<|transcribe|>"] if self._languages else []
        prompt = self._processor.tokenizer.convert_tokens_to_ids(["<|startoftranscript|>", *task, "<|notimestamps|>"])
        given = self._torch.tensor([prompt + tokens], device=self._device)
        scores = self._model(encoder_outputs=heard, decoder_input_ids=given).logits[0].log_softmax(-1).cpu().numpy()
        own = scores[len(prompt) - 1 + np.arange(len(tokens)), tokens]
        # The token before <|notimestamps|> means no speech, under either of its names.
        return float(np.exp(scores[0, prompt[-1] - 1])), float(own.sum()) / max(len(tokens), 1)

    def _features(self, sound: Floats) -> object:
        level = 0.5 * sound / max(float(np.abs(sound).max(initial=0)), 1e-12)
        return self._processor(level, sampling_rate=RATE, return_tensors="pt").input_features.to(self._device)

    def _checked(self, language: str | None) -> str | None:
        from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

        known = self._languages or ["en"]
        if language is None:
            return None if self._languages else "en"
        if (code := TO_LANGUAGE_CODE.get(language.lower(), language.lower())) not in known:
            names = [name for name, code in TO_LANGUAGE_CODE.items() if code in known]
            raise InputError(f"This model knows no language {brief(language)}. {suggest(language, names)}")
        return str(code)


def _halves(sound: Floats) -> list[Floats]:
    """Cut at the quietest tenth of a second in the middle third."""
    third, size = len(sound) // 3, RATE // 10
    energy = np.cumsum(sound[third : 2 * third].astype(float) ** 2)
    return np.split(sound, [third + int(np.argmin(energy[size:] - energy[:-size])) + size // 2])


def _unavailable(model: str, error: Exception) -> InputError:
    reason = printable(str(error).strip().partition("\n")[0][:200]).rstrip(". ")
    if Path(model).is_dir():
        return InputError(
            f"The folder {printable(model)} holds no whole Whisper model ({reason}). "
            "It needs the files of one in transformers' format: config.json, model.safetensors and the tokenizer's."
        )
    return InputError(
        f"The model {brief(model)} is no folder, and could not be had from the Hugging Face hub ({reason}). Check its "
        "name and the network; or download it on another computer, and give its folder with --model."
    )
