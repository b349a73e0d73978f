"""A scenario's top level and its tables. `Scenario()` is the paper's cell under `wnopf`."""

import bisect
import math
from typing import Annotated, Any, ClassVar

from pydantic import Field, PrivateAttr, ValidationError, ValidationInfo, field_validator, model_validator

from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.scenario.antennas import AntennaSettings, bytes_a_seat
from noma_des.scenario.fields import AnyCase, NonNegative, Positive, Settings, Whole, defaults_of
from noma_des.scenario.flows import FlowSettings
from noma_des.scenario.link import LinkSettings
from noma_des.scenario.network import ONE_CELL_KEYS, HandoverSettings, NetworkSettings
from noma_des.scenario.presets import PresetName, preset_users, with_preset
from noma_des.scenario.radio import CellSettings, ChannelSettings
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.service import SliceSettings
from noma_des.scenario.stack import RlcSettings, poll_s
from noma_des.scenario.uplink import UplinkSettings
from noma_des.scenario.users import GroupSettings

FORMAT = 1
PAPERS_USERS = 15


class LogSettings(Settings):
    grants: bool = False
    """Whether the log keeps every TTI's grants, with the transport blocks that they carried. Otherwise it has
    only the last TTI's grants."""


class IndicatorSettings(Settings):
    window_ttis: Whole | None = Field(None, ge=1, le=limits.TTIS)
    """The window of `gini_long`, which is `scheduler.window_ttis` by default. Set it when you vary the
    scheduler's window, or the measure moves with what it measures."""
    outage_rate_bps: Positive | None = None
    """The target of `rate_outage`, which is each user's `target_rate_bps` by default. Without either, there
    is no such figure."""
    overhead_power_w: NonNegative = 0.0
    """What each cell draws besides the power that it radiates, for `mean_power_w` and `bits_per_joule`."""
    buffer_loss_rate: float = Field(0.01, ge=0, lt=1)
    """The share of each queue's packets that `buffer_needed_bytes` lets overflow."""


