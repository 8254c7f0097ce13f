"""Each attempt of a task fills an upload of its own, and the driver commits those of the attempts that won, as one."""

import contextlib
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql.datasource import DataSourceArrowWriter, DataSourceStreamArrowWriter, WriterCommitMessage
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

from filodb_spark._client import ARROW, FiloError
from filodb_spark._options import DEFINING, Options, invalid
from filodb_spark._types import check_types

SERVER_PART_BYTES = 64 * 1024 * 1024
# A Lambda function takes no larger request.
LAMBDA_PART_BYTES = 4_000_000


@dataclass
class Uploaded(WriterCommitMessage):
    upload: str | None
    query_id: str | None


def _encoded(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema) as stream:
        for batch in batches:
            stream.write_batch(batch)
    return bytes(sink.getvalue())


def _files(batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held += [batch] if batch.num_rows else []
        if sum(each.nbytes for each in held) >= SERVER_PART_BYTES:
            yield _encoded(batch.schema, held)
            held = []
    if held:
        yield _encoded(held[0].schema, held)


class Uploads:
    def __init__(self, options: Options, schema: StructType, overwrite: bool, flushes: bool) -> None:
        mode = options.given.get("save_mode", "overwrite" if overwrite else "append").lower()
        if mode.replace("errorifexists", "error") not in ("append", "overwrite", "error", "ignore"):
            raise invalid('the option "save_mode" must be append, overwrite, error or ignore')
        resets = options.flag("reset_schema", False)
        if resets and mode != "overwrite":
            raise invalid("reset_schema needs the mode overwrite")
        self.options, self.schema = options, schema
        self.query = {
            **options.naming,
            **options.picked(*DEFINING, "epoch_unit"),
            "mode": mode.replace("errorifexists", "error"),
            "create": "true",
            "merge_schema": "true",
            "reset_schema": str(resets),
            "flush": str(options.flag("flush_after_write", flushes)),
        }
        columns = self._existing_columns()
        if columns and self.query["mode"] == "error":
            raise FiloError("conflict", f"dataset {options.given['dataset']} already exists")
        self.is_ignored = bool(columns) and mode == "ignore"
        check_types(schema, [] if resets or self.is_ignored else columns)

    def _existing_columns(self) -> list[dict[str, str]]:
        try:
            return list(self.options.describe()["columns"])
        except FiloError as error:
            if error.code != "not_found":
                raise
            return []

    def _upload(self, files: Iterable[bytes], key: str | None = None) -> str | None:
        client, path, upload, number = self.options.client, f"{self.options.path}/uploads", None, 0
        for file in files:
            upload = (
                upload or client.json("POST", path, self.query, None, {"idempotency-key": key} if key else {})["id"]
            )
            size = LAMBDA_PART_BYTES if client.region else len(file)
            for start in range(0, len(file), size):
                cut = {"fragment": "more" if start + size < len(file) else "last"} if size < len(file) else {}
                query, part = {**self.options.naming, **cut}, file[start : start + size]
                client.send("PUT", f"{path}/{upload}/parts/{number}", query, part, {"content-type": ARROW}).close()
                number += 1
        return upload

    def write(self, iterator: Iterator[pa.RecordBatch]) -> Uploaded:
        task = TaskContext.get()
        upload = self._upload(_files(batch for batch in iterator if not self.is_ignored))
        return Uploaded(upload, task.getLocalProperty("sql.streaming.queryId") if task else None)

    def commit_all(self, messages: Sequence[WriterCommitMessage | None], key: str | None = None) -> None:
        if self.is_ignored:
            return
        # With no rows, this part still tells the columns.
        upload = self._upload([_encoded(to_arrow_schema(self.schema), [])], key)
        path = f"{self.options.path}/uploads/{upload}/commit"
        self.options.client.json("POST", path, self.options.naming, {"include": _uploads_of(messages)})

    def abort_all(self, messages: Sequence[WriterCommitMessage | None]) -> None:
        for upload in _uploads_of(messages):
            # One that is left expires by itself.
            with contextlib.suppress(FiloError):
                self.options.client.json("DELETE", f"{self.options.path}/uploads/{upload}", self.options.naming)


def _uploads_of(messages: Sequence[WriterCommitMessage | None]) -> list[str]:
    return [message.upload for message in messages if isinstance(message, Uploaded) and message.upload]


class Writer(Uploads, DataSourceArrowWriter):
    def commit(self, messages: list[WriterCommitMessage | None]) -> None:
        self.commit_all(messages)

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        self.abort_all(messages)


class StreamWriter(Uploads, DataSourceStreamArrowWriter):
    def commit(self, messages: list[WriterCommitMessage | None], batchId: int) -> None:
        """A micro-batch that Spark runs again after a restart has the same query id and number."""
        if not _uploads_of(messages) and self.query["mode"] != "overwrite":
            return
        ids = [message.query_id for message in messages if isinstance(message, Uploaded) and message.query_id]
        key = hashlib.sha256(f"{ids[0]} {batchId}".encode()).hexdigest() if ids else None
        self.commit_all(messages, key)

    def abort(self, messages: list[WriterCommitMessage | None], batchId: int) -> None:
        self.abort_all(messages)
