"""`wayfix tags`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wayfix.core.errors import InputError, choose_from
from wayfix.tools.cli.mapping_support import check_may_write, check_range


def tags(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Numbers, or ranges such as 0-9.")],
    out: Annotated[Path, Option(metavar="FILE.pdf", help="The file to write.")] = Path("tags.pdf"),
    size: Annotated[float, Option(metavar="METRES", help="The side of the square, as markers.csv has it.")] = 0.16,
    family: Annotated[str, Option(metavar="NAME", help="Such as tagStandard41h12 or aruco6x6.")] = "tag36h11",
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write tags to print at their true size, one on each page."""
    from wayfix.core.files.writing import replacing
    from wayfix.site.markers import FAMILIES, LARGEST, SMALLEST, TagId, family_named
    from wayfix.tools.tag_sheets import tags_as_pdf

    name = family_named(family)
    if not name:
        raise InputError(f"--family {family}", "no such family", choose_from(family, FAMILIES))
    check_range("size", size, SMALLEST, LARGEST)
    if out.suffix.lower() != ".pdf":
        raise InputError(f"--out {out}", "the tags are written as a PDF", "Give a name that ends in .pdf.")
    check_may_write(out, force)
    numbers = [number for text in ids for part in text.split(",") for number in _numbers_in(part, FAMILIES[name])]
    chosen = [TagId(name, number) for number in dict.fromkeys(numbers)]
    with replacing(out) as draft:
        draft.write_bytes(tags_as_pdf(chosen, size))
    print(f"{out} has {len(chosen)} of {name}. Print it at 100 %, and hang each tag upright and flat, only once.")


def _numbers_in(text: str, count: int) -> range:
    ends = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", text)
    numbers = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
    if not numbers or numbers[-1] >= count:
        raise InputError(f"the id {text:.40}", "this family has no such tag", f"Give numbers from 0 to {count - 1}.")
    return numbers
