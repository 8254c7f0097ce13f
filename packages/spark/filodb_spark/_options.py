import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlsplit

from filodb_spark._client import Client, FiloError

# These go to Filo as they are, and define a dataset that a write creates.
DEFINING = ("row_keys", "unique_key", "sort_keys", "partition_keys", "segment_key", "sequence_column", "chunk_size")
KNOWN = (
    *("dataset", "database", "version", "url", "token", "signing_region"),
    *(
        "splits",
        "splits_per_node",
        "commit",
        "filter",
        "push_filters",
        "save_mode",
        "reset_schema",
        "flush_after_write",
        "epoch_unit",
    ),
    *DEFINING,
)
SPARKS_OWN = ("path", "paths", "checkpointlocation", "queryname")


def invalid(detail: str) -> FiloError:
    return FiloError("invalid", detail)


@dataclass(frozen=True, repr=False)
class Options:
    given: Mapping[str, str]

    @staticmethod
    def checked(options: Mapping[str, str]) -> "Options":
        given = {name.lower(): str(value) for name, value in options.items()}
        for name in given.keys() - {*KNOWN, *SPARKS_OWN}:
            raise invalid(f'there is no option "{name}"; use {", ".join(KNOWN)}')
        # Executors may lack the driver's variables.
        variables = {name: os.environ.get(f"FILO_{name.upper()}") for name in ("url", "token", "signing_region")}
        defaults = {name: value for name, value in {**variables, "dataset": given.get("path")}.items() if value}
        found = {"url": "http://127.0.0.1:8470", **defaults, **given}
        if "dataset" not in found:
            raise invalid('the option "dataset" is missing')
        if urlsplit(found["url"]).scheme not in ("http", "https"):
            raise invalid('the option "url" must start with http:// or https://')
        return Options(found)

    @property
    def client(self) -> Client:
        return Client(self.given["url"], self.given.get("token"), self.given.get("signing_region"))

    @property
    def path(self) -> str:
        return f"/v1/datasets/{quote(self.given['dataset'], safe='')}"

    def picked(self, *names: str) -> dict[str, str]:
        return {name: self.given[name] for name in names if name in self.given}

    @property
    def naming(self) -> dict[str, str]:
        return self.picked("database", "version")

    def flag(self, name: str, default: bool) -> bool:
        text = self.given.get(name, str(default)).lower()
        if text not in ("true", "false"):
            raise invalid(f'the option "{name}" must be true or false')
        return text == "true"

    def number(self, name: str) -> int | None:
        text = self.given.get(name)
        if text is not None and not (text.isdecimal() and int(text) > 0):
            raise invalid(f'the option "{name}" must be a whole number above zero')
        return None if text is None else int(text)

    def describe(self) -> dict[str, Any]:
        return self.client.json("GET", self.path, self.naming)
