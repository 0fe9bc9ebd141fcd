"""Write commands.md and scenario-keys.md from the code. Run: python docs/make_reference.py"""

import re
from collections import Counter
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main
from pydantic import BaseModel

from phaseless import ReaderKind, Scenario
from phaseless.kinds.registry import Kind
from service.cli import build_app

NOTICE = "<!-- Written by docs/make_reference.py. Edit the code, then run it. -->\n"
SHARED_BY = 4  # an option that this many commands have is described once


def row(*cells):
    return "| " + " | ".join(" ".join(str(c).split()).replace("|", "\\|") for c in cells) + " |"


def leaves(command, path):
    if not hasattr(command, "commands"):
        yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from leaves(inner, f"{path} {name}")


def options_of(command):
    for option in command.params:
        if not option.hidden:
            argument = option.param_type_name == "argument"
            names = [] if argument else [", ".join(option.opts + option.secondary_opts)]
            shown = " ".join(filter(None, [*names, option.metavar]))
            unset = option.default is None or option.default is False
            default = "required" if option.required else "" if unset else option.default
            meaning, _, stated = (option.help or "").removesuffix("]").partition(" [default: ")
            yield f"`{shown}`", stated or default, meaning


def table_of(heading, rows):
    return ["", row(heading, "Default", "Meaning"), "|---|---|---|", *rows] if rows else []


def command_section(path, command, shared):
    arguments = [p.metavar or p.name for p in command.params if p.param_type_name == "argument"]
    options = list(options_of(command))
    yield from ("", f"## {path}", "", f"    {' '.join([path, *arguments])}", "", command.help)
    yield from table_of("Option", [row(*option) for option in options if option not in shared])
    flags = [re.match(r"`(--[\w-]+)", option[0]) for option in options if option in shared]
    if names := [f"`{flag[1]}`" for flag in flags if flag]:
        yield from ("", f"Shared options: {', '.join(names)}.")


def commands():
    found = list(leaves(typer.main.get_command(build_app()), "phaseless"))
    counts = Counter(option for _, command in found for option in options_of(command))
    shared = sorted(option for option, count in counts.items() if count >= SHARED_BY)
    about = "A refusal is a non-zero exit status and one message on stderr."
    lines = [NOTICE, "# Commands", "", about, "", "## Shared options"]
    lines += table_of("Option", [row(*option) for option in shared])
    lines += [line for each in found for line in command_section(*each, shared)]
    return "\n".join([*lines, ""])


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Kind):
        return [] if annotation is ReaderKind else annotation.family.built_in
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for member in get_args(annotation) for table in tables_in(member)]


def settings_of(table):
    for key, field in table.model_fields.items():
        if tables_in(field.annotation):
            if table is not Scenario:
                yield row(f"`{key}`", "", f"A table, whose keys are [below](#{key}).")
        elif key not in ("kind", "policy"):
            default = field.get_default(call_default_factory=True)
            default = str(default).lower() if isinstance(default, bool) else default
            default = "required" if field.is_required() else "" if default is None else default
            meaning = field.description or ""
            if values := choices_in(field.annotation):
                meaning += " One of: " + ", ".join(f"`{value}`" for value in values)
            yield row(f"`{key}`", default, meaning)


def choices_in(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [value for member in get_args(annotation) for value in choices_in(member)]


def tags_of(table):
    return " ".join(
        f"{tag} = " + " or ".join(f'"{v}"' for v in get_args(own.annotation))
        for tag, own in table.model_fields.items()
        if tag in ("kind", "policy")
    )


def kind_section(table, shared, earlier):
    """Keys that it has in common with an earlier kind are named, and not described again."""
    own = [line for line in settings_of(table) if line not in shared]
    common = {other: [line for line in own if line in settings_of(other)] for other in earlier}
    like = max(common, key=lambda other: len(common[other]), default=None)
    yield from ("", f"### {tags_of(table)}", "", summary(table))
    if like and len(common[like]) >= 4:
        keys = ", ".join(line.split()[1] for line in common[like])
        anchor = re.sub(r"[^\w\- ]", "", tags_of(like)).replace(" ", "-")
        name = tags_of(like).split('"')[1]
        yield from ("", f"As for [`{name}`](#{anchor}): {keys}.")
        own = [line for line in own if line not in common[like]]
    yield from table_of("Key", own)


def inner_sections(tables):
    inner = {
        key: own
        for table in tables
        for key, field in table.model_fields.items()
        for own in tables_in(field.annotation)
    }
    for key, table in inner.items():
        yield from (
            "",
            f"### {key}",
            "",
            summary(table),
            *table_of("Key", list(settings_of(table))),
        )


def summary(table):
    return table.__doc__.split("\n\n")[0]


def scenario_keys():
    lines = [NOTICE, "# Scenario keys", "", "[Scenarios](scenarios.md) explains the whole."]
    lines += table_of("Key", list(settings_of(Scenario)))
    for name, field in Scenario.model_fields.items():
        if not (tables := tables_in(field.annotation)):
            continue
        rows = [list(settings_of(table)) for table in tables]
        shared = [line for line in rows[0] if all(line in other for other in rows)]
        lines += ["", f"## [{name}]"]
        if len(tables) == 1:
            lines += ["", summary(tables[0]), *table_of("Key", shared)]
            continue
        if shared:
            lines += ["", "Every kind has these keys.", *table_of("Key", shared)]
        for k, table in enumerate(tables):
            lines += kind_section(table, shared, tables[:k])
        lines += inner_sections(tables)
    return "\n".join([*lines, ""])


PAGES = {"commands.md": commands, "scenario-keys.md": scenario_keys}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
