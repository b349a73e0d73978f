"""What a reader must know before trusting a run's indicators."""

from noma_des.analysis.indicators import Indicators


def warnings(found: Indicators) -> list[str]:
    log, summary = found.measured.log, found.of_cell
    notes = [str(note) for note in log.start.get("warnings", ())]
    if not log.complete:
        notes.append(
            f"This run is incomplete: its log holds {len(log.rate_bps)} of {log.start['ttis']} TTIs."
        )
    if found.overloaded_users:
        notes.append(
            f"Overload: more traffic arrives than leaves for {found.overloaded_users} of the users, and "
            f"{summary['queued_packets']:,} packets are still queued. Delays count delivered "
            "packets only, and in a growing queue they depend on the run's length."
        )
    if never := summary["users_never_served"]:
        notes.append(f"{never} of the users had data but were never served: no worst rate latency is known.")
    if "files_unfinished" in summary and (lost := int(found.files.is_lost.sum())):
        notes.append(
            f"Files were lost: {lost:,} of {len(found.files.flow):,} miss a packet that is never sent again, "
            "and so can never complete. Each counts as a throughput of 0, and no mean load time is known."
        )
    if share := summary.get("video_never_started"):
        notes.append(
            f"Videos did not start: {100 * share:.3g}% of the viewers never saw a picture. Their wait "
            "counts as a start-up time and as a stall in the means that it makes worse."
        )
    return notes
