"""Holds each built-in definition with "tested: spec" to its vendor's documents."""

import argparse
import sys
from pathlib import Path

from calls import Check, calls_of, operations
from formats import READERS, Json, load
from mistakes import mistakes

HERE = Path(__file__).resolve().parent
BUILT_IN = HERE.parents[1] / "internal/strategy/vendorkey/definition/builtin"


def hold(definition: Json, entry: Json, folder: Path) -> tuple[bool, list[str]]:
    """Returns whether a definition passes, and what there is to say about it."""
    if missing := [name for name in entry["files"] if not (folder / name).is_file()]:
        return False, [
            f"{folder / name} is missing; get {entry['files'][name]}" for name in missing
        ]
    try:
        known = operations(READERS[entry["format"]]([folder / name for name in entry["files"]]))
    except Exception as error:  # each format's parser has errors of its own
        sources = [f"{folder / name} must be {source}" for name, source in entry["files"].items()]
        return False, [f"the documents cannot be read: {error!r:.200}", *sources]
    excused: dict[str, str] = entry.get("unstated", {})

    def problems(candidate: Json) -> list[str]:
        check = Check(candidate, known, entry.get("handle", "${handle}")).run()
        return check.problems or [
            f"{what}: list it under unstated exactly when the documents say nothing of it"
            for what in sorted(check.unstated ^ set(excused))
        ]

    if found := problems(definition):
        return False, found
    wrong = dict(mistakes(definition))
    if missed := [f"the check would miss {what}" for what in wrong if not problems(wrong[what])]:
        return False, missed
    requests = sum("path" in call for _, call in calls_of(definition))
    return True, [
        f"{requests} requests agree, and {len(wrong)} deliberate mistakes were caught",
        *(f"not in the documents: {what}. {source}" for what, source in excused.items()),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("documents", type=Path, help="the folder of the vendors' documents")
    parser.add_argument("vendors", nargs="*", help="all by default")
    parser.add_argument("--definitions", type=Path, default=BUILT_IN, help="another folder of them")
    args = parser.parse_args()
    entries = load(HERE / "documents.yaml")
    definitions = {file.stem: load(file) for file in args.definitions.glob("*.yaml")}
    claimed = {name for name, d in definitions.items() if d.get("tested") == "spec"}
    names, failed = args.vendors or sorted(claimed | set(entries)), 0
    for name in names:
        passed, lines = (
            False,
            ['it needs a definition with "tested: spec", and an entry in documents.yaml'],
        )
        if name in claimed and name in entries:
            passed, lines = hold(definitions[name], entries[name], args.documents)
        failed += not passed
        print(f"{'ok  ' if passed else 'FAIL'} {name}", *lines, sep="\n       ", flush=True)
    print(f"{len(names) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
