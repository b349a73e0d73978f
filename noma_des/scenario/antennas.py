"""The settings of [antennas]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from noma_des.core import limits
from noma_des.scenario.fields import AnyCase, Finding, Positive, Settings, Whole, no_truth_value, overruled
from noma_des.scenario.radio import FADING_LAW_KEYS

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

MOST_CODEBOOK_PORTS, MOST_CODEBOOK_RANK = 32, 2
CLUSTERED = "the clustered channel of [antennas] has its own fading. Remove one of the two."


class AntennaSettings(Settings):
    rows: Whole = Field(2, ge=1, le=limits.PORTS)
    """The rows of ports in a cell's array. Rows times columns times polarisations may be at most 64."""
    columns: Whole = Field(8, ge=1, le=limits.PORTS)
    """The columns of ports, which are half a wavelength apart."""
    polarisations: Annotated[Literal[1, 2], BeforeValidator(no_truth_value)] = 2
    """Two are slanted by ±45°, and a single one is upright."""
    elements_per_port: Whole = Field(4, ge=1, le=16)
    """A port drives so many elements, one above the other, and steers them to `network.tilt_deg`."""
    row_spacing: float = Field(0.8, ge=0.5, le=2)
    """The distance between those elements, in wavelengths."""
    receive: Annotated[Literal[1, 2, 4], BeforeValidator(no_truth_value)] = 4
    """A UE's antennas, which are omnidirectional: an upright one, with 2 also a level one, and with 4 a
    second such pair half a wavelength away."""
    max_rank: Whole = Field(2, ge=1, le=4)
    """The most beams (layers) for one UE on a subband. The default gives way to a smaller array."""
    max_beams: Whole = Field(12, ge=1, le=limits.BEAMS)
    """The most beams on a subband. The default gives way to a smaller array."""
    max_beam_owners: Whole | None = Field(None, ge=1, le=limits.BEAMS)
    """The most UEs that a subband's beams are aimed at, with no limit by default. 1 is single-user MIMO, but
    NOMA's search may still give a beam to others than its owner. That alone can add a few per cent, so it
    flatters NOMA here."""
    knowledge: Annotated[Literal["type-1", "type-2", "reciprocity"], AnyCase] = "type-2"
    """How the cell learns the channel: by the Type I or Type II codebook, or by reciprocity. Codebooks need
    two polarisations, at most 32 ports and a rank of at most 2."""
    sounding_error_db: float | None = Field(None, ge=-100, le=30)
    """Under reciprocity, the power of the estimate's error over that of the channel. It is the same for near
    and far UEs. By default the estimate is exact."""
    precoding_group_hz: Positive = 720e3
    """The width that shares one precoder, at most a subband. A narrower one leaks less, and costs nothing
    here."""

    @property
    def ports(self) -> int:
        return self.rows * self.columns * self.polarisations

    @property
    def rank(self) -> int:
        """The most beams for one user. The defaults of this and of `beams` give way to a small array."""
        return min(self.max_rank, self.receive, self.max_beams, self.ports)

    @property
    def beams(self) -> int:
        """The most on one subband."""
        return min(self.max_beams, self.ports, self.rank * (self.max_beam_owners or limits.BEAMS))

    @property
    def beam_owners(self) -> int:
        """The most users who own beams on one subband."""
        return self.max_beam_owners or self.beams

    @property
    def regularisation(self) -> float:
        """Of zero-forcing, in units of the noise: about the number of beams that a subband has."""
        return 0.001 if self.max_beam_owners == 1 else self.beams / 2


