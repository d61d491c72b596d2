"""A scenario's channels and link in sentences."""

from collections.abc import Mapping
from typing import Any

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Link
from cdta_gpu.report.tables import number
from cdta_gpu.results.run_result import RunResult

_PRECODERS = {
    "zf": "Zero forcing",
    "rzf": "Regularised zero forcing",
    "truncated": "Truncated zero forcing",
}
_STREAMS = {"all": "every stream", "greedy": "a greedy choice of the streams"}
_MODELS = {"uma": "UMa", "umi": "UMi"}


def describe_scenarios(result: RunResult) -> list[str]:
    pairs = zip(result.summary["scenarios"], result.config.all_scenarios(), strict=True)
    return [_describe(facts, scenario.channel, scenario.link) for facts, scenario in pairs]


def _describe(facts: Mapping[str, Any], channel: Any, link: Link) -> str:
    text = f"The search used {facts['drops']:,} drops of {facts['users']} users"
    if facts["subcarriers"] > 1:
        text += f" on {facts['subcarriers']} subcarriers"
    if facts["built_in"] and isinstance(channel, Scenario):
        cells = "in a lone cell" if channel.sites == 1 else f"among {channel.sites} sites"
        text += f", in TR 38.901's {_MODELS[channel.model]} (Release {channel.release}) {cells}"
    elif facts.get("has_interference"):
        text += ", with interference from other cells"
    return f"{text}. {link_in_words(link)}"


def link_in_words(link: Link) -> str:
    text = (
        f"{_PRECODERS[link.precoder]} serves {_STREAMS[link.streams]}, with "
        f"{number(link.tx_power_dbm, 'g')} dBm sent and {number(link.noise_power_dbm, '.1f')} dBm "
        "of noise."
    )
    if link.cutoff:
        text += f" It drops singular values under {link.cutoff:g} of the largest."
    if link.csi_error_db is not None:
        text += f" It knows the channels with an error of {number(link.csi_error_db, 'g')} dB."
    if link.max_stream_rate:
        text += f" A stream carries at most {link.max_stream_rate:g} bit/s/Hz."
    return text
