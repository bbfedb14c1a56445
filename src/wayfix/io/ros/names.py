"""Names as ROS 2 resolves them: namespaces, private names, and the remapping rules of `--ros-args`."""

import re
from collections.abc import Sequence

from wayfix.core.errors import InputError, choose_from

TOKEN = r"[A-Za-z_]\w*"
RULE = re.compile(rf"(?:(?P<node>{TOKEN}):(?!=|//))?(?:ros(?P<kind>topic|service)://)?(?P<old>[^:]+):=(?P<new>.+)")
SHORT = {"-r": "--remap", "-p": "--param", "-e": "--enclave"}
WITH_VALUE = *SHORT.values(), "--params-file", "--log-level", "--log-config-file", "--log-file-name"
SWITCHES = [f"--{how}able-{log}-logs" for how in ("en", "dis") for log in ("rosout", "stdout", "external-lib")]


def read_arguments(words: Sequence[str]) -> list[tuple[str, ...]]:
    """Each flag of `--ros-args` in its long form, with its value if it takes one."""
    flags: list[tuple[str, ...]] = []
    rest = (word for word in words if word not in ("--ros-args", "--"))
    for word in rest:
        flag = SHORT.get(word, word)
        if flag in SWITCHES:
            flags.append((flag,))
        elif flag not in WITH_VALUE:
            remedy = f"Put -r or -p before {word}." if ":=" in word else choose_from(word, [*WITH_VALUE, *SWITCHES])
            raise InputError("--ros-args", f"ROS has no flag '{word}'", remedy)
        elif value := next(rest, ""):
            flags.append((flag, value))
        else:
            raise InputError("--ros-args", f"{word} has no value", "Add it.")
    return flags


class Names:
    """Of several rules that fit a name, the first counts."""

    def __init__(self, node: str, namespace: str, flags: Sequence[tuple[str, ...]] = ()) -> None:
        self.node = node
        self._rules = [_rule(flag[1]) for flag in flags if flag[0] == "--remap"]
        self.node = next((rule["new"] for rule in self._own_rules() if rule["old"] in ("__node", "__name")), node)
        namespace = next((rule["new"] for rule in self._own_rules() if rule["old"] == "__ns"), namespace)
        self.namespace = "/" + namespace.strip("/")
        self.full = f"{self.namespace.rstrip('/')}/{self.node}"
        if not re.fullmatch(TOKEN, self.node, re.ASCII):
            raise _not_a_name(self.node)
        if self.namespace != "/":
            self._expand(self.namespace)

    def resolve(self, name: str, kind: str = "topic") -> str:
        """The absolute name of a topic or a service."""
        name = self._expand(name)
        rules = (rule for rule in self._own_rules() if rule["kind"] in (None, kind) and rule["old"][:2] != "__")
        return next((self._expand(rule["new"]) for rule in rules if self._expand(rule["old"]) == name), name)

    def _own_rules(self) -> list[re.Match[str]]:
        return [rule for rule in self._rules if rule["node"] in (None, self.node)]

    def _expand(self, name: str) -> str:
        full = re.sub("^~(?=/|$)", self.full, name).replace("{node}", self.node)
        full = re.sub(r"\{(ns|namespace)\}", self.namespace.rstrip("/"), full)
        full = full if full.startswith("/") else f"{self.namespace.rstrip('/')}/{full}"
        if not re.fullmatch(f"(/{TOKEN})+", full, re.ASCII):
            raise _not_a_name(name)
        return full


def _rule(text: str) -> re.Match[str]:
    if not (rule := RULE.fullmatch(text)):
        raise InputError("--ros-args", f"'{text}' is not a remapping rule", "Write it as in -r scan:=front/scan.")
    return rule


def _not_a_name(name: str) -> InputError:
    remedy = "Use letters, digits and underscores, and begin no part with a digit."
    return InputError(f"'{name}'", "this is not a name that ROS allows", remedy)