def bytes_a_seat(scenario: "Scenario") -> int:
    """Of the complex channels that are kept for one user: its links', and its reports on their way."""
    antennas, network = scenario.antennas, scenario.network
    if not (antennas and network):
        return 0
    links = min(1 + network.faded_interferers, scenario.cells)
    reports = max(scenario.report_lags) // max(scenario.report_period_ttis, 1) + 3
    rows = (links + 1) * antennas.receive + reports * antennas.rank
    return 8 * rows * antennas.ports * -(-scenario.cell.subbands // 16) * 16


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    if (antennas := scenario.antennas) is None:
        return
    if scenario.network is None:
        yield "antennas", "need a [network]. Add one, and compare with that same network without them."
    yield from ((f"antennas.{key}", problem) for key, problem in _of_the_array(antennas))
    if scenario.cell.subbands > limits.SUBBANDS_WITH_ANTENNAS:
        yield (
            "cell.subbands",
            f"is over the limit of {limits.SUBBANDS_WITH_ANTENNAS} with [antennas]. Lower it.",
        )
    if (size := max(scenario.user_count, 1) * bytes_a_seat(scenario)) > limits.ANTENNA_BYTES:
        yield (
            "antennas",
            f"the users' channels would take {size / 1e9:.1f} GB, and the limit is "
            f"{limits.ANTENNA_BYTES / 1e9:g}. Use 16 subbands, or fewer users, ports or faded_interferers, "
            "or fewer reports within link.report_delay_s.",
        )
    for key in scenario.channel.changed("fading", *FADING_LAW_KEYS):
        yield f"channel.{key}", CLUSTERED
    if scenario.link.estimation_error:
        yield (
            "link.estimation_error",
            "does not work with [antennas], whose receivers know their channels. Remove it. For the base "
            "station's error, see antennas.sounding_error_db.",
        )
    for index, group in enumerate(scenario.users):
        if group.fixed_bits_per_hz:
            yield f"users.{index}.fixed_bits_per_hz", "does not work with [antennas]. Remove one of the two."


def _of_the_array(antennas: AntennaSettings) -> Iterator[Finding]:
    ports, given = antennas.ports, antennas.changed("max_beams", "max_rank")
    if ports > limits.PORTS:
        yield (
            "columns" if antennas.columns > 8 else "rows",
            f"rows x columns x polarisations is {ports}. Keep to the limit of {limits.PORTS} ports.",
        )
    if "max_beams" in given and antennas.max_beams > ports:
        yield "max_beams", f"is more than the array has ports. Make it at most {ports}, or leave it out."
    if "max_rank" in given and antennas.max_rank > antennas.rank:
        yield "max_rank", f"cannot exceed receive, max_beams or the ports. Make it at most {antennas.rank}."
    if antennas.knowledge != "reciprocity":
        cure = 'Change that, or set antennas.knowledge = "reciprocity", exact but for sounding_error_db.'
        if antennas.polarisations == 1 or ports > MOST_CODEBOOK_PORTS:
            needs = f"two polarisations and at most {MOST_CODEBOOK_PORTS} ports"
            yield "knowledge", f"the codebook {antennas.knowledge!r} needs {needs}. {cure}"
        if antennas.rank > MOST_CODEBOOK_RANK:
            yield "max_rank", f"the codebook {antennas.knowledge!r} serves ranks 1 and 2 only. {cure}"


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    if (antennas := scenario.antennas) is None:
        return
    if antennas.knowledge != "reciprocity":
        yield from overruled("antennas", antennas.changed("sounding_error_db"), "users report by a codebook")
    if antennas.precoding_group_hz > scenario.cell.subband_hz and antennas.changed("precoding_group_hz"):
        yield (
            "antennas.precoding_group_hz",
            f"is wider than a subband, so it counts as one: {scenario.cell.subband_hz:g} Hz.",
        )
    if antennas.rows == antennas.elements_per_port == 1:
        yield from overruled("antennas", antennas.changed("row_spacing"), "there is one row of elements")
    if antennas.elements_per_port == 1 and scenario.network:
        yield from overruled("network", scenario.network.changed("tilt_deg"), "a port has one element")
    link = scenario.link
    if link.block_errors and not link.outer_loop and link.fixed_error_rate is None:
        yield (
            "link.outer_loop",
            "is false, but beams leak more than the reports tell, so most blocks may fail. Set it to true.",
        )
    if link.harq_retransmissions:
        cause = "with [antennas] new data goes on the other beams of a repeat's subband, and never on its own"
        yield from overruled("link", link.changed("harq_shares_subbands"), cause)
