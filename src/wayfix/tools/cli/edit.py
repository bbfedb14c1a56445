"""`wayfix map edit`."""

import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import show_lines
from wayfix.tools.cli.mapping_support import (
    ForceAll,
    SiteFolder,
    Straighten,
    check_may_write,
    copying_other_floors,
    first_pose,
    folder_of_floor,
    one_floor,
    site_draft,
)

if TYPE_CHECKING:
    from wayfix.core.arrays import Floats
    from wayfix.site.layers import Site

log = logging.getLogger(__name__)


def edit(
    map_: Annotated[Path, Argument(metavar="SITE", help="A site folder, or a ROS map's YAML file.")],
    out: SiteFolder,
    straighten: Straighten = False,
    origin: Annotated[
        str | None, Option(metavar="X,Y,YAW", help="The pose on the old map, or its name, that becomes 0,0,0.")
    ] = None,
    align_to: Annotated[
        Path | None, Option(metavar="MAP", help="A floor plan as a ROS map, whose frame the site takes.")
    ] = None,
    floor: Annotated[str | None, Option(metavar="NAME", help="Move this floor alone, and not all together.")] = None,
    force: ForceAll = False,
) -> None:
    """Move a site into another frame, with all its layers, its graph and your marks together."""
    from wayfix.mapping.moving import move_site
    from wayfix.site.agreement import disagreements
    from wayfix.site.layers import Site

    if bool(align_to) == bool(straighten or origin):
        cause = "a floor plan decides the whole frame" if align_to else "nothing is asked of it"
        raise InputError("wayfix map edit", cause, "Give --straighten, --origin or both, or else --align-to.")
    site = one_floor(map_, floor) if align_to else Site(map_, floor)
    moved = [site] if floor else list(site.each_floor())
    for each in moved:
        for sentence in disagreements(each):
            log.warning(sentence)
    frame = _onto_plan(site, align_to) if align_to else _about_origin(site, origin, straighten)

    with ExitStack() as drafts:
        if floor:
            drafts.enter_context(copying_other_floors(site, out, force))
        for each in moved:
            folder = folder_of_floor(out, each.floor or None)
            draft = drafts.enter_context(site_draft(folder, (), force))
            move_site(each, frame, draft)
            for path in draft.iterdir():
                check_may_write(folder / path.name, force)
    x, y, yaw = frame.tolist()
    show_lines(
        [f"{out}: turned by {math.degrees(yaw):.2f} degrees. The old origin is now at {x:.4f},{y:.4f},{yaw:.6f}."]
    )


def _about_origin(site: "Site", origin: str | None, straighten: bool) -> "Floats":
    """Return the old origin's pose once `origin` is the new one, and the map is straightened about that."""
    from wayfix.core import se2
    from wayfix.mapping.straightening import straightening

    try:
        frame = se2.inverse(first_pose(origin, site)) if origin else se2.pose()
    except InputError as error:
        raise InputError("--origin", error.cause, error.remedy) from None
    if not straighten:
        return frame
    walls = se2.transform(frame, site.drawn_grid.wall_points())
    return se2.compose(straightening(walls, se2.ORIGIN[:2]), frame)


def _onto_plan(site: "Site", plan: Path) -> "Floats":
    """Return the old origin's pose on a floor plan."""
    from wayfix.mapping.plan_alignment import align_walls

    plan_walls = one_floor(plan, None).drawn_grid.wall_points()
    frame, share, is_ambiguous = align_walls(site.drawn_grid.wall_points(), plan_walls, str(plan))
    log.info(f"{share:.0%} of the walls fit {plan}.")
    if is_ambiguous:
        log.warning("Another pose fits as well, as in a symmetric building. This one turns the site least: look at it.")
    return frame
