"""A replay from end to end: plan it, run it on Dora, and write the summary and the report."""

import dataclasses
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.documents import dump_document
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import read_robot
from wayfix.graph.own_map import own_map, without_own_map
from wayfix.io.recordings.excerpt import excerpt
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results.changes import CHANGES, read_changes
from wayfix.io.results.events import EVENTS, PEOPLE, Event, odometry_shares, read_events, refinements
from wayfix.io.results.poses import POSES, read_poses, sort_by_time
from wayfix.io.results.votes import VOTES, read_votes, state_shares
from wayfix.runtime.placement import pack_setting
from wayfix.simulation.export import RECORDING, REFERENCE, SITE, write_truth
from wayfix.simulation.random_site import RANDOM
from wayfix.simulation.scenario import find_scenario, load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.ros_map import write_ros_map
from wayfix.tools.replay.engine import Entry, run_dora
from wayfix.tools.replay.folder import DATAFLOW, REPORT, SUMMARY, result_files, result_folder
from wayfix.tools.replay.plan import Feed, Options, Plan, make_plan
from wayfix.tools.report.causes import cause_shares
from wayfix.tools.report.metrics import MAX_TIME_GAP, evaluate
from wayfix.tools.report.page import write_report

log = logging.getLogger(__name__)

MOST_NAMED = 5  # of a recording's unused parts
Summary = dict[str, Any]
OnProgress = Callable[[float], None]


def replay(path: Path, topics: dict[str, str], out: Path, options: Options, on_progress: OnProgress) -> Summary:
    recording = open_recording(path.absolute(), topics, read_robot(options.robot).axle if options.robot else None)
    recording = excerpt(recording, path, options.since, options.until)
    settings = {"recording": path.absolute(), "topics": topics or None, "since": options.since, "until": options.until}
    feed = Feed(path.name, "player", settings, recording.survey(), recording.robot(), recording.parts())
    written = [RECORDING] * ("recorder" in options.attach)
    grid = own_map(recording, feed, options)
    options = without_own_map(options, feed)
    if not grid:
        plan = _checked_plan(feed, options)
    with result_folder(out, also_written=written + [SITE] * bool(grid)) as work:
        if grid:
            (work / SITE).mkdir()
            write_ros_map(work / SITE / LAYER_FILES["grid"], grid)
            plan = _checked_plan(feed, dataclasses.replace(options, map=work / SITE))
            plan.dataflow.env["map"] = pack_setting(SITE)
        summary = _run(feed, plan, options.reference, work, on_progress)
        if options.in_order and summary["poses"]:
            sort_by_time(work)
        return summary


def demo(
    name: str, people: int | None, out: Path, options: Options, on_progress: OnProgress, *, kind: bool = False
) -> Summary:
    scenario = load_scenario(name, people, options.seed or 0, kind=kind)
    simulation = Simulation(scenario, options.seed or 0)
    settings = {"scenario": name if name == RANDOM else find_scenario(name), "people": people, "kind": kind or None}
    title = f"{name}, simulated, with {scenario.people.count} people"
    feed = Feed(title, "simulator", settings, simulation.survey(), simulation.robot())
    with result_folder(out, also_written=(SITE, REFERENCE)) as work:
        true_start = write_truth(simulation, work)
        start = options.start or true_start
        reference = options.reference or work / REFERENCE
        plan = _checked_plan(feed, dataclasses.replace(options, map=options.map or work / SITE, start=start))
        if not options.map:
            plan.dataflow.env["map"] = pack_setting(SITE)  # relative, as the folder will move
        return _run(feed, plan, reference, work, on_progress)


def _checked_plan(feed: Feed, options: Options) -> Plan:
    if options.reference:
        times = read_tum(options.reference)[:, 0]
        first = feed.survey.first_stamp / SECOND
        last = feed.survey.last_stamp / SECOND
        if not np.any((times >= first - MAX_TIME_GAP) & (times <= last + MAX_TIME_GAP)):
            cause = f"none of its times lies within the recording's, {first:.2f} to {last:.2f} s"
            raise InputError(options.reference, cause, "Use a reference on the recording's clock.")
    plan = make_plan(feed, options)
    log.info(_in_one_line(plan))
    for name, reason in (*plan.unused.items(), *plan.left_out.items()):
        log.debug(f"Leaving out {name}: {reason}.")
    return plan


