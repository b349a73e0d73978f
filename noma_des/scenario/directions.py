"""A scenario with an uplink, as each of its directions sees it: like one that has no other direction.

Every flow keeps its number in both. In the direction that is not its own, it stands for its replies.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar, cast

from noma_des.core.clock import to_ns
from noma_des.core.tdd import TddFrame
from noma_des.scenario.fields import Settings
from noma_des.scenario.flows import REPLIES, FlowSettings, TrafficSettings
from noma_des.scenario.link import LinkSettings
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.schema import Scenario
from noma_des.scenario.service import SliceSettings
from noma_des.scenario.stack import poll_s
from noma_des.scenario.users import RATES, GroupSettings

Table = TypeVar("Table", bound=Settings)
OF_OWN_FLOWS = "target_rate_bps", "fixed_bits_per_hz"  # a group's keys that are not meant for its replies


class _UplinkLink(LinkSettings):
    grant_delay_ttis: int

    @property
    def frame(self) -> TddFrame:
        return super().frame.of_uplink

    @property
    def answer_lags(self) -> list[int]:
        return super().frame.grant_lags(self.grant_delay_ttis, self.lead_ttis)

    @property
    def has_fixed_round_trip(self) -> bool:
        return False


class _Uplink(Scenario):
    is_uplink: ClassVar[bool] = True

    @property
    def unseen_ns(self) -> int:
        """A device fills its block at the last moment, so the scheduler's lead delays only the grant."""
        return to_ns(self.link.send_processing_s)

    @property
    def report_lags(self) -> list[int]:
        """A link that knows the downlink's channel at once knows the uplink's too."""
        link, delay_ttis = self.link, self.to_ttis(self.link.report_delay_s)
        is_late = delay_ttis or link.lead_ttis or link.harq_feedback_ttis is not None
        return [max(lag, delay_ttis) for lag in link.answer_lags] if is_late else [0]

    @property
    def has_ideal_link(self) -> bool:
        return False


def downlink_of(scenario: Scenario, directions: Sequence[Sequence[str]]) -> Scenario:
    """`directions` are those of the flows, by group."""
    return _with(Scenario, scenario, users=_groups(scenario, directions, "down"))


def uplink_of(scenario: Scenario, directions: Sequence[Sequence[str]]) -> Scenario:
    assert scenario.uplink

    def own(*keys: str) -> dict[str, Any]:
        return {key: getattr(scenario.uplink, key) for key in keys}

    times = own("grant_delay_ttis", "send_processing_s", "receive_processing_s")
    slices = {name: _with(SliceSettings, each, policy=None) for name, each in (scenario.slices or {}).items()}
    scheduler = _with(SchedulerSettings, scenario.scheduler, **own("policy", "max_users_per_subband"))
    return _with(
        _Uplink,
        scenario,
        users=_groups(scenario, directions, "up"),
        cell=scenario.cell.model_copy(update={"power_budget": "subband"}),
        link=_with(_UplinkLink, scenario.link, **times, harq_shares_subbands=False),
        rlc=scenario.rlc.model_copy(update={"poll_s": poll_s(scenario)}),
        scheduler=scheduler,
        slices=slices or None,
    )


def _groups(scenario: Scenario, directions: Sequence[Sequence[str]], direction: str) -> list[GroupSettings]:
    groups = []
    for group, own in zip(scenario.users, directions, strict=True):
        flows = [
            flow if each == direction else _replies_to(flow)
            for flow, each in zip(group.all_flows, own, strict=True)
        ]
        unmeant = [*RATES, *(() if direction in own else OF_OWN_FLOWS)]
        groups.append(_with(GroupSettings, group, flows=flows, **dict.fromkeys(unmeant)))
    return groups


def _replies_to(flow: FlowSettings) -> FlowSettings:
    """By default they have their flow's priority, as a bearer has one in both directions."""
    priority = flow.priority if flow.reply_priority is None else flow.reply_priority
    traffic = TrafficSettings.model_construct(model=REPLIES)
    return FlowSettings.model_construct(name=flow.name, traffic=traffic, priority=priority)


def _with(kind: type[Table], table: Settings, **changes: Any) -> Table:
    """A copy of its fields alone: without a model's parameters, or anything that was worked out from them."""
    fields = {key: getattr(table, key) for key in type(table).model_fields}
    copy: Any = kind.model_construct(table.model_fields_set & fields.keys(), **fields | changes)
    object.__setattr__(copy, "__pydantic_private__", table.__pydantic_private__)
    return cast(Table, copy)
