"""Reading settings from a file."""

import tomllib
from pathlib import Path

import msgspec

from detectors.errors import InputError
from detectors.settings import DetectorName, Settings


def load_settings(path: Path | None, detector: DetectorName | None = None) -> Settings:
    """Return the defaults, overridden by the TOML file at ``path`` and then by ``detector``.

    Raises:
        InputError: If the file cannot be read, or a key is unknown or has a bad value.
    """
    settings = Settings()
    if path is not None:
        try:
            settings = msgspec.convert(tomllib.loads(path.read_text(encoding="utf-8")), Settings)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError, msgspec.ValidationError) as error:
            raise InputError(f"{path}: {error}") from None
    if detector is not None:
        settings = msgspec.structs.replace(settings, detector=detector)
    return settings
