"""Writes operators.md from the scripts' own declarations: python docs/make_operators.py"""

import ast
import dataclasses
import inspect
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from wayfix.core import messages
from wayfix.core.installation import bundled_scripts
from wayfix.core.settings import Settings
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.graph.scripts import node_class
from wayfix.runtime.dora.arrow import schema
from wayfix.runtime.placement import Shared


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def meanings(model: type[Settings]) -> dict[str, str]:
    """The docstring under each field. Pydantic could read them, but then every node would, as it starts."""
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(Settings)]):
        (definition,) = ast.parse(inspect.cleandoc("\n" + inspect.getsource(base))).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = text
    return found


def settings_table(model: type[Settings], title: str, told: dict[str, str]) -> Iterator[str]:
    """A row that an earlier table has is only named. `told` has the title that each row stands under."""
    rows, same = [], defaultdict[str, list[str]](list)
    for name, field in model.model_fields.items():
        empty = field.default in (None, "") or field.default_factory is not None
        default = "required" if field.is_required() else "" if empty else f"`{field.default}`"
        default = default.lower() if isinstance(field.default, bool) else default
        row = f"| `{name}` | {default} | {one_line(meanings(model).get(name))} |"
        if told.setdefault(row, title) == title:
            rows.append(row)
        else:
            same[told[row]].append(f"`{name}`")
    for other, names in same.items():
        yield f"- As in [{other}](#{other.lower().replace(' ', '-')}): {', '.join(names)}"
    if rows:
        yield from ("", "| setting | default | meaning |\n|---|---|---|", *rows)
    yield ""


def lines() -> Iterator[str]:
    told: dict[str, str] = {}
    yield "# Operators\n\n<!-- Written by make_operators.py. -->\n\nInputs in *italics* are optional.\n"
    yield f"## Shared settings\n\n{Shared.__doc__} A node's own `env` can override them."
    yield from settings_table(Shared, "Shared settings", told)
    yield "## Odometry noise\n\nWhat a localizer or an arbiter takes the odometry's errors to be."
    yield from settings_table(OdometryNoise, "Odometry noise", told)
    for name, script in bundled_scripts().items():
        kind = node_class(script)
        assert kind
        yield f"## {name}\n\n`{script.parent.name}/{script.name}`. {one_line(sys.modules[kind.__module__].__doc__)}\n"
        optional = (*getattr(kind, "optional", ()), "hint", "reset")
        for title, ports in (("In", getattr(kind, "inputs", {})), ("Out", kind.outputs)):
            words = []
            for port, message in ports.items():
                mark = "*" * (title == "In" and port in optional)
                words.append(f"{mark}{'any other' if port == '*' else f'`{port}`'}{mark} ({message.__name__})")
            if words:
                yield f"- {title}: {', '.join(words)}"
        if kind.layers:
            yield f"- Site layers: {', '.join(kind.layers)}"
        yield from settings_table(kind.settings_model(), name, told)
    yield "## Messages\n\nAll but images are Arrow struct arrays, a row a message. Stamps are nanoseconds.\n"
    yield "| message | meaning | columns |\n|---|---|---|"
    for message in vars(messages).values():
        if isinstance(message, type) and issubclass(message, messages.Message) and message is not messages.Message:
            if issubclass(message, messages.Image):
                names = [field.name for field in dataclasses.fields(message) if field.name != "pixels"]
                columns = "a flat array; metadata " + ", ".join(f"`{n}`" for n in ("width", "height", *names))
            else:
                columns = ", ".join(f"`{field.name}` {field.type}".replace("item: ", "") for field in schema(message))
            yield f"| {message.__name__} | {one_line(message.__doc__)} | {columns.replace('<', '&lt;')} |"


if __name__ == "__main__":
    page = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("operators.md")
    page.write_text("\n".join(lines()).replace("\n\n\n", "\n\n") + "\n")