def _in_one_line(plan: Plan) -> str:
    operators = [node.id for node in plan.dataflow.nodes[1:] if not node.kind or node.kind.outputs]
    line = f"Using {', '.join(plan.played)}" + (f" with {', '.join(operators)}." if operators else ".")
    unused = list(plan.unused)
    if len(unused) > MOST_NAMED:
        unused[MOST_NAMED:] = [f"{len(unused) - MOST_NAMED} more"]
    unused += [f"{len(plan.left_out)} of the operators"] if plan.left_out else []
    return f"{line} Not used: {', '.join(unused)}; --verbose says why." if unused else line


def _run(feed: Feed, plan: Plan, reference: Path | None, work: Path, on_progress: OnProgress) -> Summary:
    total = sum(stream.count for stream in feed.survey.streams)
    warnings = []

    def on_entry(entry: Entry) -> None:
        if entry["event"] == "warning" and entry["text"] not in warnings:
            warnings.append(entry["text"])
            log.warning(entry["text"])
        elif entry["event"] == "note":
            log.info(entry["text"])
        elif "messages" in entry:
            on_progress(entry["messages"] / total)

    header = "# The dataflow as this replay ran it.\n"
    (work / DATAFLOW).write_text(header + dump_document(plan.dataflow.to_data()), encoding="utf-8")
    started = time.monotonic()
    outcome = run_dora(work / DATAFLOW, on_entry)
    elapsed = time.monotonic() - started
    poses: np.ndarray = read_poses(work / POSES) if (work / POSES).exists() else np.empty(0)
    events = read_events(work / EVENTS)
    if not len(poses) and not events:
        raise KeyboardInterrupt if outcome.interrupted else InputError(feed.name, "no pose came of it", "Check it.")
    times = poses["t"] if len(poses) else np.array([feed.survey.first_stamp, feed.survey.last_stamp]) / SECOND
    summary: Summary = {
        "version": 3,
        "recording": feed.name,
        "complete": outcome.complete,
        "seed": plan.seed,
        "poses": len(poses),
        "duration": round(float(np.ptp(times)), 3),
        "elapsed": round(elapsed, 3),
        "status": _shares(poses["status"]),
        "causes": cause_shares(poses),
        "sources": _shares(poses["source"]),
        "nodes": {node.id: outcome.work[node.id] for node in plan.dataflow.nodes if node.id in outcome.work},
        "left_out": plan.left_out,
        "unused": plan.unused,
        "warnings": warnings,
    }
    summary |= {"odometry": odometry_shares(events, times.max()), "refinements": len(refinements(events))}
    if votes := read_votes(work / VOTES):
        summary["sensors"] = state_shares(votes)
    if len(poses) and any(poses["floor"]):
        summary["floors"] = {floor: share for floor, share in _shares(poses["floor"]).items() if floor}
    if counts := [int(event.what) for event in events if event.kind == PEOPLE]:
        summary["most_people"] = max(counts)
    if len(poses):
        _score_and_report(summary, poses, events, plan, reference, work)
    else:
        log.warning(f"{feed.name} has no odometry and no localizer, so it gives no pose: see {EVENTS}.")
    summary["files"] = sorted([*result_files(work), SUMMARY])
    (work / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _score_and_report(
    summary: Summary, poses: np.ndarray, events: list[Event], plan: Plan, reference: Path | None, work: Path
) -> None:
    if reference:
        try:
            summary["error"] = evaluate(work, reference, until=None if summary["complete"] else poses["t"].max())
        except InputError as error:
            log.warning(str(error))
    floors = summary.get("floors", {})
    floor = max(floors, key=floors.get, default="")
    site = Site(plan.site.root, floor) if plan.site and floor else plan.site
    grid = site.grid if site and "grid" in site.files else None
    truth = read_tum(reference) if reference else None
    votes = read_votes(work / VOTES)
    changes = read_changes(work / CHANGES)
    write_report(work / REPORT, summary, poses, events, truth, grid, votes, changes, floor)


def _shares(words: np.ndarray) -> dict[str, float]:
    names, counts = np.unique(words, return_counts=True)
    return {str(name): round(count / len(words), 4) for name, count in zip(names, counts.tolist(), strict=True)}
