"""Writes operators.md from the scripts' own declarations: python docs/make_operators.py"""

import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path

from wayfix.core import messages
from wayfix.core.installation import bundled_scripts
from wayfix.core.settings import Settings
from wayfix.runtime.dora.arrow import schema
from wayfix.runtime.dora.placement import Shared
from wayfix.tools.dataflow.scripts import node_class


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def settings_table(model: type[Settings]) -> Iterator[str]:
    yield "| setting | default | meaning |\n|---|---|---|"
    for name, field in model.model_fields.items():
        empty = field.default in (None, "") or field.default_factory is not None
        default = "required" if field.is_required() else "" if empty else f"`{field.default}`"
        default = default.lower() if isinstance(field.default, bool) else default
        yield f"| `{name}` | {default} | {one_line(field.description)} |"
    yield ""


def lines() -> Iterator[str]:
    yield "# Operators\n\n<!-- Written by make_operators.py. -->\n\n## Shared settings\n"
    yield f"{Shared.__doc__} A node's own `env` can override them.\n"
    yield from settings_table(Shared)
    for name, script in bundled_scripts().items():
        kind = node_class(script)
        assert kind
        yield f"## {name}\n\n`{script.parent.name}/{script.name}`. {one_line(sys.modules[kind.__module__].__doc__)}\n"
        optional = (*getattr(kind, "optional", ()), "hint", "reset")
        for title, ports in (("In", getattr(kind, "inputs", {})), ("Out", kind.outputs)):
            notes = {port: ", optional" if title == "In" and port in optional else "" for port in ports}
            words = [f"{'any other' if p == '*' else f'`{p}`'} ({m.__name__}{notes[p]})" for p, m in ports.items()]
            if words:
                yield f"- {title}: {', '.join(words)}"
        if kind.layers:
            yield f"- Site layers: {', '.join(kind.layers)}"
        yield ""
        if kind.settings_model().model_fields:
            yield from settings_table(kind.settings_model())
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
    Path(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("operators.md")).write_text(
        "\n".join(lines()) + "\n"
    )
