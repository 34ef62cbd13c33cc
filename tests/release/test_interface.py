"""Calls and command lines that were written for a release are still accepted, and mean the same."""

from tests.release.probes import interface
from tests.release.values import lost_values

BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def argument_changes(then, now):
    changes, named = [], {argument["name"]: argument for argument in now}
    for place, old in enumerate(then):
        name = old["name"]
        if old["kind"].startswith("VAR_"):
            if old["kind"] not in (argument["kind"] for argument in now):
                changes.append(f"*{name} is gone")
        elif not (new := named.get(name)):
            changes.append(f"{name} is gone")
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            changes.append(f"{name} has become {new['kind']}")
        elif old["kind"] in BY_PLACE and now.index(new) != place:
            changes.append(f"{name} has moved")
        elif not old["required"]:
            changes += lost_values(old["default"], new["default"], f"the default of {name}")
    return changes + newly_required({argument["name"]: argument for argument in then}, named)


def newly_required(then, now):
    return [
        f"{name} is now required"
        for name, new in now.items()
        if new["required"] and not then.get(name, {}).get("required")
    ]


def by_place(arguments):
    """Methods, such as an observer's, are called by place, so their arguments' names are free."""
    return [each | {"name": f"argument {place}"} for place, each in enumerate(arguments)]


def name_changes(then, now):
    changes = argument_changes(then["arguments"], now["arguments"])
    changes += [f"is no longer a {base}" for base in then["bases"] if base not in now["bases"]]
    for method, arguments in then["methods"].items():
        if method in now["methods"]:
            found = argument_changes(by_place(arguments), by_place(now["methods"][method]))
            changes += [f"{method}(): {change}" for change in found]
        else:
            changes.append(f"{method}() is gone")
    return changes


def flag_changes(then, now):
    changes = newly_required(then, now)
    for name, old in then.items():
        if not (new := now.get(name)):
            changes.append(f"{name} is gone")
            continue
        kept = ["takes_value", *["default"] * (not old["required"]), *["repeats"] * old["repeats"]]
        changes += lost_values({key: old[key] for key in kept}, new, name)
        if new["choices"]:
            refused = [each for each in old["choices"] if each not in new["choices"]]
            changes += [f"{name} refuses {choice}" for choice in refused]
    return changes


def all_changes(then, now, compare):
    return [
        f"{name}: {change}"
        for name in then
        for change in (compare(then[name], now[name]) if name in now else ["is gone"])
    ]


def test_every_public_name_takes_the_same_arguments(release, today):
    then, now = release.call(interface.public_names), today.call(interface.public_names)
    assert then["estimate"]["arguments"][0]["name"] == "case"
    assert all_changes(then, now, name_changes) == []


def test_every_command_takes_the_same_flags(release, today):
    then, now = release.call(interface.commands), today.call(interface.commands)
    assert "micropython" in then["run"]["--runtime"]["choices"]
    assert all_changes(then, now, flag_changes) == []
