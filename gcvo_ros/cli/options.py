"""Settings from the command line: the file, then --set, then the flags."""

from argparse import Namespace

from ..config import Config
from ..formats.settings import file_settings, typed_settings

_FLAGS = {"map": "map_path", "initial_pose": "initial_pose", "method": "method"}


def config_of(arguments: Namespace) -> Config:
    values = file_settings(arguments.config) if arguments.config else {}
    values |= typed_settings(arguments.set)
    flags = {name: getattr(arguments, flag, None) for flag, name in _FLAGS.items()}
    return Config().updated(values | {k: v for k, v in flags.items() if v is not None})