class Scenario(Settings):
    """All the settings of one run. Make one with `load_scenario`."""

    format: Whole = Field(FORMAT, ge=1)
    """The version of the scenario's layout."""
    preset: Annotated[PresetName, AnyCase] = "paper"
    """[A set of defaults](#presets), which your own keys overrule."""
    seed: Whole = Field(1, ge=0, lt=2**63)
    """Together with `drop`, it fixes all randomness."""
    drop: Whole = Field(0, ge=0, lt=2**32)
    """The number of this independent repetition. A study counts its drops up from it."""
    duration_s: Positive = 1.0
    """The simulated time, which includes the warm-up and must be a whole number of TTIs."""
    warmup_s: NonNegative = 0.0
    """The time at the start that the indicators leave out. It must be a whole number of TTIs too."""
    cell: CellSettings = defaults_of(CellSettings)
    """The band, the TTI, the power and the cell's size."""
    channel: ChannelSettings = defaults_of(ChannelSettings)
    """Path loss, shadowing and fading, or a replayed channel."""
    network: NetworkSettings | None = None
    """Many cells that interfere. Without this table there is one cell."""
    antennas: AntennaSettings | None = None
    """The arrays, their beams and the UEs' CSI. Without this table each end has one antenna."""
    handover: HandoverSettings = defaults_of(HandoverSettings)
    """How UEs move between the cells of a network."""
    link: LinkSettings = defaults_of(LinkSettings)
    """Rates, the TDD pattern, channel reports, block errors, HARQ and processing times."""
    rlc: RlcSettings = defaults_of(RlcSettings)
    """RLC, which restores the order of packets and repeats what HARQ has lost."""
    scheduler: SchedulerSettings = defaults_of(SchedulerSettings)
    """The policy, its parameters and the power split."""
    uplink: UplinkSettings | None = None
    """The uplink's policy, its requests and grants, and its power control."""
    slices: dict[str, SliceSettings] | None = Field(None, max_length=limits.SLICES)
    """Each slice's share of the subbands, and its policy."""
    users: list[GroupSettings] = Field(
        default_factory=lambda: [GroupSettings(count=PAPERS_USERS)], max_length=limits.USERS
    )
    """The groups of users, with their traffic and motion. In a network, the default is 10 users for each
    cell, unless the preset brings its own."""
    indicators: IndicatorSettings = defaults_of(IndicatorSettings)
    """The windows and targets of some indicators."""
    log: LogSettings = defaults_of(LogSettings)
    """How much the log holds."""

    is_uplink: ClassVar[bool] = False  # see directions.py. Not public
    _origin: str = PrivateAttr("scenario")  # the file's name, for messages
    _given: dict[str, Any] = PrivateAttr({})  # its own settings, without the preset's
    _as_loaded: dict[str, list[Any]] = PrivateAttr({})  # the fields that they gave

    @property
    def origin(self) -> str:
        """The file's name, for messages."""
        return self._origin

    def remember(self, origin: str, given: dict[str, Any]) -> None:
        """What `load_scenario` made it from. Not public."""
        self._origin, self._given = origin, given
        self._as_loaded = {key: _items(value) for key, value in vars(self).items()}

    @property
    def given(self) -> dict[str, Any]:
        """Its own settings, with any that `model_copy` replaced since it was loaded. Not public."""
        if not self._as_loaded:
            return {key: value for key, value in vars(self).items() if key in self.model_fields_set}
        return self._given | self._replaced

    @property
    def is_as_loaded(self) -> bool:
        """Whether it needs no new check. Not public."""
        return bool(self._as_loaded) and not self._replaced and self.channel.replay is None

    @property
    def _replaced(self) -> dict[str, Any]:
        as_loaded = self._as_loaded
        return {
            key: value
            for key, value in vars(self).items()
            if [*map(id, _items(value))] != [*map(id, as_loaded.get(key, ()))]
        }

    @property
    def seats(self) -> int:
        """How many users can be present at once. Those who arrive may fill it up to the limits on size."""
        if not any(group.arrivals for group in self.users):
            return self.user_count
        most = min(limits.USERS, limits.USERS_TIMES_SUBBANDS // self.cell.subbands)
        if self.antennas and self.network:
            most = min(most, limits.ANTENNA_BYTES // bytes_a_seat(self))
        return bisect.bisect(range(1, most + 1), limits.CANDIDATES_PER_SUBBAND, key=self.candidates)

    def candidates(self, users: int, size: int = 0) -> int:
        """The largest sets among which a cell chooses for a subband, if so many users spread evenly."""
        sizes = (
            [size] if size else [each.max_users_per_subband for each in (self.scheduler, self.uplink) if each]
        )
        return max(math.comb(math.ceil(users / self.cells), each) for each in sizes)

    @property
    def tti_ns(self) -> int:
        return to_ns(self.cell.tti_s)

    @property
    def ttis(self) -> int:
        return self.to_ttis(self.duration_s)

    @property
    def user_count(self) -> int:
        """Of those who stay for the whole run."""
        return sum(group.staying for group in self.users)

    @property
    def cells(self) -> int:
        return self.network.cells if self.network else 1

    @property
    def unseen_ns(self) -> int:
        """From a packet's arrival to the earliest start of a TTI that can be planned with it."""
        return to_ns(self.link.send_processing_s) + self.link.lead_ttis * self.tti_ns

    @property
    def processing_ns(self) -> int:
        return self.unseen_ns + to_ns(self.link.receive_processing_s)

    @property
    def report_lags(self) -> list[int]:
        """For each TTI of a period: how far back the latest TTI lies whose report its scheduler can know."""
        link, delay_ttis = self.link, self.to_ttis(self.link.report_delay_s)
        if link.harq_feedback_ttis is None:
            return [delay_ttis + link.lead_ttis]
        return link.frame.answer_lags(max(link.harq_feedback_ttis, delay_ttis - 1), link.lead_ttis)

    @property
    def report_period_ttis(self) -> int:
        return self.to_ttis(self.link.report_period_s or self.cell.tti_s)

    @property
    def has_beams(self) -> bool:
        """The uplink only combines what the array's ports hear."""
        return bool(self.antennas) and not self.is_uplink

    @property
    def grant_columns(self) -> int:
        """Of a cell's grants, as its link sees them: subbands, or subbands x beams. Not public."""
        return self.cell.subbands * (self.antennas.beams if self.antennas and self.has_beams else 1)

    @property
    def has_packets(self) -> bool:
        return any(group.has_packets and group.has_users for group in self.users)

    @property
    def present_flows(self) -> list[FlowSettings]:
        """Those of the groups that have users."""
        return [flow for group in self.users if group.has_users for flow in group.all_flows]

    @property
    def has_guarantees(self) -> bool:
        return any(flow.guaranteed_bps for flow in self.present_flows)

    @property
    def has_factors(self) -> bool:
        return any(group.priority_factor != 1 for group in self.users)

    @property
    def has_drx(self) -> bool:
        return any(group.drx and group.has_users for group in self.users)

    @property
    def has_exact_reports(self) -> bool:
        link = self.link
        is_late = any(self.report_lags) or self.report_period_ttis > 1
        return not (is_late or link.report_step_db or link.report_error_db)

    @property
    def has_fixed_rates(self) -> bool:
        return any(group.fixed_bits_per_hz and group.has_users for group in self.users)

    @property
    def has_ideal_link(self) -> bool:
        """Whether all that is granted is delivered."""
        is_adapted = not (self.link.is_nr or self.has_fixed_rates)  # to each subband's SINR
        is_foreseen = self.has_exact_reports and self.cells == 1 and not self.antennas
        return is_foreseen and is_adapted and not self.link.block_errors

    def purpose(self, name: str) -> str:
        """Of a random stream that each direction has for itself. Not public."""
        return f"uplink {name}" if self.is_uplink else name

    def to_ttis(self, seconds: float) -> int:
        return round(to_ns(seconds) / self.tti_ns)

    def ttis_covering(self, seconds: float) -> int:
        return -(-to_ns(seconds) // self.tti_ns)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, with the defaults that apply, in the shape that `load_scenario` takes."""
        settings = self.model_dump(exclude_none=True)
        if self.cells == 1 and not self.handover.model_fields_set:
            del settings["handover"]
        if self.link.harq_feedback_ttis is not None and not self.link.has_fixed_round_trip:
            del settings["link"]["harq_round_trip_ttis"]  # or it would overrule K1
        if self.antennas:
            del settings["channel"]["fading"], settings["channel"]["independent_ttis"]  # they have their own
        for group in settings["users"]:
            if "per_cell" in group:
                del group["count"]
        settings["rlc"]["poll_s"] = poll_s(self)
        if self.network:
            for table, keys in ONE_CELL_KEYS.items():
                for key in set(keys) - getattr(self, table).model_fields_set:
                    settings[table].pop(key, None)
        return settings

    @field_validator("users")
    @classmethod
    def _count_users(cls, groups: list[GroupSettings], info: ValidationInfo) -> list[GroupSettings]:
        network = info.data.get("network")
        return [group.among(network.cells if network else 1) for group in groups]

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        return with_preset({"users": default_users(settings)} | settings)


def _items(value: Any) -> list[Any]:
    """A scenario is frozen, but its list of groups is not."""
    return list(value) if isinstance(value, list) else [value]


def default_users(settings: dict[str, Any]) -> list[dict[str, Any]]:
    """The groups of a scenario that names none: the paper's 15 users, or those of a network's preset."""
    try:
        network = NetworkSettings.model_validate(with_preset(settings)["network"])
    except (KeyError, ValidationError):  # a wrong network is reported with the rest of the scenario
        return [{"count": PAPERS_USERS}]
    return preset_users(settings, network.cells)
