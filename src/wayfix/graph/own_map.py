"""The map that a recording holds, such as a bag's /map. It is used where no other is given."""

import logging
from dataclasses import replace

from wayfix.core.messages import PointCloud, Scan
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed
from wayfix.io.recordings.recording import Recording
from wayfix.site.grid import Grid

log = logging.getLogger(__name__)

OWN_MAP = "map"  # the role of a map inside a recording


def without_own_map(options: Options, feed: Feed) -> Options:
    """Return the options for the graph. Changes of map are played, unless --map or --without says otherwise."""
    has_changes = any(stream.name == OWN_MAP for stream in feed.survey.streams)
    leaves_them_out = has_changes and (options.map or OWN_MAP in options.without)
    others = [name for name in options.without if name != OWN_MAP]
    return replace(options, without=[*others, OWN_MAP] if leaves_them_out else others)


def own_map(recording: Recording, feed: Feed, options: Options) -> Grid | None:
    """Return the recording's map if it is to be used, and say why or why not."""
    name = next((part.name for part in feed.parts if part.why == OWN_MAP), None)
    if not name or OWN_MAP in options.without:
        return None
    if options.map:
        log.info(f"The map on {name} is not used, as --map is given.")
        return None
    if feed.kinds().isdisjoint({Scan, PointCloud}):
        log.info(f"The map on {name} is not used, as there is no laser.")
        return None
    log.info(f"No --map is given, so the map on {name} is used. For odometry alone, add --without {OWN_MAP}.")
    return recording.grid()
