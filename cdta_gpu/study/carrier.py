"""The carrier frequency of a config."""

from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config

USUAL_FREQUENCY_HZ = 3.5e9


def carrier_hz(config: Config, built_in: bool) -> float | None:
    """The frequency, where the config shows it. `built_in` says whether its model was used."""
    models = [x.channel for x in config.all_scenarios() if isinstance(x.channel, Scenario)]
    if models and built_in:
        return models[0].frequency_hz
    files = [x.channel for x in config.all_scenarios() if isinstance(x.channel, ChannelFile)]
    if stated := next((x.passband_carrier_hz for x in files if x.passband_carrier_hz), None):
        return stated
    return config.array.element.frequency_hz if config.array.element else None
